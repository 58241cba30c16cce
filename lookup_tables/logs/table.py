"""One reader for every table of text, be it a delimited file or a workbook's sheets."""

from collections.abc import Iterable, Iterator
from itertools import chain, islice
from pathlib import Path

import numpy as np

from lookup_tables.errors import InputError, NotALogError
from lookup_tables.logs import values
from lookup_tables.logs.header import CLOCKS, Header, Table
from lookup_tables.logs.headings import Column
from lookup_tables.logs.log import Floats
from lookup_tables.logs.reading import Reading
from lookup_tables.logs.vendors import PROJECT_COLUMNS, implied_header

MOST_ROWS = 50_000_000
_HEADER_SEARCH_ROWS = 1000
_MOST_COLUMNS = 2000
_ROWS_AT_ONCE = 20_000
Rows = Iterator[list[str]]


def read_table(path: Path, ways: Iterable[Rows], reading: Reading) -> Table:
    """Take the first way to read the file (a delimiter, a sheet) that shows a whole header."""
    nearest: tuple[int, Header] | None = None
    for rows in ways:
        top = list(islice(rows, _HEADER_SEARCH_ROWS))
        for number, header in _candidates(top, reading):
            if not header.missing:
                while number < len(top) and not "".join(top[number]).strip():
                    number += 1
                number += number < len(top) and header.take_units(top[number])
                return _gathered(path, header, enumerate(chain(top[number:], rows), number + 1))
            if header.likeness > (nearest[1].likeness if nearest else 1):
                nearest = number, header
    if nearest:
        raise InputError(f"{path}, row {nearest[0]}: {nearest[1].complaint()}")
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


def _gathered(path: Path, header: Header, rows: Iterator[tuple[int, list[str]]]) -> Table:
    chosen = header.chosen(path)
    records = _records(path, header, chosen, rows)
    parts: dict[str, list[Floats]] = {name: [] for name in chosen}
    # Dates are parsed whole, to settle the order of day and month.
    clocks: dict[str, list[str]] = {}
    numbers, mark, count = [], "", 0
    while chunk := list(islice(records, _ROWS_AT_ONCE)):
        numbers.append(np.array([number for number, _ in chunk], float))
        count += len(chunk)
        if count > MOST_ROWS:
            raise InputError(f"{path}: it has over {MOST_ROWS:,} rows. Split it.")
        cells = {name: [row[it.index] for _, row in chunk] for name, it in chosen.items()}
        if len(numbers) == 1:
            clocks = {name: [] for name in CLOCKS if values.is_clock(cells.get(name, []))}
            mark = values.decimal_mark([it for name in cells for it in cells[name][:2000]])
            mark = mark or "." * (chosen["voltage"].unit == "mv")  # so 3,700 mV is no decimal
        for name in chosen:
            if name in clocks:
                clocks[name] += cells[name]
            else:
                parts[name].append(_parsed(path, name, cells[name], numbers[-1], mark))
    if not numbers:
        raise InputError(f"{path}: there is a header but no data. Is the file truncated?")
    row_numbers = np.concatenate(numbers)
    parts |= {name: [_parsed(path, name, it, row_numbers, None)] for name, it in clocks.items()}
    units = {name: "hms" if name in clocks else it.unit for name, it in chosen.items()}
    return Table(
        header.vendor, {name: np.concatenate(it) for name, it in parts.items()}, units, row_numbers
    )


def _records(
    path: Path, header: Header, chosen: dict[str, Column], rows: Iterator[tuple[int, list[str]]]
) -> Iterator[tuple[int, list[str]]]:
    """The rows of data, each long enough for every chosen column."""
    needed = 1 + max(it.index for it in chosen.values())
    current = chosen["current"].index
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
    path: Path, name: str, cells: list[str], row_numbers: Floats, mark: str | None
) -> Floats:
    """With no `mark`, the cells are durations or dates."""
    if name == "state":
        return values.directions(cells)
    try:
        return values.clock_s(cells) if mark is None else values.numbers(cells, mark)
    except values.BadCellError as error:
        if name in ("step", "date"):  # they only help to read the time
            return np.full(len(cells), np.nan)
        kind = "a time" if mark is None else "a number"
        raise InputError(
            f"{path}, row {row_numbers[error.index]:.0f}: the {name} is "
            f"{error.text.strip()[:40]!r}, where {kind} belongs."
        ) from None
