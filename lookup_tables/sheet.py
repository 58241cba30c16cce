"""A table of results, for the terminal, a page or a CSV file."""

import csv
import io
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from lookup_tables.files import StrPath, write_atomically


@dataclass(frozen=True)
class Sheet:
    name: str
    title: str
    rows: list[dict[str, Any]]  # NaN is a figure that is not known
    note: str = ""
    main_columns: Sequence[str] = ()  # those that fit a terminal

    def texts(self, columns: Sequence[str] = ()) -> list[list[str]]:
        """The header and each row, rounded for reading."""
        names = list(columns or self.rows[0])
        return [names, *([_shown(row[name]) for name in names] for row in self.rows)]

    def write_csv(self, path: StrPath) -> None:
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\r\n")  # so that either line end is quoted
        writer.writerow(self.rows[0])
        writer.writerows(map(_stored, row.values()) for row in self.rows)
        write_atomically(path, text.getvalue().encode(errors="replace"))


def _shown(value: object) -> str:
    if not isinstance(value, float):
        return str(value)
    if math.isnan(value):
        return "-"
    if math.isinf(value):
        return "inf"
    digits = max(4, len(f"{abs(value):.0f}"))
    return np.format_float_positional(round(value, 7) + 0.0, digits, fractional=False, trim="-")


def _stored(value: object) -> object:
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value + 0.0:.10g}"
    # A spreadsheet would run such a name as a formula.
    is_formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if is_formula else value
