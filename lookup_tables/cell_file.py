"""Cells as JSON files, and the cells that ship with the package."""

import json
import re
from collections.abc import Sequence
from dataclasses import MISSING, asdict, fields
from functools import partial
from pathlib import Path

import numpy as np

from lookup_tables.cell import (
    MAX_PAIRS,
    Cell,
    Charger,
    Depletion,
    Grid,
    Hysteresis,
    Limits,
    Noise,
    Origin,
    Pair,
    Saturation,
    Uncertainty,
)
from lookup_tables.errors import InputError
from lookup_tables.files import StrPath, shipped_or_given, write_atomically
from lookup_tables.files.fields import Fields, read_json
from lookup_tables.logs import Floats

FORMAT = "cellgauge-cell"
VERSION = 2  # version 1 lacks the uncertainty, charge efficiency and charger, which are optional
SHIPPED_FOLDER = Path(__file__).with_name("cells")


def shipped_cells() -> list[str]:
    return sorted(path.stem for path in SHIPPED_FOLDER.glob("*.json"))


def load_cell(name_or_path: StrPath, *, also: Sequence[str] = ()) -> Cell:
    """Load a shipped cell by its name, or any cell from its file.

    `also` has other names that the caller takes, for the message if there is no such cell.
    """
    path = shipped_or_given(name_or_path, SHIPPED_FOLDER.glob("*.json"), "cell", also=also)
    top = read_json(path, "cell file", "Run bms identify")
    if top.text("format", "") != FORMAT:
        raise InputError(f"{path}: not a cell file. Make one with bms identify.")
    top.check_version(VERSION)
    cell = _parse(top)
    top.refuse_the_rest()
    return cell


def save_cell(cell: Cell, path: StrPath) -> None:
    content = {"format": FORMAT, "version": VERSION, "name": cell.name, "credit": cell.credit}
    text = json.dumps(content | asdict(cell), indent=1, default=_rounded)
    write_atomically(path, rows_on_one_line(text) + "\n")


def rows_on_one_line(text: str) -> str:
    """A list of numbers in indented JSON reads better so."""
    return re.sub(r"\[\n[-+\de.,\s]+\]", lambda row: json.dumps(json.loads(row[0])), text)


def _rounded(values: Floats) -> object:
    return np.vectorize(lambda value: float(f"{value:.6g}"))(values).tolist()


def _parse(top: Fields) -> Cell:
    axes = _required(top, "grid")
    grid = Grid(axes.rising("soc_pct"), axes.rising("temperature_c"))
    if (grid.soc_pct[0], grid.soc_pct[-1]) != (0, 100):
        raise axes.error("soc_pct", "must run from 0 to 100.")
    read_map = partial(_read_map, grid)
    pairs = [
        Pair(table.number("tau_s", above=0), read_map(table, "r_ohm"))
        for table in top.tables("pairs")
    ]
    if len(pairs) > MAX_PAIRS:
        raise top.error("pairs", f"may hold at most {MAX_PAIRS}.")
    fading, gap, noise = top.table("saturation"), top.table("hysteresis"), top.table("noise")
    charger = top.section("charger")
    return Cell(
        top.text("name"),
        top.number("capacity_ah", above=0),
        grid,
        read_map(top, "ocv_v"),
        read_map(top, "r0_ohm"),
        _limits(_required(top, "limits")),
        tuple(sorted(pairs, key=lambda pair: pair.tau_s)),
        read_map(top, "r0_charge_ohm") if top.has("r0_charge_ohm") else None,
        Saturation(
            fading.number("knee_a", above=0),
            read_map(fading, "r_ohm"),
            fading.number("pair_knee_a", above=0),
        )
        if fading
        else None,
        Hysteresis(gap.number("swing_pct", above=0), read_map(gap, "half_gap_v")) if gap else None,
        top.number("core_heating_c", 0),
        _depletion(top.table("depletion"), grid),
        Noise(
            read_map(noise, "floor_v") if noise.has("floor_v") else None,
            noise.number("load_share", above=0),
            noise.number("correlation_s", above=0),
            noise.number("bias_v", above=0),
            noise.number("tested_c_rate", Noise.tested_c_rate, above=0),
            noise.number("tested_charge_c_rate", Noise.tested_charge_c_rate, above=0),
        )
        if noise
        else Noise(),
        top.text("credit", ""),
        _uncertainty(top.table("doubt"), grid),
        top.within("charge_efficiency", 0.5, 1, 1.0),
        Charger(*(charger.optional_number(field.name, above=0) for field in fields(Charger))),
    )


def _read_map(grid: Grid, table: Fields, key: str) -> Floats:
    values = table.array(key)
    if values.shape != grid.shape or values.min() < 0:
        shape = "{} rows of {} values".format(*grid.shape)
        raise table.error(key, f"must have {shape}, one for each knot, none negative.")
    return values


def _uncertainty(table: Fields | None, grid: Grid) -> Uncertainty | None:
    if table is None:
        return None
    return Uncertainty(
        Origin(table.choice("origin", list(Origin))),
        table.within("capacity_pct", 0, 100),
        _read_map(grid, table, "ocv_v"),
        _read_map(grid, table, "resistance_pct"),
    )


def _depletion(table: Fields | None, grid: Grid) -> Depletion | None:
    if table is None:
        return None
    lead_pct = table.array("lead_pct")
    if lead_pct.shape != grid.temperature_c.shape or not 0 <= min(lead_pct) <= max(lead_pct) <= 100:
        raise table.error("lead_pct", "must have a value from 0 to 100 for each temperature knot.")
    return Depletion(table.number("tau_s", above=0), lead_pct)


def _required(top: Fields, key: str) -> Fields:
    table = top.table(key)
    if table is None:
        raise top.error(key, "is missing.")
    return table


def _limits(table: Fields) -> Limits:
    defaults = {
        field.name: None if field.default is MISSING else field.default for field in fields(Limits)
    }
    limits = Limits(**{name: table.number(name, default) for name, default in defaults.items()})
    if not 0 < limits.min_v < limits.max_v:
        raise table.error("min_v", "must be above 0 and below max_v.")
    return limits
