"""The SOC at which the load is expected to reach the cut-off voltage, and its sigma.

    cut-off = low-pass(the model's cut-off + its learned error)

energy.py finds the model's cut-off. The end of each discharge is a measurement of its error, for a
Kalman filter of one state. It also shows whether a dip to the cut-off voltage stops the load, or
only derates it.
"""

from bms_core.arithmetic.fixed import ONE, PERCENT, clamp, div, hot, mul, root_sum
from bms_core.filter.measurement import Estimate
from bms_core.filter.sampling import Step
from bms_core.model.tables import DIP_DERATES, DIP_STOPS, Settings
from bms_core.outputs.energy import EnergyCurve
from bms_core.outputs.load import IDLE_RATE, Load

FOLLOWS_PER_SOC = 128  # Time constants of the low-pass in a whole discharge. Tuned.
FOLLOWS_PER_HOUR = 6  # Its time constants in an hour, to follow the temperature at rest. Tuned.
CHANCE_BITS = 3  # Which peak is the last is chance, worth 1/2^3 of the cut-off SOC. Tuned.
NEAR_SHARE = ONE // 10  # A voltage is near cut-off within this share of the voltage range. Tuned.
ENDED_BY_DIP = ONE // 16  # A discharge that ends within this SOC of a near dip was cut off. Tuned.
OUTLIVED_DIP = ONE // 256  # A load that uses this SOC after a dip is not stopped by dips. Tuned.
USUAL_DERATING = 2 * ONE // 3  # The share of its peaks that a derating load sheds. Tuned.
# The forecast to learn from is taken this far before cut-off. Tuned.
FORECAST_DISTANCE = 15 * PERCENT
RECHARGED = 10 * PERCENT  # A discharge is over once the SOC is this far above its deepest. Tuned.
END_SIGMA = 3 * PERCENT  # Sigma of the cut-off SOC between two similar discharges. Tuned.
FITTED_ERROR_SIGMA = 2 * PERCENT  # Prior sigma of the cut-off of a fitted model. Tuned.
ERROR_DRIFT = ONE // 8  # Process noise of the error in each cycle, over its prior sigma. Tuned.
# The cut-off is learned this early, as charge left over does less harm. Tuned.
END_CAUTION = PERCENT
LARGEST_RESIDUAL = ONE // 8  # The residual of one discharge is clipped here. Tuned.
LARGEST_ERROR = ONE // 4  # Ceiling of the learned error of the cut-off. Range.
STEEPEST_KNEE_BITS = 5  # No cell's voltage falls faster than 2^5 V over the whole SOC. Physical.
GENTLE_KNEE_PER_RATE = ONE // 8  # SOC that a volt of margin may hide, for each C of load. Tuned.
SURVIVAL_BITS = 3  # Survival begins to count about 2^3 sigmas before the cut-off. Tuned.
UNKNOWN_SOC = -ONE // 2  # Stands for an SOC that is not known. Range.
NO_DIP = -OUTLIVED_DIP  # The value of `since_dip` before any dip. Range.


class Cutoff:
    def __init__(self) -> None:
        self.soc = UNKNOWN_SOC
        self.sigma = 0
        self.error = 0  # How much SOC sooner than the model says the cut-off comes.
        self.error_sigma_ratio = ONE  # That error's sigma over its prior sigma.
        self.derating = 0  # The share of a peak, above the mean load, that a dip is seen to shed.
        # The present discharge.
        self.deepest_soc = ONE
        self.forecast_soc = UNKNOWN_SOC  # The model's cut-off, FORECAST_DISTANCE before the end.
        self.since_near = ENDED_BY_DIP  # SOC used since the voltage was last near cut-off.
        self.since_dip = NO_DIP  # SOC used since the voltage first reached cut-off.


@hot
def derating_of(cutoff: Cutoff, settings: Settings) -> int:
    if settings.on_dip == DIP_STOPS:
        return 0
    return ONE if settings.on_dip == DIP_DERATES else cutoff.derating


@hot
def _first_error_sigma(settings: Settings) -> int:
    """The prior sigma. A model with a guessed capacity also has another cell's knee."""
    return FITTED_ERROR_SIGMA + (settings.capacity_sigma >> 1)


@hot
def update_cutoff(
    cutoff: Cutoff, energy_curve: EnergyCurve, estimate: Estimate, step: Step, settings: Settings
) -> None:
    share = FOLLOWS_PER_SOC * min(abs(estimate.used_soc), ONE // FOLLOWS_PER_SOC)
    share = min(share + FOLLOWS_PER_HOUR * min(step.hours, ONE), ONE)
    expected = energy_curve.cutoff_soc + cutoff.error
    cutoff.soc += mul(expected - cutoff.soc, ONE if cutoff.soc == UNKNOWN_SOC else share)
    sigma = mul(
        max(energy_curve.cutoff_sigma, (3 * settings.capacity_sigma) >> 2), cutoff.error_sigma_ratio
    )
    sigma += energy_curve.cutoff_soc >> CHANCE_BITS
    cutoff.sigma += mul(sigma - cutoff.sigma, share if cutoff.sigma else ONE)


@hot
def expected_soc_to_cutoff(
    cutoff: Cutoff, soc: int, soc_sigma: int, margin_volts: int, rate: int
) -> int:
    """The SOC left before cut-off, given that the pack has just survived with this margin.

    Survival rules out the early part of an uncertain cut-off. So the last SOC is used up more
    slowly, for as long as the voltage margin allows.
    """
    soc_to_cutoff = max(soc - cutoff.soc, 0)
    allowed = mul(margin_volts, min(mul(GENTLE_KNEE_PER_RATE, rate), ONE // 2))
    extended = soc_to_cutoff + min(root_sum(cutoff.sigma, soc_sigma), allowed)
    extended -= extended >> SURVIVAL_BITS
    return max(max(soc_to_cutoff, extended), margin_volts >> STEEPEST_KNEE_BITS)


@hot
def follow_discharge(
    cutoff: Cutoff,
    energy_curve: EnergyCurve,
    estimate: Estimate,
    load: Load,
    settings: Settings,
    margin_volts: int,
    is_low: int,
) -> None:
    """Note how the present discharge ends, and learn from it once the pack is being refilled."""
    soc = energy_curve.soc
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
        if soc - cutoff.soc > FORECAST_DISTANCE or cutoff.since_dip == OUTLIVED_DIP:
            cutoff.forecast_soc = energy_curve.cutoff_soc
    # The rest after a cut-off may show that the SOC was too high.
    elif cutoff.since_near < ENDED_BY_DIP:
        cutoff.deepest_soc = min(cutoff.deepest_soc, soc)


@hot
def _learn_from_the_end(cutoff: Cutoff, first_sigma: int) -> None:
    """A discharge that was not cut off shows only that the cut-off is lower than it went."""
    residual = cutoff.deepest_soc - cutoff.forecast_soc - cutoff.error
    was_cut_off = 1 if cutoff.since_near < ENDED_BY_DIP else 0
    if cutoff.forecast_soc != UNKNOWN_SOC and (was_cut_off or residual < 0):
        before = mul(min(cutoff.error_sigma_ratio + ERROR_DRIFT, ONE), first_sigma)
        share = div(before, root_sum(before, END_SIGMA))
        residual = clamp(residual + END_CAUTION, -LARGEST_RESIDUAL, LARGEST_RESIDUAL)
        change = mul(residual, mul(share, share))
        cutoff.error = clamp(cutoff.error + change, -LARGEST_ERROR, LARGEST_ERROR)
        cutoff.error_sigma_ratio = div(mul(share, END_SIGMA), first_sigma)
    if was_cut_off and cutoff.since_dip < OUTLIVED_DIP:
        cutoff.derating >>= 1
    _forget_the_discharge(cutoff)


@hot
def forget_cutoff(cutoff: Cutoff) -> None:
    cutoff.error = 0
    cutoff.error_sigma_ratio = ONE
    cutoff.derating = 0
    _forget_the_discharge(cutoff)


@hot
def _forget_the_discharge(cutoff: Cutoff) -> None:
    cutoff.forecast_soc = UNKNOWN_SOC
    cutoff.since_near = ENDED_BY_DIP
    cutoff.since_dip = NO_DIP
