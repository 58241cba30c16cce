"""What the sizes of a column's numbers say of its unit, where its heading does not."""

import numpy as np

from lookup_tables.logs.arrays import Floats
from lookup_tables.logs.headings import QUANTITIES

_VOLTS = (0.3, 900)  # from a half cell to a car
_LOWEST_PACK_V = 2.6  # of one that flies
_ONE_CELL_V = 5
_SURE_AMPERES, _MOST_AMPERES = 50, 900
_UNIX_TIME_S = (5e8, 4e9)  # from 1985 to 2096
_CLOCK_UNITS = ("s", "ms", "us", "ns")
_SURE_MILLIVOLTS = (10_000, 65_000)  # a smaller number may be a pack's hundredths of a volt
_LOGGERS_STEPS_MS = (10, 20, 25, 40, 50)  # more usual than as many seconds


def sure_unit(name: str, columns: dict[str, Floats]) -> str:
    """The one unit that the sizes allow, or nothing."""
    values = columns[name]
    if name == "voltage":
        if _is_in_millivolts(values):
            return "mv"
        return "v" if _VOLTS[0] <= typical(values) < _VOLTS[1] else ""
    if name == "current":
        peak, is_whole = np.abs(values).max(), np.array_equal(values, values.round())
        if (
            is_whole
            and peak > _MOST_AMPERES
            and _is_in_millivolts(columns.get("voltage", 0 * values))
        ):
            return "ma"
        is_a_pack = _ONE_CELL_V < typical(columns.get("voltage", values)) < _VOLTS[1]
        is_in_mv = typical(columns.get("voltage", 0 * values)) >= _VOLTS[1]
        most = _MOST_AMPERES if is_a_pack and not is_whole else _SURE_AMPERES
        return "a" if peak <= most and not (is_in_mv and is_whole) else ""
    scales = QUANTITIES["time"].units
    is_date = [
        _UNIX_TIME_S[0] < values[0] * scales[unit] < _UNIX_TIME_S[1] for unit in _CLOCK_UNITS
    ]
    return (
        _CLOCK_UNITS[is_date.index(True)]
        if any(is_date) and _has_a_sane_step(values, is_date)
        else ""
    )


def _is_in_millivolts(voltages: Floats) -> bool:
    return _SURE_MILLIVOLTS[0] <= typical(voltages) < _SURE_MILLIVOLTS[1]


def _has_a_sane_step(values: Floats, is_date: list[bool]) -> bool:
    """Microseconds since a start of 20 minutes ago are as large as a date in seconds."""
    scale = QUANTITIES["time"].units[_CLOCK_UNITS[is_date.index(True)]]
    return _usual_step(values) * scale < 900


def likely_unit(name: str, columns: dict[str, Floats]) -> str:
    """For a hint, as a user would write it."""
    if name == "voltage":
        return "mV" if typical(columns[name]) >= _VOLTS[1] else "V"
    if name == "current":
        return "A" if sure_unit(name, columns) == "a" else "mA"
    step = _usual_step(columns[name])
    if step >= 20_000 or (step >= 5000 and step % 1000):
        return "us"
    if step >= 90 or step in _LOGGERS_STEPS_MS:
        return "ms"
    return "s"


def fitting_unit(units: str, voltages: Floats) -> str:
    """The first of several that gives a possible voltage."""
    scales = QUANTITIES["voltage"].units
    fitting = (unit for unit in units.split() if typical(voltages) * scales[unit] > _LOWEST_PACK_V)
    return next(fitting, units.split()[0])


def typical(values: Floats) -> float:
    return float(np.percentile(values, 75))


def _usual_step(clock: Floats) -> float:
    steps = np.diff(clock)
    return float(np.median(steps[steps > 0])) if np.any(steps > 0) else 1.0
