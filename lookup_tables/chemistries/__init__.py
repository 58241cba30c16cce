"""A typical cell of each chemistry, and the limits that such a cell may have."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np

from lookup_tables.cell import Cell, default_limits
from lookup_tables.cell_file import load_cell
from lookup_tables.chemistries.spread import (
    KNOTS_PCT,
    Family,
    Spread,
    discharge_curve_v,
    lasting_drop_v,
    top_shift_v,
    with_a_milder_knee,
    with_curve,
    with_less_gain_from_heat,
)
from lookup_tables.errors import InputError
from lookup_tables.files import StrPath
from lookup_tables.model import worn

SPREAD_FILE = Path(__file__).with_name("chemistries.json")
_HIGHER_TOP_V = 0.11  # A cell's top voltage may be this far over its template's.
_LIHV_TOPS_V = (4.25, 4.55)
_STOPS_SHORT_V = 0.21
_SAME_FAMILY_V = 0.12  # the mean distance between two curves
_TOP_PCT = (90, 100)
# On a flat curve, a borrowed rise of the resistance near empty would set the cut-off.
_FLAT_KNEE = 1.15  # times the resistance at half charge


@dataclass(frozen=True)
class Chemistry:
    words: str
    family: str  # gives the curve, the size of the resistance, and the spread
    lender: str  # the shipped cell that gives the time constants, and the effect of temperature
    min_v: float  # the usual limits
    max_v: float
    lowest_min_v: float
    tops_v: tuple[float, float] | None = None  # if such cells are made for various charge voltages


KINDS = {
    "nmc": Chemistry("Nickel manganese cobalt oxide", "nickel", "lg-hg2", 3.0, 4.2, 2.0),
    "nca": Chemistry("Nickel cobalt aluminium oxide", "nickel", "panasonic-18650pf", 2.5, 4.2, 2.0),
    "lfp": Chemistry("Lithium iron phosphate", "phosphate", "a123-26650", 2.5, 3.6, 1.8),
    "lmo": Chemistry("Lithium manganese oxide", "manganese", "nissan-leaf", 3.0, 4.2, 2.0),
    "lipo": Chemistry("Cobalt oxide pouches, to 4.2 V", "cobalt", "lg-hg2", 3.0, 4.2, 2.4),
    "lihv": Chemistry(
        "The same, to 4.3 V or more", "cobalt", "lg-hg2", 3.0, 4.35, 2.4, _LIHV_TOPS_V
    ),
    "sodium": Chemistry("Layered oxide sodium-ion", "sodium", "lg-hg2", 1.5, 4.0, 1.0, (3.7, 4.3)),
}
CHEMISTRIES = tuple(KINDS)
_LENDS_ITS_OWN_KIND = ("nickel", "phosphate", "manganese")


@cache
def typical_cell(chemistry: str) -> Cell:
    kind = KINDS[chemistry]
    family, cell = (
        shipped_spread().families[kind.family],
        with_less_gain_from_heat(load_cell(kind.lender)),
    )
    if kind.family not in _LENDS_ITS_OWN_KIND:
        flat_v = np.tile(discharge_curve_v(cell, cell.grid.soc_pct), (cell.grid.shape[0], 1))
        cell = replace(cell, ocv_v=flat_v, hysteresis=None)
    if kind.family == "phosphate":
        cell = with_a_milder_knee(cell, _FLAT_KNEE)
    knots_pct = cell.grid.soc_pct
    curve_v = np.interp(knots_pct, KNOTS_PCT, family.curve_v)
    curve_v += top_shift_v(knots_pct, kind.max_v - family.max_v)
    # Published curves end anywhere near the top. A full cell rests just under its charger.
    top_v = discharge_curve_v(cell)[-1] + kind.max_v - cell.limits.max_v
    curve_v += (top_v - curve_v[-1]) * np.interp(knots_pct, _TOP_PCT, [0, 1]) ** 4
    return replace(
        worn(with_curve(cell, curve_v), 1, family.drop_v / lasting_drop_v(cell)),
        name=chemistry,
        limits=default_limits(kind.min_v, kind.max_v, cell.capacity_ah),
        credit=f"{family.credit} Its dynamics are those of {cell.name}. {cell.credit}",
    )


def load_template(name_or_path: StrPath) -> Cell:
    """What `--like` names: a chemistry, a shipped cell or a cell file."""
    name = str(name_or_path).lower()
    return typical_cell(name) if name in KINDS else load_cell(name_or_path, also=CHEMISTRIES)


@cache
def shipped_spread() -> Spread:
    given = json.loads(SPREAD_FILE.read_text("utf-8"))
    families = {
        name: Family(
            **fields | {it: np.array(fields[it]) for it in ("curve_v", "ocv_mv", "soc_pct")}
        )
        for name, fields in given["families"].items()
    }
    return Spread(
        given["capacity_pct"],
        np.array(given["resistance_pct"]),
        given["dc_resistance_pct"],
        families,
    )


def _distances_v(cell: Cell) -> dict[str, float]:
    curve_v = discharge_curve_v(cell)
    return {
        name: float(np.median(np.abs(discharge_curve_v(typical_cell(name)) - curve_v)))
        for name in KINDS
    }


def nearest_chemistry(cell: Cell) -> str:
    """The one whose curve is the most like this cell's."""
    distances_v = _distances_v(cell)
    return cell.name if cell.name in KINDS else min(distances_v, key=distances_v.__getitem__)


def family_of(cell: Cell) -> Family:
    return shipped_spread().families[KINDS[nearest_chemistry(cell)].family]


def unsuited(template: Cell, limits: Mapping[str, float]) -> str:
    """Why a cell with these limits cannot be like the template, or nothing."""
    name, own_v = nearest_chemistry(template), template.limits.max_v
    tops_v = KINDS[name].tops_v if template.name == name else None
    lowest_v, highest_v = tops_v or (own_v - _STOPS_SHORT_V, own_v + _HIGHER_TOP_V)
    if template.name == "lipo":
        highest_v = _LIHV_TOPS_V[0]
    if not lowest_v <= (max_v := limits.get("max_v", own_v)) <= highest_v:
        return f"is full at {own_v:g} V, so a cell that is full at {max_v:g} V is not like it"
    is_known = _distances_v(template)[name] < _SAME_FAMILY_V
    lowest_v = min(KINDS[name].lowest_min_v, template.limits.min_v) if is_known else 0
    if (min_v := limits.get("min_v", lowest_v)) < lowest_v:
        return f"may not go below {lowest_v:g} V, so a cell that goes to {min_v:g} V is not like it"
    return ""


def advice(limits: Mapping[str, float]) -> str:
    """What to give instead, with every chemistry."""
    suited = [name for name in KINDS if limits and not unsuited(typical_cell(name), limits)]
    listed = ", ".join(f"{name} ({it.min_v:g} to {it.max_v:g} V)" for name, it in KINDS.items())
    first = f"Try {' or '.join(suited)}. " if 0 < len(suited) < len(KINDS) - 2 else ""
    return f"{first}The chemistries are {listed}. For another, give --like none and --curves."


def suited_to(template: Cell, limits: Mapping[str, float]) -> Cell:
    """The template for this charge voltage. Limits that cannot be its kind's are refused."""
    if why := unsuited(template, limits):
        raise InputError(f"{template.name} {why}. {advice(limits)}")
    raised_v = limits.get("max_v", template.limits.max_v) - template.limits.max_v
    if not raised_v or template.name not in KINDS:
        return template
    if raised_v < 0 and not KINDS[template.name].tops_v:
        return template  # a charger that stops short does not move 100 %
    if KINDS[template.name].family == "phosphate":
        return template  # it is as full at any voltage above its plateau
    return replace(
        template,
        ocv_v=template.ocv_v + top_shift_v(template.grid.soc_pct, raised_v),
        limits=replace(template.limits, max_v=limits["max_v"]),
    )
