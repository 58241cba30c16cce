"""From samples to the filter's steps, each of about a second.

step = sum(sample * dt) / sum(dt)
"""

from bms_core.arithmetic.fixed import (
    LARGEST,
    MILLI,
    ONE,
    clamp,
    div,
    hot,
    mul,
    product,
    relaxed,
    sqrt,
)
from bms_core.model.tables import Settings

# Samples are averaged to this, as the model is fitted to 1 s means. Physical.
SHORTEST_STEP_MS = 950
LONGEST_MEAN_MS = 2000  # The longest step that is a mean of several samples. Range.
LONGEST_STEP_MS = 86_400_000  # A day, so that hours stay within Q24. Range.
LONGEST_FINE_MS = 400_000  # The longest step whose hours fit in Q32. Range.
HOURS_PER_MS = 78_187_494  # Q48, so that mul() by it turns ms into Q24 hours. Physical.
FASTEST_MM_S = 200_000  # 720 km/h. Range.
MEANS = 4  # The averaged readings: current, volts, temperature and speed. Range.
SMALLEST_SPIKE_VOLTS = 20 * MILLI  # A real current with this drop shows in the voltage. Tuned.


class Reading:
    """The arguments of Gauge.step."""

    def __init__(self) -> None:
        self.dt_ms = 0
        self.current_ma = 0
        self.voltage_mv = 0
        self.temperature_dc = 0
        self.speed_mm_s = 0
        self.current_ua = 0


class Extremes:
    """The arguments of Gauge.set_cell_extremes and Gauge.set_temperature_extremes."""

    def __init__(self) -> None:
        self.lowest_mv = 0
        self.highest_mv = 0
        self.coldest_dc = 0
        self.hottest_dc = 0
        self.has_voltages = 0
        self.has_temperatures = 0


class Sample:
    """The last reading, in one cell's units. An impossible value is replaced by the one before."""

    def __init__(self) -> None:
        self.quarter_rate = 0  # The current in units of 4C, which holds up to 128C.
        self.rate = 0  # The current in C, clamped to the 32C of Q24.
        self.volts = 0
        self.raw_volts = 0  # The voltage as read, even if it is impossible.
        self.is_off_the_scale = 0  # The discharge is over 128C.
        self.temperature_mc = 25_000
        self.speed_mm_s = 0
        self.has_volts = 0
        self.is_faulty = 0
        self.lowest_volts = 0  # The lowest cell's voltage.
        self.highest_volts = 0
        self.has_cell_volts = 0  # If 0, the two extremes are the mean cell's, or are old.
        self.coldest_mc = 25_000
        self.hottest_mc = 25_000
        self.rate_age_ms = 0  # Time since the last valid current.
        self.temperature_age_ms = LONGEST_STEP_MS


class Step:
    """The mean of the samples in one step of the filter, and what follows from its length."""

    def __init__(self) -> None:
        self.quarter_rate = 0
        self.rate = 0
        self.rate_change = 0  # Size of the current's change since the step before.
        self.volts = 0
        self.temperature_mc = 0
        self.speed_mm_s = 0
        self.has_volts = 0
        self.spike = 0  # The quarter rate that is held back until it proves real.
        self.owed_quarter_rate = 0  # A spike that proved real, to be counted in this step.
        self.dt_ms = 0
        self.hours = 0
        self.fine_hours = 0  # Q32, up to LONGEST_FINE_MS
        self.fast_share = 0  # 1 - exp(-dt / tau), for this RC pair and the next.
        self.middle_share = 0
        self.slow_share = 0
        self.depletion_share = 0
        self.slow_spread = 0  # sqrt(1 - (1 - slow_share)^2), the factor on SLOW_ERROR's noise.
        self.eighth_inflation = 0  # 1/8 of the factor on the measurement noise. See `set_length`.
        self.last_quarter_rate = 0
        self.last_volts = 0
        self.pending_ms = 0
        self.lacks_volts = 0
        self.reading = [0] * MEANS
        self.high_sum = [0] * MEANS  # Sums of reading * ms, split at bit 10 to stay exact.
        self.low_sum = [0] * MEANS


@hot
def rate_of(quarter_rate: int) -> int:
    return clamp(quarter_rate, -(LARGEST >> 2), LARGEST >> 2) << 2


@hot
def accumulate_sample(step: Step, sample: Sample, dt_ms: int) -> int:
    """Add a sample. Returns the length of the step that it completes, or else 0."""
    if not sample.has_volts:
        step.lacks_volts = 1
    step.reading[0] = sample.quarter_rate
    step.reading[1] = sample.volts
    step.reading[2] = sample.temperature_mc
    step.reading[3] = sample.speed_mm_s
    if step.pending_ms or dt_ms < SHORTEST_STEP_MS:
        for index in range(MEANS):
            step.high_sum[index] += (step.reading[index] >> 10) * dt_ms  # 2^19 * 2000 at most
            step.low_sum[index] += (step.reading[index] & 1023) * dt_ms
        step.pending_ms += dt_ms
        if step.pending_ms < SHORTEST_STEP_MS:
            return 0
        dt_ms = step.pending_ms
    finish_step(step)
    return dt_ms


@hot
def finish_step(step: Step) -> None:
    """End the step with the samples that it has."""
    ms = step.pending_ms
    if ms:
        for index in range(MEANS):
            high = step.high_sum[index] // ms
            low = ((step.high_sum[index] - high * ms) << 10) + step.low_sum[index] + (ms >> 1)
            step.reading[index] = (high << 10) + low // ms
            step.high_sum[index] = 0
            step.low_sum[index] = 0
    step.quarter_rate = step.reading[0]
    step.rate = rate_of(step.quarter_rate)
    step.volts = step.reading[1]
    step.temperature_mc = step.reading[2]
    step.speed_mm_s = step.reading[3]
    step.has_volts = 1 - step.lacks_volts
    step.lacks_volts = 0
    step.pending_ms = 0


@hot
def reject_spike(step: Step, resistance: int) -> None:
    """Hold back, for one step, a sudden current that the voltage does not respond to.

    It is counted after all if it persists, or if the voltage responds late.
    """
    rate_step = step.quarter_rate - step.last_quarter_rate
    response = abs(step.volts - step.last_volts)
    held = step.spike
    step.spike = 0
    step.owed_quarter_rate = 0
    if held:
        if abs(rate_step) > (abs(held) >> 1) or response > (product(resistance, abs(held)) >> 1):
            step.owed_quarter_rate = held
    elif step.has_volts and step.dt_ms <= LONGEST_MEAN_MS:
        rate_step = clamp(rate_step, -LARGEST, LARGEST)
        quarter_drop = product(resistance, abs(rate_step))
        if (
            abs(step.quarter_rate) > 2 * abs(step.last_quarter_rate)
            and quarter_drop > (SMALLEST_SPIKE_VOLTS >> 2)
            and response < (quarter_drop >> 1)
        ):
            step.spike = rate_step
            step.quarter_rate = step.last_quarter_rate
            step.rate = rate_of(step.quarter_rate)
    step.rate_change = rate_of(abs(step.quarter_rate - step.last_quarter_rate))
    step.last_quarter_rate = step.quarter_rate
    step.last_volts = step.volts


@hot
def set_length(step: Step, settings: Settings, dt_ms: int) -> None:
    step.dt_ms = dt_ms
    step.hours = mul(dt_ms, HOURS_PER_MS)
    step.fine_hours = mul(min(dt_ms, LONGEST_FINE_MS) << 8, HOURS_PER_MS)
    step.fast_share = relaxed(div(dt_ms, settings.fast_tau_ms))
    step.middle_share = relaxed(div(dt_ms, settings.middle_tau_ms))
    step.slow_share = relaxed(div(dt_ms, settings.slow_tau_ms))
    step.depletion_share = relaxed(div(dt_ms, settings.depletion_tau_ms))
    step.slow_spread = sqrt(mul(step.slow_share, 2 * ONE - step.slow_share))
    # An error with correlation time tc counts as white noise of sigma * sqrt(tc / dt). The
    # error states absorb the slow part, so the rest has about half of the tables' tc.
    counted_ms = clamp(dt_ms, SHORTEST_STEP_MS, LONGEST_STEP_MS // 8)
    step.eighth_inflation = max(
        (sqrt(div(settings.correlation_ms, 32 * counted_ms)) >> 5) * 17, ONE // 8
    )
