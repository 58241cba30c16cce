"""How far real cells differ from each other, which is the doubt of a model made from a datasheet.

`measure_spread` makes `chemistries.json`, and a test repeats it. docs/cells.md lists the cells.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from lookup_tables.cell import Cell, Grid
from lookup_tables.logs import Floats
from lookup_tables.model import on_grid, with_resistances

KNOTS_PCT = np.r_[0, 1, 2.5, 5, 7.5, 10:100:5, 97.5, 100]
ROOM_C = 25.0
LASTING_S = 600.0
PULSE_S = 10.0
_SAME_FAMILY_V = 0.3  # between two charge voltages: it parts LFP from the rest
_STEEPEST_KNEE = 3.0  # times the resistance at half charge


@dataclass(frozen=True)
class Spread:
    """One sigma of how far a real cell is from its template. Lists follow KNOTS_PCT."""

    capacity_pct: float  # from its label
    soc_pct: dict[str, Floats]  # at the same rested voltage, by the template's name
    ocv_mv: dict[str, Floats]  # at the same SOC, likewise
    resistance_pct: Floats  # of a lasting drop, if their DC resistances are the same
    dc_resistance_pct: float  # at the same capacity


def discharge_curve_v(cell: Cell, knots_pct: Floats = KNOTS_PCT) -> Floats:
    """The rested voltage at room temperature, on the way down from full. It never stays level."""
    warm = on_grid(cell, Grid(knots_pct, np.array([ROOM_C])))
    curve_v = warm.ocv_v[0] - (warm.hysteresis.half_gap_v[0] if warm.hysteresis else 0)
    return np.asarray(np.maximum.accumulate(curve_v) + 1e-6 * knots_pct)


def with_a_milder_knee(cell: Cell, steepest: float = _STEEPEST_KNEE) -> Cell:
    """Near empty, one cell's resistance grows thirtyfold and another's hardly at all."""
    lasting_ohm = cell.pulse_r_ohm(LASTING_S) + 1e-12
    middle_ohm = np.array([[np.interp(50, cell.grid.soc_pct, row)] for row in lasting_ohm])
    kept = np.minimum(steepest * middle_ohm / lasting_ohm, 1)
    return with_resistances(cell, lambda r_ohm, _: r_ohm * kept)


def measure_spread(
    templates: Mapping[str, Cell],
    cells: Sequence[Cell],
    capacity_shares: Sequence[float],
    family_curves_v: Mapping[str, Sequence[Floats]],
) -> Spread:
    """Each of `capacity_shares` is a measured capacity over its label.

    A template is held against every other cell that is charged to about the same voltage. Its
    curve is held against those of its own family instead, on KNOTS_PCT, where there are some.
    """
    soc_pct, ocv_mv, lasting_misses, dc_misses = {}, {}, [], []
    for name, template in templates.items():
        curve_v, (dc, lasting) = (
            discharge_curve_v(template),
            _log_drops(with_a_milder_knee(template)),
        )
        others_v = []
        for other in cells:
            other_v, (other_dc, other_lasting) = discharge_curve_v(other), _log_drops(other)
            is_kin = abs(other.limits.max_v - template.limits.max_v) < _SAME_FAMILY_V
            if is_kin and not np.allclose(other_v, curve_v):
                others_v.append(other_v)
                dc_misses.append(dc - other_dc)
                lasting_misses.append(lasting - dc - other_lasting + other_dc)
        family_v = np.array(family_curves_v.get(name, others_v))
        found_pct = np.array([np.interp(curve_v, it, KNOTS_PCT) for it in family_v])
        soc_pct[name], ocv_mv[name] = _rms(found_pct - KNOTS_PCT), 1000 * _rms(family_v - curve_v)
    return Spread(
        100 * float(_rms(np.log(capacity_shares))),
        soc_pct,
        ocv_mv,
        100 * _rms(np.array(lasting_misses)),
        100 * float(_rms(np.array(dc_misses))),
    )


def _log_drops(cell: Cell) -> tuple[float, Floats]:
    """At 1C: after a pulse when half full, and after a lasting load at each knot."""
    warm = on_grid(cell, Grid(KNOTS_PCT, np.array([ROOM_C])))
    pulse, lasting = (
        np.log(warm.pulse_r_ohm(it)[0] * cell.capacity_ah) for it in (PULSE_S, LASTING_S)
    )
    return float(np.interp(50, KNOTS_PCT, pulse)), lasting


def _rms(values: Floats) -> Floats:
    return np.asarray(np.sqrt(np.mean(np.square(values), axis=0)))
