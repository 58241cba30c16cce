"""Finding a log that contradicts the others: a loose contact, another cell, a wrong scale."""

import numpy as np

from lookup_tables.cell import Cell
from lookup_tables.chemistries.spread import ROOM_C
from lookup_tables.identify.noise import overpotential_v
from lookup_tables.identify.records import Record, Source
from lookup_tables.identify.thinning import per_second
from lookup_tables.logs import Log
from lookup_tables.model.extrapolation import arrhenius

_STEP_C_RATE = 0.04
_QUICK_STEP_S = 5.0
_USUAL_DROP_AT_1C_V = 0.06  # it decides between two logs that disagree
_ODD_RESISTANCE = 8.0  # times the others'; the SOC and the size of a step explain less
_ODD_MISFIT = 4.0  # times the others'
_ODD_ERROR_V = 0.03
# A sound log's error is about this, plus this share of its overpotential.
_USUAL_ERROR_V, _USUAL_ERROR_SHARE = 0.01, 0.1


def runs_backwards(log: Log) -> bool:
    """Whether its voltage rises as charge goes out."""
    if not np.ptp(log.discharged_ah):
        return False
    return bool(np.corrcoef(log.discharged_ah, log.voltage_v + 1e-12 * log.time_s)[0, 1] > 0.3)


def odd_before_fitting(sources: list[Source], capacity_ah: float) -> dict[int, str]:
    """The place of each log that would spoil even a first fit, and why."""
    logs = [source.log for source in sources]
    resistances_ohm = {n: _step_ohm(log, capacity_ah) for n, log in enumerate(logs)}
    odd = {
        n: "its voltage rises with discharge, so its current has the wrong sign"
        for n, log in enumerate(logs)
        if runs_backwards(log) and (resistances_ohm[n] or 0) <= 0
    }
    if 2 * len(odd) >= len(logs):
        return {}
    known = {
        n: resistance_ohm
        for n, resistance_ohm in resistances_ohm.items()
        if resistance_ohm and resistance_ohm > 0 and n not in odd
    }
    if len(known) > 1:
        usual_ohm = np.median([*known.values(), _USUAL_DROP_AT_1C_V / capacity_ah])
        others_ohm = min(known.values(), key=lambda it: abs(np.log(it / usual_ohm)))
        for number, r_ohm in known.items():
            if abs(np.log(r_ohm / others_ohm)) > np.log(_ODD_RESISTANCE):
                odd[number] = (
                    f"its resistance is {r_ohm / others_ohm:.2g} times the others', "
                    "as from a bad contact or a wrong unit"
                )
    return odd


def _step_ohm(log: Log, capacity_ah: float) -> float | None:
    """The usual response to a step of current, as it would be at room temperature."""
    log = per_second(log)
    step_a, step_v = np.diff(log.current_a), np.diff(log.voltage_v)
    is_step = (np.abs(step_a) > _STEP_C_RATE * capacity_ah) & (log.dt_s[1:] <= _QUICK_STEP_S)
    if np.count_nonzero(is_step) < 3:
        return None
    warmed = arrhenius(log.temperature_c[1:][is_step], ROOM_C)
    return float(np.median(-step_v[is_step] / step_a[is_step] * warmed))


def odd_after_fitting(cell: Cell, records: list[Record]) -> dict[int, str]:
    """The log that the model misses by far more than the rest, if two or more others agree."""
    usable = [n for n, record in enumerate(records) if record.weight_s.any()]
    if len(usable) < 3:
        return {}
    errors_v, misfits = {}, {}
    for number in usable:
        record, response = records[number], records[number].response(cell)
        error_v = np.abs(record.log.voltage_v - response.voltage_v)
        usual_v = _USUAL_ERROR_V + _USUAL_ERROR_SHARE * overpotential_v(response)
        errors_v[number] = np.average(error_v, weights=record.weight_s)
        misfits[number] = np.average(error_v / usual_v, weights=record.weight_s)
    worst = max(usable, key=lambda number: misfits[number])
    others = np.median([misfit for number, misfit in misfits.items() if number != worst])
    if errors_v[worst] < _ODD_ERROR_V or misfits[worst] < max(_ODD_MISFIT * others, 1):
        return {}
    return {
        worst: f"a model of the others misses it by {1000 * errors_v[worst]:.0f} mV or more, "
        "as for another cell, temperature or current scale"
    }
