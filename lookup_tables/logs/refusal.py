"""One message for a table that cannot be read: what was found, and every flag that it takes."""

from contextlib import suppress

import numpy as np

from lookup_tables.logs import guesses, values
from lookup_tables.logs.arrays import Floats
from lookup_tables.logs.header import CLOCKS, Header
from lookup_tables.logs.headings import QUANTITIES


def for_missing_columns(header: Header, rows: list[list[str]]) -> str:
    """`rows` are the first under the header, whose numbers suggest any units that are lacking."""
    missing, found = header.missing, header.best_columns()
    if absent := [name for name in missing if name in header.reading.columns]:
        headings = " or ".join(repr(header.reading.columns[name]) for name in absent)
        return f"no column is headed {headings}.\n{header.description()}"
    if "speed" in missing:
        return f"no column for the speed. Head it speed_kmh or speed_mph.\n{header.description()}"
    flags = [f"--column {name}=HEADING" for name in missing if name != "temperature"]
    flags += [f"--unit {name}=UNIT" for name in missing if name != "temperature"]
    sample = {name: _numbers(rows, column.index) for name, column in found.items()}
    sample = {name: numbers for name, numbers in sample.items() if len(numbers)}
    clock = next((name for name in CLOCKS if name in found), "")
    for name in (clock, *header.essential):
        is_unknown = name in sample and found[name].unit not in QUANTITIES[name].units
        if is_unknown and name != "speed" and not guesses.sure_unit(name, sample):
            flags.append(f"--unit {name}={guesses.likely_unit(name, sample)}")
    flags += ["--temperature DEGC"] * ("temperature" in missing)
    cure = f"Add {'them' if missing[1:] else 'it'}, or give {' '.join(flags)}."
    if "time" in missing:
        cure += " With no clock, give --period S."
    return f"no column for the {' or the '.join(missing)}. {cure}\n{header.description()}"


def _numbers(rows: list[list[str]], index: int) -> Floats:
    cells = [row[index] for row in rows if len(row) > index]
    with suppress(values.BadCellError):
        numbers = values.numbers(cells, values.decimal_mark(cells))
        return np.asarray(numbers[np.isfinite(numbers)])
    return np.zeros(0)
