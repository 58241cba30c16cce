"""Clocks that read as something else: packed digits, hours and minutes, and newest first."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from lookup_tables.errors import InputError, warn
from lookup_tables.logs.arrays import Floats
from lookup_tables.logs.header import CLOCKS, Table

_TWO_FIELDS = re.compile(r"\s*(\d+):([0-5]?\d)\s*")
_LEAST_UNIX_TIME_S = 1e8
_WHOLE_DATE = 19e12  # as YYYYMMDDhhmmss


def has_two_fields(cells: Sequence[str]) -> bool:
    return any(cells) and all(_TWO_FIELDS.fullmatch(cell) for cell in cells if cell.strip())


def two_fields_s(path: Path, cells: Sequence[str], unit: str) -> Floats:
    """Of times like 10:5. `unit` is the first field's, if the heading or the user gives it."""
    found = (_TWO_FIELDS.fullmatch(cell) for cell in cells)
    first, second = np.array([it.groups() if it else (np.nan, np.nan) for it in found], float).T
    if unit in ("min", "mm:ss", "m:s"):
        return np.asarray(60 * first + second)
    if unit not in ("h", "hh:mm", "h:m"):
        # A stopwatch starts at 0, and a day that starts at 0 goes on to 23.
        if np.nanmax(first) > 23 or (first[0] == 0 and np.nanmax(first) < 23):
            raise InputError(
                f"{path}: a time like {cells[-1].strip()} may be minutes and seconds, or hours and "
                "minutes. Give --unit time=min or --unit time=h."
            )
        warn(f"{path}: its time is taken as hours and minutes. Else give --unit time=min.")
    return np.asarray(3600 * first + 60 * second)


def with_a_plain_clock(path: Path, table: Table, repairs: Counter[str]) -> Table:
    """With packed digits as seconds, and with the oldest row first."""
    name = next((name for name in CLOCKS if name in table.columns), "step_time")
    if name == "step_time":
        return table
    clock = table.columns[name]
    steps = np.diff(clock[~np.isnan(clock)])
    if np.sum(steps < 0) > max(3 * int(np.sum(steps > 0)), 1) and _is_no_countdown(table, name):
        repairs["rows that came newest first, turned round"] += len(clock)
        columns = {key: column[::-1] for key, column in table.columns.items()}
        if table.units[name] == "hms":  # dates count from the first row
            columns[name] = columns[name] - min(np.nanmin(clock), 0)
        table = replace(table, columns=columns, row_numbers=table.row_numbers[::-1])
    if not table.units[name] and (time_s := _unpacked_s(table.columns[name])) is not None:
        warn(f"{path}: its clock is the digits of the date and the time. --unit overrides that.")
        table = replace(
            table, columns=table.columns | {name: time_s}, units=table.units | {name: "s"}
        )
    return table


def _is_no_countdown(table: Table, name: str) -> bool:
    """Dates and Unix times never count down. An elapsed time must at least go back to its start."""
    least, most = np.nanmin(table.columns[name]), np.nanmax(table.columns[name])
    is_a_date = name == "date" or table.units[name] == "hms" or least > _LEAST_UNIX_TIME_S
    return bool(is_a_date or 0 <= least <= most / 100)


def _unpacked_s(clock: Floats) -> Floats | None:
    """From [[[YY]YY]MM][DD]hhmmss, if each value is such a time and the steps are steadier so."""
    is_known = np.isfinite(clock)
    digits = clock[is_known]
    if len(digits) < 3 or digits.min() < 0 or digits.max() >= 1e14:
        return None
    date, hour, minute, second = (
        digits // 1e6,
        digits // 1e4 % 100,
        digits // 100 % 100,
        digits % 100,
    )
    days = _days_of(date.astype(int))
    if days is None or hour.max() > 23 or max(minute.max(), second.max()) >= 60:
        return None
    unpacked_s = 86_400 * (days - days[0]) + 3600 * hour + 60 * minute + second
    if digits.min() < _WHOLE_DATE and _unsteadiness(unpacked_s) >= _unsteadiness(digits):
        return None
    time_s = np.full(len(clock), np.nan)
    time_s[is_known] = unpacked_s
    return time_s


def _days_of(date: np.ndarray) -> np.ndarray | None:
    year, month, day = date // 10_000, date // 100 % 100, date % 100
    if not month.any():
        return day if day.max() <= 31 else None
    if not (month.min() >= 1 and month.max() <= 12 and day.min() >= 1 and day.max() <= 31):
        return None
    if not year.any():
        is_leap = np.any((month == 2) & (day == 29))
        year = np.cumsum(np.diff(month, prepend=month[0]) < 0) + (0 if is_leap else 1)
    months = np.array(12 * (year % 100 + 30) + month - 1, "datetime64[M]")
    return np.asarray(months.astype("datetime64[D]").astype(int) + day)


def _unsteadiness(clock: Floats) -> float:
    steps = np.diff(clock)
    steps = steps[steps > 0]
    return round(float(np.std(np.log(steps))), 6) if len(steps) else 0.0
