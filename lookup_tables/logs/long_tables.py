"""Tables with one reading to a row, as Home Assistant, InfluxDB and Car Scanner export them."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from lookup_tables.errors import InputError, warn
from lookup_tables.logs import values
from lookup_tables.logs.arrays import Floats
from lookup_tables.logs.channels import interpolated
from lookup_tables.logs.header import CLOCKS, Header, Table
from lookup_tables.logs.headings import words
from lookup_tables.logs.reading import Reading
from lookup_tables.logs.refusal import for_missing_columns
from lookup_tables.logs.vendor import Vendor
from lookup_tables.logs.vendors import GENERIC

HOME_ASSISTANT = Vendor("Home Assistant", discharge_sign=None, may_lack_a_sign=True, holds=True)
# For each column of such a table, its headings' words, the most telling first.
_HEADINGS = {
    "time": ("last changed", "last updated", "time", "timestamp", "seconds", "datetime", "date"),
    "name": ("entity id", "field", "pid", "topic", "metric", "sensor", "signal", "series", "name"),
    "value": ("value", "state"),
    "unit": ("units", "unit", "unit of measurement"),
}
_MOST_SERIES = 2000


@dataclass
class _Series:
    unit: str
    row_numbers: list[int] = field(default_factory=list)
    times: list[str] = field(default_factory=list)
    readings: list[str] = field(default_factory=list)


def long_layout(row: list[str]) -> dict[str, int] | None:
    """The place of each column, if the row is the header of such a table."""
    if not any(cell.strip(' _"').lower() in _HEADINGS["value"] for cell in row):
        return None
    headings = list(map(words, row))
    places = {
        column: headings.index(heading)
        for column, known in _HEADINGS.items()
        for heading in reversed(known)
        if heading in headings
    }
    return places if {"time", "name", "value"} <= places.keys() else None


def read_long_table(
    path: Path, top: list[str], rows: Iterator[tuple[int, list[str]]], reading: Reading
) -> Table:
    """`top` is its header. Each series is then named as a column's heading would name it."""
    series = _series_in(path, top, rows)
    is_held = "entity id" in map(words, top)
    headings = [f"{name} ({it.unit})" if it.unit else name for name, it in series.items()]
    clock = "time (s)" if "seconds" in map(words, top) else "time"
    header = Header([clock, *headings], reading, HOME_ASSISTANT if is_held else GENERIC)
    if header.missing:
        raise InputError(f"{path}: {for_missing_columns(header, [])}")
    chosen, listed = header.chosen(path), list(series.values())
    used = {name: listed[it.index - 1] for name, it in chosen.items() if name not in CLOCKS}
    times = [text for one in used.values() for text in one.times]
    row_numbers = np.array([number for one in used.values() for number in one.row_numbers], float)
    time_s, is_clock = _times_s(path, times, row_numbers), values.is_clock(times)
    ends = np.cumsum([len(one.times) for one in used.values()])
    moments_s, first_rows = np.unique(time_s, return_index=True)
    columns = {"time": moments_s - moments_s[0] * is_clock}
    for (name, one), own_s in zip(used.items(), np.split(time_s, ends[:-1]), strict=True):
        order = np.argsort(own_s, kind="stable")
        place = _held if is_held else _placed
        columns[name] = place(moments_s, own_s[order], _numbers(path, one)[order])
    if is_held:
        _bridge_the_outages(path, columns)
    units = {name: it.unit for name, it in chosen.items()} | ({"time": "s"} if is_clock else {})
    return header.table(columns, units, row_numbers[first_rows], chosen)


def _series_in(
    path: Path, top: list[str], rows: Iterator[tuple[int, list[str]]]
) -> dict[str, _Series]:
    found: dict[str, _Series] = defaultdict(lambda: _Series(""))
    places = long_layout(top) or {}
    for number, row in rows:
        if row[:1] and row[0].startswith("#"):  # InfluxDB annotates each of its tables
            continue
        if new := long_layout(row):
            places = new
        elif len(row) > max(places.values()) and row[places["time"]].strip():
            one = found[row[places["name"]].strip()]
            one.unit = one.unit or (row[places["unit"]].strip() if "unit" in places else "")
            one.row_numbers.append(number)
            one.times.append(row[places["time"]])
            one.readings.append(row[places["value"]])
            if len(found) > _MOST_SERIES:
                raise InputError(
                    f"{path}: it has over {_MOST_SERIES} series. Export the battery's."
                )
    if not found:
        raise InputError(f"{path}: there is a header but no data. Is the file truncated?")
    return found


def _times_s(path: Path, times: list[str], row_numbers: Floats) -> Floats:
    try:
        if values.is_clock(times):
            time_s = values.clock_s(times)
        else:
            time_s = values.numbers(times, values.decimal_mark(times))
        for index in np.flatnonzero(~np.isfinite(time_s))[:1]:
            raise values.BadCellError(int(index), times[index])
    except values.BadCellError as error:
        raise InputError(
            f"{path}, row {row_numbers[error.index]:.0f}: the time is {error.text[:40]!r}, "
            "where a number or a whole date belongs."
        ) from None
    return time_s


def _numbers(path: Path, series: _Series) -> Floats:
    """A word such as `unavailable` is no reading. A number that cannot be read is an error."""
    texts = series.readings
    mark = values.decimal_mark(texts)
    with suppress(values.BadCellError):
        return values.numbers(texts, mark)
    known = dict.fromkeys(texts, np.nan)
    for text in known:
        try:
            known[text] = values.numbers([text], mark)[0]
        except values.BadCellError:
            if any(map(str.isdigit, text)):
                raise InputError(
                    f"{path}, row {series.row_numbers[texts.index(text)]}: the value is "
                    f"{text[:40]!r}, where a number belongs."
                ) from None
    return np.array([known[text] for text in texts])


def _placed(moments_s: Floats, own_s: Floats, readings: Floats) -> Floats:
    column = np.full(len(moments_s), np.nan)
    column[np.searchsorted(moments_s, own_s)] = readings
    return column


def _held(moments_s: Floats, own_s: Floats, readings: Floats) -> Floats:
    """A state holds until it changes, and a row of ours tells of the time before it."""
    return readings[np.maximum(np.searchsorted(own_s, moments_s) - 1, 0)]


def _bridge_the_outages(path: Path, columns: dict[str, Floats]) -> None:
    """Nothing is counted while the current or the voltage is unavailable."""
    if "current" not in columns or "voltage" not in columns:
        return
    is_out = np.isnan(columns["current"]) | np.isnan(columns["voltage"])
    if is_out.any() and not is_out.all():
        out_s = np.diff(columns["time"], prepend=columns["time"][0])[is_out].sum()
        warn(f"{path}: a sensor is unavailable for {out_s / 60:.3g} min, which count as a rest.")
        columns["current"] = np.where(is_out, 0, columns["current"])
        columns["voltage"] = interpolated(np.where(is_out, np.nan, columns["voltage"]))
