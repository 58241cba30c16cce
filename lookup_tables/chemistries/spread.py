"""How far real cells differ from each other, which is the uncertainty of a datasheet model.

families.py measures it. docs/cells.md lists the cells.
"""

from dataclasses import dataclass, replace

import numpy as np

from lookup_tables.cell import Cell, Grid
from lookup_tables.logs import Floats, Log
from lookup_tables.model import on_grid, regridded, simulate, with_resistances

KNOTS_PCT = np.r_[0, 1, 2.5, 5, 7.5, 10:100:5, 97.5, 100]
ROOM_C = 25.0
LASTING_S = 600.0
PULSE_S = 10.0
_UNHEATED_SHARE = 0.75  # of what a lender gains above room temperature, another cell may not
_STEEPEST_KNEE = 3.0  # times the resistance at half charge


@dataclass(frozen=True)
class Family:
    """Cells with the same kind of electrodes. Lists follow KNOTS_PCT. A spread is one sigma."""

    cells: list[str]
    credit: str
    max_v: float  # the charge voltage that the curve is for
    curve_v: Floats  # their mean rested voltage, on the way down from full
    ocv_mv: Floats  # its spread at the same SOC
    soc_pct: Floats  # The spread of their SOC at the same voltage.
    drop_v: float  # their usual drop in a discharge at 1C, half full, at 25 °C


@dataclass(frozen=True)
class Spread:
    """One sigma of how far a real cell is from its template."""

    capacity_pct: float  # from its label
    resistance_pct: Floats  # of a lasting drop at KNOTS_PCT, if their DC resistances are the same
    dc_resistance_pct: float  # at the same capacity
    families: dict[str, Family]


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


def top_shift_v(knots_pct: Floats, raised_v: float) -> Floats:
    """How a curve moves when the cell is made for a higher charge voltage."""
    return np.asarray(raised_v * (knots_pct / 100) ** 2)


def lasting_drop_v(cell: Cell, c_rate: float = 1.0, temperature_c: float = ROOM_C) -> float:
    """Half way through a steady discharge."""
    time_s = np.linspace(0, 1800 / c_rate, 20)
    ones = np.ones(len(time_s))
    log = Log("", time_s, c_rate * cell.capacity_ah * ones, 0 * ones, temperature_c * ones)
    response = simulate(cell, log)
    return float(response.open_circuit_v[-1] - response.voltage_v[-1])


def with_curve(cell: Cell, curve_v: Floats) -> Cell:
    """The cell with this rested voltage at its knots. Other temperatures keep their distance."""
    shift_v = curve_v - discharge_curve_v(cell, cell.grid.soc_pct)
    return replace(cell, ocv_v=np.maximum.accumulate((cell.ocv_v + shift_v).clip(min=0), axis=1))


def with_less_gain_from_heat(cell: Cell) -> Cell:
    """Tabs and foils make up more of some cells' resistance, and they do not improve with heat."""
    is_hot = (cell.grid.temperature_c > ROOM_C)[:, None]
    room_grid = Grid(cell.grid.soc_pct, np.array([ROOM_C]))

    def changed(r_ohm: Floats, _: float) -> Floats:
        room_ohm = regridded(r_ohm, cell.grid, room_grid)
        return np.where(is_hot, r_ohm + _UNHEATED_SHARE * (room_ohm - r_ohm), r_ohm)

    return with_resistances(cell, changed)
