"""The units that no heading gives: taken from the sizes with a warning, or else asked for."""

from pathlib import Path

import numpy as np

from lookup_tables.errors import InputError, warn
from lookup_tables.logs import guesses, sign
from lookup_tables.logs.header import Table
from lookup_tables.logs.headings import QUANTITIES
from lookup_tables.logs.reading import Reading

_WORDS = {"v": "volts", "a": "amperes", "s": "seconds", "ms": "milliseconds", "us": "microseconds"}
_WORDS |= {"mv": "millivolts", "ma": "milliamperes", "ns": "nanoseconds"}


def settle_by_the_sizes(path: Path, table: Table, clock: str, reading: Reading) -> dict[str, str]:
    """The units of the clock and the essential columns."""
    units = {name: table.units[name] for name in (clock, *reading.essential)}
    if table.vendor.columns and " " in units.get("voltage", ""):
        unit = units["voltage"] = guesses.fitting_unit(units["voltage"], table.columns["voltage"])
        warn(f"{path}: its numbers are raw. The voltage is taken as {unit[0]}V; --unit sets it.")
    for name in set(table.vendor.assumed) & table.columns.keys() - reading.units.keys():
        warn(f"{path}: its {name} has no unit, so km/h is assumed. Else give --unit speed=mph.")
    unknown = [name for name, unit in units.items() if unit not in QUANTITIES[name].units]
    if unknown and "speed" in reading.essential:
        raise InputError(f"{path}: give the headings units, like time_s and speed_kmh.")
    sure = {
        name: guesses.sure_unit(name, table.columns) for name in unknown if units[name] in ("", "?")
    }
    if lacking := [name for name in unknown if not sure.get(name)]:
        raise InputError(f"{path}: {_request_for(lacking, table, clock, reading)}")
    if sure:
        taken = " and ".join(f"the {name} as {_WORDS[unit]}" for name, unit in sure.items())
        warn(f"{path}: with no units given, the sizes show {taken}. --unit overrides that.")
    return units | sure


def _request_for(lacking: list[str], table: Table, clock: str, reading: Reading) -> str:
    hints = {name: guesses.likely_unit(name, table.columns) for name in lacking}
    flags = " ".join(f"--unit {name}={unit}" for name, unit in hints.items())
    if clock in hints:
        minutes = np.ptp(table.columns[clock]) * QUANTITIES[clock].units[hints[clock]] / 60
        flags += (
            f", if it lasts {minutes:.3g} min"
            if minutes < 120
            else f", if it lasts {minutes / 60:.3g} h"
        )
    if (
        "voltage" in reading.essential
        and not reading.sign
        and sign.is_hidden(table.vendor, table.columns)
    ):
        flags += ", and --sign discharge-positive or charge-positive"
    problem = f"no known unit for the {' and '.join(lacking)}"
    return f"{problem}. By the sizes, give {flags}.\n{table.description}"
