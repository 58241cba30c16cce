"""One step of the whole gauge, in order.

validate the sample, and update the protection flags      at every call
predict -> innovation -> outlier gate -> update -> clamp  about once a second
the count's errors -> mismatch -> capacity and offset     about once a minute
cells -> full and empty -> the outlook -> power limits    after each step of the filter
"""

from bms_core.balancing import choose_bleeding, count_bled_charge
from bms_core.cells import find_weakest, update_cells, validate_cells
from bms_core.consistency import JUMP_PATIENCE_MS, gate_outlier, soc_miss, widen_if_contradicted
from bms_core.counting import INTERVAL_HOURS, INTERVAL_SOC, add_to_interval
from bms_core.cutoff import derating_of
from bms_core.ends import detect_empty, detect_full
from bms_core.estimator import (
    LARGEST_NOISE,
    SOC,
    UNKNOWN_SOC_SIGMA,
    clamp_states,
    compute_innovation,
    undo_overshoot,
    update_from_voltage,
)
from bms_core.fixed import ONE, TYPE_CHECKING, clamp, hot, mul
from bms_core.guard import report_flags, update_power_limits
from bms_core.health import LOWEST_TEACHING_SOC, learn_resistance
from bms_core.known_soc import follow_voltage
from bms_core.learning import capacity_of
from bms_core.lifetime import add_to_totals
from bms_core.mismatch import check_voltage
from bms_core.outlook import begin_outlook, update_outlook
from bms_core.outputs import (
    SOC_MPCT,
    report_capacity,
    report_cells,
    report_charge,
    report_health,
    report_totals,
)
from bms_core.power import ask_for_limits
from bms_core.prediction import predict
from bms_core.protection import update_flags
from bms_core.sampling import (
    LONGEST_MEAN_MS,
    LONGEST_STEP_MS,
    accumulate_sample,
    finish_step,
    reject_spike,
    set_length,
)
from bms_core.settling import NO_RATE, drive_off, settle
from bms_core.start import age_former_soc, restart_after_jump, start_filter
from bms_core.state import State
from bms_core.travel import expect_reach, sure_offset
from bms_core.upkeep import close_interval
from bms_core.validation import validate_reading, validate_temperature_extremes

if TYPE_CHECKING:
    from bms_core.tables import Ints, Words

HEAVY_TAILS = 8 * ONE // 7  # Real errors pass 3 sigma more often than a Gaussian's do. Tuned.
DERATED_SPARE = ONE // 12  # A load that sheds its peaks goes on so much past a dip. Tuned.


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
    if not state.travel.reach:
        expect_reach(state.travel, state.settings.expected_reach)
    step = state.step
    accumulate_sample(step, state.sample, LONGEST_MEAN_MS)
    step.last_quarter_rate = step.quarter_rate
    step.last_volts = step.volts
    if state.has_history:
        set_length(step, state.settings, dt_ms)
        state.travel.offset = sure_offset(state.learning.offset)
    start_filter(state, words)
    begin_outlook(state, words)


@hot
def _run_filter(state: State, words: "Words", dt_ms: int) -> None:
    estimate = state.estimate
    kalman = state.kalman
    step = state.step
    if dt_ms != step.dt_ms:
        set_length(step, state.settings, dt_ms)
    reject_spike(step, min(state.circuit.r0, ONE) + min(state.circuit.r_saturating >> 2, ONE))
    predict(estimate, kalman, state.learning, state.circuit, step, state.settings, words)
    check = state.consistency
    check.is_outlier = 0
    if step.has_volts:
        compute_innovation(estimate, kalman, state.circuit, state.settings, words, step.volts)
        gate_outlier(check, estimate, dt_ms, 1 if state.saved_soc >= 0 else 0)
    is_usable = step.has_volts & (1 - check.is_outlier) if estimate.noise < LARGEST_NOISE else 0
    if is_usable:
        miss = soc_miss(estimate, kalman, state.circuit, state.settings, words)
        soc = kalman.mean[SOC]
        update_from_voltage(estimate, kalman, step.eighth_inflation)
        undo_overshoot(estimate, kalman, state.circuit, state.settings, words, soc)
        widen_if_contradicted(check, estimate, kalman, miss, dt_ms)
        follow_voltage(state.mean_voltage, estimate, step)
    else:
        state.mean_voltage.drop_sigma = ONE
    if is_usable and not state.mismatch.is_raised and kalman.mean[SOC] > LOWEST_TEACHING_SOC:
        learn_resistance(state.health, estimate, state.circuit, step)
    else:
        state.health.steps_left = 0
    clamp_states(estimate, kalman)
    if check.is_outlier and check.jump_ms >= JUMP_PATIENCE_MS:
        restart_after_jump(state, words)
    elif state.settling.is_quiet or state.settling.history_ms:
        settle(
            state.settling,
            estimate,
            kalman,
            state.learning,
            state.circuit,
            step,
            state.settings,
            words,
        )
    if step.speed_mm_s and state.settling.zeroed_rate > NO_RATE:
        drive_off(state.settling, state.learning)
    age_former_soc(state)


@hot
def _update_outputs(state: State, out: "Ints", words: "Words") -> None:
    if state.cells.followed:
        _follow_the_cells(state, out, words)
    _update_charge(state, out, words)
    capacity = capacity_of(state.learning)
    update_outlook(state, out, words, capacity)
    estimate = state.estimate
    sigma = clamp(mul(estimate.soc_sigma, HEAVY_TAILS), state.consistency.least_sigma, ONE // 2)
    sigma = max(sigma, UNKNOWN_SOC_SIGMA * state.mismatch.is_raised)
    report_charge(out, state.display, state.ends, state.reserve.soc, sigma)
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
    lead = state.cells.lowest_lead
    if not state.consistency.is_outlier:
        detect_full(state.ends, estimate, kalman, state.learning, state.sample, settings, dt_ms)
        # A load that eases off at a dip is ended by one only when very little is left.
        spare = kalman.mean[SOC] + lead - state.cutoff.soc
        spare += mul(derating_of(state.cutoff, settings), DERATED_SPARE)
        cutoff_soc = max(state.reserve.uncorrected_cutoff_soc - lead, 0)
        known = state.learning.new
        detect_empty(
            state.ends, estimate, kalman, known, state.sample, settings, dt_ms, spare, cutoff_soc
        )
    add_to_interval(state.interval, estimate, state.step)
    if state.interval.hours > INTERVAL_HOURS or state.interval.flowed_soc > INTERVAL_SOC:
        close_interval(state, words)
        report_capacity(out, state.learning)
    state.reserve.soc = clamp(kalman.mean[SOC] + lead, 0, ONE)
