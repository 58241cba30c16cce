"""A table of results, for the terminal, a page or a CSV file."""

import csv
import io
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from lookup_tables.files import StrPath, write_atomically

_UNITS = {
    "wh_per_km": "Wh/km", "ah": "Ah", "wh": "Wh", "pct": "%", "mohm": "mΩ", "km": "km", "a": "A",
    "v": "V", "c": "°C", "f": "F", "s": "s", "w": "W", "h": "h",
}  # fmt: skip
_SPELLINGS = {
    "soc": "SOC", "soh": "health", "r0": "R0", "r1": "R1", "c1": "C1", "rs": "Rs", "rd": "Rd",
    "c": "C", "min": "lowest", "max": "highest", "aux": "auxiliaries", "ambient": "air",
}  # fmt: skip
_WORDS = {
    "out_ah": "Charge out, Ah",
    "in_ah": "Charge in, Ah",
    "out_wh": "Energy out, Wh",
    "in_wh": "Energy in, Wh",
    "coulombic_pct": "Coulombic efficiency, %",
    "energy_pct": "Energy efficiency, %",
    "c_rate": "C-rate",
    "one_c_ah": "Charge at 1C, Ah",
    "wh_per_km": "Wh/km",
    "cost_per_kwh": "Cost per kWh",
    "is_counted": "Counted",
    "rate": "Wear rate",
}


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
        return [
            list(map(in_words, names)),
            *([_shown(row[name]) for name in names] for row in self.rows),
        ]

    def write_csv(self, path: StrPath) -> None:
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\r\n")  # so that either line end is quoted
        writer.writerow(self.rows[0])
        writer.writerows(map(_stored, row.values()) for row in self.rows)
        write_atomically(path, text.getvalue().encode(errors="replace"))


def in_words(column: str) -> str:
    """Such as "Charge out, Ah" for `out_ah`."""
    unit = next(
        (unit for unit in _UNITS if column.endswith(f"_{unit}") and column not in _WORDS), ""
    )
    stem = column.removesuffix(f"_{unit}")
    words = _WORDS.get(column) or " ".join(_SPELLINGS.get(word, word) for word in stem.split("_"))
    return words[:1].upper() + words[1:] + (f", {_UNITS[unit]}" if unit else "")


def _shown(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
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
