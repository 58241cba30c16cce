"""One reader for every table of text, be it a delimited file or a workbook's sheets."""

import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from itertools import chain, islice
from pathlib import Path

import numpy as np

from lookup_tables.errors import InputError, NotALogError
from lookup_tables.logs import values
from lookup_tables.logs.arrays import Floats
from lookup_tables.logs.bulk import Cells
from lookup_tables.logs.header import CLOCKS, Header, Table, optional_among
from lookup_tables.logs.headings import Column
from lookup_tables.logs.limits import check_rows
from lookup_tables.logs.long_tables import long_layout, read_long_table
from lookup_tables.logs.odd_clocks import has_two_fields, two_fields_s
from lookup_tables.logs.reading import Reading
from lookup_tables.logs.refusal import for_missing_columns
from lookup_tables.logs.vendors import PROJECT_COLUMNS, implied_header

_HEADER_SEARCH_ROWS = 1000
_LONG_HEADER_SEARCH_ROWS = 20
_MOST_COLUMNS = 2000
_ROWS_AT_ONCE = 2000
Rows = Iterator[list[str]]
Bulk = Callable[[int, dict[int, bool], str], Iterator[tuple[Floats, Cells]]]


def read_table(
    path: Path, ways: Iterable[tuple[Rows, Bulk | None]], reading: Reading, first_row: int = 1
) -> Table:
    """Take the first way to read the file (a delimiter, a sheet) that shows a whole header."""
    nearest: tuple[int, Header, list[list[str]]] | None = None
    numbers_alone = 0  # the most columns of a table with no headings
    for rows, bulk in ways:
        top = list(islice(rows, _HEADER_SEARCH_ROWS))
        for number, row in enumerate(top[:_LONG_HEADER_SEARCH_ROWS], 1):
            if long_layout(row) and Header(row, reading).missing:
                numbered = enumerate(chain(top[number:], rows), number + first_row)
                return read_long_table(path, row, numbered, reading)
        for number, header in _candidates(top, reading):
            if not header.missing:
                while number < len(top) and not "".join(top[number]).strip():
                    number += 1
                number += number < len(top) and header.take_units(top[number])
                return _gathered(
                    path, header, enumerate(chain(top[number:], rows), number + first_row), bulk
                )
            heads_numbers = len(top) > number and _is_data(top[number], len(header.cells))
            if (header.likeness > 1 or heads_numbers) and (
                not nearest or header.likeness > nearest[1].likeness
            ):
                nearest = number, header, top[number:]
        numbers_alone = max(
            [numbers_alone, *(len(row) for row in top[:3] if _is_data(row, len(row)))]
        )
    if nearest:
        number, header, sample = nearest
        kind = InputError if header.likeness > 1 else NotALogError
        raise kind(f"{path}, row {number + first_row - 1}: {for_missing_columns(header, sample)}")
    if "speed" in reading.essential:
        raise NotALogError(f"{path}: no header that we know. Give it the columns time_s,speed_kmh.")
    if numbers_alone:
        raise NotALogError(
            f"{path}: it has {numbers_alone} columns and no header. Give the number and the unit "
            "of the time, the current and the voltage, like --column time=1 --unit time=s."
        )
    raise NotALogError(
        f"{path}: no header that we know. Give it the columns {','.join(PROJECT_COLUMNS)}, "
        "or name its own with --column time=HEADING and so on."
    )


def _candidates(top: list[list[str]], reading: Reading) -> Iterator[tuple[int, Header]]:
    """Each with the count of rows before its data."""
    numbers = [int(text) for text in reading.columns.values() if text.strip().isdecimal()]
    if (
        numbers
        and len(numbers) == len(reading.columns)
        and {*reading.essential} <= reading.columns.keys()
    ):
        # Any title would pass for a header, so the data show where that is.
        for index, row in enumerate(top):
            if len(row) >= max(numbers) and _is_data(row, len(row)):
                above = top[index - 1] if index and len(top[index - 1]) >= max(numbers) else []
                yield index, Header(above or [""] * len(row), reading)
                return
        return
    for index, row in enumerate(top):
        if implied := implied_header(row):
            yield index, Header(implied, reading)
        elif _may_be_headings(row):
            above = top[index - 1] if index else []
            has_two_rows = len(above) == len(row) and _may_be_headings(above)
            named = [cell for cell in row if cell.strip()]
            # The same headings may stand under each of several devices.
            is_joined_first = has_two_rows and len(set(named)) < len(named)
            joined = [_under(above, row)] if has_two_rows else []
            for cells in [*joined, row] if is_joined_first else [row, *joined]:
                yield index + 1, Header(cells, reading)


def _may_be_headings(row: list[str]) -> bool:
    numbers = sum(cell.strip()[:1].isdigit() for cell in row)
    return 2 <= len(row) <= _MOST_COLUMNS and numbers < len(row) / 2


def _under(above: list[str], row: list[str]) -> list[str]:
    return [
        f"{upper.strip()} {lower.strip()}".strip() for upper, lower in zip(above, row, strict=True)
    ]


def _is_data(row: list[str], width: int) -> bool:
    starts = [text.strip().lstrip("+-.")[:1] for text in row if text.strip()]
    return len(row) >= width >= 2 and 2 * sum(map(str.isdigit, starts)) > max(len(starts), 2)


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
    optional = optional_among(chosen)

    def table_of(chunks: Iterable[tuple[Floats, Cells]]) -> Table:
        parts: dict[str, list[Floats]] = {name: [] for name in chosen if name not in clocks}
        # Dates are parsed whole, to settle the order of day and month.
        texts: dict[str, list[str]] = {name: [] for name in clocks}
        all_numbers, count = [], 0
        for numbers, cells in chunks:
            all_numbers.append(numbers)
            check_rows(path, count := count + len(numbers))
            for name, part in parts.items():
                column = cells[chosen[name].index]
                part.append(
                    _parsed(path, name, column, numbers, mark, optional)
                    if isinstance(column, list)
                    else column
                )
            for name in texts:
                texts[name] += cells[chosen[name].index]
        if is_split:  # the day is in one column, and the time of day in another
            days_and_times = zip(texts.pop("date"), texts["time"], strict=True)
            texts["time"] = [f"{day.strip()} {time.strip()}" for day, time in days_and_times]
        row_numbers = np.concatenate(all_numbers)
        columns = {name: np.concatenate(parts.pop(name)) for name in list(parts)}
        columns |= {
            name: two_fields_s(path, text, chosen[name].unit)
            if has_two_fields(text)
            else _parsed(path, name, text, row_numbers, None, optional)
            for name, text in texts.items()
        }
        return header.table(columns, units, row_numbers, chosen)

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
        next(n for n, cell in enumerate(header.cells) if cell.strip())
        if header.vendor.is_nested
        else 0
    )
    short_at = is_first = 0
    if header.vendor.columns:
        rows = _whole_rows(rows, header, needed)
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


def _whole_rows(
    rows: Iterator[tuple[int, list[str]]], header: Header, needed: int
) -> Iterator[tuple[int, list[str]]]:
    """A logger in the field loses power in the middle of a line. Such a row is left empty."""
    width, is_record = 0, re.compile(header.vendor.record or ".*").fullmatch
    for number, row in rows:
        if "".join(row).strip() and is_record(row[0]) and row != header.cells:
            width = width or len(row)
            is_cut = len(row) < min(needed + 1, width)
            yield number, [*[""] * (width - 1), "-"] if is_cut else row[:width]


def _parsed(
    path: Path,
    name: str,
    cells: list[str],
    row_numbers: Floats,
    mark: str | None,
    optional: set[str],
) -> Floats:
    """With no `mark`, the cells are durations or dates."""
    if name == "state":
        return values.directions(cells)
    try:
        return values.clock_s(cells) if mark is None else values.numbers(cells, mark)
    except values.BadCellError as error:
        if name in optional:
            return np.full(len(cells), np.nan)
        kind = "a time, as h:m:s or a whole date," if mark is None else "a number"
        raise InputError(
            f"{path}, row {row_numbers[error.index]:.0f}: the {name} is "
            f"{error.text.strip()[:40]!r}, where {kind} belongs."
        ) from None
