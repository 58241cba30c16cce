"""Measuring each family of cells: its mean curve, its usual resistance, and their spread.

    python -m lookup_tables.identify.families DATA_FOLDER

writes chemistries.json. Only cells whose licence lets them ship go into a mean.
"""

import csv
import json
import sys
import warnings
from collections.abc import Collection, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np

from lookup_tables.cell import Cell, Grid
from lookup_tables.cell_file import load_cell, rows_on_one_line
from lookup_tables.chemistries import KINDS, SPREAD_FILE
from lookup_tables.chemistries.spread import (
    KNOTS_PCT,
    LASTING_S,
    PULSE_S,
    ROOM_C,
    Family,
    Spread,
    discharge_curve_v,
    lasting_drop_v,
    top_shift_v,
    with_a_milder_knee,
    with_less_gain_from_heat,
)
from lookup_tables.errors import InputWarning
from lookup_tables.identify import Source, identify
from lookup_tables.logs import Floats, Log, read_log
from lookup_tables.model import on_grid

_FITTED = {
    "lg-hg2": "nickel",
    "panasonic-18650pf": "nickel",
    "spark-ev": "nickel",
    "a123-26650": "phosphate",
    "nissan-leaf": "manganese",
}
_MAX_V = {"nickel": 4.2, "cobalt": 4.2, "phosphate": 3.6, "manganese": 4.2, "sodium": 4.1}
_LABELS_AH = {"lg-hg2": 3.0, "panasonic-18650pf": 2.9, "nissan-leaf": 33.1, "a123-26650": 2.5}
_CALCE_DATES = ("8_18", "9_8", "11_01", "11_24", "12_23")  # down to 80 % of its label
_FEWEST_FOR_A_SPREAD = 3
_SAME_TOP_V = 0.3  # between two charge voltages: it parts LFP from the rest
_LEAST_OCV_MV = 8.0  # a few curves may agree better than that by chance
_LOADED_C_RATE = 0.4


@dataclass(frozen=True)
class _Member:
    name: str
    family: str
    credit: str
    curve_v: Floats  # as if it were made for its family's charge voltage
    drop_v: float | None


def measure_families(data: Path, without: Collection[str] = ()) -> dict[str, Family]:
    """`without` names cells to leave out, so that a template can be tried on them."""
    members = [it for it in _members(data) if it.name not in without]
    drops_v = [it.drop_v for it in members if it.drop_v]
    usual_v = float(np.mean(drops_v))
    families = {
        name: _family([it for it in members if it.family == name], max_v, usual_v)
        for name, max_v in _MAX_V.items()
        if any(it.family == name for it in members)
    }
    return {
        name: it if len(it.cells) >= _FEWEST_FOR_A_SPREAD else _spread_like(it, families["nickel"])
        for name, it in families.items()
    }


def _family(members: list[_Member], max_v: float, usual_drop_v: float) -> Family:
    curves_v = np.array([it.curve_v for it in members])
    mean_v = curves_v.mean(axis=0)
    found_pct = np.array([np.interp(mean_v, it, KNOTS_PCT) for it in curves_v])
    # A new cell is further from the mean than the members that made it.
    wider = len(members) / max(len(members) - 1, 1)
    # Few cells' resistances are known, so that of all families counts as one more.
    drops_v = [usual_drop_v, *(it.drop_v for it in members if it.drop_v)]
    credits = "; ".join(dict.fromkeys(it.credit for it in members if it.name not in _FITTED))
    names = [it.name for it in members]
    return Family(
        names,
        f"Its curve is the mean of {', '.join(names)}{f', from {credits}' if credits else ''}.",
        max_v,
        mean_v,
        np.maximum(1000 * wider * _rms(curves_v - mean_v), _LEAST_OCV_MV),
        np.maximum(wider * _rms(found_pct - KNOTS_PCT), _as_soc_pct(mean_v, _LEAST_OCV_MV)),
        float(np.mean(drops_v)),
    )


def _spread_like(family: Family, other: Family) -> Family:
    """With too few cells to show a spread, it is out by as many points or mV as the other is."""
    shifted_v = [
        np.interp(KNOTS_PCT + way * other.soc_pct, KNOTS_PCT, family.curve_v) for way in (-1, 1)
    ]
    ocv_mv = np.maximum(1000 * _rms(np.array(shifted_v) - family.curve_v), other.ocv_mv)
    return replace(family, ocv_mv=ocv_mv, soc_pct=_as_soc_pct(family.curve_v, ocv_mv))


def _as_soc_pct(curve_v: Floats, ocv_mv: Floats | float) -> Floats:
    moved_pct = [np.interp(curve_v + way * ocv_mv / 1000, curve_v, KNOTS_PCT) for way in (-1, 1)]
    return _rms(np.array(moved_pct) - KNOTS_PCT)


@cache
def _members(data: Path) -> list[_Member]:
    members = []
    for name, family in _FITTED.items():
        cell = load_cell(name)
        curve_v = discharge_curve_v(cell) + top_shift_v(
            KNOTS_PCT, _MAX_V[family] - cell.limits.max_v
        )
        members.append(_Member(name, family, cell.credit, curve_v, lasting_drop_v(cell)))
    phosphate = load_cell("a123-26650")
    middle_v = on_grid(phosphate, Grid(KNOTS_PCT, np.array([ROOM_C]))).ocv_v[0]
    lines = (data / "cells/catalog.tsv").read_text("utf-8").splitlines()
    for entry in csv.DictReader(lines, delimiter="\t"):
        folder, family = data / "cells" / entry["cell"], KINDS[entry["chemistry"]].family
        if entry["may_ship"] != "yes" or not (folder / "ocv.csv").exists():
            continue
        curve_v = np.asarray(
            np.interp(KNOTS_PCT, *np.loadtxt(folder / "ocv.csv", delimiter=",", skiprows=1).T)
        )
        drop_v = _drop_v(folder, entry, curve_v)
        if family == "phosphate":  # these tables lie between the two branches
            curve_v += discharge_curve_v(phosphate) - middle_v
        curve_v += top_shift_v(KNOTS_PCT, _MAX_V[family] - float(entry["max_v"]))
        curve_v = np.maximum.accumulate(curve_v) + 1e-6 * KNOTS_PCT
        credit = f"{entry['credit'].partition(' (')[0]} ({entry['licence'].split()[0]})"
        members.append(_Member(entry["cell"], family, credit, curve_v, drop_v))
    return members


def _drop_v(folder: Path, entry: dict[str, str], curve_v: Floats) -> float | None:
    """Its steady discharges are brought to 1C and 25 °C by way of the LG's model."""
    lender, drops_v = with_less_gain_from_heat(load_cell("lg-hg2")), []
    for name in entry["curves"].split():
        log, capacity_ah = _quietly_read(folder / f"{name}.csv"), float(entry["capacity_ah"])
        row = np.argmax(log.discharged_ah > capacity_ah / 2)
        if (c_rate := log.current_a[row] / capacity_ah) > _LOADED_C_RATE:
            drop_v = float(np.interp(50, KNOTS_PCT, curve_v) - log.voltage_v[row])
            share = drop_v / lasting_drop_v(lender, c_rate, log.temperature_c[row])
            drops_v.append(share * lasting_drop_v(lender))
    return float(np.mean(drops_v)) if drops_v else None


def _quietly_read(path: Path) -> Log:
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        return read_log(path, temperature_c=None if path.parent.parent.name == "cells" else ROOM_C)


def measure_spread(data: Path) -> Spread:
    def fitted(paths: Sequence[Path]) -> Cell:
        sources = [Source(_quietly_read(it)) for it in sorted(paths)]
        with warnings.catch_warnings(action="ignore", category=InputWarning):
            return identify(sources, guess_chemistry=False).cell

    calce_paths = [data / f"calce_cs2_35/CS2_35_{it}_10.xlsx" for it in _CALCE_DATES]
    pouch, phosphate = (
        fitted([*data.glob(f"about_energy/{it}/*25degC*")]) for it in ("nmc", "lfp")
    )
    counts_ah = [_quietly_read(it).discharged_ah for it in calce_paths]
    shares = [load_cell(name).capacity_ah / label_ah for name, label_ah in _LABELS_AH.items()]
    shares += [pouch.capacity_ah / 12.5, phosphate.capacity_ah / 2.0]
    shares += [np.max(it - np.minimum.accumulate(it)) / 1.1 for it in counts_ah]
    cells = [*map(load_cell, _FITTED), pouch, phosphate, fitted(calce_paths[:1])]
    dc_pct, lasting_pct = _resistance_spread(cells)
    return Spread(100 * float(_rms(np.log(shares))), lasting_pct, dc_pct, measure_families(data))


def _resistance_spread(cells: list[Cell]) -> tuple[float, Floats]:
    """Each lender against every other cell that is charged to about the same voltage."""
    dc_misses, lasting_misses = [], []
    for lender in map(load_cell, dict.fromkeys(kind.lender for kind in KINDS.values())):
        dc, lasting = _log_drops(with_a_milder_knee(lender))
        for other in cells:
            if (
                other.name != lender.name
                and abs(other.limits.max_v - lender.limits.max_v) < _SAME_TOP_V
            ):
                other_dc, other_lasting = _log_drops(other)
                dc_misses.append(dc - other_dc)
                lasting_misses.append(lasting - dc - other_lasting + other_dc)
    return 100 * float(_rms(np.array(dc_misses))), 100 * _rms(np.array(lasting_misses))


def _log_drops(cell: Cell) -> tuple[float, Floats]:
    """At 1C: after a pulse when half full, and after a lasting load at each knot."""
    warm = on_grid(cell, Grid(KNOTS_PCT, np.array([ROOM_C])))
    pulse, lasting = (
        np.log(warm.pulse_r_ohm(it)[0] * cell.capacity_ah) for it in (PULSE_S, LASTING_S)
    )
    return float(np.interp(50, KNOTS_PCT, pulse)), lasting


def _rms(values: Floats) -> Floats:
    return np.asarray(np.sqrt(np.mean(np.square(values), axis=0)))


def spread_text(spread: Spread) -> str:
    exact = json.dumps(asdict(spread), default=list)
    rounded = json.loads(exact, parse_float=lambda it: float(f"{float(it):.4g}"))
    return rows_on_one_line(json.dumps(rounded, indent=1)) + "\n"


if __name__ == "__main__":
    SPREAD_FILE.write_text(spread_text(measure_spread(Path(sys.argv[1]))), "utf-8")
