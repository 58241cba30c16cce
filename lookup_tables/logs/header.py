"""Settling which columns to read, from a header and what the user said."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from pathlib import Path

from lookup_tables.errors import InputError
from lookup_tables.logs.headings import QUANTITIES, Column, claims, unit_key, unit_of, words
from lookup_tables.logs.log import Floats
from lookup_tables.logs.reading import Reading
from lookup_tables.logs.vendors import GENERIC, PROJECT, PROJECT_COLUMNS, Vendor, vendor_of

CLOCKS = ("time", "step_time", "date")


@dataclass(frozen=True)
class Table:
    """Columns by quantity, still in the file's own units and sign, with NaN for an empty cell."""

    vendor: Vendor
    columns: dict[str, Floats]
    units: dict[str, str]
    row_numbers: Floats  # as an editor shows them, for messages


def spare_among(names: Collection[str]) -> set[str]:
    """The columns that only help to read the time, and so may be lost."""
    return {"step", "date"} if "time" in names or "step_time" in names else {"step"}


class Header:
    def __init__(self, cells: list[str], reading: Reading, otherwise: Vendor = GENERIC) -> None:
        self.cells, self._reading, self.essential = cells, reading, reading.essential
        self.vendor, self._claims = vendor_of(cells, otherwise), claims(cells)
        for name, heading in reading.columns.items():
            places = [index for index, it in enumerate(cells) if it.strip() == heading.strip()]
            places = places or [
                index for index, it in enumerate(cells) if words(it) == words(heading) != ""
            ]
            self._claims = {
                other: kept
                for other, it in self._claims.items()
                if other != name
                and (kept := [column for column in it if column.index not in places])
            }
            if places:
                self._claims[name] = [Column(places[0], unit_of(heading, QUANTITIES[name]))]

    @property
    def missing(self) -> list[str]:
        found = set(self._claims) | ({"time"} if set(CLOCKS) & set(self._claims) else set())
        needed = ["time", *self.essential]
        if self.vendor == PROJECT and "voltage" in needed and self._reading.temperature_c is None:
            needed.append("temperature")
        absent = [it for it in self._reading.columns if it not in self._claims]
        return absent + [it for it in needed if it not in found and it not in absent]

    @property
    def likeness(self) -> int:
        """How much it looks like a header."""
        return len({"time", *self.essential, "temperature", "date"} & set(self._claims))

    def complaint(self) -> str:
        name = self.missing[0]
        if name in self._reading.columns:
            return f"no column is headed {self._reading.columns[name]!r}."
        if name == "speed":
            return "no column for the speed. Head it speed_kmh or speed_mph."
        if name == "temperature":
            return "no column for temperature_c. Add it, or give --temperature."
        ours = next(it for it in PROJECT_COLUMNS if it.startswith(name))
        return f"no column for {ours}. Add it, or give --column {name}=HEADING."

    def take_units(self, row: list[str]) -> bool:
        """Use the row under the header, if it is one of units."""
        units = [unit_key(f"({it.strip(' []()')})") for it in row] + [""] * len(self.cells)
        is_units = any(
            units[it.index] in QUANTITIES[name if name in QUANTITIES else "voltage"].units
            for name, columns in self._claims.items()
            for it in columns
        ) and not any(it.strip()[:1].isdigit() and "." in it for it in row)
        for columns in self._claims.values() if is_units else ():
            columns[:] = [replace(it, unit=units[it.index] or it.unit) for it in columns]
        return is_units

    def chosen(self, path: Path) -> dict[str, Column]:
        for name in ("current", "voltage", "time"):
            best, *rivals = self._claims.get(name, [Column(0, "")])
            twins = [it for it in rivals if (it.rank, it.unit) == (best.rank, best.unit)]
            if twins and words(self.cells[twins[0].index]) not in (
                "i ma",
                "ewe v",
            ):  # BioLogic's means
                raise InputError(
                    f"{path}: both {self.cells[best.index]!r} and {self.cells[twins[0].index]!r} "
                    f"could be the {name}. Rename one, or give --column {name}=HEADING."
                )
        chosen = {}
        for name, (best, *_) in self._claims.items():
            unit = unit_key(self._reading.units.get(name, "")) or best.unit
            chosen[name] = replace(best, unit=unit or self.vendor.units.get(name, ""))
        unused = {"temperature"} if self._reading.temperature_c is not None else set()
        unused |= {"slope", "elevation"} if "speed" not in self.essential else set()
        if "time" in chosen:
            unused |= {"step_time", "date"} if chosen["time"].unit else {"step_time"}
        elif "step_time" in chosen:
            unused |= {"date"} if chosen["step_time"].unit else set()
        if self.vendor == PROJECT:
            unused |= {"state", "step", "charged", "discharged"}
        return {name: it for name, it in chosen.items() if name not in unused}
