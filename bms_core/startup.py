"""The first estimate, and what the first minutes reveal about the sensor and the cell's past."""

from bms_core.estimator import (
    BIAS,
    FADE,
    MIDDLE,
    OFFSET,
    SLOW,
    SOC,
    UNKNOWN_SOC_SIGMA,
    Estimate,
    compare,
    confine,
    take_voltage,
    weigh_load,
)
from bms_core.fixed import MILLI, ONE, PERCENT, TYPE_CHECKING, clamp, div, mul, product, relaxed
from bms_core.kalman import Belief, assume, observe
from bms_core.model import (
    Point,
    core_temperature_mc,
    instant_drop,
    lasting_drop,
    look_up,
    set_temperature,
)
from bms_core.sampling import Step
from bms_core.tables import Settings

if TYPE_CHECKING:
    from bms_core.tables import Words

SHORTEST_QUIET_MS = 5000
LONGEST_QUIET_MS = 600_000
HISTORY_MS = 120_000
FADE_SIGMA = 15 * MILLI


class Startup:
    def __init__(self) -> None:
        self.is_quiet = 0  # the current has been small and steady since the start
        self.lacks_history = 0  # nothing is known of the load before the start
        self.age_ms = 0
        self.steps = 0
        self.rate_sum = 0  # of rate / 256
        self.first_volts = 0
        self.drift = 0  # of the voltage since


def begin(
    u: Startup, e: Estimate, b: Belief, at: Point, step: Step, t: Settings, words: "Words"
) -> None:
    """Estimate the SOC from one voltage, at rest or under load."""
    e.rate = step.rate
    set_temperature(at, t, words, core_temperature_mc(t, step.temperature_mc, step.rate))
    assume(b, OFFSET, 0, t.offset_sigma)
    assume(b, FADE, b.mean[FADE], FADE_SIGMA + (abs(b.mean[FADE]) >> 2))
    is_full = _begin_full(e, b, at, t, words, step.volts)
    if not is_full:
        _begin_anywhere(e, b, at, t, words, step.volts)
    weigh_load(e, b, at, t)
    confine(e, b)
    compare(e, b, at, t, words, step.volts)
    take_voltage(e, b, ONE)
    confine(e, b)
    u.is_quiet = 1
    u.lacks_history = 0 if is_full else 1
    u.age_ms = 0
    u.steps = 1
    u.rate_sum = step.rate >> 8
    u.first_volts = step.volts
    u.drift = 0


def _begin_full(e: Estimate, b: Belief, at: Point, t: Settings, words: "Words", volts: int) -> bool:
    """A voltage that only a full cell has also tells that no load came before it."""
    look_up(at, t, words, ONE, 0, e.resistance)
    e.instant = instant_drop(at, words, e.rate)
    e.fast = product(at.r_fast, e.rate) >> 2
    e.branch = ONE
    noise = min(at.floor + mul(t.load_share, abs(e.instant + e.fast)), ONE // 2)
    lowest_full = at.ocv + at.half_gap - e.instant - e.fast - 2 * noise - 20 * MILLI
    if volts < lowest_full or e.rate < -ONE // 8:  # a charger lifts any cell to that voltage
        return False
    assume(b, SOC, ONE, noise + 10 * MILLI >> 3)
    assume(b, MIDDLE, 0, MILLI)
    assume(b, SLOW, 0, MILLI)
    assume(b, BIAS, 0, (t.bias_volts >> 1) + (at.floor >> 3))
    return True


def _begin_anywhere(
    e: Estimate, b: Belief, at: Point, t: Settings, words: "Words", volts: int
) -> None:
    """Search the SOC, supposing that some of the present load has been there for a while."""
    load = clamp(e.rate, -ONE, ONE)
    e.middle_rate = load >> 2
    e.lead = mul(at.depletion, e.middle_rate)
    soc = ONE // 2
    for bit in range(22, 9, -1):
        used = min(2 * (ONE - soc), ONE)  # a nearly full cell has had no time to polarise
        look_up(at, t, words, soc, e.lead, e.resistance)
        swings = min(mul(ONE - soc, t.sixteenth_per_swing), ONE) << 4
        e.branch = ONE - 2 * relaxed(swings)
        e.instant = instant_drop(at, words, e.rate)
        e.fast = product(at.r_fast, e.rate)
        e.slow_rate = mul(load, used) >> 1
        e.middle = lasting_drop(t, words, at.r_middle, e.middle_rate)
        e.slow = lasting_drop(t, words, at.r_slow, e.slow_rate)
        modelled = at.ocv + mul(at.half_gap, e.branch) - e.instant - e.fast - e.middle - e.slow
        soc += -(1 << bit) if modelled > volts else 1 << bit
    doubtful_load = ONE // 2 + (5 * abs(load) >> 2)
    middle_sigma = lasting_drop(t, words, at.r_middle, doubtful_load) + at.floor
    slow_sigma = lasting_drop(t, words, at.r_slow, mul(doubtful_load, used)) + (3 * at.floor >> 3)
    bias_sigma = (t.bias_volts >> 1) + (at.floor >> 3) + (3 * at.half_gap >> 2)
    look_up(at, t, words, soc, e.lead, e.resistance)
    assume(b, SOC, soc, UNKNOWN_SOC_SIGMA)
    assume(b, MIDDLE, e.middle, min(middle_sigma, ONE // 2))
    assume(b, SLOW, e.slow, min(slow_sigma, ONE // 2))
    assume(b, BIAS, 0, min(bias_sigma, ONE // 2))


def recall(e: Estimate, b: Belief, soc: int) -> None:
    """Take in a saved SOC, trusting it less the more the voltage contradicts it."""
    miss = soc - b.mean[SOC]
    doubt = div(mul(miss, miss), 9 * e.soc_sigma + 1)
    observe(b, SOC, soc, PERCENT + min(doubt, ONE))
    confine(e, b)


def settle(
    u: Startup, e: Estimate, b: Belief, at: Point, step: Step, t: Settings, words: "Words"
) -> None:
    """Follow one of the first steps. There is no more to learn once both flags are down."""
    mean_rate = u.rate_sum // u.steps << 8
    if u.is_quiet:
        is_small = abs(mean_rate) <= 9 * t.offset_sigma >> 2
        is_steady = abs(step.rate - mean_rate) <= 15 * MILLI and step.has_volts
        if is_small and is_steady and u.age_ms < LONGEST_QUIET_MS:
            u.drift = abs(step.volts - u.first_volts)
        else:
            u.is_quiet = 0
            # A reading that never changes may as well be a real load, unless it is very small.
            is_idle = abs(mean_rate) <= t.offset_sigma >> 1 if is_steady else is_small
            is_flat = u.drift < 5 * MILLI // 2 + min(u.age_ms, 10_000) * (MILLI // 10) // 1000
            if is_idle and is_flat and u.age_ms >= SHORTEST_QUIET_MS:
                _zero_the_sensor(u, e, b, mean_rate)
    u.age_ms += step.dt_ms
    u.steps += 1
    u.rate_sum += step.rate >> 8
    if u.lacks_history and not u.is_quiet and u.age_ms >= HISTORY_MS:
        u.lacks_history = 0
        if u.age_ms < 2 * HISTORY_MS:
            _infer_history(e, b, at, t, words, mean_rate - b.mean[OFFSET])


def _zero_the_sensor(u: Startup, e: Estimate, b: Belief, reading: int) -> None:
    """The voltage stood still, so no current flowed, and the reading was the sensor's offset."""
    is_negligible = abs(reading) < ONE // 2000
    observe(b, OFFSET, 0 if is_negligible else reading, MILLI + (abs(reading) >> 3))
    if u.lacks_history:
        u.lacks_history = 0
        e.middle_rate = e.slow_rate = e.middle = e.slow = e.lead = 0
        observe(b, SLOW, 0, 2 * MILLI)
        observe(b, MIDDLE, 0, 2 * MILLI)
    confine(e, b)


def _infer_history(
    e: Estimate, b: Belief, at: Point, t: Settings, words: "Words", mean_rate: int
) -> None:
    """Suppose that the load of the first minutes is what brought the cell down from full."""
    mean_rate = clamp(mean_rate, -8 * ONE, 8 * ONE)
    hours = div(ONE - b.mean[SOC], max(abs(mean_rate), ONE // 20))
    share = relaxed(div(hours, div(t.slow_tau_ms, 3_600_000)))
    e.slow_rate = mul(mean_rate, share)
    e.slow = lasting_drop(t, words, at.r_slow, e.slow_rate)
    observe(b, SLOW, e.slow, (abs(e.slow) >> 3) + 2 * MILLI)
    confine(e, b)
