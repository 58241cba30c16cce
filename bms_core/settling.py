"""What the first minutes reveal about the sensor's offset, and about the load before the start.

A small, steady reading while the voltage stands still is the sensor's offset.
The slow pair still holds the load from before the start, which is guessed from the load since:

    slow rate = mean rate * (1 - exp(-(hours that it took from full) / tau))
"""

from bms_core.estimator import (
    LARGEST_LASTING_RATE,
    SLOW_ERROR,
    SOC,
    Estimate,
    clamp_states,
    compute_innovation,
    set_measurement_noise,
    update_from_voltage,
)
from bms_core.fixed import (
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
from bms_core.kalman import Kalman, update_directly
from bms_core.learning import Learning, move_offset
from bms_core.model import Circuit, lasting_drop
from bms_core.sampling import Step
from bms_core.search import FIRST_EIGHTH_INFLATION
from bms_core.tables import Settings

if TYPE_CHECKING:
    from bms_core.tables import Words

SHORTEST_QUIET_MS = 5000  # Enough samples to average the sensor's noise. Physical.
LONGEST_QUIET_MS = 600_000  # A reading that lasts longer may as well be a real load. Tuned.
FIRST_HISTORY_MS = 28_000  # The past is guessed anew each time that the age doubles. Tuned.
LAST_HISTORY_MS = 960_000  # By when the pair has forgotten most of it. Tuned.
HISTORY_GUIDE_MS = 7500  # A load that has been seen so long gives the past within 100 %. Tuned.
LARGEST_STANDBY_RATE = ONE // 32  # A larger load would move the voltage. Physical.
VEHICLE_STANDBY_RATE = ONE // 20  # The most that its electronics draw. Physical.
HIDDEN_STANDBY_RATE = 6 * MILLI  # An offset of the other sign may hide one. Tuned.
STEADY_RATE = 15 * MILLI  # The noise of a cheap sensor. Physical.
NO_RATE = ONE // 2000  # A reading this small is a true zero. Tuned.
FLAT_VOLTS = 5 * MILLI // 2  # A resting voltage wanders this far. Physical.
FLAT_VOLTS_PER_S = MILLI // 10  # And relaxes this fast, for the first 10 s. Physical.
RELAXATION_MS = 300_000  # What is left of it would take this long at its present pace. Tuned.
STILL_VOLTS = MILLI  # A smaller drift may hide between two readings. Physical.
LEAST_PAST_RATE = ONE // 20  # A lighter load leaves nothing in the slow pair. Tuned.


class Settling:
    def __init__(self) -> None:
        self.is_quiet = 0  # the current has been small and steady since the start
        self.history_ms = 0  # when the load before the start is next guessed; 0 if it is known
        self.age_ms = 0
        self.steps = 0
        self.mean_rate = 0
        self.slow_rate = 0  # in the slow pair's resistor, from the load since the start alone
        self.slow_progress = 0  # how far the slow pair has gone since then
        self.first_volts = 0
        self.drift = 0  # of the voltage since
        self.zeroed_rate = 0  # the reading that was taken for an offset


@hot
def begin_settling(settling: Settling, step: Step, knows_history: int) -> None:
    settling.is_quiet = 1
    settling.history_ms = 0 if knows_history else FIRST_HISTORY_MS
    settling.age_ms = 0
    settling.steps = 1
    settling.mean_rate = clamp(step.rate, -LARGEST_LASTING_RATE, LARGEST_LASTING_RATE)
    settling.slow_rate = 0
    settling.slow_progress = 0
    settling.first_volts = step.volts


@hot
def settle(
    settling: Settling,
    estimate: Estimate,
    kalman: Kalman,
    learning: Learning,
    circuit: Circuit,
    step: Step,
    settings: Settings,
    words: "Words",
) -> None:
    """Follow one of the first steps."""
    if settling.is_quiet and _was_at_rest(settling, step, settings):
        _zero_the_sensor(settling, kalman, learning)
        settling.history_ms = 0
        estimate.middle_doubt = 0
        _assume_slow_rate(estimate, kalman, circuit, settings, words, 0, 0)
    rate = clamp(step.rate, -LARGEST_LASTING_RATE, LARGEST_LASTING_RATE)
    settling.age_ms += step.dt_ms
    settling.steps += 1
    settling.mean_rate += (rate - settling.mean_rate) // settling.steps
    settling.slow_rate += mul(rate - settling.slow_rate, step.slow_share)
    settling.slow_progress += mul(ONE - settling.slow_progress, step.slow_share)
    if settling.history_ms and settling.age_ms >= settling.history_ms:
        if settling.age_ms < 2 * settling.history_ms and not settling.is_quiet:
            _infer_history(settling, estimate, kalman, learning, circuit, settings, words)
        elif settling.is_quiet and settling.age_ms < 2 * settling.history_ms and step.has_volts:
            _bound_relaxation(settling, estimate, kalman)
            set_measurement_noise(estimate, circuit, settings)
            compute_innovation(estimate, kalman, circuit, settings, words, step.volts)
            update_from_voltage(estimate, kalman, FIRST_EIGHTH_INFLATION)
        settling.history_ms = (
            2 * settling.history_ms if settling.history_ms < LAST_HISTORY_MS else 0
        )
    clamp_states(estimate, kalman)


@hot
def _was_at_rest(settling: Settling, step: Step, settings: Settings) -> int:
    """Returns 1 when a small, steady reading ends, if the voltage stood still all the while."""
    if abs(settling.mean_rate) > 9 * settings.offset_sigma >> 2:
        settling.is_quiet = 0
        return 0
    is_steady = step.has_volts if abs(step.rate - settling.mean_rate) <= STEADY_RATE else 0
    if is_steady and settling.age_ms < LONGEST_QUIET_MS:
        settling.drift = abs(step.volts - settling.first_volts)
        return 0
    settling.is_quiet = 0
    if is_steady and abs(settling.mean_rate) > NO_RATE:  # it may as well be a real load
        return 0
    flat_volts = FLAT_VOLTS + min(settling.age_ms, 10_000) * FLAT_VOLTS_PER_S // 1000
    return 1 if settling.drift < flat_volts and settling.age_ms >= SHORTEST_QUIET_MS else 0


@hot
def _bound_relaxation(settling: Settling, estimate: Estimate, kalman: Kalman) -> None:
    """A cell that hardly relaxes has little of an earlier load left in its pairs."""
    left = product(div(RELAXATION_MS, settling.age_ms), min(settling.drift + STILL_VOLTS, ONE // 8))
    estimate.middle_doubt = min(estimate.middle_doubt, left >> 2)
    update_directly(kalman, SLOW_ERROR, 0, min(left, ONE))


@hot
def _zero_the_sensor(settling: Settling, kalman: Kalman, learning: Learning) -> None:
    """The reading was the offset, plus a standby load too small to move the voltage."""
    standby = clamp(settling.mean_rate, 0, LARGEST_STANDBY_RATE) >> 2
    offset = settling.mean_rate - standby
    sigma = MILLI + min(abs(offset), HIDDEN_STANDBY_RATE) + standby
    # A sensor that is plainly out may be far out.
    before = max(learning.offset_sigma, 2 * abs(offset - learning.offset))
    kept = div(sigma, root_sum(sigma, before))
    change = mul(offset - learning.offset, ONE - mul(kept, kept))
    move_offset(learning, kalman, change, mul(before, kept))
    settling.zeroed_rate = settling.mean_rate


@hot
def drive_off(settling: Settling, learning: Learning) -> None:
    """A vehicle that then moves was switched on, so that reading was its own standby load."""
    standby = min(settling.zeroed_rate, VEHICLE_STANDBY_RATE)
    learning.offset = settling.zeroed_rate - standby
    learning.offset_sigma = HIDDEN_STANDBY_RATE + (standby >> 2)
    settling.zeroed_rate = 0


@hot
def _infer_history(
    settling: Settling,
    estimate: Estimate,
    kalman: Kalman,
    learning: Learning,
    circuit: Circuit,
    settings: Settings,
    words: "Words",
) -> None:
    """Suppose that the load since the start also brought the cell from full, or from empty."""
    load = clamp(settling.mean_rate - learning.offset, -8 * ONE, 8 * ONE)
    moved = ONE - kalman.mean[SOC] if load > 0 else kalman.mean[SOC] >> 1
    hours = div(moved, max(abs(load), LEAST_PAST_RATE))
    share = relaxed(div(hours, div(settings.slow_tau_ms, 3_600_000)))
    past_rate = mul(load, max(share - settling.slow_progress, 0))
    # The longer the load has been seen, the better a guide it is.
    doubt = sqrt(div(HISTORY_GUIDE_MS, settling.history_ms)) + ONE // 32 if load > 0 else ONE // 2
    sigma = mul(
        abs(lasting_drop(settings, words, circuit.r_slow, past_rate)) + (circuit.r_slow >> 3), doubt
    )
    _assume_slow_rate(
        estimate, kalman, circuit, settings, words, settling.slow_rate + past_rate, sigma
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
    estimate.slow_rate = clamp(rate, -LARGEST_LASTING_RATE, LARGEST_LASTING_RATE)
    slow = lasting_drop(settings, words, circuit.r_slow, estimate.slow_rate)
    kalman.mean[SLOW_ERROR] += estimate.slow_drop - slow
    estimate.slow_drop = slow
    update_directly(kalman, SLOW_ERROR, 0, min(sigma, 2 * ONE) + 2 * MILLI)
