"""Cells in series, one step at a time, for a loop that closes at every sample.

The equations are those of lookup_tables.model, which runs along time for one cell. This runs across
the cells for one step, and a test holds the two together.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from lookup_tables.cell import Cell
from lookup_tables.logs import Floats
from lookup_tables.model import (
    HEATING_C_PER_W_PER_AH,
    THERMAL_TAU_S,
    Position,
    core_temperature_c,
    saturated_a,
)

_OVERDRIVEN_V_PER_PCT = 0.1  # beyond 0 and 100 %, where the maps end, as at an LFP cell's knee


@dataclass(frozen=True)
class CellStates:
    """Each has a value for each cell."""

    soc_pct: Floats
    temperature_c: Floats
    branch: Floats
    depletion_pct: Floats
    pairs: Floats  # a row for each pair: its volts, or if it saturates, its resistor's current
    voltage_v: Floats


class SeriesCells:
    """A current here is that of one cell, and may differ from cell to cell."""

    def __init__(
        self,
        cell: Cell,
        soc_pct: ArrayLike,
        ambient_c: float = 25.0,
        capacity_share: ArrayLike = 1.0,
        resistance_share: ArrayLike = 1.0,
    ) -> None:
        self.cell, start_pct = cell, np.array(soc_pct, float)
        ones, none = np.ones_like(start_pct), np.zeros_like(cell.ocv_v)
        self.capacity_share = ones * np.asarray(capacity_share, float)
        self.resistance_share = ones * np.asarray(resistance_share, float)
        self.ambient_c, self.leak_a = ambient_c * ones, 0 * ones
        self.thermal_tau_s = THERMAL_TAU_S
        gap, saturation = cell.hysteresis, cell.saturation
        self._voltages = np.array([cell.ocv_v, gap.half_gap_v if gap else none]).reshape(2, -1)
        charge_ohm = cell.r0_ohm if cell.r0_charge_ohm is None else cell.r0_charge_ohm
        resistances = [cell.r0_ohm, charge_ohm, saturation.r_ohm if saturation else none]
        resistances += [pair.r_ohm for pair in cell.pairs]
        self._resistances = np.array(resistances).reshape(len(resistances), -1)
        self._taus_s = np.array([pair.tau_s for pair in cell.pairs])[:, None]
        self._saturates = np.array(
            [bool(saturation) and cell.saturates(index) for index in range(len(cell.pairs))], bool
        )[:, None]
        branch = 2 * np.exp((start_pct - 100) / gap.swing_pct) - 1 if gap else 0 * ones
        pairs = np.zeros((len(cell.pairs), len(ones)))
        self.state = CellStates(start_pct, self.ambient_c.copy(), branch, 0 * ones, pairs, ones)
        self.carry(0.0, 0.0)

    def carry(self, current_a: float | Floats, dt_s: float) -> CellStates:
        self.state = self.preview(current_a, dt_s)
        return self.state

    def preview(self, current_a: float | Floats, dt_s: float) -> CellStates:
        """The cells after that step, leaving their state alone."""
        cell, last, amperes = self.cell, self.state, current_a + self.leak_a
        stored_a = np.where(amperes < 0, cell.charge_efficiency * amperes, amperes)
        used_pct = stored_a * (dt_s / 36 / cell.capacity_ah) / self.capacity_share
        soc_pct, branch, depletion_pct = last.soc_pct - used_pct, last.branch, last.depletion_pct
        core_c = core_temperature_c(cell, amperes, last.temperature_c)
        surface = bulk = Position(cell.grid, soc_pct, core_c)
        if cell.hysteresis:
            swings = np.abs(used_pct) / cell.hysteresis.swing_pct
            branch = _relaxed(branch, -np.sign(used_pct), swings)
        if cell.depletion:
            soc_delta_pct = np.interp(core_c, cell.grid.temperature_c, cell.depletion.lead_pct)
            settled_pct = soc_delta_pct * amperes / cell.capacity_ah
            depletion_pct = _relaxed(depletion_pct, settled_pct, dt_s / cell.depletion.tau_s)
            surface = Position(cell.grid, soc_pct - depletion_pct, core_c)
        ocv_v, half_gap_v = _read(self._voltages, bulk)
        ohms = _read(self._resistances, surface) * self.resistance_share
        drop_v = np.where(amperes < 0, ohms[1], ohms[0]) * amperes
        targets = np.where(self._saturates, amperes, ohms[3:] * amperes)
        pair_v = pairs = _relaxed(last.pairs, targets, dt_s / self._taus_s)
        if saturation := cell.saturation:
            drop_v += ohms[2] * saturated_a(amperes, saturation.knee_a)
            if self._saturates.any():
                saturated_v = ohms[3:] * saturated_a(pairs, saturation.pair_knee_a)
                pair_v = np.where(self._saturates, saturated_v, pairs)
        drop_v += pair_v.sum(axis=0)
        beyond_pct = soc_pct - np.minimum(np.maximum(soc_pct, 0), 100)
        voltage_v = ocv_v + branch * half_gap_v - drop_v + _OVERDRIVEN_V_PER_PCT * beyond_pct
        rise_c = HEATING_C_PER_W_PER_AH / cell.capacity_ah * np.abs(drop_v * amperes)
        celsius = _relaxed(last.temperature_c, self.ambient_c + rise_c, dt_s / self.thermal_tau_s)
        return CellStates(soc_pct, celsius, branch, depletion_pct, pairs, np.maximum(voltage_v, 0))


def _read(maps: Floats, at: Position) -> Floats:
    return np.asarray((maps[:, at.entries] * at.shares).sum(axis=1))


def _relaxed(value: Floats, target: Floats, time_constants: Floats | float) -> Floats:
    return np.asarray(target + (value - target) * np.exp(-time_constants))
