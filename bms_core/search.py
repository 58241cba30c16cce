"""The SOC from one voltage, at rest or under load."""

from bms_core.estimator import (
    BIAS,
    MIDDLE,
    SLOW,
    SOC,
    UNKNOWN_SOC_SIGMA,
    Estimate,
    compare,
    confine,
    take_voltage,
    weigh_load,
)
from bms_core.fixed import MILLI, ONE, TYPE_CHECKING, div, hot, mul, product, relaxed
from bms_core.kalman import Belief, assume
from bms_core.model import Point, instant_drop, lasting_drop, look_up
from bms_core.tables import Settings

if TYPE_CHECKING:
    from bms_core.tables import Words


@hot
def assume_full(e: Estimate, b: Belief, at: Point, t: Settings, words: "Words", volts: int) -> int:
    """A voltage that only a full cell has also tells that no load came before it."""
    look_up(at, t, words, ONE, 0, e.resistance)
    e.instant = instant_drop(at, words, e.rate)
    e.fast = product(at.r_fast, e.rate) >> 2
    e.branch = ONE
    noise = min(at.floor + mul(t.load_share, abs(e.instant + e.fast)), ONE // 2)
    lowest_full = at.ocv + at.half_gap - e.instant - e.fast - 2 * noise - 20 * MILLI
    if volts < lowest_full or e.rate < -ONE // 8:  # a charger lifts any cell to that voltage
        return 0
    assume(b, SOC, ONE, noise + 10 * MILLI >> 3)
    assume(b, MIDDLE, 0, MILLI)
    assume(b, SLOW, 0, MILLI)
    assume(b, BIAS, 0, (t.bias_volts >> 1) + (at.floor >> 3))
    _refine(e, b, at, t, words, volts)
    return 1


@hot
def _voltage_at(
    e: Estimate, at: Point, t: Settings, words: "Words", soc: int, fast_rate: int, load: int
) -> int:
    """Set the model to how it would be at this SOC, had `load` brought it down from full."""
    look_up(at, t, words, soc, e.lead, e.resistance)
    swings = min(mul(ONE - soc, t.sixteenth_per_swing), ONE) << 4
    e.branch = ONE - 2 * relaxed(swings)
    e.instant = instant_drop(at, words, e.rate)
    e.fast = product(at.r_fast, fast_rate)
    e.slow_rate = mul(load, min(ONE - soc, ONE // 2))
    e.middle = lasting_drop(t, words, at.r_middle, e.middle_rate)
    e.slow = lasting_drop(t, words, at.r_slow, e.slow_rate)
    return at.ocv + mul(at.half_gap, e.branch) - e.instant - e.fast - e.middle - e.slow


@hot
def search(
    e: Estimate,
    b: Belief,
    at: Point,
    t: Settings,
    words: "Words",
    volts: int,
    fast_rate: int,
    load: int,
    bisections: int,
) -> None:
    """Bisect, then interpolate. `load`, within ±1, is the guess at the load of the past."""
    soc = ONE // 2
    step = ONE // 4
    excess = 0  # of the model's voltage, at the bracket's upper end
    lack = 0  # and at its lower end
    for _ in range(bisections):
        miss = _voltage_at(e, at, t, words, soc, fast_rate, load) - volts
        if miss > 0:
            excess = min(miss, ONE)
            soc -= step
        else:
            lack = min(1 - miss, ONE)
            soc += step
        step >>= 1
    if excess and lack:
        soc += div(lack, excess + lack) - ONE // 2 >> bisections
    # Near empty the curve is so steep that the filter would never doubt a wrong guess there.
    soc = max(soc, min(abs(e.rate), 2 * ONE) >> 3)
    _voltage_at(e, at, t, words, soc, fast_rate, load)
    doubtful_load = ONE // 2 + (5 * abs(load) >> 2)
    middle_sigma = lasting_drop(t, words, at.r_middle, doubtful_load) + at.floor
    doubtful_load = mul(doubtful_load, min(2 * (ONE - soc), ONE))
    slow_sigma = lasting_drop(t, words, at.r_slow, doubtful_load) + (3 * at.floor >> 3)
    bias_sigma = (t.bias_volts >> 1) + (at.floor >> 3) + (3 * at.half_gap >> 2)
    assume(b, SOC, soc, UNKNOWN_SOC_SIGMA)
    assume(b, MIDDLE, e.middle, min(middle_sigma, ONE // 2))
    assume(b, SLOW, e.slow, min(slow_sigma, ONE // 2))
    assume(b, BIAS, 0, min(bias_sigma, ONE // 2))
    _refine(e, b, at, t, words, volts)


@hot
def _refine(e: Estimate, b: Belief, at: Point, t: Settings, words: "Words", volts: int) -> None:
    weigh_load(e, b, at, t)
    confine(e, b)
    compare(e, b, at, t, words, volts)
    take_voltage(e, b, ONE)
    confine(e, b)
