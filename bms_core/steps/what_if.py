"""Answers for a load that the pack is not under. They leave the estimate as it is.

run time = energy under that load / its power,   range = run time * speed
"""

from bms_core.arithmetic.fixed import LARGEST, ONE, TYPE_CHECKING, clamp, div, hot, mul
from bms_core.filter.measurement import LARGEST_PAIR_RATE
from bms_core.filter.sampling import FASTEST_MM_S
from bms_core.learning.capacity_offset import capacity_of
from bms_core.outputs.consumption import power_of
from bms_core.outputs.cruise import cruising_power
from bms_core.outputs.energy import energy_of, update_all_knots
from bms_core.outputs.runtime import seconds_to_move
from bms_core.state import State

if TYPE_CHECKING:
    from bms_core.model.tables import Words

CHARGE_AT_CURRENT = 1
TIME_AT_POWER = 2
RANGE_AT_SPEED = 3
EIGHTH_M_PER_MM = ONE // 8000


@hot
def answer(state: State, words: "Words", request: int, argument: int) -> int:
    """`argument` is the request's current in mA, power in mW or speed in mm/s."""
    settings = state.settings
    argument = clamp(argument, 0, LARGEST)
    capacity = capacity_of(state.learning)
    if request == CHARGE_AT_CURRENT:
        rate = div(argument, settings.capacity_mah)
        _energy_curve_under(state, words, rate, rate)
        usable = clamp(ONE - state.what_if_curve.cutoff_soc - state.cutoff.error, 0, ONE)
        return mul(mul(usable, capacity), settings.capacity_mah)
    if not state.has_begun or state.full_empty.is_empty:
        return 0
    if request == TIME_AT_POWER:
        power = div(argument, settings.capacity_mah * settings.series)
    else:
        argument = min(argument, FASTEST_MM_S)
        power = cruising_power(state.cruise, state.consumption.standing_power, argument)
        if not power:
            return 0
        power = max(power - power_of(state.consumption.offset, state.step.volts), 1)
    _energy_curve_under(
        state, words, div(power, state.circuit.ocv + 1), div(power, settings.min_volts)
    )
    soc = state.energy_curve.soc
    soc_to_cutoff = clamp(soc - state.what_if_curve.cutoff_soc - state.cutoff.error, 0, ONE)
    energy = mul(energy_of(state.what_if_curve, words, soc, soc_to_cutoff), capacity)
    seconds = seconds_to_move(energy, power)
    if request == TIME_AT_POWER:
        return seconds
    return mul(seconds << 3, argument * EIGHTH_M_PER_MM)


@hot
def _energy_curve_under(state: State, words: "Words", rate: int, last_rate: int) -> None:
    """A steady power draws more at the cut-off voltage, which is `last_rate`."""
    load = state.what_if_load
    load.typical = min(rate, LARGEST_PAIR_RATE)
    load.peak = min(last_rate, LARGEST_PAIR_RATE)
    load.mean = load.peak - ((load.peak - load.typical) >> 2)
    case_mc = state.sample.temperature_mc
    energy_curve = state.what_if_curve
    update_all_knots(
        energy_curve,
        load,
        state.what_if_circuit,
        state.settings,
        words,
        case_mc,
        state.estimate.resistance,
    )
