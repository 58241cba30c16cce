"""One step of the whole gauge, in order.

validate the sample, and update the protection flags      at every call
predict -> innovation -> outlier gate -> update -> clamp  about once a second
the count's errors -> mismatch -> capacity and offset     about once a minute
cells -> full and empty -> energy and range -> power      after each step of the filter
"""

from bms_core.cells import balance, update_cells, validate_cells
from bms_core.consistency import JUMP_PATIENCE_MS, gate_outlier, soc_miss, widen_if_contradicted
from bms_core.counting import INTERVAL_HOURS, INTERVAL_SOC, add_to_interval
from bms_core.cruise import learn_cruising
from bms_core.display import update_display
from bms_core.ends import detect_empty, detect_full
from bms_core.energy import energy_at, update_all_knots, update_next_knot
from bms_core.estimator import (
    LARGEST_LASTING_RATE,
    LARGEST_NOISE,
    SOC,
    UNKNOWN_SOC_SIGMA,
    clamp_states,
    compute_innovation,
    undo_overshoot,
    update_from_voltage,
)
from bms_core.fixed import ONE, TYPE_CHECKING, clamp, hot, mul, product
from bms_core.health import LOWEST_TEACHING_SOC, learn_resistance
from bms_core.known_soc import follow_voltage
from bms_core.learning import capacity_of
from bms_core.lifetime import add_to_totals
from bms_core.load import update_load, update_load_at_ends, warming_mc
from bms_core.mismatch import MISMATCH, check_voltage
from bms_core.outputs import (
    CHARGE_LIMIT_MA,
    CHARGE_LIMIT_MW,
    DISCHARGE_LIMIT_MA,
    DISCHARGE_LIMIT_MW,
    FLAGS,
    SOC_MPCT,
    TIME_TO_EMPTY_S,
    TIME_TO_FULL_S,
    report_capacity,
    report_cells,
    report_charge,
    report_energy,
    report_health,
    report_power,
    report_totals,
)
from bms_core.power import limit_power
from bms_core.prediction import predict
from bms_core.protection import (
    COLD_CHARGE,
    OUTLIER,
    OVER_TEMPERATURE,
    OVER_VOLTAGE,
    SENSOR_FAULT,
    UNDER_TEMPERATURE,
    UNDER_VOLTAGE,
    discharge_limit,
    update_flags,
)
from bms_core.runtime import NEVER_S, seconds_to_fill, seconds_to_move, update_mean_load
from bms_core.sampling import (
    LONGEST_MEAN_MS,
    LONGEST_STEP_MS,
    accumulate_sample,
    finish_step,
    reject_spike,
    set_length,
    validate_reading,
)
from bms_core.settling import NO_RATE, drive_off, settle
from bms_core.start import age_former_soc, restart_after_jump, start_filter
from bms_core.state import State
from bms_core.travel import expect_reach, learn_consumption, sure_offset
from bms_core.upkeep import close_interval

if TYPE_CHECKING:
    from bms_core.tables import Ints, Words

NO_DISCHARGE = UNDER_VOLTAGE | OVER_TEMPERATURE | UNDER_TEMPERATURE
NO_CHARGE = OVER_VOLTAGE | OVER_TEMPERATURE | UNDER_TEMPERATURE | COLD_CHARGE
NO_BALANCING = UNDER_VOLTAGE | OVER_TEMPERATURE | SENSOR_FAULT
LONGEST_STALE_MS = 5000  # For which the power limits outlast a broken sensor. Tuned.
HEAVY_TAILS = 8 * ONE // 7  # Real errors pass 3 sigma more often than a Gaussian's do. Tuned.
CUTOFF_DOUBT_BITS = 3  # The SOC at cut-off is known to 1/2^3 of itself. Tuned.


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
    if state.cells.count:
        validate_cells(state.cells, state.sample, state.settings, cell_mv)
    update_flags(state.protection, state.sample, state.settings, dt_ms)
    check_voltage(state.mismatch, state.sample, state.settings, dt_ms)
    if state.has_begun:
        dt_ms = accumulate_sample(state.step, state.sample, dt_ms)
        if dt_ms:
            _run_filter(state, words, dt_ms)
            _update_outputs(state, out, words)
    elif state.sample.has_volts:
        _take_first_voltage(state, words, dt_ms)
        _update_outputs(state, out, words)
    _raise_flags(state, out)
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
    state.load.last_mc = step.temperature_mc
    _guess_the_first_peak(state, words)


@hot
def _guess_the_first_peak(state: State, words: "Words") -> None:
    """A guess may cost a quarter of the charge that is left, so in the cold it is a lighter one."""
    load = state.load
    load.first_peak = min(load.first_peak >> 2, discharge_limit(state.settings)) << 2
    is_too_heavy = 1
    while is_too_heavy:
        load.peak = max(load.peak if state.has_history else load.typical, load.first_peak)
        case_mc = state.step.temperature_mc
        update_all_knots(
            state.reserve,
            load,
            state.circuit_ahead,
            state.settings,
            words,
            case_mc,
            state.estimate.resistance,
        )
        is_too_heavy = 0
        if (
            load.first_peak > 2 * load.typical
            and 4 * state.reserve.cutoff_soc > state.kalman.mean[SOC]
        ):
            load.first_peak >>= 1
            is_too_heavy = 1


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
    cells = state.cells
    if cells.count:
        if cells.has_volts:
            update_cells(
                cells,
                state.estimate,
                state.kalman,
                state.circuit,
                state.settings,
                words,
                state.step.dt_ms,
            )
        balance(
            cells, state.kalman, state.step, state.settings, 0 if out[FLAGS] & NO_BALANCING else 1
        )
        report_cells(out, cells, state.kalman)
    _update_charge(state, out, words)
    _update_energy_and_range(state, out, words)
    _update_power_limits(state, out)


@hot
def _update_charge(state: State, out: "Ints", words: "Words") -> None:
    """The weakest cell empties the pack, and the strongest fills it."""
    estimate = state.estimate
    kalman = state.kalman
    ends = state.ends
    reserve = state.reserve
    if not state.consistency.is_outlier:
        known = state.learning.new
        detect_full(
            ends, estimate, kalman, state.learning, state.sample, state.settings, state.step.dt_ms
        )
        spare = kalman.mean[SOC] + state.cells.lowest_lead - reserve.cutoff_soc - ends.cutoff_error
        detect_empty(
            ends, estimate, kalman, known, state.sample, state.settings, state.step.dt_ms, spare
        )
        update_load_at_ends(state.load, estimate, ends, reserve.cutoff_soc - reserve.soc)
    add_to_interval(state.interval, estimate, state.step)
    if state.interval.hours > INTERVAL_HOURS or state.interval.flowed_soc > INTERVAL_SOC:
        close_interval(state, words)
        report_capacity(out, state.learning)
    soc = clamp(kalman.mean[SOC] + state.cells.lowest_lead, 0, ONE)
    reserve.soc = clamp(soc - ends.cutoff_error, 0, ONE)
    reserve.spare = 0 if ends.is_empty else max(reserve.soc - reserve.cutoff_soc, 0)
    reserve.room = (
        0
        if ends.is_full
        else clamp(state.settings.full_soc - kalman.mean[SOC] - state.cells.highest_lead, 0, ONE)
    )
    update_display(state.display, estimate, ends, state.step, reserve.spare, reserve.room)
    sigma = clamp(mul(estimate.soc_sigma, HEAVY_TAILS), state.consistency.least_sigma, ONE // 2)
    sigma = max(sigma, UNKNOWN_SOC_SIGMA * state.mismatch.is_raised)
    report_charge(out, state.display, ends, soc, sigma)


@hot
def _update_energy_and_range(state: State, out: "Ints", words: "Words") -> None:
    estimate = state.estimate
    reserve = state.reserve
    settings = state.settings
    update_load(state.load, estimate, state.step, settings)
    warming = 0 if reserve.knot else warming_mc(state.load, reserve.spare)
    update_next_knot(
        reserve,
        state.load,
        state.circuit_ahead,
        settings,
        words,
        state.step.temperature_mc + warming,
        estimate.resistance,
    )
    has_wheels = state.step.speed_mm_s | state.travel.distance
    if has_wheels and learn_consumption(state.travel, estimate, state.step):
        learn_cruising(state.cruise, state.step)
    capacity = capacity_of(state.learning)
    energy = 0
    if reserve.spare:
        energy = mul(energy_at(reserve, words, reserve.soc), capacity)
    report_health(out, estimate, state.learning, settings)
    if add_to_totals(state.lifetime, estimate.used_soc, state.step.volts, capacity, settings):
        report_totals(out, state.lifetime, settings)
    cutoff_sigma = reserve.cutoff_soc >> CUTOFF_DOUBT_BITS
    report_energy(out, state.travel, settings, energy, estimate.soc_sigma + cutoff_sigma)
    _update_times(state, out, capacity)


@hot
def _update_times(state: State, out: "Ints", capacity: int) -> None:
    settings = state.settings
    recent = state.load.recent
    spare = mul(state.reserve.spare, capacity)
    rate = clamp(state.estimate.rate, -LARGEST_LASTING_RATE, LARGEST_LASTING_RATE)
    update_mean_load(state.mean_load, state.step, rate, recent, spare)
    out[TIME_TO_EMPTY_S] = seconds_to_move(spare, state.mean_load.rate)
    room = mul(state.reserve.room + settings.top_soc - settings.full_soc, capacity)
    if state.ends.is_tapering:  # the current then tells what is left to go better than the SOC does
        room = min(room, 2 * product(settings.taper_hours, abs(recent)))
    if state.ends.is_full:
        out[TIME_TO_FULL_S] = 0
    else:
        out[TIME_TO_FULL_S] = seconds_to_fill(settings, room, -recent) if recent < 0 else NEVER_S


@hot
def _update_power_limits(state: State, out: "Ints") -> None:
    """The limits outlast one bad sample, but not a sensor that stays broken."""
    power = state.power
    if state.step.has_volts and not state.sample.is_faulty and not state.consistency.is_outlier:
        limit_power(
            power,
            state.estimate,
            state.kalman,
            state.circuit,
            state.sample,
            state.step,
            state.settings,
        )
        power.stale_ms = 0
    elif power.stale_ms < LONGEST_STALE_MS:
        power.stale_ms += state.step.dt_ms
    else:
        power.discharge_quarter_rate = 0
        power.charge_quarter_rate = 0
    report_power(out, power, state.settings)


@hot
def _raise_flags(state: State, out: "Ints") -> None:
    flags = state.protection.flags
    flags |= MISMATCH * state.mismatch.is_raised
    out[FLAGS] = flags | (OUTLIER if state.consistency.is_outlier | state.step.spike else 0)
    if flags & NO_DISCHARGE:
        out[DISCHARGE_LIMIT_MA] = 0
        out[DISCHARGE_LIMIT_MW] = 0
    if flags & NO_CHARGE:
        out[CHARGE_LIMIT_MA] = 0
        out[CHARGE_LIMIT_MW] = 0
