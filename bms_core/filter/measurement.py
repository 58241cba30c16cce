"""The extended Kalman filter's eight states, and its measurement equation.

    V = OCV(SOC) + hysteresis * half_gap - (the drops across R0 and the three RC pairs)
        + (OCV_ERROR + BIAS) * per_ocv_error + VOLTAGE_GAIN * per_voltage_gain
        + DROP_ERROR * per_drop_error - SLOW_ERROR

The first line is the Thevenin circuit, whose drops follow from the current and are not states. The
rest are the systematic errors of the model and of the voltage sensor. Without those states, the
filter would average a wrong voltage for an hour and become sure of a wrong SOC.

The sigma of the measurement noise is a floor, plus a share of the overpotential, plus terms for an
unknown earlier load, for hysteresis between its branches, and for a load that changes within a
step.
"""

from bms_core.arithmetic.fixed import (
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
)
from bms_core.filter.kalman import Kalman, correct_for, sigma_of, update
from bms_core.model.circuit import Circuit, open_circuit, soc_at_ocv
from bms_core.model.tables import Settings

if TYPE_CHECKING:
    from bms_core.model.tables import Words

# The states. All but the first and the last count in sigmas, with ONE for four sigmas.
SOC = 0  # State of charge, from 0 to ONE. Range.
OFFSET = 1  # Consider state: error of the learned current offset. Range.
FADE = 2  # Consider state: error of the learned capacity fade. Range.
OCV_ERROR = 3  # Consider state: the OCV's error that repeats in every cycle. Range.
VOLTAGE_GAIN = 4  # Gain error of the voltage sensor. Range.
BIAS = 5  # The OCV's error that is local to the present SOC. Range.
DROP_ERROR = 6  # Error of the modelled drop under a sustained load. Range.
SLOW_ERROR = 7  # Error of the slowest RC pair, in volts. Range.

# Sigma of an SOC that may be anywhere from empty to full. Physical.
UNKNOWN_SOC_SIGMA = 30 * PERCENT
LARGEST_PAIR_RATE = 16 * ONE - 1  # Keeps the difference of two rates within an operand. Range.
# The OCV's slope is a chord's. A shorter one would see the wiggles, and a longer one miss the knee.
SHORTEST_CHORD = 4 * PERCENT  # Least SOC span over which the OCV's slope is taken. Tuned.
LONGEST_CHORD = ONE // 8  # Largest SOC span over which the OCV's slope is taken. Tuned.
BIAS_DECAY_PER_SOC = 5  # Time constants of BIAS in a whole discharge. Tuned.
TRANSIENT_SIGMA_BITS = 2  # 1/2^2 of the resistance's sigma counts as measurement noise. Tuned.
ROOT_TWO = 23 * ONE // 16  # Sigma of OCV_ERROR and BIAS together, over that of each. Physical.
FLAT_SLOPE = ONE // 4  # Volts over the whole SOC. An OCV with less slope counts as flat. Tuned.
GATE_SIGMAS = 2  # A residual beyond this many sigmas means that something has changed. Tuned.
LARGEST_NOISE = ONE // 2  # A voltage with this much noise says nothing about the SOC. Range.


class Estimate:
    """What the filter keeps beside its mean and covariance."""

    def __init__(self) -> None:
        self.soc_sigma = 0
        self.rate = 0  # The current, corrected for the sensor's offset.
        self.used_soc = 0  # The SOC that this step used.
        self.carry = 0  # Q32 remainder of the charge count.
        self.r0_drop = 0  # Modelled drop across R0, in volts.
        self.load_change = 0  # Change of r0_drop in this step.
        self.load_swing = 0  # Recent peak of load_change, which counts as noise.
        self.fast_drop = 0  # Modelled drop across the fast RC pair.
        self.middle_drop = 0
        self.slow_drop = 0
        self.middle_rate = 0  # Current in the middle RC pair's resistor.
        self.slow_rate = 0  # Current in the slow RC pair's resistor.
        self.middle_sigma = 0  # Sigma of the volts left in the middle pair from before the start.
        self.lagged_drop = 0  # The R0 and fast drops, low-passed by the middle pair's tau.
        self.surface_delta = 0  # Mean SOC less the electrode surface's.
        self.hysteresis = 0  # -1 on the discharge curve, +1 on the charge curve.
        self.overpotential = 0  # Size of the whole drop, in volts.
        self.load_over_tested = ONE  # Sustained load over the highest that was fitted, 1 to 4.
        self.noise = 0  # Sigma of the measurement noise, in volts.
        self.per_ocv_error = 0  # Jacobian of the voltage for OCV_ERROR and BIAS.
        self.per_voltage_gain = 0  # Jacobian of the voltage for VOLTAGE_GAIN.
        self.per_drop_error = 0  # Jacobian of the voltage for DROP_ERROR.
        self.is_parked = 0  # No real current has flowed lately, and the voltage is steady.
        self.slope = 0  # Jacobian of the voltage for the SOC.
        self.allowed_slope = LARGEST  # The OCV's mean slope over all SOCs that the voltage allows.
        self.steepest_slope = 0  # The steeper side of the chord, for the power limits.
        self.implied_ocv = 0  # The last voltage, with the modelled drops added back.
        self.drop_sigma = 0  # Sigma of the modelled drops.
        self.innovation = 0
        self.resistance = ONE  # The learned resistance over the table's.
        self.unaged_soc = 0  # Net SOC used since DROP_ERROR last decayed.
        self.learned_at_mc = 0  # Temperature at which the resistance was last learned.


@hot
def set_measurement_noise(estimate: Estimate, circuit: Circuit, settings: Settings) -> None:
    """Model error, not sensor noise, is what limits a gauge, and it grows with the load."""
    estimate.overpotential = abs(estimate.r0_drop) + abs(
        estimate.fast_drop + estimate.middle_drop + estimate.slow_drop
    )  # under 20
    per_tested = (
        settings.per_tested_rate if estimate.slow_rate >= 0 else settings.per_tested_charge_rate
    )
    estimate.load_over_tested = max(product(per_tested, abs(estimate.slow_rate)), ONE)
    share = mul(settings.load_share, estimate.load_over_tested) + (
        circuit.resistance_sigma >> TRANSIENT_SIGMA_BITS
    )
    # Between its two branches, the hysteresis is only roughly known.
    hysteresis_sigma = mul(
        circuit.half_gap,
        ONE - estimate.hysteresis if estimate.middle_rate < 0 else ONE + estimate.hysteresis,
    )
    estimate.noise = min(
        circuit.floor
        + product(share, estimate.overpotential)
        + estimate.middle_sigma
        + (hysteresis_sigma >> 1)
        + estimate.load_swing,
        LARGEST_NOISE,
    )
    # ONE_SIGMA is a quarter of ONE, so each Jacobian is four times its sigma in volts.
    estimate.per_voltage_gain = mul(circuit.ocv, settings.voltage_gain_sigma << 2)
    relative_sigma = product(circuit.resistance_sigma, 2 * estimate.load_over_tested - ONE)
    estimate.per_drop_error = (
        -clamp(
            product(
                relative_sigma, estimate.lagged_drop + estimate.middle_drop + estimate.slow_drop
            ),
            -ONE,
            ONE,
        )
        << 2
    )


@hot
def _linearise(
    estimate: Estimate, kalman: Kalman, circuit: Circuit, settings: Settings, words: "Words"
) -> None:
    """Find the Jacobian. While parked it is held, or its changes would count as new information."""
    estimate.per_ocv_error = (circuit.ocv_sigma + circuit.half_gap) << 2
    # A chord as wide as the SOC's likely error sees past the curve's wiggles. Where one side is
    # much flatter, the truth may be there, and the voltage then says less.
    soc = clamp(kalman.mean[SOC], PERCENT, ONE - PERCENT)
    chord = clamp(estimate.soc_sigma, SHORTEST_CHORD, LONGEST_CHORD)
    ocv = circuit.ocv if soc == kalman.mean[SOC] else open_circuit(circuit, settings, words, soc)
    above = max(open_circuit(circuit, settings, words, soc + chord) - ocv, 0)
    below = max(ocv - open_circuit(circuit, settings, words, soc - chord), 0)
    above = div(above, min(chord, ONE - soc))
    below = div(below, min(chord, soc))
    estimate.slope = min(min((above + below) >> 1, above), below + (below >> 1))
    estimate.slope = min(estimate.slope >> 1, estimate.allowed_slope) << 1
    estimate.steepest_slope = max(above, below)


@hot
def compute_innovation(
    estimate: Estimate,
    kalman: Kalman,
    circuit: Circuit,
    settings: Settings,
    words: "Words",
    volts: int,
) -> None:
    """Find how far the voltage is from the model's, and how it would change with the SOC."""
    if not estimate.is_parked:
        _linearise(estimate, kalman, circuit, settings, words)
    drop = estimate.r0_drop + estimate.fast_drop + estimate.middle_drop + estimate.slow_drop
    implied = volts + drop - mul(circuit.half_gap, estimate.hysteresis)
    estimate.implied_ocv = clamp(implied, 0, 8 * ONE)
    sigma = (estimate.overpotential >> 1) + min(
        abs(estimate.per_drop_error) >> 2, estimate.overpotential
    )
    sigma += estimate.middle_sigma + estimate.load_swing + ((3 * ONE) >> kalman.shift[SLOW_ERROR])
    estimate.drop_sigma = min(sigma, ONE)
    errors = mul(estimate.per_voltage_gain, kalman.mean[VOLTAGE_GAIN]) - kalman.mean[SLOW_ERROR]
    errors += mul(estimate.per_ocv_error, kalman.mean[BIAS])
    errors += mul(estimate.per_drop_error, kalman.mean[DROP_ERROR])
    estimate.innovation = clamp(estimate.implied_ocv - circuit.ocv - errors, -8 * ONE, 8 * ONE)


@hot
def _rough_root_sum(a: int, b: int) -> int:
    """The root of a^2 + b^2 within 7 %, with no square root."""
    return max(a, b) + ((3 * min(a, b)) >> 3)


@hot
def implied_ocv_sigma(estimate: Estimate, circuit: Circuit, drop_sigma: int) -> int:
    """Sigma of the implied OCV about the model's curve, ignoring the learned error states."""
    curve = _rough_root_sum(
        mul(ROOT_TWO, circuit.ocv_sigma) + (circuit.half_gap >> 1), estimate.per_voltage_gain >> 2
    )
    return _rough_root_sum(curve, _rough_root_sum(drop_sigma, circuit.floor))


@hot
def update_from_voltage(estimate: Estimate, kalman: Kalman, eighth_inflation: int) -> None:
    """The measurement update. The noise is inflated because it is correlated: see `set_length`.

    VOLTAGE_GAIN is observable only in use on a flat curve. Elsewhere it would absorb the model's
    errors and any hidden drain, so there it is a consider state.
    """
    kalman.jacobian[SOC] = estimate.slope
    kalman.jacobian[OCV_ERROR] = estimate.per_ocv_error
    kalman.jacobian[VOLTAGE_GAIN] = estimate.per_voltage_gain
    kalman.jacobian[BIAS] = estimate.per_ocv_error
    kalman.jacobian[DROP_ERROR] = estimate.per_drop_error
    kalman.jacobian[SLOW_ERROR] = -ONE
    end = VOLTAGE_GAIN + (1 if estimate.is_parked or estimate.slope > FLAT_SLOPE else 0)
    update(kalman, estimate.innovation, mul(estimate.noise, eighth_inflation) << 3, end)


@hot
def undo_overshoot(
    estimate: Estimate,
    kalman: Kalman,
    circuit: Circuit,
    settings: Settings,
    words: "Words",
    soc: int,
) -> None:
    """Where the curve is steeper than its chord, an update must not pass the voltage's SOC."""
    if abs(kalman.mean[SOC] - soc) > MILLI:
        voltage_soc = soc_at_ocv(circuit, settings, words, circuit.ocv + estimate.innovation)
        _move_soc(kalman, clamp(kalman.mean[SOC], min(soc, voltage_soc), max(soc, voltage_soc)))


@hot
def _move_soc(kalman: Kalman, soc: int) -> None:
    """Set the SOC, and move the correlated states with it so that they do not run away."""
    if soc != kalman.mean[SOC]:
        correct_for(kalman, SOC, soc - kalman.mean[SOC], sigma_of(kalman, SOC))
        kalman.mean[SOC] = soc


@hot
def clamp_states(estimate: Estimate, kalman: Kalman) -> None:
    """Hold each state to what is physically possible."""
    _move_soc(kalman, clamp(kalman.mean[SOC], 0, ONE))
    for state in range(VOLTAGE_GAIN, SLOW_ERROR + 1):  # four sigmas, or a volt
        kalman.mean[state] = clamp(kalman.mean[state], -ONE, ONE)
    estimate.soc_sigma = min(sigma_of(kalman, SOC), ONE // 2)
