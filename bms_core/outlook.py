"""What lies ahead of the pack: the cut-off, and the display, energy and times that follow from it.

The weakest cell empties the pack, and the strongest fills it.
"""

from bms_core.cruise import learn_cruising
from bms_core.cutoff import (
    OUTLIVED_DIP,
    derating_of,
    expected_spare,
    follow_discharge,
    update_cutoff,
)
from bms_core.display import update_display
from bms_core.energy import energy_of, update_all_knots, update_next_knot
from bms_core.estimator import LARGEST_LASTING_RATE, SOC
from bms_core.fixed import ONE, TYPE_CHECKING, clamp, hot, mul, product, root_sum
from bms_core.load import LONGEST_PAUSE_MS, begin_a_trip, expect_peak, update_load, warming_mc
from bms_core.margin import LARGEST_MARGIN, measure_margin
from bms_core.outputs import TIME_TO_EMPTY_S, TIME_TO_FULL_S, report_energy
from bms_core.runtime import NEVER_S, seconds_to_fill, seconds_to_move, update_mean_load
from bms_core.state import State
from bms_core.travel import learn_consumption

if TYPE_CHECKING:
    from bms_core.tables import Ints, Words

TAPER_DOUBT_BITS = 2  # A real taper is within a factor of 2^2 of the model's. Tuned.


@hot
def begin_outlook(state: State, words: "Words") -> None:
    """Work out the whole energy curve at once."""
    state.load.last_mc = state.step.temperature_mc
    state.reserve.drop_error = state.margin.drop_error
    expect_peak(state.load, derating_of(state.cutoff, state.settings))
    update_all_knots(
        state.reserve,
        state.load,
        state.circuit_ahead,
        state.settings,
        words,
        state.step.temperature_mc + warming_mc(state.load, 0),
        state.estimate.resistance,
    )


@hot
def update_outlook(state: State, out: "Ints", words: "Words", capacity: int) -> None:
    reserve = state.reserve
    _update_the_curve(state, words)
    _update_spare_and_room(state, words)
    # A load that outlives its dips is over only once it has stayed off.
    is_cut_off = state.ends.is_empty
    if state.cutoff.since_dip == OUTLIVED_DIP and state.load.pause_ms < LONGEST_PAUSE_MS:
        is_cut_off = 0
    update_display(
        state.display,
        reserve,
        state.estimate,
        state.ends,
        state.step,
        state.load.recent,
        is_cut_off,
    )
    has_wheels = state.step.speed_mm_s | state.travel.distance
    if has_wheels and learn_consumption(state.travel, state.estimate, state.step):
        learn_cruising(state.cruise, state.step)
    energy = mul(energy_of(reserve, words, reserve.soc, reserve.spare), capacity)
    sigma = root_sum(state.estimate.soc_sigma, state.cutoff.sigma)
    report_energy(out, state.travel, state.settings, energy, sigma)
    _update_times(state, out, capacity)


@hot
def _update_the_curve(state: State, words: "Words") -> None:
    load = state.load
    reserve = state.reserve
    if state.ends.is_full:
        begin_a_trip(load)
    update_load(load, state.estimate, state.step, state.settings)
    expect_peak(load, derating_of(state.cutoff, state.settings))
    case_mc = state.step.temperature_mc
    if not reserve.knot:
        case_mc += warming_mc(load, reserve.spare)
        reserve.drop_error = state.margin.drop_error
    update_next_knot(
        reserve,
        load,
        state.circuit_ahead,
        state.settings,
        words,
        case_mc,
        state.estimate.resistance,
    )


@hot
def _update_spare_and_room(state: State, words: "Words") -> None:
    estimate = state.estimate
    reserve = state.reserve
    settings = state.settings
    cutoff = state.cutoff
    margin_volts = LARGEST_MARGIN
    if state.step.has_volts and not state.consistency.is_outlier:
        measure_margin(state.margin, estimate, state.circuit, state.sample, settings, words)
        margin_volts = state.sample.lowest_volts - settings.min_volts
    update_cutoff(cutoff, reserve, estimate, state.step, settings)
    follow_discharge(
        cutoff, reserve, estimate, state.load, settings, margin_volts, state.ends.is_low
    )
    spare = expected_spare(
        cutoff, reserve.soc, estimate.soc_sigma, state.margin.least_volts, state.load.mean
    )
    reserve.spare = 0 if state.ends.is_empty else min(spare, ONE)
    room = clamp(settings.full_soc - state.kalman.mean[SOC] - state.cells.highest_lead, 0, ONE)
    # The current tells what a taper has yet to put in, within a factor, whatever the SOC is.
    taper = min(product(settings.taper_hours, max(-state.load.recent, 0)), ONE // 2)
    if state.ends.is_tapering:
        room = min(room, taper << TAPER_DOUBT_BITS)
    reserve.room = 0 if state.ends.is_full else max(room, taper >> TAPER_DOUBT_BITS)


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
