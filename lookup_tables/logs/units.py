"""A table's columns in our units, with its empty cells dealt with."""

from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from lookup_tables.errors import InputError, warn
from lookup_tables.logs.arrays import Floats
from lookup_tables.logs.counter import gains
from lookup_tables.logs.header import CLOCKS, Table
from lookup_tables.logs.headings import (
    CHARGE_STEP_UNIT,
    POWER_MARK,
    POWER_UNITS,
    QUANTITIES,
    ZEROS,
    quantity_of,
)
from lookup_tables.logs.reading import Reading
from lookup_tables.logs.unstated_units import settle_by_the_sizes
from lookup_tables.logs.vendors import PROJECT

_LARGEST_VALUE = 1e19
_PERIOD_TOLERANCE = 0.2


def clock_of(table: Table) -> str:
    return next(clock for clock in CLOCKS if clock in table.columns)


def with_a_clock(path: Path, table: Table, period_s: float | None) -> Table:
    """Rows with no time come at a steady rate: the user's, or the one that the charge shows."""
    if any(name in table.columns for name in CLOCKS):
        return table
    if period_s is None:
        period_s = _period_by_the_counter(path, table)
        warn(f"{path}: it has no clock. By its charge, a row is {period_s:g} s. --period sets it.")
    time_s: Floats = np.arange(len(table.row_numbers), dtype=np.float64) * period_s
    columns = table.columns | {"time": time_s.round(9)}
    return replace(table, columns=columns, units=table.units | {"time": "s"})


def _period_by_the_counter(path: Path, table: Table) -> float:
    current_a, count_ah = (
        table.columns.get(name, np.zeros(1))
        * QUANTITIES[name].units.get(table.units.get(name, ""), 1)
        for name in ("current", "counter")
    )
    known_ah = count_ah[~np.isnan(count_ah)]
    moved_ah = np.abs(gains(known_ah)).sum() if len(known_ah) else 0
    for period_s in table.vendor.periods_s:
        if (
            abs(np.nansum(np.abs(current_a)) * period_s / 3600 - moved_ah)
            < _PERIOD_TOLERANCE * moved_ah
        ):
            return period_s
    usual = " or ".join(f"{period_s:g}" for period_s in table.vendor.periods_s)
    raise InputError(
        f"{path}: it has no clock, nor does its charge show the rate. Give --period {usual}."
    )


def filled(path: Path, table: Table, repairs: Counter[str], needed: tuple[str, ...]) -> Table:
    """A row with no time or no `needed` value is dropped. Other columns are often logged slower."""
    essential, listed = (
        (clock_of(table), *needed),
        f"time{', ' if needed[1:] else ' or '}{' or '.join(needed)}",
    )
    for name, values in table.columns.items():
        for row in np.flatnonzero(np.abs(values) >= _LARGEST_VALUE)[:1]:
            raise InputError(
                f"{path}, row {table.row_numbers[row]:.0f}: the {name} is {values[row]}, "
                "which is no measurement. Remove the row."
            )
    is_long = _has_a_row_for_each_reading(table, needed)
    on_each_row = essential[:2] if is_long else essential
    is_kept = ~np.any([np.isnan(table.columns[it]) for it in on_each_row], axis=0)
    is_sparse = is_long or table.vendor.is_sparse
    if not is_kept.any() or (2 * is_kept.sum() < len(is_kept) and not is_sparse):
        raise InputError(
            f"{path}, row {table.row_numbers[np.argmin(is_kept)]:.0f}: from here, most rows lack "
            f"their {listed}. Export them at one rate."
        )
    if is_long:
        return _at_the_rows(table, is_kept)
    repairs[f"rows with no {listed}, dropped"] += int((~is_kept).sum())
    columns = {}
    for name, values in table.columns.items():
        kept = values[is_kept]
        known = np.flatnonzero(~np.isnan(values))  # which may be on rows of their own
        if not (empty := int(np.isnan(kept).sum())):
            columns[name] = kept
        elif len(known) and name != "step":
            repairs["empty cells, filled from their neighbours"] += empty
            columns[name] = np.interp(np.flatnonzero(is_kept), known, values[known])
        elif name not in ("step", "date"):
            repairs[f"{name} columns with no values, left out"] += 1
    return replace(table, columns=columns, row_numbers=table.row_numbers[is_kept])


def _has_a_row_for_each_reading(table: Table, needed: tuple[str, ...]) -> bool:
    """As a logger writes that asks for one value after another."""
    is_given = np.array([~np.isnan(table.columns[name]) for name in needed])
    apart = is_given.sum(axis=1).min() - is_given.all(axis=0).sum()
    return bool(apart > max(is_given.all(axis=0).sum(), 1))


def _at_the_rows(table: Table, is_kept: np.ndarray) -> Table:
    """Each column as it was at the times of these rows, between its own readings."""
    clock = table.columns[clock_of(table)]
    is_timed = ~np.isnan(clock)
    moments = clock if np.all(np.diff(clock[is_timed]) >= 0) else np.arange(len(clock), dtype=float)
    columns = {}
    for name, values in table.columns.items():
        if (is_known := is_timed & ~np.isnan(values)).any():
            between = np.interp(moments[is_kept], moments[is_known], values[is_known])
            columns[name] = np.where(is_known[is_kept], values[is_kept], between)
    return replace(table, columns=columns, row_numbers=table.row_numbers[is_kept])


def in_our_units(path: Path, table: Table, reading: Reading) -> dict[str, Floats]:
    units, clock, needed = dict(table.units), clock_of(table), reading.essential
    if not units[clock] and clock != "date" and "date" in table.columns:
        units[clock] = _unit_by_the_dates(table.columns[clock], table.columns["date"])
    if units.get("temperature") not in QUANTITIES["temperature"].units:
        units["temperature"] = "c"  # its degree sign seldom survives an export
    for name in units.keys() & {"coldest", "hottest"}:
        units[name] = units[name] if units[name] in QUANTITIES[name].units else units["temperature"]
    for name in table.columns.keys() & {"lowest_cell", "highest_cell"}:
        units[name] = units[name] or ("mv" if table.columns[name].max() > 100 else "v")
    if is_charge_step := units.get("current") == CHARGE_STEP_UNIT:
        units["current"] = "ma"
    if power_unit := _power_unit(path, units.get("current", "")):
        units["current"] = "a"
    units |= settle_by_the_sizes(path, replace(table, units=units), clock, reading)
    columns = {}
    for name, values in table.columns.items():
        known = QUANTITIES[quantity_of(name)].units
        scale = known.get(units[name] or "v" * name.startswith("cell")) if known else 1
        if scale is None and name == "speed":
            warn(f"{path}: the speed has no known unit, so it is unused. Give --unit speed=km/h.")
        if scale is None and name in ("slope", "elevation"):
            raise InputError(f"{path}: head the {name} slope_pct, slope_deg or elevation_m.")
        if scale is not None:
            zero = ZEROS.get(units[name], 0) if known is QUANTITIES["temperature"].units else 0
            # Dividing by 1000 gives the nearest float to the decimal, where times 0.001 may not.
            columns[name] = (values - zero) * scale if scale >= 1 else (values - zero) / (1 / scale)
    if is_charge_step:
        columns["current"] = _current_by_its_charge(columns[clock], columns["current"])
    if power_unit:
        power_w, volts = columns["current"] * POWER_UNITS[power_unit], columns["voltage"]
        columns["current"] = np.divide(power_w, volts, out=np.zeros(len(volts)), where=volts > 0)
    if units.get("slope") in ("deg", "degrees"):
        columns["slope"] = 100 * np.tan(np.radians(columns["slope"]))
    if "voltage" in needed:
        _check_sizes(path, columns)
    if "voltage" in needed and table.vendor != PROJECT:  # ours may hold faults, for the gauge
        _check_for_error_codes(path, columns, table.row_numbers)
    return columns


def _power_unit(path: Path, current_unit: str) -> str:
    """If the current's column is really a power. Else nothing."""
    if not current_unit.startswith(POWER_MARK):
        return ""
    unit = current_unit.removeprefix(POWER_MARK)
    if unit not in (*POWER_UNITS, "", "?"):
        raise InputError(f"{path}: the power is in {unit!r}. Give --unit power=W, mW or kW.")
    in_watts = "" if unit in POWER_UNITS else ", in watts unless --unit says otherwise,"
    warn(f"{path}: it has no current, so that is taken as its power{in_watts} over its voltage.")
    return unit if unit in POWER_UNITS else "w"


def _current_by_its_charge(time_s: Floats, moved_ah: Floats) -> Floats:
    dt_s = np.diff(time_s, prepend=time_s[0])
    return np.asarray(np.divide(3600 * moved_ah, dt_s, out=np.zeros(len(dt_s)), where=dt_s > 0))


def _unit_by_the_dates(clock: Floats, dates_s: Floats) -> str:
    counted, passed_s = np.diff(clock).clip(min=0).sum(), dates_s[-1] - dates_s[0]
    units = QUANTITIES["time"].units
    return next(
        (unit for unit in units if passed_s > 0 and 0.5 < counted * units[unit] / passed_s < 2), ""
    )


def _check_sizes(path: Path, columns: dict[str, Floats]) -> None:
    if not 0 <= (volts := np.percentile(columns["voltage"], 75)) < 2000:
        raise InputError(
            f"{path}: the voltage is about {volts:g} V. If that is mV, give --unit voltage=mV."
        )
    if 0 < volts < 0.02:
        raise InputError(
            f"{path}: the voltage is only {1000 * volts:g} mV. Check its unit, and save the "
            "numbers with no thousands mark."
        )
    if "temperature" in columns and 200 < np.median(columns["temperature"]) < 400:
        raise InputError(
            f"{path}: the temperature is over 200 °C. If that is kelvin, give --unit temperature=K."
        )


def _check_for_error_codes(path: Path, columns: dict[str, Floats], row_numbers: Floats) -> None:
    """Loggers write the like of 9999 for a reading that failed."""
    sizes_a = np.abs(columns["current"])
    loaded_a = sizes_a[sizes_a > 0]
    usual_a = np.percentile(loaded_a, 99, method="lower") if len(loaded_a) > 20 else np.inf
    wild = {
        "current": (sizes_a > max(500 * usual_a, 900)),
        "voltage": np.abs(columns["voltage"]) > 20 * max(np.percentile(columns["voltage"], 75), 1),
        "temperature": np.abs(columns.get("temperature", 0 * sizes_a) - 200) > 300,
    }
    for name, is_wild in wild.items():
        for row in np.flatnonzero(is_wild)[:1]:
            cure = "Give --temperature" if name == "temperature" else "Remove the row"
            raise InputError(
                f"{path}, row {row_numbers[row]:.0f}: the {name} is {columns[name][row]:g}, which "
                f"looks like a sensor's error code. {cure}, or empty such cells."
            )
