"""What to do when the voltage disagrees with the filter.

The measured voltage, with the model's drops added back, implies an open-circuit voltage (OCV).

    outlier:        the implied OCV jumps by more than the noise and the change of load explain
    contradiction:  the implied OCV, with its margin, allows no SOC within a sigma of the estimate

An outlier is rejected. If it persists, the pack was swapped or the sensor was disconnected, and the
filter starts again. A contradiction that persists means that the filter is overconfident. The SOC
then moves to the nearest that the voltage allows, and its sigma widens. A smaller disagreement only
widens the sigma that is reported.
"""

from bms_core.arithmetic.fixed import MILLI, ONE, TYPE_CHECKING, clamp, div, hot, mul, product
from bms_core.filter.kalman import ONE_SIGMA, Kalman, add_process_noise, set_prior, update_directly
from bms_core.filter.known_soc import KnownSoc, MeanVoltage
from bms_core.filter.measurement import (
    BIAS,
    GATE_SIGMAS,
    SLOW_ERROR,
    SOC,
    VOLTAGE_GAIN,
    Estimate,
    clamp_states,
    implied_ocv_sigma,
)
from bms_core.model.circuit import Circuit, soc_at_ocv
from bms_core.model.tables import Settings

if TYPE_CHECKING:
    from bms_core.model.tables import Words

SMALLEST_JUMP = 60 * MILLI  # A jump of fewer volts than this may be noise. Tuned.
STEEPEST_SLOPE = 30 * ONE  # The OCV's slope at the ends of an LFP curve, in volts. Physical.
JUMP_DEBOUNCE_MS = 10_000  # A jump is believed after this. A loose contact is shorter. Tuned.
CONTRADICTION_DEBOUNCE_MS = 20_000  # Longer than the model's error in a hard pulse lasts. Tuned.
CREDIBLE_GAIN = 3 * ONE_SIGMA // 2  # A larger VOLTAGE_GAIN may really be an SOC error. Tuned.
AGREEING_SIGMAS = 3 * ONE // 4  # Within this many sigmas, voltage and count agree. Tuned.
RECENT_CHARGE_VOLTS = 150 * MILLI  # Most polarisation that an earlier charge leaves. Physical.


class Consistency:
    def __init__(self) -> None:
        self.is_outlier = 0
        self.jump_ms = 0
        self.contradiction_ms = 0
        self.least_sigma = 0  # Floor of the reported SOC sigma, while voltage and count disagree.
        self.last_ocv = 0  # Implied OCV of the last voltage that was accepted.
        self.last_drop = 0  # The R0 and fast drops at that step.


@hot
def gate_outlier(check: Consistency, estimate: Estimate, dt_ms: int, expects_jump: int) -> None:
    """Reject a jump of the voltage. While a jump back is expected, the gate is narrower."""
    load_step = estimate.r0_drop + estimate.fast_drop - check.last_drop
    jump = estimate.implied_ocv - check.last_ocv
    # The real response to a step of load is from none to four times the model's, at its worst.
    explained = min(abs(load_step), ONE)
    if not expects_jump:
        explained = explained * (3 if jump ^ load_step < 0 else 1) + 3 * estimate.noise
    explained += product(STEEPEST_SLOPE, abs(estimate.used_soc)) + estimate.load_swing
    if abs(jump) > SMALLEST_JUMP + explained:
        check.is_outlier = 1
        check.jump_ms += min(dt_ms, JUMP_DEBOUNCE_MS // 2)  # so that one sample is never enough
    else:
        accept_voltage(check, estimate)


@hot
def accept_voltage(check: Consistency, estimate: Estimate) -> None:
    check.is_outlier = 0
    check.jump_ms = 0
    check.last_ocv = estimate.implied_ocv
    check.last_drop = estimate.r0_drop + estimate.fast_drop


@hot
def soc_residual(
    estimate: Estimate, kalman: Kalman, circuit: Circuit, settings: Settings, words: "Words"
) -> int:
    """How far the SOC is from the nearest SOC that the voltage allows."""
    # Near empty, the drop's sigma would allow any voltage. But a discharge never raises one.
    rise_sigma = estimate.drop_sigma
    if estimate.rate >= 0:
        rise_sigma = min(rise_sigma, (estimate.overpotential + RECENT_CHARGE_VOLTS) >> 1)
    lowest = estimate.implied_ocv - GATE_SIGMAS * implied_ocv_sigma(estimate, circuit, rise_sigma)
    highest = estimate.implied_ocv + GATE_SIGMAS * implied_ocv_sigma(
        estimate, circuit, estimate.drop_sigma
    )
    nearest = clamp(circuit.ocv, lowest, highest)
    if nearest == circuit.ocv:
        return 0
    return soc_at_ocv(circuit, settings, words, nearest) - kalman.mean[SOC]


@hot
def weigh_disagreement(
    check: Consistency,
    mean: MeanVoltage,
    estimate: Estimate,
    kalman: Kalman,
    circuit: Circuit,
    known: KnownSoc,
) -> None:
    """Widen the reported sigma to cover both the count and the voltage, when they differ a little.

    Over a minute, half of the error of the drops averages out, except under a steady charge.
    """
    gain = clamp(kalman.mean[VOLTAGE_GAIN], -CREDIBLE_GAIN, CREDIBLE_GAIN)
    gain_volts = mul(estimate.per_voltage_gain, gain)
    volts = min(abs(mean.ocv - circuit.ocv), abs(mean.ocv - gain_volts - circuit.ocv))
    drop_sigma = mean.drop_sigma if estimate.middle_rate < 0 else mean.drop_sigma >> 1
    sigmas = div(volts, implied_ocv_sigma(estimate, circuit, drop_sigma))
    share = clamp(sigmas - AGREEING_SIGMAS, 0, 3 * ONE // 4)
    apart = abs(known.soc - kalman.mean[SOC])
    check.least_sigma = mul(share, apart) >> 1
    if sigmas > GATE_SIGMAS * ONE and apart > max(known.bias, 3 * estimate.soc_sigma):
        _widen_soc(kalman, check.least_sigma)


@hot
def _widen_soc(kalman: Kalman, sigma: int) -> None:
    """Add SOC uncertainty, and reset the error states that may have absorbed an SOC error."""
    add_process_noise(kalman, SOC, ONE, sigma)
    set_prior(kalman, BIAS, 0, ONE_SIGMA)
    if abs(kalman.mean[VOLTAGE_GAIN]) > CREDIBLE_GAIN:
        set_prior(kalman, VOLTAGE_GAIN, 0, ONE_SIGMA)


@hot
def widen_if_contradicted(
    check: Consistency,
    estimate: Estimate,
    kalman: Kalman,
    residual: int,
    dt_ms: int,
) -> None:
    dt_ms = min(dt_ms, CONTRADICTION_DEBOUNCE_MS // 4)  # so that a few samples are not enough
    check.contradiction_ms += dt_ms if abs(residual) > estimate.soc_sigma else -dt_ms
    check.contradiction_ms = clamp(check.contradiction_ms, 0, CONTRADICTION_DEBOUNCE_MS)
    if check.contradiction_ms == CONTRADICTION_DEBOUNCE_MS:
        check.contradiction_ms = 0
        _widen_soc(kalman, abs(residual))
        kalman.mean[SOC] += residual
        kalman.mean[SLOW_ERROR] = 0  # It absorbed part of the residual meanwhile.


@hot
def update_from_known_soc(estimate: Estimate, kalman: Kalman, soc: int, sigma: int) -> None:
    """Update from an SOC that an event gives, such as a full charge, even against a sure filter.

    The event has the same error each time, so it is skipped once the filter is at least as sure.
    """
    residual = abs(soc - kalman.mean[SOC])
    if residual > 2 * (estimate.soc_sigma + sigma):
        add_process_noise(kalman, SOC, ONE, residual)
    elif estimate.soc_sigma < sigma:
        return
    update_directly(kalman, SOC, soc, sigma)
    clamp_states(estimate, kalman)
