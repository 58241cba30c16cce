"""Starting the filter: at the first voltage, and again whenever the voltage jumps and stays.

A saved SOC is used unless the voltage contradicts it. After a jump, the SOC before the first jump
is tried in the same way, since a sensor behind an open switch comes back to the same pack.
"""

from bms_core.arithmetic.fixed import MILLI, ONE, PERCENT, TYPE_CHECKING, hot, product, root_sum
from bms_core.filter.consistency import accept_voltage, soc_residual
from bms_core.filter.initial_soc import assume_unknown_history, initialise_from_voltage
from bms_core.filter.kalman import ONE_SIGMA, set_prior
from bms_core.filter.known_soc import follow_voltage
from bms_core.filter.measurement import (
    DROP_ERROR,
    OFFSET,
    SLOW_ERROR,
    SOC,
    UNKNOWN_SOC_SIGMA,
    VOLTAGE_GAIN,
    clamp_states,
    compute_innovation,
    update_from_voltage,
)
from bms_core.filter.prediction import predict
from bms_core.learning.capacity_offset import SPECIMEN_SIGMA, forget_known_socs, widen_fade
from bms_core.learning.startup_calibration import begin_calibration
from bms_core.model.circuit import (
    core_temperature_mc,
    instant_drop,
    look_up,
    pair_drop,
    set_temperature,
)
from bms_core.outputs.display import START_MS
from bms_core.protection.mismatch import (
    IDLE_RATE,
    JUMP_FAULT_SCORE,
    add_to_fault_score,
    start_range,
)
from bms_core.state import State

if TYPE_CHECKING:
    from bms_core.model.tables import Words

SAVED_SOC_SIGMA = PERCENT  # Sigma of a saved SOC that comes without the filter's state. Tuned.
FORMER_SOC_EXPIRES_AFTER = 2 * PERCENT  # The SOC before a jump is dropped after this charge. Tuned.
NEARLY_EMPTY = ONE // 4  # Below this SOC, a voltage jump may be the model's own error. Physical.


@hot
def set_priors(state: State) -> None:
    """Set the priors of all that a memory, or an earlier run, has not given."""
    for error in range(OFFSET, SLOW_ERROR):
        set_prior(state.kalman, error, 0, ONE_SIGMA)
    state.learning.offset = 0
    # The factor of 1.5 allows for the heavy tails of real offsets.
    state.learning.offset_sigma = (3 * state.settings.offset_sigma) >> 1
    forget_known_socs(state.learning)
    if not state.learning.fade_sigma:
        widen_fade(state.learning, root_sum(state.settings.capacity_sigma, SPECIMEN_SIGMA))


@hot
def start_filter(state: State, words: "Words") -> None:
    """Take the first voltage."""
    estimate = state.estimate
    kalman = state.kalman
    step = state.step
    settings = state.settings
    core_mc = core_temperature_mc(settings, step.temperature_mc, step.rate)
    set_temperature(state.circuit, settings, words, core_mc)
    estimate.rate = step.rate - state.learning.offset
    if state.has_history:
        _resume(state, words)
        if _voltage_allows(state, words):
            update_from_voltage(estimate, kalman, step.eighth_inflation)
            clamp_states(estimate, kalman)
            follow_voltage(state.mean_voltage, estimate, step)
            state.saved_soc = -1
            accept_voltage(state.consistency, estimate)
            return
    elif _try_soc(state, words, state.saved_soc, SAVED_SOC_SIGMA + state.saved_sigma):
        state.saved_soc = -1
        _begin_tracking(state, 0)
        start_range(state.mismatch, kalman.mean[SOC], estimate.soc_sigma)
        return
    state.is_contradicted = 1 if state.saved_soc >= 0 else 0
    _seek_soc(state, words)


@hot
def _resume(state: State, words: "Words") -> None:
    """Go on as if there had been no restart, though the cell may have relaxed meanwhile."""
    estimate = state.estimate
    kalman = state.kalman
    circuit = state.circuit
    settings = state.settings
    estimate.surface_delta = product(circuit.depletion, estimate.middle_rate)
    look_up(circuit, settings, words, kalman.mean[SOC], estimate.surface_delta, estimate.resistance)
    estimate.r0_drop = instant_drop(circuit, words, estimate.rate)
    estimate.fast_drop = product(circuit.r_fast, state.step.rate)
    estimate.lagged_drop = product(circuit.r0 + circuit.r_fast, estimate.middle_rate)
    estimate.middle_drop = pair_drop(settings, words, circuit.r_middle, estimate.middle_rate)
    estimate.slow_drop = pair_drop(settings, words, circuit.r_slow, estimate.slow_rate)
    estimate.middle_sigma = min(abs(estimate.middle_drop) + abs(estimate.fast_drop), ONE // 4)
    set_prior(kalman, SLOW_ERROR, 0, min(abs(estimate.slow_drop) + MILLI, ONE // 2))
    set_prior(kalman, DROP_ERROR, 0, ONE_SIGMA)
    learning = state.learning
    predict(estimate, kalman, circuit, state.step, settings, words, learning.offset, learning.fade)
    clamp_states(estimate, kalman)
    compute_innovation(estimate, kalman, circuit, settings, words, state.step.volts)
    estimate.middle_sigma = min(estimate.middle_sigma, abs(estimate.innovation))


@hot
def restart_after_jump(state: State, words: "Words") -> None:
    """Go back to the former SOC, or else keep the present one, or else seek a new one."""
    soc = state.kalman.mean[SOC]
    sigma = state.estimate.soc_sigma
    # It may have been learned from a false voltage.
    set_prior(state.kalman, VOLTAGE_GAIN, 0, ONE_SIGMA)
    if _try_soc(state, words, state.saved_soc, SAVED_SOC_SIGMA + state.saved_sigma):
        state.saved_soc = -1
        _begin_tracking(state, 0)
        start_range(state.mismatch, state.kalman.mean[SOC], state.estimate.soc_sigma)
        add_to_fault_score(state.mismatch, JUMP_FAULT_SCORE)
        return
    # The first SOC is kept through any number of jumps, until the pack is used.
    if state.saved_soc < 0:
        state.saved_soc = soc
        state.saved_sigma = sigma
        state.throughput_soc = 0
    # Only under load, or near empty, may a jump be the model's own error.
    sigma = min(sigma + (abs(state.estimate.innovation) >> 1), UNKNOWN_SOC_SIGMA)
    if (abs(state.step.rate) > IDLE_RATE or soc < NEARLY_EMPTY) and _try_soc(
        state, words, soc, sigma
    ):
        _begin_tracking(state, 0)
        start_range(state.mismatch, soc, sigma)
    else:
        _seek_soc(state, words)
        widen_fade(state.learning, SPECIMEN_SIGMA)
        add_to_fault_score(state.mismatch, JUMP_FAULT_SCORE)


@hot
def age_former_soc(state: State) -> None:
    state.throughput_soc = min(state.throughput_soc + abs(state.estimate.used_soc), ONE)
    if state.throughput_soc > FORMER_SOC_EXPIRES_AFTER:
        state.saved_soc = -1


@hot
def _voltage_allows(state: State, words: "Words") -> int:
    """Whether the voltage that was just compared leaves the SOC standing."""
    residual = soc_residual(state.estimate, state.kalman, state.circuit, state.settings, words)
    return 1 if abs(residual) <= state.estimate.soc_sigma else 0


@hot
def _try_soc(state: State, words: "Words", soc: int, sigma: int) -> int:
    """Start from this SOC, after any load. Returns 0 if it is negative, or the voltage forbids."""
    if soc < 0:
        return 0
    estimate = state.estimate
    kalman = state.kalman
    set_prior(kalman, SOC, soc, sigma)
    assume_unknown_history(estimate, kalman, state.circuit, state.settings, words, soc)
    clamp_states(estimate, kalman)
    compute_innovation(estimate, kalman, state.circuit, state.settings, words, state.step.volts)
    return _voltage_allows(state, words)


@hot
def _seek_soc(state: State, words: "Words") -> None:
    estimate = state.estimate
    is_full = initialise_from_voltage(
        estimate, state.kalman, state.circuit, state.settings, words, state.step.volts
    )
    _begin_tracking(state, is_full)
    forget_known_socs(state.learning)
    start_range(state.mismatch, state.kalman.mean[SOC], estimate.soc_sigma)


@hot
def _begin_tracking(state: State, knows_history: int) -> None:
    begin_calibration(state.calibration, state.step, knows_history)
    state.display.start_ms = START_MS
    accept_voltage(state.consistency, state.estimate)
