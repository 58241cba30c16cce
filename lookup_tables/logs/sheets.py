"""Rows of text from delimited files and from workbooks."""

import csv
import io
import warnings
import zipfile
from collections.abc import Iterable
from datetime import datetime, timedelta
from functools import partial
from itertools import chain
from pathlib import Path

from lookup_tables.errors import InputError
from lookup_tables.files import decode
from lookup_tables.logs.bulk import blocks, parsed_blocks
from lookup_tables.logs.header import Table
from lookup_tables.logs.reading import Reading
from lookup_tables.logs.table import Rows, read_table

_DELIMITERS = "\t;,| "


def read_text(path: Path, content: bytes, reading: Reading) -> Table:
    text = decode(content).replace("\0", "")
    ways = ((_split(path, text, it), partial(parsed_blocks, text, it)) for it in _DELIMITERS)
    return read_table(path, ways, reading)


def _split(path: Path, text: str, delimiter: str) -> Rows:
    """A line at a time, so that a stray quote in a title cannot swallow the rows after it."""

    def fields(line: str) -> list[str]:
        if '"' not in line:
            return line.split(delimiter if delimiter != " " else None)
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))

    try:
        for line in (it for block in blocks(text) for it in block.split("\n")):
            row = fields(line)
            # A spreadsheet that took each line for one cell saves it in quotes.
            yield fields(row[0]) if row and delimiter in row[0] and not any(row[1:]) else row
    except csv.Error:
        raise InputError(f"{path}: not a table of text.") from None


def read_workbook(path: Path, content: bytes, reading: Reading) -> Table:
    import openpyxl  # slow to import, and seldom needed

    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # about its styles
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        sheets = [it for it in book.worksheets if reading.part in (None, it.title)]
        if not sheets:
            raise InputError(
                f"{path}: no sheet called {reading.part!r}. It has {', '.join(book.sheetnames)}."
            )
        for sheet in sheets:
            sheet.reset_dimensions()  # cyclers write wrong ones
        tops = [next(iter(it.values), None) for it in sheets]

        def continued(first: int) -> Rows:
            """A long test runs on over sheets that are named alike and have the same header."""
            stem = sheets[first].title
            more = [
                n
                for n in range(first, len(sheets))
                if tops[n] == tops[first] and sheets[n].title.startswith(stem)
            ]
            return _texts(chain.from_iterable(sheets[n].values for n in more))

        return read_table(path, ((continued(n), None) for n in range(len(sheets))), reading)
    except (zipfile.BadZipFile, KeyError, OSError, SyntaxError, ValueError, EOFError):
        raise InputError(f"{path}: not a whole Excel workbook. Export it again.") from None


def _texts(rows: Iterable[tuple[object, ...]]) -> Rows:
    width = 0
    for row in rows:
        cells = [_text(it) for it in row]
        width = max(width, len(cells))
        if len(cells) == 1 and (mark := next((it for it in ";,\t" if cells[0].count(it) > 1), "")):
            yield cells[0].split(mark)  # a CSV that was pasted into one column
        else:
            yield cells + [""] * (width - len(cells))


def _text(cell: object) -> str:
    if isinstance(cell, datetime) and cell.year <= 1900:  # a duration of over a day
        cell = cell - datetime(1899, 12, 31) + timedelta(days=cell >= datetime(1900, 3, 1))
    return "" if cell is None else str(cell)
