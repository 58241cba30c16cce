"""The SOC at which the load is expected to reach the cut-off voltage, and how sure that is.

    cut-off = lag(the model's cut-off + its learned error)

energy.py finds the model's. The end of each discharge teaches its error, by a Kalman filter of one
state, and whether a dip to the cut-off voltage stops the load or only eases it.
"""

from bms_core.energy import Reserve
from bms_core.estimator import Estimate
from bms_core.fixed import ONE, PERCENT, clamp, div, hot, mul, root_sum
from bms_core.load import IDLE_RATE, Load
from bms_core.sampling import Step
from bms_core.tables import DIP_DERATES, DIP_STOPS, Settings

FOLLOWS_PER_SOC = 128  # The lag is 1/128 of a discharge. Tuned.
FOLLOWS_PER_HOUR = 6  # Or ten minutes, so that it follows the temperature at rest. Tuned.
CHANCE_BITS = 3  # Which peak is the last blurs the cut-off by 1/2^3 of itself. Tuned.
NEAR_SHARE = ONE // 10  # Of the voltage range. A step's mean stays this far over a dip. Tuned.
ENDED_BY_DIP = ONE // 16  # A discharge that uses less after coming near was cut off. Tuned.
OUTLIVED_DIP = ONE // 256  # A load that uses this much after a dip is not stopped by one. Tuned.
USUAL_DERATING = 2 * ONE // 3  # A load that outlives its dips still needs some peaks. Tuned.
FORECAST_SPARE = 15 * PERCENT  # With less to go, the voltage begins to show the end. Tuned.
RECHARGED = 10 * PERCENT  # Over the deepest SOC, which shows that a discharge is over. Tuned.
END_SIGMA = 3 * PERCENT  # Between two ends under the same kind of load. Tuned.
FITTED_ERROR_SIGMA = 2 * PERCENT  # Of a model that has no doubt of its capacity. Tuned.
ERROR_DRIFT = ONE // 8  # Of its first sigma in each cycle, with season, load and wear. Tuned.
END_CAUTION = PERCENT  # It aims early, since a little left over does less harm. Tuned.
LARGEST_MISS = ONE // 8  # So that one odd end does little. Tuned.
LARGEST_ERROR = ONE // 4  # Range.
STEEPEST_KNEE_BITS = 5  # No cell loses more than 2^5 V for the whole SOC. Physical.
GENTLE_KNEE_PER_RATE = ONE // 8  # SOC for each volt and C, as a heavy load smears it out. Tuned.
HEDGE_BITS = 3  # The hedge begins about 2^3 sigmas before the cut-off. Tuned.
NONE = -ONE // 2  # For an SOC that is not known. Range.
NO_DIP = -OUTLIVED_DIP  # Range.


class Cutoff:
    def __init__(self) -> None:
        self.soc = NONE
        self.sigma = 0
        self.error = 0  # how much SOC sooner than the model says it has come
        self.unlearned = ONE  # the sigma of that error, over what it was at first
        self.derating = 0  # the share of a peak, over the mean load, that a dip is seen to shed
        # The present discharge.
        self.deepest_soc = ONE
        self.forecast_soc = NONE  # the model's cut-off, as it was seen from afar
        self.since_near = ENDED_BY_DIP  # the SOC used since the voltage last came near cut-off
        self.since_dip = NO_DIP  # and since it first got there


@hot
def derating_of(cutoff: Cutoff, settings: Settings) -> int:
    if settings.on_dip == DIP_STOPS:
        return 0
    return ONE if settings.on_dip == DIP_DERATES else cutoff.derating


@hot
def _first_error_sigma(settings: Settings) -> int:
    """A model whose capacity is a guess has another cell's knee too."""
    return FITTED_ERROR_SIGMA + (settings.capacity_sigma >> 1)


@hot
def update_cutoff(
    cutoff: Cutoff, reserve: Reserve, estimate: Estimate, step: Step, settings: Settings
) -> None:
    share = FOLLOWS_PER_SOC * min(abs(estimate.used_soc), ONE // FOLLOWS_PER_SOC)
    share = min(share + FOLLOWS_PER_HOUR * min(step.hours, ONE), ONE)
    expected = reserve.cutoff_soc + cutoff.error
    cutoff.soc += mul(expected - cutoff.soc, ONE if cutoff.soc == NONE else share)
    sigma = mul(max(reserve.cutoff_sigma, (3 * settings.capacity_sigma) >> 2), cutoff.unlearned)
    sigma += reserve.cutoff_soc >> CHANCE_BITS
    cutoff.sigma += mul(sigma - cutoff.sigma, share if cutoff.sigma else ONE)


@hot
def expected_spare(cutoff: Cutoff, soc: int, soc_sigma: int, margin_volts: int, rate: int) -> int:
    """The SOC left before cut-off, given that the pack has just survived with this margin.

    Near an unsure cut-off, to have survived rules out its earlier part. So the rest is used up
    more slowly, for as long as the margin allows it.
    """
    spare = max(soc - cutoff.soc, 0)
    allowed = mul(margin_volts, min(mul(GENTLE_KNEE_PER_RATE, rate), ONE // 2))
    hedged = spare + min(root_sum(cutoff.sigma, soc_sigma), allowed)
    hedged -= hedged >> HEDGE_BITS
    return max(max(spare, hedged), margin_volts >> STEEPEST_KNEE_BITS)


@hot
def follow_discharge(
    cutoff: Cutoff,
    reserve: Reserve,
    estimate: Estimate,
    load: Load,
    settings: Settings,
    margin_volts: int,
    is_low: int,
) -> None:
    """Note how the present discharge ends, and learn from it once the pack is being refilled."""
    soc = reserve.soc
    if soc - cutoff.deepest_soc > RECHARGED:
        _learn_from_the_end(cutoff, _first_error_sigma(settings))
        cutoff.deepest_soc = soc
    if estimate.rate > max(load.mean >> 1, IDLE_RATE):
        cutoff.deepest_soc = min(cutoff.deepest_soc, soc)
        cutoff.since_near = min(cutoff.since_near + estimate.used_soc, ENDED_BY_DIP)
        if margin_volts < mul(settings.max_volts - settings.min_volts, NEAR_SHARE):
            cutoff.since_near = 0
        if cutoff.since_dip >= 0:
            cutoff.since_dip = min(cutoff.since_dip + abs(estimate.used_soc), OUTLIVED_DIP)
        elif is_low:
            cutoff.since_dip = 0
        if cutoff.since_dip == OUTLIVED_DIP:
            cutoff.derating = USUAL_DERATING
        if soc - cutoff.soc > FORECAST_SPARE or cutoff.since_dip == OUTLIVED_DIP:
            cutoff.forecast_soc = reserve.cutoff_soc
    elif cutoff.since_near < ENDED_BY_DIP:  # the rest after it may show that the SOC was too high
        cutoff.deepest_soc = min(cutoff.deepest_soc, soc)


@hot
def _learn_from_the_end(cutoff: Cutoff, first_sigma: int) -> None:
    """A discharge that was not cut off shows only that the cut-off is lower than it went."""
    miss = cutoff.deepest_soc - cutoff.forecast_soc - cutoff.error
    was_cut_off = 1 if cutoff.since_near < ENDED_BY_DIP else 0
    if cutoff.forecast_soc != NONE and (was_cut_off or miss < 0):
        before = mul(min(cutoff.unlearned + ERROR_DRIFT, ONE), first_sigma)
        share = div(before, root_sum(before, END_SIGMA))
        miss = clamp(miss + END_CAUTION, -LARGEST_MISS, LARGEST_MISS)
        change = mul(miss, mul(share, share))
        cutoff.error = clamp(cutoff.error + change, -LARGEST_ERROR, LARGEST_ERROR)
        cutoff.unlearned = div(mul(share, END_SIGMA), first_sigma)
    if was_cut_off and cutoff.since_dip < OUTLIVED_DIP:
        cutoff.derating >>= 1
    _forget_the_discharge(cutoff)


@hot
def forget_cutoff(cutoff: Cutoff) -> None:
    cutoff.error = 0
    cutoff.unlearned = ONE
    cutoff.derating = 0
    _forget_the_discharge(cutoff)


@hot
def _forget_the_discharge(cutoff: Cutoff) -> None:
    cutoff.forecast_soc = NONE
    cutoff.since_near = ENDED_BY_DIP
    cutoff.since_dip = NO_DIP
