"""The largest currents that the pack can hold for the next 10 s.

current = (volts after 10 s of rest - the limit - noise) / (10 s resistance * (1 + margin))
"""

from bms_core.arithmetic.fixed import ONE, clamp, div, hot, mul, product
from bms_core.filter.kalman import Kalman
from bms_core.filter.measurement import SLOW_ERROR, Estimate
from bms_core.filter.sampling import Sample, Step
from bms_core.model.circuit import Circuit
from bms_core.model.tables import Settings
from bms_core.protection.flags import charge_limit, discharge_limit

PULSES_PER_HOUR = 360
TAPER_MC = 4096  # A limit fades out over the last 4 °C before a temperature limit. Tuned.
REOPENS_MC = 2000  # A limit that has faded out stays 0 until the temperature is this far inside.
LONGEST_STALE_MS = 5000  # How long the limits are held through a sensor fault or an outlier. Tuned.
# Added to the resistance with half its sigma, so limits err low. Tuned.
RESISTANCE_MARGIN = ONE // 4


class Power:
    def __init__(self) -> None:
        self.discharge_quarter_rate = 0
        self.discharge_volts = 0  # The voltage at the end of a 10 s pulse at the limit.
        self.charge_quarter_rate = 0
        self.charge_volts = 0
        # Distance to the nearer temperature limit. 0 while closed.
        self.discharge_margin_mc = TAPER_MC
        self.charge_margin_mc = TAPER_MC
        self.is_due = 0  # The filter has taken a step since the limits were computed.
        self.faulty_ms = 0  # Time since the last valid sample.
        self.outlier_ms = 0


@hot
def _largest_rate(
    circuit: Circuit, settings: Settings, headroom: int, linear: int, ceiling: int
) -> int:
    """The quarter rate whose drop fills the headroom. Two lines bound the saturation curve."""
    if headroom <= 0:
        return 0
    resistance = linear + min(circuit.r_saturating, 8 * ONE)
    if headroom > product(resistance, settings.tangent_from_rate):
        headroom = max(headroom - product(circuit.r_saturating, settings.tangent_rate), 0)
        resistance = linear + product(circuit.r_saturating, settings.tangent_slope)
    resistance = min(resistance, 12 * ONE)
    resistance += mul(resistance, RESISTANCE_MARGIN + (circuit.resistance_sigma >> 1))
    return min(div(headroom >> 2, resistance + 1), ceiling)


@hot
def _with_hysteresis(margin_mc: int, last_mc: int) -> int:
    return clamp(margin_mc, 0, TAPER_MC) if last_mc or margin_mc >= REOPENS_MC else 0


@hot
def _faded(rate: int, margin_mc: int) -> int:
    return rate if margin_mc == TAPER_MC else (rate >> 12) * margin_mc


@hot
def age_limits(power: Power, is_faulty: int, dt_ms: int) -> int:
    """Call it for each sample. Returns 1 if the sensors have failed for too long."""
    power.faulty_ms = min(power.faulty_ms + dt_ms, LONGEST_STALE_MS) * is_faulty
    if power.faulty_ms < LONGEST_STALE_MS:
        return 0
    power.is_due = 0
    power.discharge_quarter_rate = 0
    power.charge_quarter_rate = 0
    return 1


@hot
def ask_for_limits(power: Power, is_outlier: int, dt_ms: int) -> None:
    """Call it for each step of the filter. A voltage that stays an outlier is believed."""
    power.outlier_ms = min(power.outlier_ms + dt_ms, LONGEST_STALE_MS) * is_outlier
    power.is_due = 1 if not is_outlier or power.outlier_ms == LONGEST_STALE_MS else 0


@hot
def limit_power(
    power: Power,
    estimate: Estimate,
    kalman: Kalman,
    circuit: Circuit,
    sample: Sample,
    step: Step,
    settings: Settings,
) -> None:
    power.is_due = 0
    # Starting from the measured voltage cancels the error of the OCV, and of the SOC.
    quick_volts = step.volts + estimate.r0_drop + mul(estimate.fast_drop, settings.fast_pulse_share)
    # A pair that saturates recovers by less than this, so it counts only where it does harm.
    recovery = mul(estimate.middle_drop, settings.middle_pulse_share) + mul(
        estimate.slow_drop + kalman.mean[SLOW_ERROR], settings.slow_pulse_share
    )
    pairs = product(circuit.r_fast, settings.fast_pulse_share) + product(
        circuit.r_middle, settings.middle_pulse_share
    )
    pairs = min(pairs + product(circuit.r_slow, settings.slow_pulse_share), 4 * ONE)
    pairs += estimate.steepest_slope // PULSES_PER_HOUR
    cool_mc = settings.max_mc - sample.hottest_mc

    free_volts = quick_volts + min(recovery, 0)  # after 10 s of rest
    headroom = clamp(
        free_volts + sample.lowest_volts - sample.volts - estimate.noise - settings.min_volts,
        0,
        4 * ONE,
    )
    linear = min(circuit.r0, 8 * ONE) + pairs
    power.discharge_margin_mc = _with_hysteresis(
        min(cool_mc, sample.coldest_mc - settings.min_mc + TAPER_MC), power.discharge_margin_mc
    )
    ceiling = _faded(discharge_limit(settings), power.discharge_margin_mc)
    power.discharge_quarter_rate = _largest_rate(circuit, settings, headroom, linear, ceiling)
    drop = product(linear, power.discharge_quarter_rate) << 2
    power.discharge_volts = clamp(free_volts - drop, settings.min_volts, settings.max_volts)

    free_volts = quick_volts + max(recovery, 0)
    # With all of the noise taken off, the cell would never fill.
    highest_volts = settings.max_volts - (estimate.noise >> 2)
    headroom = clamp(highest_volts - free_volts - sample.highest_volts + sample.volts, 0, 4 * ONE)
    linear = min(circuit.r0_charge, 8 * ONE) + pairs
    power.charge_margin_mc = _with_hysteresis(
        min(cool_mc, sample.coldest_mc - settings.min_charge_mc), power.charge_margin_mc
    )
    ceiling = _faded(charge_limit(settings), power.charge_margin_mc)
    power.charge_quarter_rate = _largest_rate(circuit, settings, headroom, linear, ceiling)
    rise = product(linear, power.charge_quarter_rate) << 2
    power.charge_volts = clamp(free_volts + rise, settings.min_volts, settings.max_volts)
