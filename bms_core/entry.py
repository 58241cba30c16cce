"""The only entry to the machine code. On a board, a second would need its own copy of it all."""

from bms_core.arithmetic.fixed import TYPE_CHECKING, div, hot
from bms_core.memory.check import is_sound
from bms_core.memory.save_restore import recall, remember
from bms_core.outputs.lifetime import total_kwh
from bms_core.outputs.report import report_a_start, report_soc
from bms_core.state import State
from bms_core.steps.commands import forget, report_health_and_totals, set_soc
from bms_core.steps.each_sample import take_a_sample
from bms_core.steps.start import set_priors
from bms_core.steps.what_if import RANGE_AT_SPEED, answer

if TYPE_CHECKING:
    from bms_core.model.tables import Ints, Words

# What can be asked beside the what-if requests, and the number that goes with each.
BEGIN = RANGE_AT_SPEED + 1  # Takes a saved SOC in thousandths of a percent, or -1.
REMEMBER = BEGIN + 1
CHECK_A_MEMORY = REMEMBER + 1  # Takes the memory's length.
RECALL = CHECK_A_MEMORY + 1  # Takes the memory's length.
SET_SOC = RECALL + 1  # Takes the SOC in thousandths of a percent.
FORGET = SET_SOC + 1
TOTAL_KWH = FORGET + 1  # Takes the index of a lifetime total.


@hot
def enter(state: State, out: "Ints", words: "Words", ints: "Ints") -> int:
    """Take a sample with the cells' mV in `ints`, unless `state.request` asks for more."""
    request = state.request
    if not request:
        return take_a_sample(state, out, words, ints)
    state.request = 0
    number = state.argument
    if request < BEGIN:
        return answer(state, words, request, number)
    if request == CHECK_A_MEMORY:
        return is_sound(ints, number)
    if request == TOTAL_KWH:
        return total_kwh(state.lifetime, number, state.settings)
    if request == BEGIN:
        begin(state, out, number)
    elif request == REMEMBER:
        remember(state, ints)
    elif request == SET_SOC:
        set_soc(state, out, number)
    elif request == FORGET:
        forget(state, out)
    else:
        resume_from(state, out, ints, number)
    return 0


@hot
def begin(state: State, out: "Ints", soc_mpct: int) -> None:
    """Set a new state up, with a saved SOC unless that is negative."""
    state.saved_soc = div(soc_mpct, 100_000) if soc_mpct >= 0 else -1
    set_priors(state)
    report_a_start(out, soc_mpct)
    report_health_and_totals(state, out)


@hot
def resume_from(state: State, out: "Ints", ints: "Ints", count: int) -> None:
    """Set a new state up from a sound memory."""
    recall(state, ints, count)
    if state.saved_soc >= 0:
        report_soc(out, state.saved_soc, state.saved_sigma)
    report_health_and_totals(state, out)
