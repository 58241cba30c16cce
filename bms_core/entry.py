"""The only entry to the machine code. On a board, a second would need its own copy of it all."""

from bms_core.fixed import TYPE_CHECKING, div, hot
from bms_core.lifetime import total_kwh
from bms_core.memory import recall, remember
from bms_core.memory_check import is_sound
from bms_core.outputs import (
    report_a_start,
    report_soc,
)
from bms_core.owner import forget, report_what_lasts, set_soc
from bms_core.start import set_priors
from bms_core.state import State
from bms_core.step import take_a_sample
from bms_core.what_if import RANGE_AT_SPEED, answer

if TYPE_CHECKING:
    from bms_core.tables import Ints, Words

# What can be asked beside the what-if questions, and the number that goes with each.
BEGIN = RANGE_AT_SPEED + 1  # a saved SOC in thousandths of a percent, or -1
REMEMBER = BEGIN + 1
CHECK_A_MEMORY = REMEMBER + 1  # its length
RECALL = CHECK_A_MEMORY + 1  # likewise
SET_SOC = RECALL + 1  # in thousandths of a percent
FORGET = SET_SOC + 1
TOTAL_KWH = FORGET + 1  # which total


@hot
def enter(state: State, out: "Ints", words: "Words", ints: "Ints") -> int:
    """Take a sample with the cells' mV in `ints`, unless `state.question` asks for more."""
    question = state.question
    if not question:
        return take_a_sample(state, out, words, ints)
    state.question = 0
    number = state.supposed
    if question < BEGIN:
        return answer(state, words, question, number)
    if question == CHECK_A_MEMORY:
        return is_sound(ints, number)
    if question == TOTAL_KWH:
        return total_kwh(state.lifetime, number, state.settings)
    if question == BEGIN:
        begin(state, out, number)
    elif question == REMEMBER:
        remember(state, ints)
    elif question == SET_SOC:
        set_soc(state, out, number)
    elif question == FORGET:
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
    report_what_lasts(state, out)


@hot
def resume_from(state: State, out: "Ints", ints: "Ints", count: int) -> None:
    """Set a new state up from a sound memory."""
    recall(state, ints, count)
    if state.saved_soc >= 0:
        report_soc(out, state.saved_soc, state.saved_sigma)
    report_what_lasts(state, out)
