"""Settling which columns to read, from a header and what the user said."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from pathlib import Path

from lookup_tables.errors import InputError
from lookup_tables.logs.arrays import Floats
from lookup_tables.logs.headings import (
    AMBIENT,
    CELL_SUM_UNIT,
    EXTREMES,
    POWER_MARK,
    QUANTITIES,
    Column,
    claims,
    listed_claims,
    quantity_of,
    unit_key,
    unit_of,
    words,
)
from lookup_tables.logs.loose_headings import loose_claims
from lookup_tables.logs.reading import Reading
from lookup_tables.logs.vendor import Vendor
from lookup_tables.logs.vendors import GENERIC, PROJECT, vendor_of

CLOCKS = ("time", "step_time", "date")
_MOST_STAND_BYS = 8
_MOST_HEADINGS_SHOWN, _LONGEST_HEADING_SHOWN = 40, 30


@dataclass(frozen=True)
class Table:
    """Columns by quantity, still in the file's own units and sign, with NaN for an empty cell."""

    vendor: Vendor
    columns: dict[str, Floats]
    units: dict[str, str]
    row_numbers: Floats  # as an editor shows them, for messages
    description: str = ""  # of its headings, likewise
    temperature_source: str = "cell"  # as in a Log
    sources: dict[str, str] = field(default_factory=dict)  # that of each stand-by temperature
    lost: frozenset[str] = frozenset()  # what had a heading, but no usable values


def optional_among(names: Collection[str]) -> set[str]:
    """The columns that a log can do without, and so may be lost."""
    helpers = {"step", "date"} if "time" in names or "step_time" in names else {"step"}
    return helpers | {name for name in names if "#" in name or name in (*EXTREMES, "soc")}


class Header:
    def __init__(self, cells: list[str], reading: Reading, otherwise: Vendor = GENERIC) -> None:
        self.cells, self.reading, self.essential = cells, reading, reading.essential
        self.vendor = vendor_of(cells, otherwise)
        listed = self.vendor.columns
        self._claims = listed_claims(cells, listed) if listed else claims(cells)
        may_be_loose = not listed and self.vendor != PROJECT and "voltage" in self.essential
        if may_be_loose and not {"current", "voltage"} <= self._claims.keys():
            taken = {column.index for columns in self._claims.values() for column in columns}
            free = ["" if index in taken else cell for index, cell in enumerate(cells)]
            loose = loose_claims(free)
            if self._claims.keys() & set(CLOCKS):
                loose.pop("date", None)
            self._claims = loose | self._claims
        for name, heading in reading.columns.items():
            places = [index for index, cell in enumerate(cells) if cell.strip() == heading.strip()]
            places = places or [
                index for index, cell in enumerate(cells) if words(cell) == words(heading) != ""
            ]
            if not places and heading.strip().isdecimal() and 0 < int(heading) <= len(cells):
                places = [int(heading) - 1]
            known = {column.index: column.unit for column in self._claims.get(name, [])}
            self._claims = {
                other: kept
                for other, it in self._claims.items()
                if other != name
                and (kept := [column for column in it if column.index not in places])
            }
            if places:
                self._claims[name] = [
                    Column(
                        places[0],
                        known.get(places[0]) or unit_of(cells[places[0]], QUANTITIES[name]),
                    )
                ]
        self._derive_what_is_lacking(may_be_loose)

    def _derive_what_is_lacking(self, may_derive: bool) -> None:
        """A power stands in for the current, and the cells for the pack's voltage."""
        powers, chosen = self._claims.get("power"), self.reading.columns
        if (
            powers
            and "current" not in chosen
            and ("power" in chosen or (may_derive and "current" not in self._claims))
        ):
            given = unit_key(self.reading.units.get("power", ""))
            self._claims["current"] = [
                replace(it, unit=POWER_MARK + (given or it.unit)) for it in powers
            ]
        first_cell = self._claims.get("cell1") or self._claims.get("cell0")
        if may_derive and first_cell and "voltage" not in self._claims:
            self._claims["voltage"] = [replace(first_cell[0], unit=CELL_SUM_UNIT)]

    @property
    def missing(self) -> list[str]:
        found = set(self._claims) | ({"time"} if set(CLOCKS) & set(self._claims) else set())
        needed = [
            *["time"] * (not self.reading.period_s and not self.vendor.periods_s),
            *self.essential,
        ]
        if self.vendor == PROJECT and "voltage" in needed and self.reading.temperature_c is None:
            needed.append("temperature")
        absent = [column for column in self.reading.columns if column not in self._claims]
        return absent + [it for it in needed if it not in found and it not in absent]

    @property
    def likeness(self) -> int:
        """How much it looks like a header."""
        return len({"time", *self.essential, "temperature", "date"} & set(self._claims))

    def best_columns(self) -> dict[str, Column]:
        best = {}
        for name, (column, *_) in self._claims.items():
            unit = unit_key(self.reading.units.get(name, "")) or column.unit
            best[name] = replace(column, unit=unit or self.vendor.units.get(name, ""))
        return best

    def description(self) -> str:
        """Its headings with their numbers, and what was made of them."""
        best = self.best_columns()
        used = {column.index: name for name, column in best.items() if name != "power"}
        shown = [
            f"{index + 1} {text.strip()[:_LONGEST_HEADING_SHOWN]!r}"
            + (f" (the {used[index]})" if index in used else "")
            for index, text in enumerate(self.cells)
            if text.strip() and (index < _MOST_HEADINGS_SHOWN or index in used)
        ]
        more = f", of {len(self.cells)}" if len(self.cells) > _MOST_HEADINGS_SHOWN else ""
        columns = f"Its columns are {', '.join(shown)}{more}. " if shown else ""
        return f"{columns}--column takes a heading or a number."

    def table(
        self,
        columns: dict[str, Floats],
        units: dict[str, str],
        row_numbers: Floats,
        chosen: dict[str, Column],
    ) -> Table:
        sources = {
            name: "ambient" if re.match(AMBIENT, words(self.cells[column.index])) else "cell"
            for name, column in chosen.items()
            if quantity_of(name) == "temperature"
        }
        source, lost = sources.get("temperature", "cell"), frozenset(chosen.keys() - columns.keys())
        return Table(
            self.vendor, columns, units, row_numbers, self.description(), source, sources, lost
        )

    def take_units(self, row: list[str]) -> bool:
        """Use the row under the header, if it is one of units."""
        units = [unit_key(f"({it.strip(' []()')})") for it in row] + [""] * len(self.cells)
        is_units = any(
            units[column.index] in QUANTITIES[quantity_of(name)].units
            for name, columns in self._claims.items()
            for column in columns
        ) and not any(it.strip()[:1].isdigit() and "." in it for it in row)
        for columns in self._claims.values() if is_units else ():
            columns[:] = [_in_unit(column, units[column.index]) for column in columns]
        return is_units

    def chosen(self, path: Path) -> dict[str, Column]:
        for name in ("time",) if self.vendor.sums_controllers else ("current", "voltage", "time"):
            best, *rivals = self._claims.get(name, [Column(0, "")])
            twins = [
                rival for rival in rivals if (rival.rank, rival.unit) == (best.rank, best.unit)
            ]
            if twins and words(self.cells[twins[0].index]) not in (
                "i ma",
                "ewe v",
            ):  # BioLogic's means
                raise InputError(
                    f"{path}: both {self.cells[best.index]!r} and {self.cells[twins[0].index]!r} "
                    f"could be the {name}. Rename one, or give --column {name}=HEADING."
                    f"\n{self.description()}"
                )
        chosen = self.best_columns()
        unused = {"power", "temperature"} if self.reading.temperature_c is not None else {"power"}
        unused |= set(CLOCKS) if self.reading.period_s else set()
        unused |= {"slope", "elevation"} if "speed" not in self.essential else set()
        if "time" in chosen:
            unused |= {"step_time", "date"} if chosen["time"].unit else {"step_time"}
        elif "step_time" in chosen:
            unused |= {"date"} if chosen["step_time"].unit else set()
        if self.vendor == PROJECT:
            unused |= {"state", "step", "charged", "discharged"}
        chosen = {name: column for name, column in chosen.items() if name not in unused}
        totals = ["current", "charged", "discharged"] if self.vendor.has_totals else []
        totals += ["current"] * self.vendor.sums_controllers
        for name in chosen.keys() & {"temperature", *totals} if self.vendor != PROJECT else ():
            rivals = self._claims[name][1 : 1 + _MOST_STAND_BYS]
            chosen |= {f"{name}#{number}": rival for number, rival in enumerate(rivals, 2)}
        return chosen


def _in_unit(column: Column, unit: str) -> Column:
    if not unit or column.unit == CELL_SUM_UNIT:
        return column
    return replace(column, unit=POWER_MARK * column.unit.startswith(POWER_MARK) + unit)
