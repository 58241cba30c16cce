"""Protection flags. Each rises once its limit has been passed for a while, and falls once the
reading has been well inside it for a while."""

from bms_core.arithmetic.fixed import LARGEST, MILLI, ONE, hot
from bms_core.filter.sampling import Sample
from bms_core.model.tables import Settings

OVER_VOLTAGE = 1
UNDER_VOLTAGE = 2
OVER_DISCHARGE_CURRENT = 4
OVER_CHARGE_CURRENT = 8
OVER_TEMPERATURE = 16
UNDER_TEMPERATURE = 32
COLD_CHARGE = 64
SENSOR_FAULT = 128
OUTLIER = 256  # A sample was rejected. This flag lasts for that step alone.

NO_DISCHARGE = UNDER_VOLTAGE | OVER_TEMPERATURE | UNDER_TEMPERATURE
NO_CHARGE = OVER_VOLTAGE | OVER_TEMPERATURE | UNDER_TEMPERATURE | COLD_CHARGE

LIMITS = 8
VOLTAGE_TOLERANCE = 50 * MILLI  # A charger that holds the limit itself must not trip it.
VOLTAGE_HYSTERESIS = 100 * MILLI  # Keeps a voltage flag from chattering as the cell relaxes.
TEMPERATURE_HYSTERESIS_MC = 3000  # More than a thermistor's noise.
CHARGING_RATE = ONE // 16  # A charge current above this is more than a sensor's offset.
SHORT_CIRCUIT_BITS = 2  # A current of 2^2 times the limit may be a short circuit.
RAISE_MS = 1500  # Debounce of a rising flag, so that one sample at 1 Hz is not enough.
LOWER_MS = 3000  # Debounce of a falling flag, longer so that a switch does not chatter.


class Protection:
    def __init__(self) -> None:
        self.flags = 0
        self.pending = 0  # the flags whose timers run
        self.timer_ms = [0] * LIMITS
        # These stand while the cells cannot be read, so that a failure neither clears a flag
        # nor restarts its timer.
        self.lowest_volts = LARGEST
        self.highest_volts = 0


@hot
def discharge_limit(settings: Settings) -> int:
    """The cell's rated limit, as a quarter rate."""
    return (settings.max_discharge_rate >> 2) + settings.more_discharge_quarter_rate


@hot
def charge_limit(settings: Settings) -> int:
    return (settings.max_charge_rate >> 2) + settings.more_charge_quarter_rate


@hot
def _exceeded_limits(protection: Protection, sample: Sample, settings: Settings) -> int:
    """The limits that this sample is past. Those that are flagged count as tighter."""
    flags = protection.flags
    passed = SENSOR_FAULT if sample.is_faulty else 0
    margin = VOLTAGE_TOLERANCE - (VOLTAGE_HYSTERESIS if flags & OVER_VOLTAGE else 0)
    if protection.highest_volts > settings.max_volts + margin:
        passed |= OVER_VOLTAGE
    margin = VOLTAGE_TOLERANCE - (VOLTAGE_HYSTERESIS if flags & UNDER_VOLTAGE else 0)
    if protection.lowest_volts < settings.min_volts - margin:
        passed |= UNDER_VOLTAGE
    sixteenths = 15 if flags & OVER_DISCHARGE_CURRENT else 17
    if sample.quarter_rate > (discharge_limit(settings) >> 4) * sixteenths:
        passed |= OVER_DISCHARGE_CURRENT
    sixteenths = 15 if flags & OVER_CHARGE_CURRENT else 17
    if -sample.quarter_rate > (charge_limit(settings) >> 4) * sixteenths:
        passed |= OVER_CHARGE_CURRENT
    margin = TEMPERATURE_HYSTERESIS_MC if flags & OVER_TEMPERATURE else 0
    if sample.hottest_mc > settings.max_mc - margin:
        passed |= OVER_TEMPERATURE
    margin = TEMPERATURE_HYSTERESIS_MC if flags & UNDER_TEMPERATURE else 0
    if sample.coldest_mc < settings.min_mc + margin:
        passed |= UNDER_TEMPERATURE
    margin = TEMPERATURE_HYSTERESIS_MC if flags & COLD_CHARGE else 0
    if sample.coldest_mc < settings.min_charge_mc + margin and sample.rate < -CHARGING_RATE:
        passed |= COLD_CHARGE
    return passed


@hot
def _is_a_short_circuit(sample: Sample, settings: Settings, recent_volts: int) -> int:
    """The voltage must fall with it, or it is a spike. One of 0 is a sensor that has failed."""
    is_large = sample.is_off_the_scale
    if (sample.quarter_rate >> SHORT_CIRCUIT_BITS) > discharge_limit(settings):
        is_large = 1
    sagged_volts = max(recent_volts - (recent_volts >> 5), settings.min_volts)
    return is_large if sample.raw_volts and sample.raw_volts < sagged_volts else 0


@hot
def update_flags(
    protection: Protection, sample: Sample, settings: Settings, recent_volts: int, dt_ms: int
) -> None:
    """`recent_volts` is the mean of the filter's last step."""
    if sample.has_cell_volts:
        protection.lowest_volts = sample.lowest_volts
        protection.highest_volts = sample.highest_volts
    elif sample.has_volts:  # some cell is at least as far out as the mean
        protection.lowest_volts = min(protection.lowest_volts, sample.volts)
        protection.highest_volts = max(protection.highest_volts, sample.volts)
    passed = _exceeded_limits(protection, sample, settings)
    at_once = passed & SENSOR_FAULT  # since the sample was not used
    at_once |= OVER_DISCHARGE_CURRENT * _is_a_short_circuit(sample, settings, recent_volts)
    passed |= at_once
    protection.flags |= at_once
    differing = passed ^ protection.flags
    if differing | protection.pending:
        for limit in range(LIMITS):
            flag = 1 << limit
            protection.timer_ms[limit] = (
                protection.timer_ms[limit] + dt_ms if differing & flag else 0
            )
            if protection.timer_ms[limit] >= (LOWER_MS if protection.flags & flag else RAISE_MS):
                protection.flags ^= flag
                protection.timer_ms[limit] = 0
        protection.pending = differing
