"""From a file of any known format to a checked `Log` in our conventions."""

import math
from pathlib import Path

import numpy as np

from lookup_tables.errors import InputError, warn
from lookup_tables.files import StrPath, read_bytes
from lookup_tables.logs.log import Floats, Log
from lookup_tables.logs.matlab import read_matlab
from lookup_tables.logs.table import Table, read_text_table, read_workbook

ROOM_TEMPERATURE_C = 25.0
_SLOW_STEP_S = 5.0
_LARGEST_VALUE = 1e12


def read_log(path: StrPath, *, temperature_c: float | None = None, part: str | None = None) -> Log:
    """Read a log, whose format is told by its content.

    `temperature_c` is used where the file records none. `part` picks one of several logs in a
    MATLAB file.
    """
    path = Path(path)
    if temperature_c is not None and not math.isfinite(temperature_c):
        raise InputError(f"{path}: {temperature_c} is not a temperature.")
    content = read_bytes(path)
    optional = set() if temperature_c is None else {"temperature_c"}
    if content.startswith(b"MATLAB"):
        table = read_matlab(path, content, part)
    elif content.startswith(b"PK\x03\x04"):
        table = read_workbook(path, content, optional)
    else:
        table = read_text_table(path, content, optional)
    _check(path, table)

    columns, sign = table.columns, table.layout.discharge_sign
    time_s, current_a = columns["time_s"], sign * columns["current_a"]
    charge_ah = _counter_ah(table)
    if charge_ah is not None and not table.layout.has_mean_current:
        current_a = _mean_current_a(time_s, current_a, charge_ah)
    if "temperature_c" not in columns and temperature_c is None:
        warn(f"{path}: no temperature is logged, so 25 °C is assumed. Give --temperature.")
    ambient_c = ROOM_TEMPERATURE_C if temperature_c is None else temperature_c
    return Log(
        path.stem,
        time_s,
        current_a,
        columns["voltage_v"],
        columns.get("temperature_c", np.full(len(time_s), float(ambient_c))),
        charge_ah,
        columns.get("speed_kmh"),
        _cell_voltages(path, columns),
    )


def _check(path: Path, table: Table) -> None:
    if not len(table.row_numbers):
        raise InputError(f"{path}: there is a header but no data. Is the file truncated?")
    for quantity, values in table.columns.items():
        for row in np.flatnonzero(~(np.abs(values) < _LARGEST_VALUE))[:1]:
            raise InputError(
                f"{path}, row {table.row_numbers[row]:.0f}: {quantity} is {values[row]}, "
                "which is no measurement. Remove the row."
            )
    time_s = table.columns["time_s"]
    for row in np.flatnonzero(np.diff(time_s) < 0)[:1] + 1:
        raise InputError(
            f"{path}, row {table.row_numbers[row]:.0f}: time goes back from {time_s[row - 1]:g} s "
            f"to {time_s[row]:g} s. Split the file there."
        )


def _counter_ah(table: Table) -> Floats | None:
    columns = table.columns
    if "charge_ah" in columns:
        return table.layout.discharge_sign * columns["charge_ah"]
    if "charged_ah" in columns and "discharged_ah" in columns:
        return _unreset(columns["discharged_ah"]) - _unreset(columns["charged_ah"])
    return None


def _unreset(counter_ah: Floats) -> Floats:
    """A one-way counter as if it had never been zeroed between cycles."""
    step_ah = np.diff(counter_ah, prepend=counter_ah[0])
    was_reset = counter_ah < -step_ah
    return np.cumsum(np.where(was_reset, counter_ah, step_ah))


def _mean_current_a(time_s: Floats, reading_a: Floats, charge_ah: Floats) -> Floats:
    """One reading says little about a long step, so the counter gives that step's mean."""
    dt_s = np.diff(time_s, prepend=time_s[0])
    step_as = 3600 * np.diff(charge_ah, prepend=charge_ah[0])
    return np.divide(step_as, dt_s, out=reading_a.copy(), where=dt_s > _SLOW_STEP_S)


def _cell_voltages(path: Path, columns: dict[str, Floats]) -> Floats | None:
    count = sum(name.startswith("cell") for name in columns)
    names = [f"cell{number}_v" for number in range(1, count + 1)]
    for name in names:
        if name not in columns:
            raise InputError(f"{path}: no column for {name}. Number the cells from 1, no gaps.")
    return np.column_stack([columns[name] for name in names]) if names else None
