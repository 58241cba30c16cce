"""What the first minutes reveal about the sensor's offset, and about the load before the start.

A small, steady current reading under a steady voltage is the sensor's offset. The slow RC pair
still holds the load from before the start, which is estimated from the load since:

    slow rate = mean rate * (1 - exp(-(hours that it took from full) / tau))
"""

from bms_core.arithmetic.fixed import (
    MILLI,
    ONE,
    TYPE_CHECKING,
    clamp,
    div,
    hot,
    mul,
    product,
    relaxed,
    root_sum,
    sqrt,
)
from bms_core.filter.initial_soc import FIRST_EIGHTH_INFLATION
from bms_core.filter.kalman import Kalman, update_directly
from bms_core.filter.measurement import (
    LARGEST_PAIR_RATE,
    SLOW_ERROR,
    SOC,
    Estimate,
    clamp_states,
    compute_innovation,
    set_measurement_noise,
    update_from_voltage,
)
from bms_core.filter.sampling import Step
from bms_core.learning.capacity_offset import Learning, move_offset
from bms_core.model.circuit import Circuit, pair_drop
from bms_core.model.tables import Settings

if TYPE_CHECKING:
    from bms_core.model.tables import Words

SHORTEST_QUIET_MS = 5000  # The least rest that averages the sensor's noise. Physical.
LONGEST_QUIET_MS = 600_000  # A small current that lasts longer may be a real load. Tuned.
FIRST_HISTORY_MS = 28_000  # First estimate of the earlier load, renewed as the age doubles. Tuned.
LAST_HISTORY_MS = 960_000  # Last estimate of the earlier load, which has then decayed. Tuned.
HISTORY_GUIDE_MS = 7500  # After this time, the earlier load's relative sigma is 100 %. Tuned.
LARGEST_STANDBY_RATE = ONE // 32  # A larger standby load would move the voltage. Physical.
VEHICLE_STANDBY_RATE = ONE // 20  # The most that a standing vehicle's electronics draw. Physical.
HIDDEN_STANDBY_RATE = 6 * MILLI  # A standby load that an opposite offset may hide. Tuned.
STEADY_RATE = 15 * MILLI  # A current is steady within this noise of a cheap sensor. Physical.
NO_RATE = ONE // 2000  # A current reading under this is a true zero. Tuned.
FLAT_VOLTS = 5 * MILLI // 2  # How far a resting cell's voltage may vary. Physical.
FLAT_VOLTS_PER_S = MILLI // 10  # How fast a resting voltage may relax in the first 10 s. Physical.
RELAXATION_MS = 300_000  # The relaxation still to come is its present pace times this. Tuned.
STILL_VOLTS = MILLI  # A smaller drift of the voltage is below the sensor's resolution. Physical.
LEAST_PAST_RATE = ONE // 20  # A lighter load leaves nothing in the slow RC pair. Tuned.


class StartupCalibration:
    def __init__(self) -> None:
        self.is_quiet = 0  # The current has been small and steady since the start.
        self.history_ms = 0  # When the earlier load is next estimated. 0 if it is known.
        self.age_ms = 0
        self.steps = 0
        self.mean_rate = 0
        self.slow_rate = 0  # The slow pair's current, from the load since the start alone.
        self.slow_progress = 0  # 1 - exp(-age / tau) of the slow pair.
        self.first_volts = 0
        self.drift = 0  # How far the voltage has moved since the start.
        self.zeroed_rate = 0  # The current reading that was taken for an offset.


@hot
def begin_calibration(calibration: StartupCalibration, step: Step, knows_history: int) -> None:
    calibration.is_quiet = 1
    calibration.history_ms = 0 if knows_history else FIRST_HISTORY_MS
    calibration.age_ms = 0
    calibration.steps = 1
    calibration.mean_rate = clamp(step.rate, -LARGEST_PAIR_RATE, LARGEST_PAIR_RATE)
    calibration.slow_rate = 0
    calibration.slow_progress = 0
    calibration.first_volts = step.volts


@hot
def update_calibration(
    calibration: StartupCalibration,
    estimate: Estimate,
    kalman: Kalman,
    learning: Learning,
    circuit: Circuit,
    step: Step,
    settings: Settings,
    words: "Words",
) -> None:
    """Take in one of the first steps after a start."""
    if calibration.is_quiet and _was_at_rest(calibration, step, settings):
        _zero_the_sensor(calibration, kalman, learning)
        calibration.history_ms = 0
        estimate.middle_sigma = 0
        _assume_slow_rate(estimate, kalman, circuit, settings, words, 0, 0)
    rate = clamp(step.rate, -LARGEST_PAIR_RATE, LARGEST_PAIR_RATE)
    calibration.age_ms += step.dt_ms
    calibration.steps += 1
    calibration.mean_rate += (rate - calibration.mean_rate) // calibration.steps
    calibration.slow_rate += mul(rate - calibration.slow_rate, step.slow_share)
    calibration.slow_progress += mul(ONE - calibration.slow_progress, step.slow_share)
    if calibration.history_ms and calibration.age_ms >= calibration.history_ms:
        if calibration.age_ms < 2 * calibration.history_ms and not calibration.is_quiet:
            _infer_history(calibration, estimate, kalman, learning, circuit, settings, words)
        elif (
            calibration.is_quiet
            and calibration.age_ms < 2 * calibration.history_ms
            and step.has_volts
        ):
            _bound_relaxation(calibration, estimate, kalman)
            set_measurement_noise(estimate, circuit, settings)
            compute_innovation(estimate, kalman, circuit, settings, words, step.volts)
            update_from_voltage(estimate, kalman, FIRST_EIGHTH_INFLATION)
        calibration.history_ms = (
            2 * calibration.history_ms if calibration.history_ms < LAST_HISTORY_MS else 0
        )
    clamp_states(estimate, kalman)


@hot
def _was_at_rest(calibration: StartupCalibration, step: Step, settings: Settings) -> int:
    """Returns 1 when a small, steady reading ends, if the voltage stood still all the while."""
    if abs(calibration.mean_rate) > ((9 * settings.offset_sigma) >> 2):
        calibration.is_quiet = 0
        return 0
    is_steady = step.has_volts if abs(step.rate - calibration.mean_rate) <= STEADY_RATE else 0
    if is_steady and calibration.age_ms < LONGEST_QUIET_MS:
        calibration.drift = abs(step.volts - calibration.first_volts)
        return 0
    calibration.is_quiet = 0
    if is_steady and abs(calibration.mean_rate) > NO_RATE:  # it may as well be a real load
        return 0
    flat_volts = FLAT_VOLTS + min(calibration.age_ms, 10_000) * FLAT_VOLTS_PER_S // 1000
    return 1 if calibration.drift < flat_volts and calibration.age_ms >= SHORTEST_QUIET_MS else 0


@hot
def _bound_relaxation(calibration: StartupCalibration, estimate: Estimate, kalman: Kalman) -> None:
    """A cell that hardly relaxes has little of an earlier load left in its pairs."""
    left = product(
        div(RELAXATION_MS, calibration.age_ms), min(calibration.drift + STILL_VOLTS, ONE // 8)
    )
    estimate.middle_sigma = min(estimate.middle_sigma, left >> 2)
    update_directly(kalman, SLOW_ERROR, 0, min(left, ONE))


@hot
def _zero_the_sensor(calibration: StartupCalibration, kalman: Kalman, learning: Learning) -> None:
    """The reading was the offset, plus a standby load too small to move the voltage."""
    standby = clamp(calibration.mean_rate, 0, LARGEST_STANDBY_RATE) >> 2
    offset = calibration.mean_rate - standby
    sigma = MILLI + min(abs(offset), HIDDEN_STANDBY_RATE) + standby
    # A sensor that is plainly out may be far out.
    before = max(learning.offset_sigma, 2 * abs(offset - learning.offset))
    kept = div(sigma, root_sum(sigma, before))
    change = mul(offset - learning.offset, ONE - mul(kept, kept))
    move_offset(learning, kalman, change, mul(before, kept))
    calibration.zeroed_rate = calibration.mean_rate


@hot
def reassign_offset_to_standby(calibration: StartupCalibration, learning: Learning) -> None:
    """A vehicle that then moves was switched on, so that reading was its own standby load."""
    standby = min(calibration.zeroed_rate, VEHICLE_STANDBY_RATE)
    learning.offset = calibration.zeroed_rate - standby
    learning.offset_sigma = HIDDEN_STANDBY_RATE + (standby >> 2)
    calibration.zeroed_rate = 0


@hot
def _infer_history(
    calibration: StartupCalibration,
    estimate: Estimate,
    kalman: Kalman,
    learning: Learning,
    circuit: Circuit,
    settings: Settings,
    words: "Words",
) -> None:
    """Suppose that the load since the start also brought the cell from full, or from empty."""
    load = clamp(calibration.mean_rate - learning.offset, -8 * ONE, 8 * ONE)
    moved = ONE - kalman.mean[SOC] if load > 0 else kalman.mean[SOC] >> 1
    hours = div(moved, max(abs(load), LEAST_PAST_RATE))
    share = relaxed(div(hours, div(settings.slow_tau_ms, 3_600_000)))
    past_rate = mul(load, max(share - calibration.slow_progress, 0))
    # The longer the load has been seen, the better a guide it is.
    relative_sigma = (
        sqrt(div(HISTORY_GUIDE_MS, calibration.history_ms)) + ONE // 32 if load > 0 else ONE // 2
    )
    sigma = mul(
        abs(pair_drop(settings, words, circuit.r_slow, past_rate)) + (circuit.r_slow >> 3),
        relative_sigma,
    )
    _assume_slow_rate(
        estimate, kalman, circuit, settings, words, calibration.slow_rate + past_rate, sigma
    )


@hot
def _assume_slow_rate(
    estimate: Estimate,
    kalman: Kalman,
    circuit: Circuit,
    settings: Settings,
    words: "Words",
    rate: int,
    sigma: int,
) -> None:
    estimate.slow_rate = clamp(rate, -LARGEST_PAIR_RATE, LARGEST_PAIR_RATE)
    slow = pair_drop(settings, words, circuit.r_slow, estimate.slow_rate)
    kalman.mean[SLOW_ERROR] += estimate.slow_drop - slow
    estimate.slow_drop = slow
    update_directly(kalman, SLOW_ERROR, 0, min(sigma, 2 * ONE) + 2 * MILLI)
