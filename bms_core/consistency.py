"""What to do when the voltage disagrees with the filter.

The measured voltage, with the model's drops added back, implies an open-circuit voltage (OCV).

    outlier:        the implied OCV jumps by more than the noise and the change of load explain
    contradiction:  the implied OCV, with its margin, allows no SOC within a sigma of the estimate

An outlier is set aside. If it lasts, this is another pack, or the sensor has been cut off from it,
and the SOC is sought anew. A contradiction that lasts means that the filter is too sure of its
count, so it moves to the nearest SOC that the voltage allows, and widens its sigma. A smaller
disagreement widens the sigma that is reported.
"""

from bms_core.estimator import (
    BIAS,
    SLOW_ERROR,
    SOC,
    VOLTAGE_GAIN,
    Estimate,
    clamp_states,
    ocv_sigma,
)
from bms_core.fixed import MILLI, ONE, TYPE_CHECKING, clamp, div, hot, mul, product
from bms_core.kalman import ONE_SIGMA, Kalman, add_process_noise, set_prior, update_directly
from bms_core.known_soc import KnownSoc, MeanVoltage
from bms_core.learning import SURPRISE_SIGMAS
from bms_core.model import Circuit, soc_at_ocv
from bms_core.tables import Settings

if TYPE_CHECKING:
    from bms_core.tables import Words

SMALLEST_JUMP = 60 * MILLI  # A smaller one may be noise. Tuned.
STEEPEST_SLOPE = 30 * ONE  # Volts for the whole SOC, at the ends of an LFP curve. Physical.
JUMP_PATIENCE_MS = 10_000  # Longer than a loose contact or a burst of noise lasts. Tuned.
CONTRADICTION_PATIENCE_MS = 20_000  # Longer than the model's errors in a hard pulse. Tuned.
CREDIBLE_GAIN = 3 * ONE_SIGMA // 2  # A larger one may be an error of the SOC in disguise. Tuned.
AGREEING_SIGMAS = 3 * ONE // 4  # Nearer than this, the voltage agrees with the count. Tuned.
RECENT_CHARGE_VOLTS = 150 * MILLI  # The most that an unseen charge leaves on a cell. Physical.


class Consistency:
    def __init__(self) -> None:
        self.is_outlier = 0
        self.jump_ms = 0
        self.contradiction_ms = 0
        self.least_sigma = 0  # of the SOC, while the voltage and the count disagree
        self.last_ocv = 0  # implied by the last voltage that was used
        self.last_drop = 0  # and the model's quick drop at that step


@hot
def gate_outlier(check: Consistency, estimate: Estimate, dt_ms: int, expects_jump: int) -> None:
    """Set a jump aside. After one, a jump back is expected, so the gate is narrower."""
    load_step = estimate.r0_drop + estimate.fast_drop - check.last_drop
    jump = estimate.implied_ocv - check.last_ocv
    # The real response to a step of load is from none to four times the model's, at its worst.
    explained = min(abs(load_step), ONE)
    if not expects_jump:
        explained = explained * (3 if jump ^ load_step < 0 else 1) + 3 * estimate.noise
    explained += product(STEEPEST_SLOPE, abs(estimate.used_soc)) + estimate.load_swing
    if abs(jump) > SMALLEST_JUMP + explained:
        check.is_outlier = 1
        check.jump_ms += min(dt_ms, JUMP_PATIENCE_MS // 2)  # so that one sample is never enough
    else:
        accept_voltage(check, estimate)


@hot
def accept_voltage(check: Consistency, estimate: Estimate) -> None:
    check.is_outlier = 0
    check.jump_ms = 0
    check.last_ocv = estimate.implied_ocv
    check.last_drop = estimate.r0_drop + estimate.fast_drop


@hot
def soc_miss(
    estimate: Estimate, kalman: Kalman, circuit: Circuit, settings: Settings, words: "Words"
) -> int:
    """How far the SOC is from the nearest that the voltage allows. It is the only such test."""
    # Near empty the drop is so unsure that any voltage would pass, but no load raises one.
    rise_sigma = estimate.drop_sigma
    if estimate.rate >= 0:
        rise_sigma = min(rise_sigma, (estimate.overpotential + RECENT_CHARGE_VOLTS) >> 1)
    lowest = estimate.implied_ocv - SURPRISE_SIGMAS * ocv_sigma(estimate, circuit, rise_sigma)
    highest = estimate.implied_ocv + SURPRISE_SIGMAS * ocv_sigma(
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
    """Short of a contradiction, either may be the wrong one. So the sigma must reach both.

    Over a minute, half of the error of the drops averages out, unless it is a charger's steady one.
    """
    gain = clamp(kalman.mean[VOLTAGE_GAIN], -CREDIBLE_GAIN, CREDIBLE_GAIN)
    gain_volts = mul(estimate.per_voltage_gain, gain)
    volts = min(abs(mean.ocv - circuit.ocv), abs(mean.ocv - gain_volts - circuit.ocv))
    drop_sigma = mean.drop_sigma if estimate.middle_rate < 0 else mean.drop_sigma >> 1
    sigmas = div(volts, ocv_sigma(estimate, circuit, drop_sigma))
    share = clamp(sigmas - AGREEING_SIGMAS, 0, 3 * ONE // 4)
    apart = abs(known.soc - kalman.mean[SOC])
    check.least_sigma = mul(share, apart) >> 1
    if sigmas > SURPRISE_SIGMAS * ONE and apart > max(known.bias, 3 * estimate.soc_sigma):
        _widen_soc(kalman, check.least_sigma)


@hot
def _widen_soc(kalman: Kalman, sigma: int) -> None:
    """What was put down to the curve or the sensor may have been the SOC's error."""
    add_process_noise(kalman, SOC, ONE, sigma)
    set_prior(kalman, BIAS, 0, ONE_SIGMA)
    if abs(kalman.mean[VOLTAGE_GAIN]) > CREDIBLE_GAIN:
        set_prior(kalman, VOLTAGE_GAIN, 0, ONE_SIGMA)


@hot
def widen_if_contradicted(
    check: Consistency,
    estimate: Estimate,
    kalman: Kalman,
    miss: int,
    dt_ms: int,
) -> None:
    dt_ms = min(dt_ms, CONTRADICTION_PATIENCE_MS // 4)  # so that a few samples are not enough
    check.contradiction_ms += dt_ms if abs(miss) > estimate.soc_sigma else -dt_ms
    check.contradiction_ms = clamp(check.contradiction_ms, 0, CONTRADICTION_PATIENCE_MS)
    if check.contradiction_ms == CONTRADICTION_PATIENCE_MS:
        check.contradiction_ms = 0
        _widen_soc(kalman, abs(miss))
        kalman.mean[SOC] += miss
        kalman.mean[SLOW_ERROR] = 0  # which took up part of the miss meanwhile


@hot
def update_from_known_soc(estimate: Estimate, kalman: Kalman, soc: int, sigma: int) -> None:
    """Take in an SOC that is known from an event, even if the filter was sure of another.

    The same event errs alike each time, so it adds nothing once the filter is as sure.
    """
    miss = abs(soc - kalman.mean[SOC])
    if miss > 2 * (estimate.soc_sigma + sigma):
        add_process_noise(kalman, SOC, ONE, miss)
    elif estimate.soc_sigma < sigma:
        return
    update_directly(kalman, SOC, soc, sigma)
    clamp_states(estimate, kalman)
