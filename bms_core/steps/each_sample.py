"""One step of the whole gauge, in order.

validate the sample, and update the protection flags      at every call
predict -> innovation -> outlier gate -> update -> clamp  about once a second
the count's errors -> mismatch -> capacity and offset     about once a minute
cells -> full and empty -> the forecast -> power limits   after each step of the filter
"""

from bms_core.arithmetic.fixed import ONE, TYPE_CHECKING, clamp, hot, mul
from bms_core.filter.consistency import (
    JUMP_DEBOUNCE_MS,
    gate_outlier,
    soc_residual,
    widen_if_contradicted,
)
from bms_core.filter.known_soc import follow_voltage
from bms_core.filter.measurement import (
    LARGEST_NOISE,
    SOC,
    UNKNOWN_SOC_SIGMA,
    clamp_states,
    compute_innovation,
    undo_overshoot,
    update_from_voltage,
)
from bms_core.filter.prediction import predict
from bms_core.filter.sampling import (
    LONGEST_MEAN_MS,
    LONGEST_STEP_MS,
    accumulate_sample,
    finish_step,
    reject_spike,
    set_length,
)
from bms_core.learning.capacity_offset import capacity_of
from bms_core.learning.count_error import INTERVAL_HOURS, INTERVAL_SOC, add_to_interval
from bms_core.learning.full_empty import detect_empty, detect_full
from bms_core.learning.resistance import LOWEST_LEARNING_SOC, learn_resistance
from bms_core.learning.startup_calibration import (
    NO_RATE,
    reassign_offset_to_standby,
    update_calibration,
)
from bms_core.outputs.consumption import set_expected_consumption, sure_offset
from bms_core.outputs.cutoff import derating_of
from bms_core.outputs.lifetime import add_to_totals
from bms_core.outputs.report import (
    SOC_MPCT,
    report_capacity,
    report_cells,
    report_charge,
    report_health,
    report_totals,
)
from bms_core.protection.balancing import choose_bleeding, count_bled_charge
from bms_core.protection.cells import find_weakest, update_cells, validate_cells
from bms_core.protection.flags import update_flags
from bms_core.protection.mismatch import check_voltage
from bms_core.protection.power_limits import ask_for_limits
from bms_core.protection.validation import validate_reading, validate_temperature_extremes
from bms_core.state import State
from bms_core.steps.each_minute import close_interval
from bms_core.steps.forecast import begin_forecast, update_forecast
from bms_core.steps.limits import report_flags, update_power_limits
from bms_core.steps.start import age_former_soc, restart_after_jump, start_filter

if TYPE_CHECKING:
    from bms_core.model.tables import Ints, Words

# The reported sigma over the filter's, as real errors have heavy tails. Tuned.
HEAVY_TAILS = 8 * ONE // 7
DERATED_EXTRA_SOC = ONE // 12  # The SOC that a derating load uses after its first dip. Tuned.


@hot
def take_a_sample(state: State, out: "Ints", words: "Words", cell_mv: "Ints") -> int:
    """The sample is in `state.reading`. Returns the SOC in thousandths of a percent."""
    dt_ms = clamp(state.reading.dt_ms, 0, LONGEST_STEP_MS)
    if dt_ms > LONGEST_MEAN_MS // 2 and state.step.pending_ms:
        pending_ms = state.step.pending_ms
        finish_step(state.step)
        _run_filter(state, words, pending_ms)
        _update_outputs(state, out, words)
    validate_reading(state.sample, state.settings, state.reading, dt_ms)
    validate_temperature_extremes(state.sample, state.extremes)
    if state.cells.count | state.extremes.has_voltages:
        validate_cells(state.cells, state.sample, state.settings, state.extremes, cell_mv)
    update_flags(state.protection, state.sample, state.settings, state.step.volts, dt_ms)
    check_voltage(state.mismatch, state.sample, state.settings, dt_ms)
    if state.has_begun:
        step_ms = accumulate_sample(state.step, state.sample, dt_ms)
        if step_ms:
            _run_filter(state, words, step_ms)
            _update_outputs(state, out, words)
    elif state.sample.has_volts:
        _take_first_voltage(state, words, dt_ms)
        _update_outputs(state, out, words)
    update_power_limits(state, out, dt_ms)
    report_flags(state, out)
    return out[SOC_MPCT]


@hot
def _take_first_voltage(state: State, words: "Words", dt_ms: int) -> None:
    state.has_begun = 1
    if not state.consumption.distance_per_energy:
        set_expected_consumption(state.consumption, state.settings.expected_distance_per_energy)
    step = state.step
    accumulate_sample(step, state.sample, LONGEST_MEAN_MS)
    step.last_quarter_rate = step.quarter_rate
    step.last_volts = step.volts
    if state.has_history:
        set_length(step, state.settings, dt_ms)
        state.consumption.offset = sure_offset(state.learning.offset)
    start_filter(state, words)
    begin_forecast(state, words)


@hot
def _run_filter(state: State, words: "Words", dt_ms: int) -> None:
    estimate = state.estimate
    kalman = state.kalman
    step = state.step
    if dt_ms != step.dt_ms:
        set_length(step, state.settings, dt_ms)
    reject_spike(step, min(state.circuit.r0, ONE) + min(state.circuit.r_saturating >> 2, ONE))
    learning = state.learning
    predict(
        estimate, kalman, state.circuit, step, state.settings, words, learning.offset, learning.fade
    )
    check = state.consistency
    check.is_outlier = 0
    if step.has_volts:
        compute_innovation(estimate, kalman, state.circuit, state.settings, words, step.volts)
        gate_outlier(check, estimate, dt_ms, 1 if state.saved_soc >= 0 else 0)
    is_usable = step.has_volts & (1 - check.is_outlier) if estimate.noise < LARGEST_NOISE else 0
    if is_usable:
        residual = soc_residual(estimate, kalman, state.circuit, state.settings, words)
        soc = kalman.mean[SOC]
        update_from_voltage(estimate, kalman, step.eighth_inflation)
        undo_overshoot(estimate, kalman, state.circuit, state.settings, words, soc)
        widen_if_contradicted(check, estimate, kalman, residual, dt_ms)
        follow_voltage(state.mean_voltage, estimate, step)
    else:
        state.mean_voltage.drop_sigma = ONE
    if is_usable and not state.mismatch.is_raised and kalman.mean[SOC] > LOWEST_LEARNING_SOC:
        learn_resistance(state.health, estimate, state.circuit, step)
    else:
        state.health.steps_left = 0
    clamp_states(estimate, kalman)
    if check.is_outlier and check.jump_ms >= JUMP_DEBOUNCE_MS:
        restart_after_jump(state, words)
    elif state.calibration.is_quiet or state.calibration.history_ms:
        update_calibration(
            state.calibration,
            estimate,
            kalman,
            state.learning,
            state.circuit,
            step,
            state.settings,
            words,
        )
    if step.speed_mm_s and state.calibration.zeroed_rate > NO_RATE:
        reassign_offset_to_standby(state.calibration, state.learning)
    age_former_soc(state)


@hot
def _update_outputs(state: State, out: "Ints", words: "Words") -> None:
    if state.cells.followed:
        _follow_the_cells(state, out, words)
    _update_charge(state, out, words)
    capacity = capacity_of(state.learning)
    update_forecast(state, out, words, capacity)
    estimate = state.estimate
    sigma = clamp(mul(estimate.soc_sigma, HEAVY_TAILS), state.consistency.least_sigma, ONE // 2)
    sigma = max(sigma, UNKNOWN_SOC_SIGMA * state.mismatch.is_raised)
    report_charge(out, state.display, state.full_empty, state.energy_curve.soc, sigma)
    report_health(out, estimate, state.learning, state.settings)
    if add_to_totals(state.lifetime, estimate.used_soc, state.step.volts, capacity, state.settings):
        report_totals(out, state.lifetime, state.settings)
    ask_for_limits(state.power, state.consistency.is_outlier, state.step.dt_ms)


@hot
def _follow_the_cells(state: State, out: "Ints", words: "Words") -> None:
    cells = state.cells
    step = state.step
    if state.sample.has_cell_volts:
        update_cells(
            cells, state.estimate, state.kalman, state.circuit, state.settings, words, step.dt_ms
        )
    count_bled_charge(cells, step, state.settings)
    find_weakest(cells)
    if cells.count:
        soc = state.kalman.mean[SOC]
        overpotential = min(state.estimate.overpotential, ONE)
        choose_bleeding(cells, state.protection.flags, soc, step.rate, overpotential)
        report_cells(out, cells, state.kalman)


@hot
def _update_charge(state: State, out: "Ints", words: "Words") -> None:
    """Take in a full or an empty pack, and do the work of once a minute."""
    estimate = state.estimate
    kalman = state.kalman
    settings = state.settings
    dt_ms = state.step.dt_ms
    weakest_delta = state.cells.lowest_delta
    if not state.consistency.is_outlier:
        detect_full(
            state.full_empty, estimate, kalman, state.learning, state.sample, settings, dt_ms
        )
        # A load that eases off at a dip is ended by one only when very little is left.
        soc_to_cutoff = kalman.mean[SOC] + weakest_delta - state.cutoff.soc
        soc_to_cutoff += mul(derating_of(state.cutoff, settings), DERATED_EXTRA_SOC)
        cutoff_soc = max(state.energy_curve.uncorrected_cutoff_soc - weakest_delta, 0)
        known = state.learning.new
        detect_empty(
            state.full_empty,
            estimate,
            kalman,
            known,
            state.sample,
            settings,
            dt_ms,
            soc_to_cutoff,
            cutoff_soc,
        )
    add_to_interval(state.interval, estimate, state.step)
    if state.interval.hours > INTERVAL_HOURS or state.interval.throughput_soc > INTERVAL_SOC:
        close_interval(state, words)
        report_capacity(out, state.learning)
    state.energy_curve.soc = clamp(kalman.mean[SOC] + weakest_delta, 0, ONE)
