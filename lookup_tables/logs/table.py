"""One reader for every table of text, be it a delimited file or a workbook's sheets."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from itertools import chain, islice
from pathlib import Path

import numpy as np

from lookup_tables.errors import InputError, NotALogError
from lookup_tables.logs import values
from lookup_tables.logs.bulk import Cells
from lookup_tables.logs.header import CLOCKS, Header, Table, spare_among
from lookup_tables.logs.headings import Column
from lookup_tables.logs.log import Floats
from lookup_tables.logs.reading import Reading
from lookup_tables.logs.vendors import PROJECT_COLUMNS, implied_header

MOST_ROWS = 50_000_000
_HEADER_SEARCH_ROWS = 1000
_MOST_COLUMNS = 2000
_ROWS_AT_ONCE = 2000
Rows = Iterator[list[str]]
Bulk = Callable[[int, dict[int, bool], str], Iterator[tuple[Floats, Cells]]]


def read_table(path: Path, ways: Iterable[tuple[Rows, Bulk | None]], reading: Reading) -> Table:
    """Take the first way to read the file (a delimiter, a sheet) that shows a whole header."""
    nearest: tuple[int, Header] | None = None
    for rows, bulk in ways:
        top = list(islice(rows, _HEADER_SEARCH_ROWS))
        for number, header in _candidates(top, reading):
            if not header.missing:
                while number < len(top) and not "".join(top[number]).strip():
                    number += 1
                number += number < len(top) and header.take_units(top[number])
                return _gathered(
                    path, header, enumerate(chain(top[number:], rows), number + 1), bulk
                )
            if header.likeness > (nearest[1].likeness if nearest else 1):
                nearest = number, header
    if nearest:
        raise InputError(f"{path}, row {nearest[0]}: {nearest[1].complaint()}")
    if "speed" in reading.essential:
        raise NotALogError(f"{path}: no header that we know. Give it the columns time_s,speed_kmh.")
    raise NotALogError(
        f"{path}: no header that we know. Give it the columns {','.join(PROJECT_COLUMNS)}, "
        "or name its own with --column time=HEADING and so on."
    )


def _candidates(top: list[list[str]], reading: Reading) -> Iterator[tuple[int, Header]]:
    """Each with the count of rows before its data."""
    for index, row in enumerate(top):
        if implied := implied_header(row):
            yield index, Header(implied, reading)
        elif (
            2 <= len(row) <= _MOST_COLUMNS
            and sum(it.strip()[:1].isdigit() for it in row) < len(row) / 2
        ):
            yield index + 1, Header(row, reading)


def _gathered(
    path: Path, header: Header, rows: Iterator[tuple[int, list[str]]], bulk: Bulk | None
) -> Table:
    chosen = header.chosen(path)
    chunks = _chunks(_records(path, header, chosen, rows), chosen)
    first = next(chunks, None)
    if first is None:
        raise InputError(f"{path}: there is a header but no data. Is the file truncated?")
    numbers, sample = first[0], {name: first[1][it.index] for name, it in chosen.items()}
    clocks = [name for name in CLOCKS if values.is_clock(sample.get(name, []))]
    is_split = clocks == ["time"] and values.is_day(sample.get("date", []))
    clocks += ["date"] * is_split
    mark = values.decimal_mark([it for name in sample if name not in clocks for it in sample[name]])
    mark = mark or "." * any(it.unit == "mv" for it in chosen.values())  # so 3,700 mV is no decimal
    units = {name: "hms" if name in clocks else it.unit for name, it in chosen.items()}
    spare = spare_among(chosen)

    def table_of(chunks: Iterable[tuple[Floats, Cells]]) -> Table:
        parts: dict[str, list[Floats]] = {name: [] for name in chosen if name not in clocks}
        # Dates are parsed whole, to settle the order of day and month.
        texts: dict[str, list[str]] = {name: [] for name in clocks}
        all_numbers, count = [], 0
        for numbers, cells in chunks:
            all_numbers.append(numbers)
            if (count := count + len(numbers)) > MOST_ROWS:
                raise InputError(f"{path}: it has over {MOST_ROWS:,} rows. Split it.")
            for name, part in parts.items():
                it = cells[chosen[name].index]
                part.append(
                    _parsed(path, name, it, numbers, mark, spare) if isinstance(it, list) else it
                )
            for name in texts:
                texts[name] += cells[chosen[name].index]
        if is_split:  # the day is in one column, and the time of day in another
            days_and_times = zip(texts.pop("date"), texts["time"], strict=True)
            texts["time"] = [f"{day.strip()} {time.strip()}" for day, time in days_and_times]
        row_numbers = np.concatenate(all_numbers)
        columns = {name: np.concatenate(parts.pop(name)) for name in list(parts)}
        columns |= {
            name: _parsed(path, name, it, row_numbers, None, spare) for name, it in texts.items()
        }
        return Table(header.vendor, columns, units, row_numbers)

    if bulk and len(numbers) == _ROWS_AT_ONCE and not header.vendor.is_nested:
        is_text = {it.index: name in (*clocks, "state") for name, it in chosen.items()}
        with suppress(ValueError, KeyError):  # row by row, a fault is mended or named
            return table_of(bulk(int(numbers[0]), is_text, mark))
    return table_of(chain([first], chunks))


def _chunks(
    records: Iterator[tuple[int, list[str]]], chosen: dict[str, Column]
) -> Iterator[tuple[Floats, Cells]]:
    while chunk := list(islice(records, _ROWS_AT_ONCE)):
        cells = {it.index: [row[it.index] for _, row in chunk] for it in chosen.values()}
        yield np.array([number for number, _ in chunk], float), cells


def _records(
    path: Path, header: Header, chosen: dict[str, Column], rows: Iterator[tuple[int, list[str]]]
) -> Iterator[tuple[int, list[str]]]:
    """The rows of data, each long enough for every chosen column."""
    needed = 1 + max(it.index for it in chosen.values())
    current = chosen[header.essential[0]].index
    heading, width = header.cells[current], len(header.cells)
    indent = (
        next(n for n, it in enumerate(header.cells) if it.strip()) if header.vendor.is_nested else 0
    )
    short_at = is_first = 0
    for number, row in rows:
        if (len(row) <= current or not row[current].strip()) and not "".join(row).strip():
            continue
        if (indent and "".join(row[:indent]).strip()) or row[current : current + 1] == [heading]:
            continue
        if not is_first:
            is_first, width = 1, max(width, len(row))
        # A stray delimiter, such as an unquoted decimal comma, shifts every later column.
        if len(row) > width and "".join(row[width:]).strip():
            raise InputError(f"{path}, row {number}: {len(row)} fields where {width} belong.")
        short_at = 0
        if len(row) < needed:
            short_at, row = number, row + [""] * needed
        yield number, row
    if short_at:
        raise InputError(f"{path}, row {short_at}: it ends early. Is the file truncated?")


def _parsed(
    path: Path, name: str, cells: list[str], row_numbers: Floats, mark: str | None, spare: set[str]
) -> Floats:
    """With no `mark`, the cells are durations or dates."""
    if name == "state":
        return values.directions(cells)
    try:
        return values.clock_s(cells) if mark is None else values.numbers(cells, mark)
    except values.BadCellError as error:
        if name in spare:
            return np.full(len(cells), np.nan)
        kind = "a time, as h:m:s or a whole date," if mark is None else "a number"
        raise InputError(
            f"{path}, row {row_numbers[error.index]:.0f}: the {name} is "
            f"{error.text.strip()[:40]!r}, where {kind} belongs."
        ) from None
