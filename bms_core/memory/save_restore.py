"""Saving the state as integers, and restoring it. layout.py has their places."""

from bms_core.arithmetic.fixed import ONE, TYPE_CHECKING, clamp, hot
from bms_core.filter.kalman import STATES, set_prior
from bms_core.filter.known_soc import KnownSoc
from bms_core.filter.measurement import BIAS, SOC, VOLTAGE_GAIN
from bms_core.filter.sampling import FASTEST_MM_S
from bms_core.learning.capacity_offset import (
    HIGHEST_FADE,
    LARGEST_OFFSET,
    LOWEST_FADE,
    WIDEST_FADE_SIGMA,
    WIDEST_OFFSET_SIGMA,
    widen_fade,
)
from bms_core.learning.count_error import INTERVAL_HOURS, INTERVAL_SOC
from bms_core.learning.resistance import LEAST_RESISTANCE, MOST_INFORMATION, MOST_RESISTANCE
from bms_core.memory.check import KEPT_STATES, has_filter
from bms_core.memory.layout import (
    AT_CELL_DELTAS,
    AT_CONFIRMING,
    AT_COUNT_RANGE,
    AT_COVARIANCE,
    AT_CRUISING,
    AT_CUTOFF_AND_STATUS,
    AT_DIPS,
    AT_DISCHARGE,
    AT_DISPLAY,
    AT_DISTANCE,
    AT_DISTANCE_PER_ENERGY,
    AT_DRIVING_HOURS,
    AT_FADE,
    AT_FADE_BIAS,
    AT_FADE_SIGMA,
    AT_FAULT_SCORE,
    AT_HELD_VOLTS,
    AT_HOURLY_ENERGY,
    AT_HYSTERESIS_AND_TEMPERATURE,
    AT_INFORMATION,
    AT_INTERVAL,
    AT_IS_MISMATCHED,
    AT_LATEST_SOC,
    AT_LOAD_MEAN_AND_HOURS,
    AT_LOAD_TRAITS,
    AT_MEAN_RATE,
    AT_MEAN_VOLTAGE,
    AT_NET_ENERGY,
    AT_OFFSET,
    AT_OFFSET_SIGMA,
    AT_PAIR_RATES,
    AT_PENDING,
    AT_REFERENCE_SOC,
    AT_RESISTANCE,
    AT_SHIFTS,
    AT_SOC,
    AT_SOC_SIGMA,
    AT_STANDING_AND_SPREAD,
    AT_THROUGHPUT,
    AT_TOTALS,
    AT_TRIP,
    AT_TRUSTED,
    AT_TYPICAL_AND_PEAK,
    AT_UNAGED_SOC,
    AT_VERSION,
    AT_VOLTAGE_GAIN,
    IS_CONVERGING,
    IS_CURRENT,
    IS_EMPTY,
    IS_FULL,
    V1_MEMORY_INTS,
    VERSION_MARK,
)
from bms_core.outputs.consumption import USUAL_SPREAD
from bms_core.outputs.cruise import BANDS, LONGEST_SEEN_MS
from bms_core.outputs.cutoff import LARGEST_ERROR, NO_DIP, OUTLIVED_DIP, UNKNOWN_SOC
from bms_core.outputs.lifetime import MOST_ROLLOVERS, PORTION_SOC, ROLLOVER, TOTALS
from bms_core.outputs.load import LONGEST_MEAN_HOURS, MOST_BLOCKS
from bms_core.outputs.margin import LARGEST_DROP_ERROR
from bms_core.protection.cells import MOST_CELLS
from bms_core.protection.mismatch import start_range
from bms_core.state import State
from bms_core.steps.each_minute import trust_the_health

if TYPE_CHECKING:
    from bms_core.model.tables import Ints

DELTA_SHIFT = 14  # Makes a cell's SOC delta of ±1/2 fit in 10 bits.
HORIZON_UNIT_MS = 120_000


@hot
def _within(value: int, limit: int) -> int:
    return max(min(value, limit), -limit)


@hot
def _pair(high: int, low: int, shift: int) -> int:
    """Two numbers in one, each cut by `shift` bits and then held to 15."""
    half = 1 << (shift - 1)
    return (_within((high + half) >> shift, 16383) << 15) + _within((low + half) >> shift, 16383)


@hot
def _high_of(both: int, shift: int) -> int:
    return (((both >> 14) + 1) >> 1) << shift


@hot
def _low_of(both: int, shift: int) -> int:
    return (((both & 32767) ^ 16384) - 16384) << shift


@hot
def _copy(ints: "Ints", is_saving: int, place: int, value: int, low: int, high: int) -> int:
    """Save a value, or fetch the saved one, so that one list of fields serves both ways."""
    if is_saving:
        ints[place] = value
        return value
    return max(min(ints[place], high), low)


@hot
def _copy_third(ints: "Ints", is_saving: int, third: int, value: int, low: int, shift: int) -> int:
    """The same for 10 bits of an integer. `third` is three times its place, plus 0, 1 or 2."""
    place = third // 3
    bit = 10 * (third - 3 * place)
    if is_saving:
        ints[place] |= clamp((((value - low) >> (shift - 1)) + 1) >> 1, 0, 1023) << bit
        return value
    return (((ints[place] >> bit) & 1023) << shift) + low


@hot
def remember(state: State, ints: "Ints") -> None:
    """Fill in MEMORY_INTS zeros."""
    is_current = state.has_begun | state.has_history
    ints[AT_VERSION] = VERSION_MARK
    ints[AT_SOC] = state.kalman.mean[SOC] if is_current else state.saved_soc
    ints[AT_SOC_SIGMA] = state.estimate.soc_sigma if is_current else state.saved_sigma
    _copy_version_1(state, ints, 1)
    _copy_version_2(state, ints, 1)
    _copy_version_3(state, ints, 1)
    if is_current:
        _copy_the_discharge(state, ints, 1)
        _copy_the_filter(state, ints, 1)
    for band in range(BANDS):
        speed = state.cruise.speed_mm_s[band] << 10
        ints[AT_CRUISING + band] = _pair(speed, state.cruise.power[band], 14)
    for word in range(MOST_CELLS // 3):
        for third in range(3):
            soc_delta = min(
                ((state.cells.soc_delta[3 * word + third] >> (DELTA_SHIFT - 1)) + 1) >> 1, 511
            )
            ints[AT_CELL_DELTAS + word] |= (soc_delta & 1023) << (10 * third)
    status = (
        IS_CURRENT * is_current
        | IS_FULL * state.full_empty.is_full
        | IS_EMPTY * state.full_empty.is_empty
    )
    status |= IS_CONVERGING * state.display.is_jumping
    status |= ((state.mean_load.horizon_ms + HORIZON_UNIT_MS - 1) // HORIZON_UNIT_MS) << 4
    cutoff_and_blocks = (((state.cutoff.error + (1 << 13)) >> 14) << 5) | state.load.blocks
    peak = max(state.load.usual_peak, state.load.block_peak >> 1)
    estimate = state.estimate
    ints[AT_CUTOFF_AND_STATUS] = _pair(cutoff_and_blocks << 11, status << 11, 11)
    ints[AT_PAIR_RATES] = _pair(estimate.middle_rate, estimate.slow_rate, 13)
    ints[AT_HYSTERESIS_AND_TEMPERATURE] = _pair(
        estimate.hysteresis, estimate.learned_at_mc << 7, 11
    )
    ints[AT_DISPLAY] = state.display.soc
    ints[AT_TYPICAL_AND_PEAK] = _pair(state.load.typical, peak, 14)
    ints[AT_MEAN_RATE] = state.mean_load.first_lag
    ints[AT_LOAD_MEAN_AND_HOURS] = _pair(state.load.mean, state.load.mean_hours, 14)
    ints[AT_STANDING_AND_SPREAD] = _pair(
        state.consumption.standing_power, state.consumption.spread, 14
    )


@hot
def recall(state: State, ints: "Ints", count: int) -> None:
    """Fill a new state in from a sound memory, of any version."""
    state.saved_soc = max(ints[AT_SOC], -1)
    state.saved_sigma = min(abs(ints[AT_SOC_SIGMA]), ONE // 2)
    _copy_version_1(state, ints, 0)
    # Versions 1 and 2 saved no sigma of the fade, so theirs is kept with a wide one.
    widen_fade(state.learning, abs(state.learning.fade) >> 1)
    if count == V1_MEMORY_INTS:
        for cell in range(V1_MEMORY_INTS - AT_CELL_DELTAS):
            state.cells.soc_delta[cell] = _within(ints[AT_CELL_DELTAS + cell], ONE // 2)
    else:
        _copy_version_2(state, ints, 0)
        _recall_the_packed(state, ints)
        if ints[AT_VERSION] < 0:
            _copy_version_3(state, ints, 0)
        if ints[AT_CUTOFF_AND_STATUS] & IS_CURRENT and state.saved_soc >= 0:
            _recall_the_running_state(state, ints)
        if state.has_history and ints[AT_VERSION] < 0:
            _copy_the_discharge(state, ints, 0)
    trust_the_health(state)
    if state.has_history and has_filter(ints, count):
        _copy_the_filter(state, ints, 0)


@hot
def _copy_version_1(state: State, ints: "Ints", is_saving: int) -> None:
    state.learning.fade = _copy(
        ints, is_saving, AT_FADE, state.learning.fade, LOWEST_FADE, HIGHEST_FADE
    )
    estimate = state.estimate
    estimate.resistance = _copy(
        ints, is_saving, AT_RESISTANCE, estimate.resistance, LEAST_RESISTANCE, MOST_RESISTANCE
    )
    consumption = state.consumption
    consumption.distance = _copy(ints, is_saving, AT_DISTANCE, consumption.distance, 0, 16 * ONE)
    consumption.energy = _copy(
        ints, is_saving, AT_NET_ENERGY, consumption.energy, -16 * ONE, 16 * ONE
    )
    consumption.throughput = _copy(
        ints, is_saving, AT_THROUGHPUT, consumption.throughput, 0, 16 * ONE
    )
    consumption.distance_per_energy = _copy(
        ints, is_saving, AT_DISTANCE_PER_ENERGY, consumption.distance_per_energy, 0, 32 * ONE
    )


@hot
def _copy_version_2(state: State, ints: "Ints", is_saving: int) -> None:
    consumption = state.consumption
    consumption.hours = _copy(ints, is_saving, AT_DRIVING_HOURS, consumption.hours, 0, 16 * ONE)
    consumption.hourly_energy = _copy(
        ints, is_saving, AT_HOURLY_ENERGY, consumption.hourly_energy, -4 * ONE, 4 * ONE
    )
    state.learning.offset = _copy(
        ints, is_saving, AT_OFFSET, state.learning.offset, -LARGEST_OFFSET, LARGEST_OFFSET
    )
    state.health.information = _copy(
        ints, is_saving, AT_INFORMATION, state.health.information, 0, MOST_INFORMATION
    )


@hot
def _copy_version_3(state: State, ints: "Ints", is_saving: int) -> None:
    learning = state.learning
    learning.offset_sigma = _copy(
        ints, is_saving, AT_OFFSET_SIGMA, learning.offset_sigma, 0, WIDEST_OFFSET_SIGMA
    )
    learning.fade_sigma = _copy(
        ints, is_saving, AT_FADE_SIGMA, learning.fade_sigma, 1, WIDEST_FADE_SIGMA
    )
    learning.systematic_sigma = _copy(
        ints, is_saving, AT_FADE_BIAS, learning.systematic_sigma, 0, learning.fade_sigma
    )
    mismatch = state.mismatch
    mismatch.fault_score = _copy(ints, is_saving, AT_FAULT_SCORE, mismatch.fault_score, 0, ONE)
    mismatch.is_raised = _copy(ints, is_saving, AT_IS_MISMATCHED, mismatch.is_raised, 0, 1)
    cutoff = state.cutoff
    at = 3 * AT_LOAD_TRAITS
    cutoff.error_sigma_ratio = min(
        _copy_third(ints, is_saving, at, cutoff.error_sigma_ratio, 0, 15), ONE
    )
    cutoff.derating = min(_copy_third(ints, is_saving, at + 1, cutoff.derating, 0, 15), ONE)
    state.load.regenerated = _copy_third(ints, is_saving, at + 2, state.load.regenerated, 0, 14)
    lifetime = state.lifetime
    for total in range(TOTALS):
        at = AT_TOTALS + 3 * total
        lifetime.fraction[total] = _copy(ints, is_saving, at, lifetime.fraction[total], 0, ONE - 1)
        lifetime.count[total] = _copy(
            ints, is_saving, at + 1, lifetime.count[total], 0, ROLLOVER - 1
        )
        lifetime.rollovers[total] = _copy(
            ints, is_saving, at + 2, lifetime.rollovers[total], 0, MOST_ROLLOVERS
        )


@hot
def _copy_the_discharge(state: State, ints: "Ints", is_saving: int) -> None:
    cutoff = state.cutoff
    at = 3 * AT_DISCHARGE
    cutoff.soc = _copy_third(ints, is_saving, at, cutoff.soc, UNKNOWN_SOC, 15)
    cutoff.forecast_soc = _copy_third(ints, is_saving, at + 1, cutoff.forecast_soc, UNKNOWN_SOC, 15)
    cutoff.deepest_soc = _copy_third(ints, is_saving, at + 2, cutoff.deepest_soc, UNKNOWN_SOC, 15)
    at = 3 * AT_TRIP
    unshown_soc = ints[AT_SOC] - state.display.basis_soc if state.display.basis_soc >= 0 else 0
    unshown_soc = _copy_third(ints, is_saving, at, unshown_soc, -ONE, 15)
    if not is_saving:
        state.display.basis_soc = max(ints[AT_SOC] - unshown_soc, 0)
    load = state.load
    load.warmed_mc = _copy_third(ints, is_saving, at + 1, load.warmed_mc, -32768, 6)
    load.warmed_over_soc = _copy_third(ints, is_saving, at + 2, load.warmed_over_soc, -ONE, 15)


@hot
def _copy_the_filter(state: State, ints: "Ints", is_saving: int) -> None:
    kalman = state.kalman
    at = AT_COVARIANCE
    for row in range(KEPT_STATES):
        ints[AT_SHIFTS] |= (kalman.shift[row] * is_saving) << (5 * row)
        kalman.shift[row] = (ints[AT_SHIFTS] >> (5 * row)) & 31
        for column in range(row + 1):
            entry = _copy(
                ints, is_saving, at, kalman.covariance[row * STATES + column], -32 * ONE, 32 * ONE
            )
            kalman.covariance[row * STATES + column] = entry
            kalman.covariance[column * STATES + row] = entry
            at += 1
    for error in range(VOLTAGE_GAIN, BIAS + 1):
        at = AT_VOLTAGE_GAIN + error - VOLTAGE_GAIN
        kalman.mean[error] = _copy(ints, is_saving, at, kalman.mean[error], -ONE, ONE)
    state.estimate.unaged_soc = _copy(
        ints, is_saving, AT_UNAGED_SOC, state.estimate.unaged_soc, -ONE, ONE
    )
    state.full_empty.held_volts = _copy(
        ints, is_saving, AT_HELD_VOLTS, state.full_empty.held_volts, 0, 8 * ONE
    )
    cutoff = state.cutoff
    at = 3 * AT_DIPS
    cutoff.since_near = _copy_third(ints, is_saving, at, cutoff.since_near, 0, 11)
    since_dip = _copy_third(ints, is_saving, at + 1, cutoff.since_dip, NO_DIP, 8)
    cutoff.since_dip = min(since_dip, OUTLIVED_DIP)
    drop_error = _copy_third(ints, is_saving, at + 2, state.margin.drop_error, -ONE, 15)
    state.margin.drop_error = _within(drop_error, LARGEST_DROP_ERROR)
    _copy_known_soc(state.learning.latest, ints, is_saving, AT_LATEST_SOC)
    _copy_known_soc(state.learning.reference, ints, is_saving, AT_REFERENCE_SOC)
    _copy_the_counts(state, ints, is_saving)


@hot
def _copy_known_soc(known: KnownSoc, ints: "Ints", is_saving: int, at: int) -> None:
    known.soc = _copy(ints, is_saving, at, known.soc, 0, ONE)
    known.bias = _copy(ints, is_saving, at + 1, known.bias, 0, 4 * ONE)
    known.noise = _copy(ints, is_saving, at + 2, known.noise, 0, 8 * ONE)
    known.charge = _copy(ints, is_saving, at + 3, known.charge, -8 * ONE, 8 * ONE)
    known.days = _copy(ints, is_saving, at + 4, known.days, 0, 8 * ONE)
    known.drift = _copy(ints, is_saving, at + 5, known.drift, 0, 8 * ONE)


@hot
def _copy_the_counts(state: State, ints: "Ints", is_saving: int) -> None:
    sums = state.interval
    sums.hours = _copy(ints, is_saving, AT_INTERVAL, sums.hours, 0, INTERVAL_HOURS)
    sums.used_soc = _copy(
        ints, is_saving, AT_INTERVAL + 1, sums.used_soc, -INTERVAL_SOC, INTERVAL_SOC
    )
    sums.throughput_soc = _copy(
        ints, is_saving, AT_INTERVAL + 2, sums.throughput_soc, 0, INTERVAL_SOC
    )
    sums.unseen_variance = _copy(ints, is_saving, AT_INTERVAL + 3, sums.unseen_variance, 0, 8 * ONE)
    count = state.mismatch
    count.first_soc = _copy(ints, is_saving, AT_COUNT_RANGE, count.first_soc, 0, ONE)
    count.used_soc = _copy(ints, is_saving, AT_COUNT_RANGE + 1, count.used_soc, -8 * ONE, 8 * ONE)
    count.tolerance = _copy(ints, is_saving, AT_COUNT_RANGE + 2, count.tolerance, 0, 2 * ONE)
    trusted = state.trusted
    trusted.fade = _copy(ints, is_saving, AT_TRUSTED, trusted.fade, LOWEST_FADE, HIGHEST_FADE)
    trusted.fade_sigma = _copy(
        ints, is_saving, AT_TRUSTED + 1, trusted.fade_sigma, 0, WIDEST_FADE_SIGMA
    )
    trusted.resistance = _copy(
        ints, is_saving, AT_TRUSTED + 2, trusted.resistance, LEAST_RESISTANCE, MOST_RESISTANCE
    )
    trusted.throughput_soc = _copy(
        ints, is_saving, AT_TRUSTED + 3, trusted.throughput_soc, 0, 2 * ONE
    )
    lifetime = state.lifetime
    lifetime.pending_soc = _copy(
        ints, is_saving, AT_PENDING, lifetime.pending_soc, -PORTION_SOC, PORTION_SOC
    )
    lifetime.pending_energy = _copy(
        ints, is_saving, AT_PENDING + 1, lifetime.pending_energy, -ONE, ONE
    )
    mean = state.mean_voltage
    mean.drop_sigma = _copy(ints, is_saving, AT_MEAN_VOLTAGE, mean.drop_sigma, 0, ONE)
    mean.ocv = _copy(ints, is_saving, AT_MEAN_VOLTAGE + 1, mean.ocv, 0, 8 * ONE)
    mean.unconfirmed_soc = _copy(ints, is_saving, AT_CONFIRMING, mean.unconfirmed_soc, -ONE, ONE)
    mean.confirming_ocv = _copy(ints, is_saving, AT_CONFIRMING + 1, mean.confirming_ocv, 0, 8 * ONE)


@hot
def _recall_the_packed(state: State, ints: "Ints") -> None:
    for word in range(MOST_CELLS // 3):
        for third in range(3):
            soc_delta = (ints[AT_CELL_DELTAS + word] >> (10 * third)) & 1023
            state.cells.soc_delta[3 * word + third] = ((soc_delta ^ 512) - 512) << DELTA_SHIFT
    both = ints[AT_STANDING_AND_SPREAD]
    state.consumption.standing_power = _within(_high_of(both, 14), 15 * ONE)
    state.consumption.has_stood = 1 if state.consumption.standing_power else 0
    spread = min(abs(_low_of(both, 14)), ONE)
    state.consumption.spread = spread if spread else USUAL_SPREAD
    for band in range(BANDS):
        speed_mm_s = min(abs(_high_of(ints[AT_CRUISING + band], 4)), FASTEST_MM_S)
        state.cruise.speed_mm_s[band] = speed_mm_s
        state.cruise.power[band] = _within(_low_of(ints[AT_CRUISING + band], 14), 15 * ONE)
        state.cruise.seen_ms[band] = LONGEST_SEEN_MS // 2 if speed_mm_s else 0
    cutoff_error = (_high_of(ints[AT_CUTOFF_AND_STATUS], 0) >> 5) << 14
    state.cutoff.error = _within(cutoff_error, LARGEST_ERROR)
    state.estimate.learned_at_mc = _within(_low_of(ints[AT_HYSTERESIS_AND_TEMPERATURE], 4), 200_000)


@hot
def _recall_the_running_state(state: State, ints: "Ints") -> None:
    """What holds only if the gauge goes on from where it stopped."""
    state.has_history = 1
    estimate = state.estimate
    estimate.soc_sigma = state.saved_sigma
    set_prior(state.kalman, SOC, state.saved_soc, state.saved_sigma)
    start_range(state.mismatch, state.saved_soc, state.saved_sigma)
    estimate.middle_rate = _within(_high_of(ints[AT_PAIR_RATES], 13), 8 * ONE)
    estimate.slow_rate = _low_of(ints[AT_PAIR_RATES], 13)
    estimate.hysteresis = _within(_high_of(ints[AT_HYSTERESIS_AND_TEMPERATURE], 11), ONE)
    load = state.load
    load.typical = min(abs(_high_of(ints[AT_TYPICAL_AND_PEAK], 14)), 15 * ONE)
    load.usual_peak = min(abs(_low_of(ints[AT_TYPICAL_AND_PEAK], 14)), 15 * ONE)
    load.peak = load.usual_peak
    load.mean = min(abs(_high_of(ints[AT_LOAD_MEAN_AND_HOURS], 14)), 15 * ONE)
    load.mean_hours = min(abs(_low_of(ints[AT_LOAD_MEAN_AND_HOURS], 14)), LONGEST_MEAN_HOURS)
    load.blocks = min(_high_of(ints[AT_CUTOFF_AND_STATUS], 0) & 31, MOST_BLOCKS)
    status = _low_of(ints[AT_CUTOFF_AND_STATUS], 0)
    state.mean_load.rate = _within(ints[AT_MEAN_RATE], 15 * ONE)
    state.mean_load.first_lag = state.mean_load.rate
    state.mean_load.horizon_ms = ((status >> 4) & 1023) * HORIZON_UNIT_MS
    state.display.soc = min(abs(ints[AT_DISPLAY]), ONE)
    state.display.basis_soc = state.saved_soc
    state.display.start_ms = 0
    state.display.is_jumping = 1 if status & IS_CONVERGING else 0
    state.full_empty.is_full = 1 if status & IS_FULL else 0
    state.full_empty.is_empty = 1 if status & (IS_FULL | IS_EMPTY) == IS_EMPTY else 0
