"""The filter's time update: count the charge, advance the RC pairs, and add process noise.

    SOC  -= (current - offset) * (1 + fade) * hours
    pair += (R * current - pair) * (1 - exp(-dt / tau))

SLOW_ERROR decays with its pair. DROP_ERROR decays as the SOC changes, since the model's error is
different at another SOC. steps/each_minute.py decays BIAS, and adds the errors of the count.
"""

from bms_core.arithmetic.fixed import (
    LARGEST,
    ONE,
    TYPE_CHECKING,
    clamp,
    hot,
    mul,
    product,
    relaxed,
    sqrt,
)
from bms_core.filter.kalman import Kalman, add_process_noise
from bms_core.filter.measurement import (
    DROP_ERROR,
    FLAT_SLOPE,
    LARGEST_PAIR_RATE,
    SLOW_ERROR,
    SOC,
    Estimate,
    set_measurement_noise,
)
from bms_core.filter.sampling import LONGEST_FINE_MS, LONGEST_MEAN_MS, Step
from bms_core.model.circuit import (
    Circuit,
    core_temperature_mc,
    instant_drop,
    look_up,
    look_up_sigmas,
    pair_drop,
    set_temperature,
)
from bms_core.model.tables import Settings

if TYPE_CHECKING:
    from bms_core.model.tables import Words

SURE_RATE = ONE // 32  # A current above this is more than a usual sensor's noise. Physical.
RESTING_RATE = ONE // 256  # A current below this is no load, however long it lasts. Tuned.
DROP_ERROR_DECAY_PER_SOC = 8  # Time constants of DROP_ERROR in a whole discharge. Tuned.
CHARGE_KNEE_SOC = ONE // 3  # Below this SOC, the resistance in a charge is less certain. Tuned.
CHARGE_SIGMA_PER_SOC = 12  # Growth of the resistance's sigma below CHARGE_KNEE_SOC. Tuned.
SLOW_NOISE_BITS = 3  # SLOW_ERROR's sigma is 1/2^3 of the pair's voltage plus the noise. Tuned.
AGEING_SOC = ONE // 256  # DROP_ERROR decays in portions of this SOC, to save time. Range.


@hot
def _count_charge(estimate: Estimate, step: Step, offset: int, fade: int, charge_loss: int) -> int:
    """The SOC that a step uses. The remainder is carried, so small currents count."""
    quarter = clamp(step.quarter_rate + step.owed_quarter_rate, -LARGEST, LARGEST)
    quarter = clamp(quarter - (offset >> 2), -LARGEST, LARGEST)
    quarter -= mul(min(quarter, 0), charge_loss)
    quarter = clamp(quarter + mul(quarter >> 1, fade << 1), -LARGEST, LARGEST)
    used = product(step.hours, quarter)
    if step.dt_ms > LONGEST_FINE_MS or abs(used) > ONE // 16:
        return clamp(used << 2, -ONE, ONE)
    fine = mul(quarter, step.fine_hours) + estimate.carry
    estimate.carry = fine & 63
    return fine >> 6


@hot
def _update_rc_pairs(
    estimate: Estimate, circuit: Circuit, step: Step, settings: Settings, words: "Words"
) -> None:
    r0_drop = instant_drop(circuit, words, estimate.rate)
    fast_drop = product(circuit.r_fast, estimate.rate)
    if abs(step.quarter_rate) > (LARGEST >> 2):  # the rate is held at 32C, so scale its drops up
        r0_drop = product(abs(step.quarter_rate) >> 3, r0_drop)
        fast_drop = product(abs(step.quarter_rate) >> 3, fast_drop)
    # The voltage is of one moment, and perhaps not of the same moment as the current.
    estimate.load_change = min(abs(r0_drop - estimate.r0_drop), ONE // 2)
    unseen = estimate.load_change >> (0 if step.dt_ms > LONGEST_MEAN_MS else 3)
    estimate.load_swing = max(unseen, (3 * estimate.load_swing + unseen) >> 2)
    estimate.r0_drop = r0_drop
    estimate.fast_drop += mul(fast_drop - estimate.fast_drop, step.fast_share)
    estimate.lagged_drop += mul(
        estimate.r0_drop + estimate.fast_drop - estimate.lagged_drop, step.middle_share
    )
    estimate.middle_sigma -= mul(estimate.middle_sigma, step.middle_share)
    rate = clamp(estimate.rate, -LARGEST_PAIR_RATE, LARGEST_PAIR_RATE)
    estimate.middle_rate += mul(rate - estimate.middle_rate, step.middle_share)
    estimate.slow_rate += mul(rate - estimate.slow_rate, step.slow_share)
    if settings.pair_knee:
        estimate.middle_drop = pair_drop(settings, words, circuit.r_middle, estimate.middle_rate)
        estimate.slow_drop = pair_drop(settings, words, circuit.r_slow, estimate.slow_rate)
    else:
        estimate.middle_drop += mul(
            product(circuit.r_middle, estimate.rate) - estimate.middle_drop, step.middle_share
        )
        estimate.slow_drop += mul(
            product(circuit.r_slow, estimate.rate) - estimate.slow_drop, step.slow_share
        )


@hot
def predict(
    estimate: Estimate,
    kalman: Kalman,
    circuit: Circuit,
    step: Step,
    settings: Settings,
    words: "Words",
    offset: int,
    fade: int,
) -> None:
    """`offset` is the current sensor's, and `fade` is the capacity's, as they have been learned."""
    rate = clamp(step.rate - offset, -LARGEST, LARGEST)
    estimate.rate = rate
    estimate.used_soc = _count_charge(estimate, step, offset, fade, settings.charge_loss)
    kalman.mean[SOC] = clamp(kalman.mean[SOC] - estimate.used_soc, 0, ONE)
    set_temperature(
        circuit, settings, words, core_temperature_mc(settings, step.temperature_mc, step.rate)
    )
    estimate.surface_delta += mul(
        product(circuit.depletion, rate) - estimate.surface_delta, step.depletion_share
    )
    look_up(circuit, settings, words, kalman.mean[SOC], estimate.surface_delta, estimate.resistance)
    look_up_sigmas(circuit, settings, words)
    if rate < -2 * SURE_RATE and estimate.middle_rate < 4 * SURE_RATE:
        # The resistance near empty is measured in discharge. An empty cell takes charge readily.
        relative_sigma = CHARGE_SIGMA_PER_SOC * max(CHARGE_KNEE_SOC - kalman.mean[SOC], 0)
        circuit.resistance_sigma = min(circuit.resistance_sigma + relative_sigma, 2 * ONE)
    _update_rc_pairs(estimate, circuit, step, settings, words)
    # A small current may be noise or an offset. It must last, and it counts only on a flat curve,
    # where the hysteresis is worth many points.
    branch = -ONE if rate > 0 else ONE
    lasting = min(abs(rate), -mul(branch, estimate.middle_rate))
    if abs(rate) > SURE_RATE or (lasting > RESTING_RATE and estimate.allowed_slope < FLAT_SLOPE):
        estimate.is_parked = 0
        swings = min(mul(abs(estimate.used_soc), settings.sixteenth_per_swing), ONE) << 4
        estimate.hysteresis += mul(branch - estimate.hysteresis, relaxed(swings))
    set_measurement_noise(estimate, circuit, settings)
    _predict_covariance(estimate, kalman, step)


@hot
def _predict_covariance(estimate: Estimate, kalman: Kalman, step: Step) -> None:
    kalman.mean[SLOW_ERROR] -= mul(kalman.mean[SLOW_ERROR], step.slow_share)
    slow_sigma = max(estimate.noise - estimate.middle_sigma, 0) + abs(estimate.slow_drop)
    slow_sigma >>= SLOW_NOISE_BITS
    # Fitted logs seldom hold a fast charge, so the slow pair is less certain in one.
    slow_sigma += mul(
        clamp(-estimate.slow_drop, 0, ONE // 2), (estimate.load_over_tested - ONE) >> 2
    )
    add_process_noise(kalman, SLOW_ERROR, ONE - step.slow_share, mul(slow_sigma, step.slow_spread))
    estimate.unaged_soc += estimate.used_soc
    if abs(estimate.unaged_soc) >= AGEING_SOC:
        decay_error(kalman, DROP_ERROR, DROP_ERROR_DECAY_PER_SOC * abs(estimate.unaged_soc))
        estimate.unaged_soc = 0


@hot
def decay_error(kalman: Kalman, state: int, share: int) -> None:
    """Decay an error state's mean by `share`, and move its sigma back towards ONE_SIGMA."""
    share = min(share, ONE)
    kalman.mean[state] -= mul(kalman.mean[state], share)
    add_process_noise(kalman, state, ONE - share, sqrt(mul(share, 2 * ONE - share)) >> 2)
