"""The first estimate, and what the first minutes reveal about the sensor and the cell's past."""

from bms_core.estimator import (
    FADE,
    LARGEST_LASTING_RATE,
    MIDDLE,
    OFFSET,
    SLOW,
    SOC,
    Estimate,
    compare,
    confine,
    take_voltage,
)
from bms_core.fixed import (
    MILLI,
    ONE,
    PERCENT,
    TYPE_CHECKING,
    clamp,
    div,
    hot,
    mul,
    relaxed,
)
from bms_core.kalman import Belief, assume, observe
from bms_core.model import (
    Point,
    core_temperature_mc,
    lasting_drop,
    set_temperature,
)
from bms_core.sampling import Step
from bms_core.search import assume_full, search
from bms_core.tables import Settings

if TYPE_CHECKING:
    from bms_core.tables import Words

SHORTEST_QUIET_MS = 5000
LONGEST_QUIET_MS = 600_000
FIRST_HISTORY_MS = 120_000  # the past is guessed anew each time that the age doubles
LAST_HISTORY_MS = 960_000
LARGEST_STANDBY_RATE = ONE // 32
FIRST_BISECTIONS = 8
LATER_BISECTIONS = 4  # more would take the step over its budget
FADE_SIGMA = 15 * MILLI


class Startup:
    def __init__(self) -> None:
        self.is_settling = 0  # there is still something to learn
        self.is_contradicted = 0  # the saved SOC does not suit the voltage
        self.is_quiet = 0  # the current has been small and steady since the start
        self.history_ms = 0  # when the load before the start is next guessed; 0 if it is known
        self.searched_rate = 0  # the load at which the SOC was last read from the voltage
        self.age_ms = 0
        self.steps = 0
        self.mean_rate = 0
        self.fast_rate = 0  # in the fast pair's resistor
        self.slow_rate = 0  # and in the slow one's, from the load since the start alone
        self.slow_share = 0  # how far the slow pair has gone since then
        self.first_volts = 0
        self.drift = 0  # of the voltage since


@hot
def begin(
    u: Startup, e: Estimate, b: Belief, at: Point, step: Step, t: Settings, words: "Words"
) -> None:
    e.rate = step.rate
    set_temperature(at, t, words, core_temperature_mc(t, step.temperature_mc, step.rate))
    assume(b, OFFSET, 0, t.offset_sigma)
    assume(b, FADE, b.mean[FADE], FADE_SIGMA + (abs(b.mean[FADE]) >> 2))
    u.mean_rate = clamp(e.rate, -LARGEST_LASTING_RATE, LARGEST_LASTING_RATE)
    u.fast_rate = u.mean_rate
    if not assume_full(e, b, at, t, words, step.volts):
        load = clamp(e.rate, -ONE, ONE)
        e.middle_rate = load >> 2
        e.lead = mul(at.depletion, e.middle_rate)
        search(e, b, at, t, words, step.volts, u.fast_rate, load, FIRST_BISECTIONS)
        u.history_ms = FIRST_HISTORY_MS
    u.searched_rate = abs(u.fast_rate)
    u.is_settling = 1
    u.is_quiet = 1
    u.steps = 1
    u.first_volts = step.volts


@hot
def recall(
    u: Startup, e: Estimate, b: Belief, at: Point, t: Settings, words: "Words", soc: int, sigma: int
) -> None:
    """Take in a saved SOC, trusting it less the more the voltage contradicts it."""
    compare(e, b, at, t, words, u.first_volts)
    take_voltage(e, b, ONE // 8)  # at its full weight, since no more have come to judge by
    confine(e, b)
    miss = soc - b.mean[SOC]
    voltage_sigma = e.soc_sigma
    doubt = div(mul(miss, miss), 4 * voltage_sigma + 1)
    observe(b, SOC, soc, PERCENT + sigma + min(doubt, ONE))
    u.is_contradicted = 1 if abs(miss) > 2 * (voltage_sigma + sigma) + 2 * PERCENT else 0
    if doubt + sigma < 4 * PERCENT:
        u.searched_rate = 0
    confine(e, b)


@hot
def settle(
    u: Startup, e: Estimate, b: Belief, at: Point, step: Step, t: Settings, words: "Words"
) -> None:
    """Follow one of the first steps."""
    if u.is_quiet:
        _watch_quiet(u, e, b, step, t)
    rate = clamp(step.rate, -LARGEST_LASTING_RATE, LARGEST_LASTING_RATE)
    u.age_ms += step.dt_ms
    u.steps += 1
    u.mean_rate += (rate - u.mean_rate) // u.steps
    u.fast_rate += mul(rate - u.fast_rate, step.fast_share)
    u.slow_rate += mul(rate - u.slow_rate, step.slow_share)
    u.slow_share += mul(ONE - u.slow_share, step.slow_share)

    # A voltage under a heavy load says little, so start over when a much lighter one comes.
    load = abs(rate) + abs(u.fast_rate) >> 1
    is_early = 1 if u.age_ms < FIRST_HISTORY_MS else 0
    if is_early and step.has_volts and u.searched_rate > max(2 * load, ONE // 2):
        u.searched_rate = load
        if u.history_ms or e.innovation < -3 * e.noise - 80 * MILLI:  # it was not full after all
            u.history_ms = FIRST_HISTORY_MS
            load = clamp(u.mean_rate, -ONE, ONE)
            search(e, b, at, t, words, step.volts, u.fast_rate, load, LATER_BISECTIONS)

    if u.history_ms and u.age_ms >= u.history_ms:
        if u.age_ms < 2 * u.history_ms and not u.is_quiet:
            _infer_history(u, e, b, at, t, words)
        u.history_ms = 2 * u.history_ms if u.history_ms < LAST_HISTORY_MS else 0
    u.is_settling = 1 if u.is_quiet or u.history_ms or is_early else 0


@hot
def _watch_quiet(u: Startup, e: Estimate, b: Belief, step: Step, t: Settings) -> None:
    is_small = 1 if abs(u.mean_rate) <= 9 * t.offset_sigma >> 2 else 0
    is_steady = step.has_volts if abs(step.rate - u.mean_rate) <= 15 * MILLI else 0
    if is_small and is_steady and u.age_ms < LONGEST_QUIET_MS:
        u.drift = abs(step.volts - u.first_volts)
        return
    u.is_quiet = 0
    # A reading that never changes may as well be a real load, unless it is very small.
    if not is_small or (is_steady and abs(u.mean_rate) > t.offset_sigma >> 1):
        return
    flat_volts = 5 * MILLI // 2 + min(u.age_ms, 10_000) * (MILLI // 10) // 1000
    if u.drift < flat_volts and u.age_ms >= SHORTEST_QUIET_MS:
        _zero_the_sensor(u, e, b)


@hot
def _zero_the_sensor(u: Startup, e: Estimate, b: Belief) -> None:
    """The voltage stood still, so the reading was the offset, or a load too small to show."""
    standby = clamp(u.mean_rate, 0, LARGEST_STANDBY_RATE) >> 1
    offset = 0 if abs(u.mean_rate) < ONE // 2000 else u.mean_rate - standby
    observe(b, OFFSET, offset, MILLI + (abs(offset) >> 3) + standby)
    if u.history_ms:
        u.history_ms = 0
        e.middle_rate = 0
        e.slow_rate = 0
        e.middle = 0
        e.slow = 0
        e.lead = 0
        observe(b, SLOW, 0, 2 * MILLI)
        observe(b, MIDDLE, 0, 2 * MILLI)
    confine(e, b)


@hot
def _infer_history(
    u: Startup, e: Estimate, b: Belief, at: Point, t: Settings, words: "Words"
) -> None:
    """Suppose that the load since the start is also what brought the cell down from full."""
    load = clamp(u.mean_rate - b.mean[OFFSET], -8 * ONE, 8 * ONE)
    hours = div(ONE - b.mean[SOC], max(abs(load), ONE // 20))
    share = relaxed(div(hours, div(t.slow_tau_ms, 3_600_000)))
    past_rate = mul(load, max(share - u.slow_share, 0))
    e.slow_rate = clamp(u.slow_rate + past_rate, -LARGEST_LASTING_RATE, LARGEST_LASTING_RATE)
    e.slow = lasting_drop(t, words, at.r_slow, e.slow_rate)
    doubt = abs(lasting_drop(t, words, at.r_slow, past_rate))
    observe(b, SLOW, e.slow, mul(doubt, div(54_000, u.history_ms) + ONE // 32) + 2 * MILLI)
    confine(e, b)
