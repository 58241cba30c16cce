"""Which of a table's columns and rows really hold readings of one battery."""

from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from lookup_tables.errors import InputError, warn
from lookup_tables.logs.arrays import Floats
from lookup_tables.logs.header import Table
from lookup_tables.logs.headings import (
    CELL_SUM_UNIT,
    EXTREMES,
    QUANTITIES,
    cell_number,
    quantity_of,
)
from lookup_tables.logs.reading import Reading
from lookup_tables.logs.vendors import PROJECT

_POSSIBLE_IN_ANY_UNIT = (-76, 1500)  # from -60 °C in °F, to 150 °C in tenths
_NO_CELL = (0, 65_535)
_CLEARLY_A_TOTAL = 1.3
_HIGHEST_CELL = {"v": 6, "mv": 6000}


def live_channels(path: Path, table: Table, reading: Reading, repairs: Counter[str]) -> Table:
    """With one column for each quantity. Our own CSV may hold faults, so it is left as it is."""
    table = _one_battery(path, table, reading.part)
    columns, units = dict(table.columns), dict(table.units)
    for name, placeholder in table.vendor.unknown.items():
        if name in columns:
            columns[name] = np.where(columns[name] == placeholder, np.nan, columns[name])
    source = table.temperature_source
    for rival in [name for name in columns if quantity_of(name) != name and "#" in name]:
        name, values = quantity_of(rival), columns.pop(rival)
        if name == "current" and table.vendor.sums_controllers:
            columns[name] = columns[name] + interpolated(values)
            continue
        if name == "temperature":
            is_better = _is_dead(columns[name]) and not _is_dead(values)
        else:
            is_better = np.nansum(np.abs(values)) > _CLEARLY_A_TOTAL * np.nansum(
                np.abs(columns[name])
            )
        if is_better:
            columns[name], units[name] = values, units[rival]
            source = table.sources.get(rival, source)
    if table.vendor != PROJECT:
        is_chosen = "temperature" in reading.columns
        if "temperature" in columns and not is_chosen and _is_dead(columns["temperature"]):
            del columns["temperature"]
            repairs["temperatures that never give a reading, left out"] += 1
        for name in EXTREMES.keys() & columns.keys():
            if _is_dead(columns[name]):
                del columns[name]
        _tidy_the_cells(columns, units)
    if units.get("voltage") == CELL_SUM_UNIT:
        _sum_the_cells(path, columns, units)
    if "soc" in columns:
        _tidy_the_soc(columns, units)
    return replace(table, columns=columns, units=units, temperature_source=source)


def interpolated(values: Floats) -> Floats:
    """With each empty cell filled from its neighbours, or with 0 if all are empty."""
    known = np.flatnonzero(~np.isnan(values))
    return (
        np.interp(np.arange(len(values)), known, values[known])
        if len(known)
        else np.zeros(len(values))
    )


def _sum_the_cells(path: Path, columns: dict[str, Floats], units: dict[str, str]) -> None:
    cells = [name for name in columns if cell_number(name)]
    if not cells:
        raise InputError(f"{path}: it has no voltage. Give --column voltage=HEADING.")
    per_unit = QUANTITIES["voltage"].units
    volts = sum(interpolated(columns[name]) * per_unit.get(units[name], 1) for name in cells)
    columns["voltage"], units["voltage"] = np.round(volts, 9), "v"
    warn(f"{path}: it has no pack voltage, so that is taken as the sum of its {len(cells)} cells.")


def _tidy_the_soc(columns: dict[str, Floats], units: dict[str, str]) -> None:
    """It may be a fraction. Loggers write the like of -1 or 255 while they do not know it."""
    soc = columns.pop("soc")
    is_known = (soc >= 0) & (soc <= 100)
    if soc[is_known].any() and 2 * is_known.sum() >= np.sum(~np.isnan(soc)):
        is_fraction = not units["soc"] and soc[is_known].max() <= 1
        columns["soc"] = interpolated(np.where(is_known, soc, np.nan)) * (100 if is_fraction else 1)
        units["soc"] = "pct"


def _is_dead(temperatures: Floats) -> bool:
    """A channel with no sensor reads 0 all the time, or some other value that cannot be."""
    known, (low, high) = temperatures[~np.isnan(temperatures)], _POSSIBLE_IN_ANY_UNIT
    is_stuck = not len(known) or not np.ptp(known)
    return is_stuck and not (len(known) and known[0] and low < known[0] < high and known[0] != 999)


def _one_battery(path: Path, table: Table, part: str | None) -> Table:
    if "battery" not in table.columns:
        return table
    numbers = table.columns["battery"]
    names = [f"{number:g}" for number in np.unique(numbers[~np.isnan(numbers)])]
    if part is not None and part not in names:
        raise InputError(f"{path}: no battery is numbered {part!r}. It has {', '.join(names)}.")
    if part is None and len(names) > 1:
        warn(f"{path}: it has the batteries {', '.join(names)}. The first is read; --part chooses.")
    is_its = numbers == float(part or next(iter(names), "nan"))
    columns = {name: values[is_its] for name, values in table.columns.items() if name != "battery"}
    return replace(table, columns=columns, row_numbers=table.row_numbers[is_its])


def _tidy_the_cells(columns: dict[str, Floats], units: dict[str, str]) -> None:
    """Number them from 1, and drop the inputs above the pack's last cell."""
    names = sorted(
        filter(lambda name: cell_number(name) is not None, columns),
        key=lambda name: cell_number(name) or 0,
    )
    cells = [(cell_number(name) or 0, np.abs(columns.pop(name)), units.pop(name)) for name in names]
    while cells and (np.isin(cells[-1][1], _NO_CELL) | np.isnan(cells[-1][1])).all():
        cells.pop()
    for number, values, unit in cells:
        unit = unit or ("mv" if np.nanmax(values, initial=0) > 100 else "v")
        # PX4 gives the whole pack as its first cell, if it has no others.
        if len(cells) > 1 or np.nanmax(values) < _HIGHEST_CELL.get(unit, np.inf):
            name = f"cell{number + (cells[0][0] == 0)}"
            columns[name], units[name] = values, unit
