"""One reader for every table of measurements: delimited text and Excel sheets."""

import csv
import io
import zipfile
from array import array
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path

import numpy as np

from lookup_tables.errors import InputError
from lookup_tables.files import decode
from lookup_tables.logs.layouts import LAYOUTS, PROJECT, Layout, implied_header
from lookup_tables.logs.log import Floats

_HEADER_SEARCH_ROWS = 200
_DELIMITERS = ",;\t|"


@dataclass(frozen=True)
class Table:
    """Columns by quantity, still in the file's own sign."""

    layout: Layout
    columns: dict[str, Floats]
    row_numbers: Floats  # as an editor shows them, for messages


@dataclass(frozen=True)
class _Header:
    layout: Layout
    columns: dict[str, list[int]]
    rows_before_data: int

    @property
    def missing(self) -> list[str]:
        return [name for name in self.layout.required if name not in self.columns]


def read_text_table(path: Path, content: bytes, optional: set[str]) -> Table:
    lines = decode(content).split("\n")
    readings = (_split(path, lines, delimiter) for delimiter in _DELIMITERS)
    return _read_best(path, readings, optional)


def read_workbook(path: Path, content: bytes, optional: set[str]) -> Table:
    import openpyxl  # slow to import, and seldom needed

    try:
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        sheets = (
            (["" if cell is None else str(cell) for cell in row] for row in sheet.values)
            for sheet in book.worksheets
        )
        return _read_best(path, sheets, optional)
    except (zipfile.BadZipFile, KeyError, OSError, SyntaxError):
        raise InputError(f"{path}: not a whole Excel workbook. Export it again.") from None


def _split(path: Path, lines: list[str], delimiter: str) -> Iterator[list[str]]:
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        yield from reader
    except csv.Error:
        raise InputError(f"{path}, row {reader.line_num}: not a table of text.") from None


def _read_best(path: Path, readings: Iterable[Iterator[list[str]]], optional: set[str]) -> Table:
    """Take the first way to read the file (a delimiter, a sheet) that shows a complete header."""
    nearest = _Header(PROJECT, {}, 0)
    for rows in readings:
        top = list(islice(rows, _HEADER_SEARCH_ROWS))
        for header in _candidate_headers(top):
            if set(header.missing) <= optional:
                return _parse(path, header, chain(top[header.rows_before_data :], rows))
            if len(header.columns) > len(nearest.columns):
                nearest = header
    if not nearest.columns:
        raise InputError(
            f"{path}: no header that we know. A CSV needs the columns {','.join(PROJECT.required)}."
        )
    cure = "Add it, or give --temperature." if nearest.missing == ["temperature_c"] else "Add it."
    raise InputError(
        f"{path}, row {nearest.rows_before_data}: no column for {', '.join(nearest.missing)} "
        f"in this {nearest.layout.name} header. {cure}"
    )


def _candidate_headers(rows: list[list[str]]) -> Iterator[_Header]:
    for index, row in enumerate(rows):
        implied = implied_header(row)
        for layout in LAYOUTS:
            yield _Header(layout, layout.columns(implied or row), index if implied else index + 1)


def _parse(path: Path, header: _Header, rows: Iterator[list[str]]) -> Table:
    for quantity, claims in header.columns.items():
        if len(claims) > 1:
            raise InputError(f"{path}: {len(claims)} columns are named {quantity}. Keep one.")
    places = {quantity: claims[0] for quantity, claims in header.columns.items()}
    indices = list(places.values())
    values, numbers = array("d"), array("d")
    width = 0
    for number, row in enumerate(rows, header.rows_before_data + 1):
        try:
            parsed = [float(row[index]) for index in indices]
        except (ValueError, IndexError):
            if not "".join(row).strip():
                continue
            parsed = [_number(f"{path}, row {number}", row, *place) for place in places.items()]
        width = width or max(len(row), 1)
        # A stray delimiter, such as an unquoted decimal comma, shifts every later column.
        if len(row) > width and "".join(row[width:]).strip():
            raise InputError(f"{path}, row {number}: {len(row)} fields where {width} belong.")
        values.extend(parsed)
        numbers.append(number)
    matrix = np.frombuffer(values).reshape(-1, len(places))
    return Table(header.layout, dict(zip(places, matrix.T.copy(), strict=True)), np.array(numbers))


def _number(where: str, row: list[str], quantity: str, index: int) -> float:
    if index >= len(row):
        raise InputError(f"{where}: it ends before {quantity}. Is the file truncated?")
    text = row[index].strip()
    try:
        return float(text.replace(",", ".").replace("−", "-"))
    except ValueError:
        found = repr(text[:40]) if text else "empty"
        raise InputError(f"{where}: {quantity} is {found}, where a number belongs.") from None
