"""The extended Kalman filter's eight states, and its measurement equation.

    V = OCV(SOC) + hysteresis * half_gap - (the drops across R0 and the three RC pairs)
        + (OCV_ERROR + BIAS) * per_ocv_error + VOLTAGE_GAIN * per_voltage_gain
        + DROP_ERROR * per_drop_error - SLOW_ERROR

The first line is the circuit of model.py, whose drops follow from the current and are not states.
The rest are the errors of the model and of the voltage sensor that last. Without those states, the
filter would average a wrong voltage for an hour and become sure of a wrong SOC.

The sigma of the measurement noise is a floor, plus a share of the overpotential, plus terms for an
unknown earlier load, for hysteresis on the turn and for a load that changes within a step.
prediction.py has the time update.
"""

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
)
from bms_core.kalman import Kalman, correct_for, sigma_of, update
from bms_core.model import (
    Circuit,
    open_circuit,
    soc_at_ocv,
)
from bms_core.tables import Settings

if TYPE_CHECKING:
    from bms_core.tables import Words

# The states. All but the first and the last count sigmas of an error, with ONE for four.
SOC = 0  # Range.
OFFSET = 1  # Considered: the error of the current sensor's offset, as learning.py has it. Range.
FADE = 2  # Considered: likewise of the capacity. Range.
OCV_ERROR = 3  # Considered: the part of the OCV's error that comes again in every cycle. Range.
VOLTAGE_GAIN = 4  # Of the voltage sensor. Range.
BIAS = 5  # The part of the OCV's error that is peculiar to the SOC of the moment. Range.
DROP_ERROR = 6  # Of the drop under a lasting load. Range.
SLOW_ERROR = 7  # Volts across the slowest pair, beyond the model's. Range.

UNKNOWN_SOC_SIGMA = 30 * PERCENT  # That of a uniform spread from empty to full. Physical.
LARGEST_LASTING_RATE = 16 * ONE - 1  # So that the difference of two is an operand. Range.
# The OCV's slope is a chord's. A shorter one would see the wiggles, and a longer one miss the knee.
SHORTEST_CHORD = 4 * PERCENT  # Tuned.
LONGEST_CHORD = ONE // 8  # Tuned.
BIAS_DECAY_PER_SOC = 5  # How often BIAS is forgotten, over the whole SOC. Tuned.
PASSING_DOUBT_BITS = 2  # 1/2^2 of the resistance's doubt comes and goes, as noise. Tuned.
TWO_DOUBTS = 23 * ONE // 16  # OCV_ERROR and BIAS together, each of one doubt: root 2. Physical.
FLAT_SLOPE = ONE // 4  # A real curve may be this much flatter than the model's. Tuned.
LARGEST_NOISE = ONE // 2  # Volts, at which a voltage already says nothing. Range.


class Estimate:
    """What the filter keeps beside its mean and covariance."""

    def __init__(self) -> None:
        self.soc_sigma = 0
        self.rate = 0  # without the sensor's offset
        self.used_soc = 0  # the SOC that this step used
        self.carry = 0  # Q32: what is counted but too small to be in the SOC yet
        self.r0_drop = 0  # the model's drop across R0, in volts
        self.load_change = 0  # how far that moved in this step
        self.load_swing = 0  # and how far it has moved in a step of late
        self.fast_drop = 0  # and across each pair
        self.middle_drop = 0
        self.slow_drop = 0
        self.middle_rate = 0  # in each slower pair's resistor
        self.slow_rate = 0
        self.middle_doubt = 0  # volts that may be left there from before the start
        self.lagged_drop = 0  # the R0 and fast drops, lagged as the middle pair is
        self.surface_lead = 0  # the SOC that the surface is ahead by
        self.hysteresis = 0  # -1 on the discharge curve, +1 on the charge curve
        self.overpotential = 0  # the size of the whole drop, in volts
        self.load_over_tested = ONE  # the lasting load over the most that the logs had, 1 to 4
        self.noise = 0  # one sigma of the model's voltage, in errors that come and go
        self.per_ocv_error = 0  # the volts for ONE, or four sigmas, of each error state
        self.per_voltage_gain = 0
        self.per_drop_error = 0
        self.is_parked = 0  # no real current has flowed of late, and the voltage has stood still
        self.slope = 0  # of the OCV over SOC
        self.allowed_slope = LARGEST  # over all the SOCs that the voltage last allowed
        self.steepest_slope = 0  # on either side, which a large pulse may meet
        self.implied_ocv = 0  # the last voltage, with the model's drops added back
        self.drop_sigma = 0  # of those drops
        self.innovation = 0
        self.resistance = ONE  # over the table's
        self.unaged_soc = 0  # used, net, since DROP_ERROR was last aged
        self.learned_at_mc = 0  # the temperature at which the resistance was last learned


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
        circuit.resistance_doubt >> PASSING_DOUBT_BITS
    )
    # Between its two branches, the hysteresis is only roughly known.
    turning = mul(
        circuit.half_gap,
        ONE - estimate.hysteresis if estimate.middle_rate < 0 else ONE + estimate.hysteresis,
    )
    estimate.noise = min(
        circuit.floor
        + product(share, estimate.overpotential)
        + estimate.middle_doubt
        + (turning >> 1)
        + estimate.load_swing,
        LARGEST_NOISE,
    )
    # A state of ONE_SIGMA stands for a quarter of these.
    estimate.per_voltage_gain = mul(circuit.ocv, settings.voltage_gain_sigma << 2)
    doubt = product(circuit.resistance_doubt, 2 * estimate.load_over_tested - ONE)
    estimate.per_drop_error = (
        -clamp(
            product(doubt, estimate.lagged_drop + estimate.middle_drop + estimate.slow_drop),
            -ONE,
            ONE,
        )
        << 2
    )


@hot
def _linearise(
    estimate: Estimate, kalman: Kalman, circuit: Circuit, settings: Settings, words: "Words"
) -> None:
    """Not while it is parked: a Jacobian that changed would pass for a second look at the SOC."""
    estimate.per_ocv_error = (circuit.ocv_doubt + circuit.half_gap) << 2
    # A chord as wide as the SOC's likely error sees past the curve's wiggles. Where one side is
    # much flatter, the truth may be there, and the voltage then says less.
    soc = clamp(kalman.mean[SOC], PERCENT, ONE - PERCENT)
    reach = clamp(estimate.soc_sigma, SHORTEST_CHORD, LONGEST_CHORD)
    ocv = circuit.ocv if soc == kalman.mean[SOC] else open_circuit(circuit, settings, words, soc)
    above = max(open_circuit(circuit, settings, words, soc + reach) - ocv, 0)
    below = max(ocv - open_circuit(circuit, settings, words, soc - reach), 0)
    above = div(above, min(reach, ONE - soc))
    below = div(below, min(reach, soc))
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
    sigma += estimate.middle_doubt + estimate.load_swing + (3 * ONE >> kalman.shift[SLOW_ERROR])
    estimate.drop_sigma = min(sigma, ONE)
    errors = mul(estimate.per_voltage_gain, kalman.mean[VOLTAGE_GAIN]) - kalman.mean[SLOW_ERROR]
    errors += mul(estimate.per_ocv_error, kalman.mean[BIAS])
    errors += mul(estimate.per_drop_error, kalman.mean[DROP_ERROR])
    estimate.innovation = clamp(estimate.implied_ocv - circuit.ocv - errors, -8 * ONE, 8 * ONE)


@hot
def _rough_root_sum(a: int, b: int) -> int:
    """Within 7 %, and with no square root."""
    return max(a, b) + ((3 * min(a, b)) >> 3)


@hot
def ocv_sigma(estimate: Estimate, circuit: Circuit, drop_sigma: int) -> int:
    """Of the implied OCV against the model's curve, without what the filter has learned."""
    curve = _rough_root_sum(
        mul(TWO_DOUBTS, circuit.ocv_doubt) + (circuit.half_gap >> 1), estimate.per_voltage_gain >> 2
    )
    return _rough_root_sum(curve, _rough_root_sum(drop_sigma, circuit.floor))


@hot
def update_from_voltage(estimate: Estimate, kalman: Kalman, eighth_inflation: int) -> None:
    """The noise is inflated, since its errors are not independent: see `set_length`.

    The voltage shows the sensor's gain only in use, on a flat curve. Elsewhere the gain would soak
    up the model's errors and any unseen drain, so it is only considered.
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
    """On a knee that is steeper than the chord, an update from `soc` may pass the voltage's own."""
    if abs(kalman.mean[SOC] - soc) > MILLI:
        own = soc_at_ocv(circuit, settings, words, circuit.ocv + estimate.innovation)
        _move_soc(kalman, clamp(kalman.mean[SOC], min(soc, own), max(soc, own)))


@hot
def _move_soc(kalman: Kalman, soc: int) -> None:
    """The states that moved with the SOC go back with it, or else they would run away."""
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
