"""Answers for a load that the pack is not under. They leave the estimate as it is.

run time = energy under that load / its power,   range = run time * speed
"""

from bms_core.cruise import cruising_power
from bms_core.energy import energy_of, update_all_knots
from bms_core.estimator import LARGEST_LASTING_RATE
from bms_core.fixed import LARGEST, ONE, TYPE_CHECKING, clamp, div, hot, mul
from bms_core.learning import capacity_of
from bms_core.runtime import seconds_to_move
from bms_core.sampling import FASTEST_MM_S
from bms_core.state import State
from bms_core.travel import power_of

if TYPE_CHECKING:
    from bms_core.tables import Words

CHARGE_AT_CURRENT = 1
TIME_AT_POWER = 2
RANGE_AT_SPEED = 3
EIGHTH_M_PER_MM = ONE // 8000


@hot
def answer(state: State, words: "Words", question: int, supposed: int) -> int:
    """`supposed` is the question's current in mA, power in mW or speed in mm/s."""
    settings = state.settings
    supposed = clamp(supposed, 0, LARGEST)
    capacity = capacity_of(state.learning)
    if question == CHARGE_AT_CURRENT:
        rate = div(supposed, settings.capacity_mah)
        _energy_curve_under(state, words, rate, rate)
        usable = clamp(ONE - state.supposed_reserve.cutoff_soc - state.cutoff.error, 0, ONE)
        return mul(mul(usable, capacity), settings.capacity_mah)
    if not state.has_begun or state.ends.is_empty:
        return 0
    if question == TIME_AT_POWER:
        power = div(supposed, settings.capacity_mah * settings.series)
    else:
        supposed = min(supposed, FASTEST_MM_S)
        power = cruising_power(state.cruise, state.travel.standing_power, supposed)
        if not power:
            return 0
        power = max(power - power_of(state.travel.offset, state.step.volts), 1)
    _energy_curve_under(
        state, words, div(power, state.circuit.ocv + 1), div(power, settings.min_volts)
    )
    soc = state.reserve.soc
    spare = clamp(soc - state.supposed_reserve.cutoff_soc - state.cutoff.error, 0, ONE)
    energy = mul(energy_of(state.supposed_reserve, words, soc, spare), capacity)
    seconds = seconds_to_move(energy, power)
    if question == TIME_AT_POWER:
        return seconds
    return mul(seconds << 3, supposed * EIGHTH_M_PER_MM)


@hot
def _energy_curve_under(state: State, words: "Words", rate: int, last_rate: int) -> None:
    """A steady power draws more at the cut-off voltage, which is `last_rate`."""
    load = state.supposed_load
    load.typical = min(rate, LARGEST_LASTING_RATE)
    load.peak = min(last_rate, LARGEST_LASTING_RATE)
    load.mean = load.peak - (load.peak - load.typical >> 2)
    case_mc = state.sample.temperature_mc
    reserve = state.supposed_reserve
    update_all_knots(
        reserve,
        load,
        state.supposed_circuit,
        state.settings,
        words,
        case_mc,
        state.estimate.resistance,
    )
