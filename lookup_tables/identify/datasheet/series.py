"""A file of points as columns of text, whichever program saved it."""

import csv
import io
import json
import re
import warnings
import zipfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from lookup_tables.errors import InputError
from lookup_tables.files import decode, read_bytes
from lookup_tables.logs import Floats, values
from lookup_tables.logs.limits import check_unpacked_size
from lookup_tables.logs.unread import refuse_if_binary

_MOST_BYTES = 20_000_000
_STARTS_AS_A_NUMBER = re.compile(r"[-+−]?[.,]?\d|C/\d", re.I)
_PLAIN_NUMBER = re.compile(r"[-+−]?[\d.,' ]*\d(e[-+]?\d+)?\s?%?", re.I)
_SPREADSHEET_ERROR = re.compile(r"#([A-Z/]+0?[!?]?|#+)")
Rows = list[list[str]]


@dataclass(frozen=True)
class Column:
    path: Path
    headings: list[str]  # from each row above the data, the nearest last
    cells: list[str]
    rows: list[int]  # their numbers in the file
    mark: str  # the file's decimal mark

    def numbers(self, places: list[int]) -> Floats:
        texts = [self.cells[at].removesuffix("%") for at in places]
        try:
            numbers = values.numbers(texts, self.mark)
        except values.BadCellError as error:
            wrong = error.index
        else:
            if np.isfinite(numbers).all():
                return numbers
            wrong = int(np.argmin(np.isfinite(numbers)))
        raise InputError(
            f"{self.path}, row {self.rows[places[wrong]]}: it has {texts[wrong][:40]!r}, where a "
            "number belongs."
        )


def read_columns(path: Path) -> list[Column]:
    """Those that hold any data."""
    content = read_bytes(path)
    if len(content) > _MOST_BYTES:
        raise InputError(f"{path}: it is too large for a datasheet's points. Give it as a log.")
    rows = (
        _rows_of_workbook(path, content) if content[:2] == b"PK" else _rows_of_text(path, content)
    )
    first = next((at for at, row in enumerate(rows) if _is_data(row)), None)
    if first is None:
        raise InputError(f"{path}: it has no row of two or more numbers.")
    # A first row with a damaged number must not pass for the header.
    while first and len(rows[first - 1]) > 1 and any(map(_PLAIN_NUMBER.fullmatch, rows[first - 1])):
        first -= 1
    above = [row for row in rows[:first] if any(row)][-2:]
    numbered = [
        (number, row)
        for number, row in enumerate(rows[first:], first + 1)
        if any(row) and row not in above and not _is_a_note(row)
    ]
    width = max(len(row) for row in [*above, rows[first]])
    for number, row in numbered:
        if any(row[width:]):
            raise InputError(f"{path}, row {number}: {len(row)} fields where {width} belong.")
    padded = [row + [""] * width for _, row in numbered]
    mark = values.decimal_mark([it for row in padded for it in row if _PLAIN_NUMBER.fullmatch(it)])
    above = [[*row, *[""] * width] for row in above]
    numbers = [number for number, _ in numbered]
    return [
        Column(path, [row[at] for row in above], cells, numbers, mark)
        for at in range(width)
        if any(cells := [row[at] for row in padded])
    ]


def _is_data(row: list[str]) -> bool:
    return sum(bool(_PLAIN_NUMBER.fullmatch(it)) for it in row) >= 2


def _is_a_note(row: list[str]) -> bool:
    is_a_comment = row[0].startswith("#") and not _SPREADSHEET_ERROR.fullmatch(row[0])
    return is_a_comment or not any(_STARTS_AS_A_NUMBER.match(it) for it in row)


def _rows_of_text(path: Path, content: bytes) -> Rows:
    refuse_if_binary(path, content)
    text = decode(content)
    if text.lstrip().startswith("{"):
        return _rows_of_project(path, text)
    ways = [[_fields(line, delimiter) for line in text.split("\n")] for delimiter in "\t;|, "]
    counts = [sum(map(_is_data, rows)) for rows in ways]
    # A comma that is followed by a space parts fields, even if other commas are decimal.
    if re.search(r"\d,\d+, -?\d", text) and not any(counts[:3]):
        return [[it.strip() for it in line.split(", ")] for line in text.split("\n")]
    return next((rows for rows, n in zip(ways, counts, strict=True) if 2 * n > max(counts)), [])


def _fields(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return line.split()
    try:
        fields = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []
    # A spreadsheet that took each line for one cell saves it in quotes.
    if len(fields) == 1 and line.startswith('"') and delimiter in fields[0]:
        return _fields(fields[0], delimiter)
    return [it.strip() for it in fields]


def _rows_of_project(path: Path, text: str) -> Rows:
    """WebPlotDigitizer's own file, laid out as its CSV of all data sets is."""
    try:
        sets = [it for it in json.loads(text)["datasetColl"] if it["data"]]
        columns = [
            [str(it["name"]) * (not axis), "XY"[axis], *(str(p["value"][axis]) for p in it["data"])]
            for it in sets
            for axis in (0, 1)
        ]
    except (ValueError, LookupError, TypeError, RecursionError):
        raise InputError(f"{path}: not a WebPlotDigitizer project. Export it as CSV.") from None
    length = max(map(len, columns), default=0)
    return [[it[row] if row < len(it) else "" for it in columns] for row in range(length)]


def _rows_of_workbook(path: Path, content: bytes) -> Rows:
    import openpyxl  # slow to import

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            check_unpacked_size(path, 50 * sum(it.file_size for it in archive.infolist()))
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            sheets = [
                [["" if it is None else str(it).strip() for it in row] for row in sheet.values]
                for sheet in book.worksheets
            ]
    except InputError:
        raise
    except Exception:  # openpyxl raises whatever its parsers do
        raise InputError(f"{path}: not a workbook that we can read. Save it as CSV.") from None
    filled = [rows for rows in sheets if any(map(_is_data, rows))]
    if len(filled) > 1:
        raise InputError(f"{path}: several sheets hold numbers. Save each as a file of its own.")
    return filled[0] if filled else []
