"""The work of once a minute: the count's errors, the test for a mismatch, and the learning."""

from bms_core.arithmetic.fixed import ONE, TYPE_CHECKING, clamp, hot, mul
from bms_core.filter.consistency import Consistency, weigh_disagreement
from bms_core.filter.kalman import add_process_noise
from bms_core.filter.known_soc import confirmed_move, read_soc_from_voltage
from bms_core.filter.measurement import (
    BIAS,
    BIAS_DECAY_PER_SOC,
    FLAT_SLOPE,
    SOC,
    UNKNOWN_SOC_SIGMA,
    VOLTAGE_GAIN,
    clamp_states,
)
from bms_core.filter.prediction import decay_error
from bms_core.learning.capacity_offset import (
    Learning,
    age_learning,
    capacity_of,
    forget_known_socs,
    learn_from_new_soc,
)
from bms_core.learning.count_error import add_count_errors, clear_interval, count_noise
from bms_core.learning.startup_calibration import HIDDEN_STANDBY_RATE
from bms_core.protection.mismatch import check_count, start_range
from bms_core.state import State

if TYPE_CHECKING:
    from bms_core.model.tables import Words

RELAXATION_AS_RATE = ONE // 24  # On a flat curve, BIAS also decays as if at this current. Tuned.
WIDEST_NOISE = ONE // 16  # An SOC with more noise than this is not used for learning. Tuned.
TOLD_SIGMA = ONE // 32  # An SOC with a smaller sigma was told or saved, and is counted from. Tuned.
CHARGE_NOISE_HOURS = ONE  # A charging cell may look full this long before it is. Tuned.
VOLTAGE_GAIN_LASTS_SOC = 60  # Throughput, in whole charges, over which VOLTAGE_GAIN decays. Tuned.


@hot
def close_interval(state: State, words: "Words") -> None:
    interval = state.interval
    learning = state.learning
    kalman = state.kalman
    charge = mul(interval.used_soc, capacity_of(learning))
    noise = count_noise(interval)
    add_count_errors(kalman, learning, interval.hours, charge, noise)
    decay_error(kalman, VOLTAGE_GAIN, interval.throughput_soc // VOLTAGE_GAIN_LASTS_SOC)
    moved = confirmed_move(state.mean_voltage, interval.used_soc, state.estimate.slope)
    if state.estimate.allowed_slope < FLAT_SLOPE:  # hours of relaxation would pass for many points
        moved += mul(interval.hours, RELAXATION_AS_RATE)
    state.estimate.is_parked = 0 if moved or state.calibration.history_ms else 1
    decay_error(kalman, BIAS, BIAS_DECAY_PER_SOC * moved)
    age_learning(learning, charge, interval.throughput_soc, interval.hours, noise)
    # An offset would hardly cancel a real load by chance.
    idle_soc = mul(HIDDEN_STANDBY_RATE, interval.hours)
    if interval.throughput_soc < idle_soc and learning.offset_sigma > HIDDEN_STANDBY_RATE:
        learning.offset_sigma -= learning.offset_sigma >> 5
    _test_the_count(state)
    state.consistency.least_sigma = 0
    # On a charger, the voltage is the charger's and not the cell's.
    if (
        not (learning.new.noise | state.full_empty.is_tapering)
        and state.mean_voltage.drop_sigma < ONE
    ):
        read_soc_from_voltage(
            learning.new, state.mean_voltage, state.estimate, state.circuit, state.settings, words
        )
        weigh_disagreement(
            state.consistency,
            state.mean_voltage,
            state.estimate,
            kalman,
            state.circuit,
            learning.new,
        )
        if state.estimate.allowed_slope < FLAT_SLOPE:
            _bound_sigma(state.consistency, learning, state.estimate.soc_sigma)
        learning.new.noise += abs(interval.used_soc)  # the mean is about a minute old
        learning.new.noise += mul(CHARGE_NOISE_HOURS, clamp(-state.estimate.middle_rate, 0, ONE))

    if learning.new.noise and learning.new.noise < WIDEST_NOISE:
        learn_from_new_soc(learning, kalman, 1 - state.mismatch.is_raised)
    learning.new.noise = 0
    clamp_states(state.estimate, kalman)
    clear_interval(interval)


@hot
def _bound_sigma(check: Consistency, learning: Learning, soc_sigma: int) -> None:
    """On a flat curve, no filter is much surer than both the count and the voltage alone."""
    counted = learning.latest.drift
    if not learning.latest.noise and soc_sigma > TOLD_SIGMA:
        counted = ONE
    check.least_sigma = max(check.least_sigma, min(counted, learning.new.bias) >> 1)


@hot
def _test_the_count(state: State) -> None:
    """Test for a mismatch. The health is kept after each clean charge, and restored at a fault."""
    mismatch = state.mismatch
    learning = state.learning
    estimate = state.estimate
    trusted = state.trusted
    soc = state.kalman.mean[SOC]
    if check_count(mismatch, state.interval, soc, estimate.soc_sigma, learning.offset_sigma):
        add_process_noise(state.kalman, SOC, ONE, UNKNOWN_SOC_SIGMA)
        start_range(mismatch, soc, estimate.soc_sigma)
        forget_known_socs(learning)
    trusted.throughput_soc = (
        0 if mismatch.fault_score else trusted.throughput_soc + state.interval.throughput_soc
    )
    if mismatch.is_raised:
        learning.fade = trusted.fade
        learning.fade_sigma = max(learning.fade_sigma, trusted.fade_sigma)
        estimate.resistance = trusted.resistance
    elif trusted.throughput_soc > ONE:
        trust_the_health(state)


@hot
def trust_the_health(state: State) -> None:
    state.trusted.throughput_soc = 0
    state.trusted.fade = state.learning.fade
    state.trusted.fade_sigma = state.learning.fade_sigma
    state.trusted.resistance = state.estimate.resistance
