"""The extended Kalman filter on the Thevenin model. docs/method.md has the equations."""

from bms_core.fixed import (
    LARGEST,
    MILLI,
    ONE,
    PERCENT,
    TYPE_CHECKING,
    clamp,
    div,
    hot,
    mul,
    product,
    relaxed,
    sqrt,
)
from bms_core.kalman import Belief, correct, couple, disturb, observe, sigma_of
from bms_core.model import (
    Point,
    core_temperature_mc,
    instant_drop,
    lasting_drop,
    look_up,
    open_circuit,
    set_temperature,
)
from bms_core.sampling import LONGEST_FINE_MS, Step
from bms_core.tables import Settings

if TYPE_CHECKING:
    from bms_core.tables import Words

# The states.
SOC = 0
OFFSET = 1  # of the current sensor, as a rate
MIDDLE = 2  # volts across the two slower pairs
SLOW = 3
BIAS = 4  # the model's lasting error, in volts
FADE = 5  # rated capacity over true capacity, less 1

UNKNOWN_SOC_SIGMA = 30 * PERCENT
LARGEST_LASTING_RATE = 16 * ONE - 1  # so that the difference of two is an operand
SURE_RATE = ONE // 32
RESTING_RATE = ONE // 128
DAILY_DRIFT = 5 * MILLI  # of the SOC, and of the offset
FADE_PER_ROOT_TRAVEL = 10 * MILLI
SETTLED_SHIFT = 6  # a state with a smaller shift has a sigma over 1/16, and gets no more noise
OUTLIER_PATIENCE_MS = 5000
DOUBT_PATIENCE_MS = 120_000


class Estimate:
    """What the filter keeps beside its belief."""

    def __init__(self) -> None:
        self.soc_sigma = 0
        self.rate = 0  # without the sensor's offset
        self.travel = 0  # the SOC that this step used
        self.carry = 0  # Q32: what is counted but too small to be in the SOC yet
        self.instant = 0  # volts
        self.fast = 0
        self.middle_rate = 0  # in each slower pair's resistor
        self.slow_rate = 0
        self.middle = 0  # the volts that follow from that alone, if the pairs saturate
        self.slow = 0
        self.lead = 0  # the SOC that the surface is ahead by
        self.branch = 0  # -1 on the discharge curve, +1 on the charge curve
        self.overpotential = 0  # its size
        self.untested = ONE  # the lasting load over the most that the logs had, 1 to 4
        self.noise = 0  # one sigma of the model's voltage
        self.slope = 0  # of the OCV over SOC
        self.innovation = 0
        self.is_outlier = 0
        self.outlier_ms = 0
        self.doubt_ms = 0
        self.resistance = ONE  # over the table's


@hot
def _count(e: Estimate, step: Step, pace: int) -> int:
    """The SOC that a step at `pace` an hour uses. Small amounts are carried, never lost."""
    travel = product(step.hours, pace)
    if step.dt_ms > LONGEST_FINE_MS or abs(travel) > ONE // 16:
        return clamp(travel, -ONE, ONE)
    fine = mul(pace, step.fine_hours) + e.carry
    e.carry = fine & 255
    return fine >> 8


@hot
def _polarise(e: Estimate, b: Belief, at: Point, step: Step, t: Settings, words: "Words") -> None:
    e.instant = instant_drop(at, words, e.rate)
    e.fast += mul(product(at.r_fast, e.rate) - e.fast, step.fast_share)
    rate = clamp(e.rate, -LARGEST_LASTING_RATE, LARGEST_LASTING_RATE)
    e.middle_rate += mul(rate - e.middle_rate, step.middle_share)
    e.slow_rate += mul(rate - e.slow_rate, step.slow_share)
    if t.pair_knee:
        # What the filter has added to a pair fades, and the rest follows the pair's current.
        middle = lasting_drop(t, words, at.r_middle, e.middle_rate)
        slow = lasting_drop(t, words, at.r_slow, e.slow_rate)
        b.mean[MIDDLE] += middle - e.middle - mul(b.mean[MIDDLE] - e.middle, step.middle_share)
        b.mean[SLOW] += slow - e.slow - mul(b.mean[SLOW] - e.slow, step.slow_share)
        e.middle = middle
        e.slow = slow
        b.mean[MIDDLE] = clamp(b.mean[MIDDLE], -4 * ONE, 4 * ONE)
        b.mean[SLOW] = clamp(b.mean[SLOW], -4 * ONE, 4 * ONE)
    else:
        b.mean[MIDDLE] += mul(product(at.r_middle, e.rate) - b.mean[MIDDLE], step.middle_share)
        b.mean[SLOW] += mul(product(at.r_slow, e.rate) - b.mean[SLOW], step.slow_share)


@hot
def predict(e: Estimate, b: Belief, at: Point, step: Step, t: Settings, words: "Words") -> None:
    rate = clamp(step.rate - b.mean[OFFSET], -LARGEST, LARGEST)
    travel = _count(e, step, clamp(rate + mul(rate >> 1, b.mean[FADE] << 1), -LARGEST, LARGEST))
    e.rate = rate
    e.travel = travel
    b.mean[SOC] = clamp(b.mean[SOC] - travel, 0, ONE)
    set_temperature(at, t, words, core_temperature_mc(t, step.temperature_mc, step.rate))
    e.lead += mul(product(at.depletion, rate) - e.lead, step.depletion_share)
    look_up(at, t, words, b.mean[SOC], e.lead, e.resistance)

    _polarise(e, b, at, step, t, words)
    distance = abs(travel)
    # At rest, the sensor's noise would wear the hysteresis away, so a small current must last.
    lasting = min(rate, e.slow_rate) if rate > 0 else -max(rate, e.slow_rate)
    if abs(rate) > SURE_RATE or lasting > RESTING_RATE:
        swings = min(mul(distance, t.sixteenth_per_swing), ONE) << 4
        e.branch += mul((-ONE if rate > 0 else ONE) - e.branch, relaxed(swings))
    bias_kept = ONE - min(distance << 2, ONE)
    b.mean[BIAS] = mul(b.mean[BIAS], bias_kept)
    weigh_load(e, b, at, t)

    couple(b, SOC, OFFSET, step.hours)
    couple(b, SOC, FADE, -travel)
    drift = mul(DAILY_DRIFT, step.root_days)
    disturb(b, SOC, ONE, drift)
    if b.shift[SOC] < 3:  # a sigma over 1/2 says no more than "unknown"
        disturb(b, SOC, div(UNKNOWN_SOC_SIGMA, sigma_of(b, SOC)), 0)
    if b.shift[OFFSET] >= SETTLED_SHIFT:
        disturb(b, OFFSET, ONE, drift)
    root_distance = sqrt(distance)
    if b.shift[FADE] >= SETTLED_SHIFT:
        disturb(b, FADE, ONE, mul(FADE_PER_ROOT_TRAVEL, root_distance))
    disturb(b, MIDDLE, ONE - step.middle_share, mul(3 * e.noise >> 3, step.middle_spread))
    slow_sigma = (e.noise >> 1) - (at.floor >> 3) + (abs(b.mean[SLOW]) >> 4)
    if e.slow_rate < 0:  # logs seldom hold a fast charge, where this pair acts quite differently
        slow_sigma += mul(min(abs(b.mean[SLOW]), ONE // 2), e.untested - ONE >> 2)
    disturb(b, SLOW, ONE - step.slow_share, mul(slow_sigma, step.slow_spread))
    bias_sigma = (t.bias_volts >> 1) + (at.floor >> 3)
    disturb(b, BIAS, bias_kept, mul(bias_sigma, min(3 * root_distance, ONE)))


@hot
def weigh_load(e: Estimate, b: Belief, at: Point, t: Settings) -> None:
    """Model error, not sensor noise, is what limits a gauge, and it grows with the load."""
    e.overpotential = abs(e.instant) + abs(e.fast + b.mean[MIDDLE] + b.mean[SLOW])  # under 20
    per_tested = t.per_tested_rate if e.slow_rate >= 0 else t.per_tested_charge_rate
    e.untested = max(product(per_tested, abs(e.slow_rate)), ONE)
    e.noise = min(at.floor + product(mul(t.load_share, e.untested), e.overpotential), ONE // 2)


@hot
def compare(e: Estimate, b: Belief, at: Point, t: Settings, words: "Words", volts: int) -> None:
    """Find how far the voltage is from the model's, and how it would change with the SOC."""
    # A chord as wide as the doubt sees past the wiggles of the curve.
    reach = clamp(5 * e.soc_sigma >> 3, 2 * PERCENT, ONE // 8)
    low = max(b.mean[SOC] - reach, 0)
    high = min(b.mean[SOC] + reach, ONE)
    rise = open_circuit(at, t, words, high) - open_circuit(at, t, words, low)
    e.slope = div(max(rise, 0), high - low)
    drop = e.instant + e.fast + b.mean[MIDDLE] + b.mean[SLOW]
    modelled = at.ocv + mul(at.half_gap, e.branch) + b.mean[BIAS] - drop
    e.innovation = clamp(volts - modelled, -8 * ONE, 8 * ONE)


@hot
def judge(e: Estimate, b: Belief, dt_ms: int) -> None:
    """Set a brief outlier aside. If the voltage keeps disagreeing, it is the SOC that is wrong."""
    size = abs(e.innovation)
    gate = 3 * (e.noise + product(e.slope, e.soc_sigma)) + 20 * MILLI
    dt_ms = min(dt_ms, DOUBT_PATIENCE_MS // 4)  # so that one sample is never enough
    e.is_outlier = 1 if size > 2 * gate and e.outlier_ms < OUTLIER_PATIENCE_MS else 0
    e.outlier_ms = min(e.outlier_ms + dt_ms, OUTLIER_PATIENCE_MS) if size > 2 * gate else 0
    e.doubt_ms = e.doubt_ms + dt_ms if size > gate else max(e.doubt_ms - dt_ms, 0)
    if e.doubt_ms > DOUBT_PATIENCE_MS:
        e.doubt_ms = 0
        disturb(b, SOC, ONE, min(size, UNKNOWN_SOC_SIGMA))


@hot
def take_voltage(e: Estimate, b: Belief, eighth_dilution: int) -> None:
    b.sensitivity[SOC] = e.slope
    b.sensitivity[MIDDLE] = -ONE
    b.sensitivity[SLOW] = -ONE
    b.sensitivity[BIAS] = ONE
    correct(b, e.innovation, mul(e.noise, eighth_dilution) << 3)


@hot
def anchor(e: Estimate, b: Belief, soc: int, sigma: int) -> None:
    """Take in an SOC that is known from an event, even if the filter was sure of another."""
    miss = abs(soc - b.mean[SOC])
    if miss > 4 * (e.soc_sigma + sigma):
        disturb(b, SOC, ONE, miss >> 1)
    observe(b, SOC, soc, sigma)
    confine(e, b)


@hot
def confine(e: Estimate, b: Belief) -> None:
    """Hold each state to what is physically possible."""
    b.mean[SOC] = clamp(b.mean[SOC], 0, ONE)
    b.mean[OFFSET] = clamp(b.mean[OFFSET], -ONE // 2, ONE // 2)
    b.mean[FADE] = clamp(b.mean[FADE], -ONE // 4, ONE - 1)
    for state in range(MIDDLE, BIAS + 1):
        b.mean[state] = clamp(b.mean[state], -4 * ONE, 4 * ONE)
    e.soc_sigma = min(sigma_of(b, SOC), ONE // 2)
