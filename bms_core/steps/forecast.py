"""What lies ahead of the pack: the cut-off, and the display, energy and times that follow from it.

The weakest cell empties the pack, and the strongest fills it.
"""

from bms_core.arithmetic.fixed import ONE, TYPE_CHECKING, clamp, hot, mul, product, root_sum
from bms_core.filter.measurement import LARGEST_PAIR_RATE, SOC
from bms_core.outputs.consumption import learn_consumption
from bms_core.outputs.cruise import learn_cruising
from bms_core.outputs.cutoff import (
    OUTLIVED_DIP,
    derating_of,
    expected_soc_to_cutoff,
    follow_discharge,
    update_cutoff,
)
from bms_core.outputs.display import update_display
from bms_core.outputs.energy import energy_of, update_all_knots, update_next_knot
from bms_core.outputs.load import (
    LONGEST_PAUSE_MS,
    begin_a_trip,
    expect_peak,
    update_load,
    warming_mc,
)
from bms_core.outputs.margin import LARGEST_MARGIN, measure_margin
from bms_core.outputs.report import TIME_TO_EMPTY_S, TIME_TO_FULL_S, report_energy
from bms_core.outputs.runtime import NEVER_S, seconds_to_fill, seconds_to_move, update_mean_load
from bms_core.state import State

if TYPE_CHECKING:
    from bms_core.model.tables import Ints, Words

TAPER_TOLERANCE_BITS = 2  # A real charge taper is within a factor of 2^2 of the model's. Tuned.


@hot
def begin_forecast(state: State, words: "Words") -> None:
    """Work out the whole energy curve at once."""
    state.load.last_mc = state.step.temperature_mc
    state.energy_curve.drop_error = state.margin.drop_error
    expect_peak(state.load, derating_of(state.cutoff, state.settings))
    update_all_knots(
        state.energy_curve,
        state.load,
        state.curve_circuit,
        state.settings,
        words,
        state.step.temperature_mc + warming_mc(state.load, 0),
        state.estimate.resistance,
    )


@hot
def update_forecast(state: State, out: "Ints", words: "Words", capacity: int) -> None:
    energy_curve = state.energy_curve
    _update_the_curve(state, words)
    _update_soc_to_go(state, words)
    # A load that outlives its dips is over only once it has stayed off.
    is_cut_off = state.full_empty.is_empty
    if state.cutoff.since_dip == OUTLIVED_DIP and state.load.pause_ms < LONGEST_PAUSE_MS:
        is_cut_off = 0
    update_display(
        state.display,
        energy_curve,
        state.estimate,
        state.full_empty,
        state.step,
        state.load.recent,
        is_cut_off,
    )
    has_wheels = state.step.speed_mm_s | state.consumption.distance
    if has_wheels and learn_consumption(state.consumption, state.estimate, state.step):
        learn_cruising(state.cruise, state.step)
    energy = mul(
        energy_of(energy_curve, words, energy_curve.soc, energy_curve.soc_to_cutoff), capacity
    )
    sigma = root_sum(state.estimate.soc_sigma, state.cutoff.sigma)
    report_energy(out, state.consumption, state.settings, energy, sigma)
    _update_times(state, out, capacity)


@hot
def _update_the_curve(state: State, words: "Words") -> None:
    load = state.load
    energy_curve = state.energy_curve
    if state.full_empty.is_full:
        begin_a_trip(load)
    update_load(load, state.estimate, state.step, state.settings)
    expect_peak(load, derating_of(state.cutoff, state.settings))
    case_mc = state.step.temperature_mc
    if not energy_curve.knot:
        case_mc += warming_mc(load, energy_curve.soc_to_cutoff)
        energy_curve.drop_error = state.margin.drop_error
    update_next_knot(
        energy_curve,
        load,
        state.curve_circuit,
        state.settings,
        words,
        case_mc,
        state.estimate.resistance,
    )


@hot
def _update_soc_to_go(state: State, words: "Words") -> None:
    estimate = state.estimate
    energy_curve = state.energy_curve
    settings = state.settings
    cutoff = state.cutoff
    margin_volts = LARGEST_MARGIN
    if state.step.has_volts and not state.consistency.is_outlier:
        measure_margin(state.margin, estimate, state.circuit, state.sample, settings, words)
        margin_volts = state.sample.lowest_volts - settings.min_volts
    update_cutoff(cutoff, energy_curve, estimate, state.step, settings)
    follow_discharge(
        cutoff, energy_curve, estimate, state.load, settings, margin_volts, state.full_empty.is_low
    )
    soc_to_cutoff = expected_soc_to_cutoff(
        cutoff, energy_curve.soc, estimate.soc_sigma, state.margin.least_volts, state.load.mean
    )
    energy_curve.soc_to_cutoff = 0 if state.full_empty.is_empty else min(soc_to_cutoff, ONE)
    soc_to_full = clamp(
        settings.full_soc - state.kalman.mean[SOC] - state.cells.highest_delta, 0, ONE
    )
    # The current tells what a taper has yet to put in, within a factor, whatever the SOC is.
    taper = min(product(settings.taper_hours, max(-state.load.recent, 0)), ONE // 2)
    if state.full_empty.is_tapering:
        soc_to_full = min(soc_to_full, taper << TAPER_TOLERANCE_BITS)
    energy_curve.soc_to_full = (
        0 if state.full_empty.is_full else max(soc_to_full, taper >> TAPER_TOLERANCE_BITS)
    )


@hot
def _update_times(state: State, out: "Ints", capacity: int) -> None:
    settings = state.settings
    recent = state.load.recent
    soc_to_cutoff = mul(state.energy_curve.soc_to_cutoff, capacity)
    rate = clamp(state.estimate.rate, -LARGEST_PAIR_RATE, LARGEST_PAIR_RATE)
    update_mean_load(state.mean_load, state.step, rate, recent, soc_to_cutoff)
    out[TIME_TO_EMPTY_S] = seconds_to_move(soc_to_cutoff, state.mean_load.rate)
    soc_to_full = mul(
        state.energy_curve.soc_to_full + settings.top_soc - settings.full_soc, capacity
    )
    # In a taper, the current tells what is left to go better than the SOC does.
    if state.full_empty.is_tapering:
        soc_to_full = min(soc_to_full, 2 * product(settings.taper_hours, abs(recent)))
    if state.full_empty.is_full:
        out[TIME_TO_FULL_S] = 0
    else:
        out[TIME_TO_FULL_S] = (
            seconds_to_fill(settings, soc_to_full, -recent) if recent < 0 else NEVER_S
        )
