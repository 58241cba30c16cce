"""A typical cell of each chemistry, and how far real ones lie from it."""

import json
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from lookup_tables.cell import Cell, default_limits
from lookup_tables.cell_file import load_cell
from lookup_tables.files import StrPath
from lookup_tables.spread import Spread, discharge_curve_v, with_a_milder_knee

SPREAD_FILE = Path(__file__).with_name("chemistries.json")
# Each is the first of these cells, with the mean OCV of them all, and this cut-off.
_RECIPES = {
    "nmc": (("lg-hg2", "spark-ev"), 3.0),  # pouch cells, LiPo among them, must stop this early
    "nca": (("panasonic-18650pf",), 2.5),
    "lfp": (("a123-26650",), 2.5),
    "lmo": (("nissan-leaf",), 3.0),
}
# An LFP curve is so flat that a borrowed rise of the resistance would set the cut-off.
_LFP_KNEE = 1.25  # times the resistance at half charge
CHEMISTRIES = tuple(_RECIPES)
TEMPLATES = (*CHEMISTRIES, "lg-hg2")  # those whose spread is measured


@cache
def typical_cell(chemistry: str) -> Cell:
    names, min_v = _RECIPES[chemistry]
    first, *_ = cells = [load_cell(name) for name in names]
    knots_pct = first.grid.soc_pct
    curves_v = [discharge_curve_v(cell, knots_pct) for cell in cells]
    # A car keeps its cells from getting full, so the top of the curve is the first cell's.
    shift_v = (np.mean(curves_v, axis=0) - curves_v[0]) * np.interp(knots_pct, [70, 100], [1, 0])
    return replace(
        with_a_milder_knee(first, _LFP_KNEE) if chemistry == "lfp" else first,
        name=chemistry,
        ocv_v=np.maximum.accumulate(first.ocv_v + shift_v, axis=1),
        limits=default_limits(min_v, first.limits.max_v, first.capacity_ah),
        credit=" ".join(cell.credit for cell in cells),
    )


def load_template(name_or_path: StrPath) -> Cell:
    """What `--like` names: a chemistry, a shipped cell or a cell file."""
    name = str(name_or_path).lower()
    return typical_cell(name) if name in CHEMISTRIES else load_cell(name_or_path)


@cache
def shipped_spread() -> Spread:
    given = json.loads(SPREAD_FILE.read_text())
    return Spread(
        given["capacity_pct"],
        {name: np.array(values) for name, values in given["soc_pct"].items()},
        {name: np.array(values) for name, values in given["ocv_mv"].items()},
        np.array(given["resistance_pct"]),
        given["dc_resistance_pct"],
    )


def nearest_template(cell: Cell) -> str:
    """The one of TEMPLATES whose curve is the most like this cell's."""
    curve_v = discharge_curve_v(cell)
    return min(
        TEMPLATES, key=lambda it: np.abs(discharge_curve_v(load_template(it)) - curve_v).mean()
    )
