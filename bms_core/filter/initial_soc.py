"""The SOC from one voltage, at rest or under load.

Bisection solves  V(SOC, current) = measured volts,  with the RC pairs partly charged by this load.
"""

from bms_core.arithmetic.fixed import MILLI, ONE, TYPE_CHECKING, clamp, hot, mul, product, relaxed
from bms_core.filter.kalman import ONE_SIGMA, Kalman, set_prior
from bms_core.filter.measurement import (
    BIAS,
    DROP_ERROR,
    SLOW_ERROR,
    SOC,
    UNKNOWN_SOC_SIGMA,
    Estimate,
    clamp_states,
    compute_innovation,
    set_measurement_noise,
    update_from_voltage,
)
from bms_core.model.circuit import (
    Circuit,
    instant_drop,
    look_up,
    look_up_sigmas,
    open_circuit,
    pair_drop,
)
from bms_core.model.tables import Settings

if TYPE_CHECKING:
    from bms_core.model.tables import Words

BISECTIONS = 7  # Enough for half a point of SOC, which the first update then refines. Range.
CHARGER_RATE = ONE // 8  # Above this charge current, a high voltage does not mean full. Physical.
FULL_WITHIN = 28 * MILLI  # How far a full cell's voltage relaxes. Physical.
NEARLY_FULL_SOC = 15 * ONE // 16  # A cell is taken for full only above this SOC's voltage. Tuned.
UNKNOWN_PAST_RATE = 5 * ONE // 4  # Sigma of the load before the start. Tuned.
FIRST_EIGHTH_INFLATION = 3 * ONE // 16  # 1/8 of the factor on the first voltage's noise. Tuned.


@hot
def _assume_steady_history(
    estimate: Estimate, circuit: Circuit, settings: Settings, words: "Words", soc: int
) -> int:
    """Set the model as if the present load had brought it to this SOC. Returns its voltage."""
    load = clamp(estimate.rate, -ONE, ONE)
    used = ONE - soc
    estimate.middle_rate = mul(load, min(used << 5, ONE if load > 0 else ONE // 2))
    estimate.slow_rate = mul(load, min(used, ONE // 2))
    estimate.surface_delta = mul(circuit.depletion, estimate.middle_rate)
    estimate.hysteresis = ONE - 2 * relaxed(min(mul(used, settings.sixteenth_per_swing), ONE) << 4)
    look_up(circuit, settings, words, soc, estimate.surface_delta, estimate.resistance)
    estimate.r0_drop = instant_drop(circuit, words, estimate.rate)
    estimate.fast_drop = product(circuit.r_fast, estimate.rate) >> 1
    estimate.middle_drop = pair_drop(settings, words, circuit.r_middle, estimate.middle_rate)
    estimate.slow_drop = pair_drop(settings, words, circuit.r_slow, estimate.slow_rate)
    drop = estimate.r0_drop + estimate.fast_drop + estimate.middle_drop + estimate.slow_drop
    return circuit.ocv + mul(circuit.half_gap, estimate.hysteresis) - drop


@hot
def assume_unknown_history(
    estimate: Estimate,
    kalman: Kalman,
    circuit: Circuit,
    settings: Settings,
    words: "Words",
    soc: int,
) -> None:
    """Put the model at an SOC, with wide sigmas for the load that brought it there."""
    _assume_steady_history(estimate, circuit, settings, words, soc)
    look_up_sigmas(circuit, settings, words)
    load = mul(UNKNOWN_PAST_RATE + min(abs(estimate.rate), ONE), ONE + circuit.resistance_sigma)
    # The fuller the cell, the less time any load has had.
    used = ONE - soc
    middle = pair_drop(settings, words, circuit.r_middle, mul(load, min(used << 5, ONE)))
    slow = pair_drop(
        settings, words, circuit.r_slow, mul(load, min(2 * used + min(8 * used, ONE // 4), ONE))
    )
    estimate.middle_sigma = min(middle, ONE // 4)
    estimate.lagged_drop = 0
    estimate.is_parked = 0
    estimate.load_swing = 0
    set_prior(kalman, SLOW_ERROR, 0, min(slow + ((3 * circuit.half_gap) >> 2) + MILLI, ONE // 2))
    set_prior(kalman, BIAS, 0, ONE_SIGMA)
    set_prior(kalman, DROP_ERROR, 0, ONE_SIGMA)
    set_measurement_noise(estimate, circuit, settings)


@hot
def initialise_from_voltage(
    estimate: Estimate,
    kalman: Kalman,
    circuit: Circuit,
    settings: Settings,
    words: "Words",
    volts: int,
) -> int:
    """Start the filter from a voltage. Returns 1 if only a full cell has it."""
    soc = ONE
    _assume_steady_history(estimate, circuit, settings, words, soc)
    look_up_sigmas(circuit, settings, words)
    # Under load, it must look full even if its drop is smaller than the model's.
    drop = clamp(estimate.r0_drop + estimate.fast_drop, 0, ONE)
    least_drop = drop - mul(((3 * circuit.resistance_sigma) >> 3) + ONE // 16, drop)
    lowest_full = circuit.ocv + circuit.half_gap - least_drop - 2 * circuit.floor - FULL_WITHIN
    # A cell of few volts, such as a lead-acid one, has much of its charge within that margin.
    nearly_full = open_circuit(circuit, settings, words, NEARLY_FULL_SOC) - circuit.half_gap
    lowest_full = max(lowest_full, nearly_full - least_drop)
    is_full = 1 if volts > lowest_full and estimate.rate > -CHARGER_RATE else 0
    sigma = (circuit.floor + (drop >> 3) + 10 * MILLI) >> 3
    if not is_full:
        soc = ONE // 2
        sigma = UNKNOWN_SOC_SIGMA
        for halvings in range(2, 2 + BISECTIONS):
            if _assume_steady_history(estimate, circuit, settings, words, soc) > volts:
                soc -= ONE >> halvings
            else:
                soc += ONE >> halvings
    assume_unknown_history(estimate, kalman, circuit, settings, words, soc)
    set_prior(kalman, SOC, soc, sigma)
    clamp_states(estimate, kalman)
    compute_innovation(estimate, kalman, circuit, settings, words, volts)
    update_from_voltage(estimate, kalman, FIRST_EIGHTH_INFLATION)
    clamp_states(estimate, kalman)
    # The outlier gate compares the next voltage with this, so it must be of the final SOC.
    look_up(circuit, settings, words, kalman.mean[SOC], estimate.surface_delta, estimate.resistance)
    compute_innovation(estimate, kalman, circuit, settings, words, volts)
    return is_full
