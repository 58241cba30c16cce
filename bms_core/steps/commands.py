"""What a user may tell the gauge: its SOC, or to forget what it has learned."""

from bms_core.arithmetic.fixed import ONE, TYPE_CHECKING, div, hot
from bms_core.filter.kalman import ONE_SIGMA, set_prior
from bms_core.filter.measurement import BIAS, SOC, UNKNOWN_SOC_SIGMA, clamp_states
from bms_core.learning.capacity_offset import forget_known_socs
from bms_core.outputs.consumption import forget_consumption
from bms_core.outputs.cruise import BANDS
from bms_core.outputs.cutoff import forget_cutoff
from bms_core.outputs.report import (
    DISPLAY_SOC_MPCT,
    report_capacity,
    report_health,
    report_soc,
    report_totals,
)
from bms_core.protection.cells import MOST_CELLS
from bms_core.protection.mismatch import add_to_fault_score, start_range
from bms_core.state import State
from bms_core.steps.each_minute import trust_the_health
from bms_core.steps.start import SAVED_SOC_SIGMA, set_priors

if TYPE_CHECKING:
    from bms_core.model.tables import Ints


@hot
def report_health_and_totals(state: State, out: "Ints") -> None:
    report_health(out, state.estimate, state.learning, state.settings)
    report_capacity(out, state.learning)
    report_totals(out, state.lifetime, state.settings)


@hot
def set_soc(state: State, out: "Ints", soc_mpct: int) -> None:
    """Set the weakest cell's SOC, which is the reported one. No capacity is learned from it."""
    told = div(soc_mpct, 100_000)
    soc = min(told - state.cells.lowest_delta, ONE)
    set_prior(state.kalman, SOC, soc, SAVED_SOC_SIGMA)
    set_prior(state.kalman, BIAS, 0, ONE_SIGMA)
    clamp_states(state.estimate, state.kalman)
    forget_known_socs(state.learning)
    # A wide range, since a wrong SOC from the user is no fault of a sensor.
    start_range(state.mismatch, soc, UNKNOWN_SOC_SIGMA)
    state.saved_soc = -1 if state.has_begun else soc
    state.saved_sigma = 0
    state.full_empty.is_full = 0
    state.full_empty.is_empty = 0
    state.display.soc = told
    state.display.basis_soc = -1  # so that it shows the new SOC at once
    report_soc(out, told, SAVED_SOC_SIGMA)
    out[DISPLAY_SOC_MPCT] = soc_mpct


@hot
def forget(state: State, out: "Ints") -> None:
    state.learning.fade = 0
    state.learning.fade_sigma = 0
    set_priors(state)
    state.estimate.resistance = ONE
    state.health.information = 0
    state.health.steps_left = 0
    forget_cutoff(state.cutoff)
    state.margin.drop_error = 0
    trust_the_health(state)
    add_to_fault_score(state.mismatch, -ONE)
    start_range(state.mismatch, state.kalman.mean[SOC], state.estimate.soc_sigma)
    forget_consumption(state.consumption, state.settings.expected_distance_per_energy)
    for band in range(BANDS):
        state.cruise.seen_ms[band] = 0
        state.cruise.speed_mm_s[band] = 0
    for cell in range(MOST_CELLS):
        state.cells.soc_delta[cell] = 0
    report_health_and_totals(state, out)
