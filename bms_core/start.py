"""Starting the filter: at the first voltage, and again whenever the voltage jumps and stays.

A saved SOC wins unless the voltage contradicts it. After a jump, the SOC before the first jump is
tried in the same way, since a sensor behind an open switch comes back to the pack that it left.
"""

from bms_core.consistency import accept_voltage, soc_miss
from bms_core.display import START_MS
from bms_core.estimator import (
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
from bms_core.fixed import MILLI, ONE, PERCENT, TYPE_CHECKING, hot, product, root_sum
from bms_core.kalman import ONE_SIGMA, set_prior
from bms_core.known_soc import follow_voltage
from bms_core.learning import SPECIMEN_SIGMA, forget_known_socs, widen_fade
from bms_core.mismatch import IDLE_RATE, JUMP_SUSPICION, start_range, suspect
from bms_core.model import core_temperature_mc, instant_drop, lasting_drop, look_up, set_temperature
from bms_core.prediction import predict
from bms_core.search import assume_unknown_history, initialise_from_voltage
from bms_core.settling import begin_settling
from bms_core.state import State

if TYPE_CHECKING:
    from bms_core.tables import Words

SAVED_SOC_SIGMA = PERCENT  # Of one that comes with no history. Tuned.
STILL_THE_FORMER = 2 * PERCENT  # Once more has flowed, the former SOC is forgotten. Tuned.
NEARLY_EMPTY = ONE // 4  # Below it, a large miss may be the model's own error. Physical.


@hot
def set_priors(state: State) -> None:
    """For all that a memory, or an earlier run, has not given."""
    for error in range(OFFSET, SLOW_ERROR):
        set_prior(state.kalman, error, 0, ONE_SIGMA)
    state.learning.offset = 0
    state.learning.offset_sigma = (3 * state.settings.offset_sigma) >> 1  # its tails are heavy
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
    estimate.surface_lead = product(circuit.depletion, estimate.middle_rate)
    look_up(circuit, settings, words, kalman.mean[SOC], estimate.surface_lead, estimate.resistance)
    estimate.r0_drop = instant_drop(circuit, words, estimate.rate)
    estimate.fast_drop = product(circuit.r_fast, state.step.rate)
    estimate.lagged_drop = product(circuit.r0 + circuit.r_fast, estimate.middle_rate)
    estimate.middle_drop = lasting_drop(settings, words, circuit.r_middle, estimate.middle_rate)
    estimate.slow_drop = lasting_drop(settings, words, circuit.r_slow, estimate.slow_rate)
    estimate.middle_doubt = min(abs(estimate.middle_drop) + abs(estimate.fast_drop), ONE // 4)
    set_prior(kalman, SLOW_ERROR, 0, min(abs(estimate.slow_drop) + MILLI, ONE // 2))
    set_prior(kalman, DROP_ERROR, 0, ONE_SIGMA)
    predict(estimate, kalman, state.learning, circuit, state.step, settings, words)
    clamp_states(estimate, kalman)
    compute_innovation(estimate, kalman, circuit, settings, words, state.step.volts)
    estimate.middle_doubt = min(estimate.middle_doubt, abs(estimate.innovation))


@hot
def restart_after_jump(state: State, words: "Words") -> None:
    """Go back to the former SOC, or else keep the present one, or else seek a new one."""
    soc = state.kalman.mean[SOC]
    sigma = state.estimate.soc_sigma
    set_prior(state.kalman, VOLTAGE_GAIN, 0, ONE_SIGMA)  # a false voltage may have taught it
    if _try_soc(state, words, state.saved_soc, SAVED_SOC_SIGMA + state.saved_sigma):
        state.saved_soc = -1
        _begin_tracking(state, 0)
        start_range(state.mismatch, state.kalman.mean[SOC], state.estimate.soc_sigma)
        suspect(state.mismatch, JUMP_SUSPICION)
        return
    if state.saved_soc < 0:  # through any number of jumps, until the pack is really used
        state.saved_soc = soc
        state.saved_sigma = sigma
        state.flowed = 0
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
        suspect(state.mismatch, JUMP_SUSPICION)


@hot
def age_former_soc(state: State) -> None:
    state.flowed = min(state.flowed + abs(state.estimate.used_soc), ONE)
    if state.flowed > STILL_THE_FORMER:
        state.saved_soc = -1


@hot
def _voltage_allows(state: State, words: "Words") -> int:
    """Whether the voltage that was just compared leaves the SOC standing."""
    miss = soc_miss(state.estimate, state.kalman, state.circuit, state.settings, words)
    return 1 if abs(miss) <= state.estimate.soc_sigma else 0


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
    begin_settling(state.settling, state.step, knows_history)
    state.display.start_ms = START_MS
    accept_voltage(state.consistency, state.estimate)
