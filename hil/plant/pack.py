"""A simulated pack under a load, which may obey the gauge."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from firmware.standalone.switches import Switches
from hil.plant.cell import PlantCell
from lookup_tables.logs import Floats, Log
from lookup_tables.logs.arrays import first_true
from lookup_tables.pack import Pack

CONTROLS = ("limits", "protection", "balancing")
_OPEN_STRETCH_S = 60
_CLOSED_STRETCH_S = 3  # how often the load looks at the gauge
_ROUNDS = 6  # of finding the current that gives the power


@dataclass(frozen=True)
class Stretch:
    log: Log  # as it truly is
    soc_pct: Floats  # a column for each simulated cell
    cell_v: Floats
    is_last: bool = False  # it ends at cut-off
    ends_a_charge: bool = False  # the charger stopped by itself


class PlantPack:
    """One of `cells` stands for the whole pack, or else there is one for each in series."""

    def __init__(
        self,
        cells: list[PlantCell],
        pack: Pack,
        cell_w: Floats,
        speed_kmh: Floats,
        obeys: Collection[str],
    ) -> None:
        """Each cell is asked for `cell_w`, a value for each second, over and over."""
        self.cells, self._pack, self._obeys = cells, pack, obeys
        self._cell_w, self._speed_kmh = cell_w, speed_kmh
        self._switches = Switches()
        self._last_v = cells[0].cell.limits.max_v
        self.time_s, self.is_spent, self.is_disconnected = 0, False, False

    def advance(self, said: dict[str, int], most_s: int) -> Stretch:
        """Go on a little, given the gauge's latest outputs. An open loop ends at cut-off."""
        pack, length = (
            self._pack,
            min(_CLOSED_STRETCH_S if self._obeys else _OPEN_STRETCH_S, most_s),
        )
        seconds = self.time_s + np.arange(length)
        cell_w, speed_kmh = (it[seconds % len(it)] for it in (self._cell_w, self._speed_kmh))
        cell_w = cell_w * (not self.is_disconnected)
        current_a = (
            self._allowed(cell_w / self._last_v, said)
            if self._obeys
            else current_for(self.cells[0], cell_w)
        )
        bleeding = said.get("balancing", 0) if "balancing" in self._obeys else 0
        results = [
            cell.carry(current_a + pack.bleed_a / pack.parallel * ((bleeding >> index) & 1), 1)
            for index, cell in enumerate(self.cells)
        ]
        cell_v = np.column_stack([response.voltage_v for response, _ in results])
        soc_pct = np.column_stack([response.soc_pct for response, _ in results])
        self.time_s, self._last_v = self.time_s + length, max(cell_v[-1].mean(), 1)
        is_low = (cell_v.min(axis=1) < self.cells[0].cell.limits.min_v) | (soc_pct.min(axis=1) < 0)
        self.is_spent = not self._obeys and bool(is_low.any())
        rows = slice(first_true(is_low) + 1 if self.is_spent else None)
        signals = current_a * pack.parallel, cell_v.mean(axis=1) * pack.series, results[0][1]
        log = Log(
            "",
            seconds.astype(float),
            *signals,
            None,
            speed_kmh,
            cell_v if len(self.cells) > 1 else None,
        )
        return Stretch(log[rows], soc_pct[rows], cell_v[rows], self.is_spent)

    def _allowed(self, current_a: Floats, said: dict[str, int]) -> Floats:
        most_ma = said.get("discharge_limit_ma", 0), said.get("charge_limit_ma", 0)
        if "limits" in self._obeys:
            out_a, in_a = (it / 1000 / self._pack.parallel for it in most_ma)
            current_a = np.clip(current_a, -in_a, out_a)
        if "protection" in self._obeys:
            switches = self._switches
            switches.update(1000 * len(current_a), said.get("flags", 0), *most_ma)
            current_a = current_a * np.where(
                current_a > 0,
                said.get("may_discharge", switches.discharge.is_closed),
                said.get("may_charge", switches.charge.is_closed),
            )
        return current_a


def current_for(plant: PlantCell, power_w: Floats) -> Floats:
    """What one cell carries to give this power in each of the next seconds."""
    limits = plant.cell.limits
    current_a = power_w / limits.max_v
    regeneration = np.ones_like(power_w)
    for _ in range(_ROUNDS):
        voltage_v = plant.preview(current_a, 1)[0].voltage_v
        regeneration[(voltage_v > limits.max_v) & (power_w < 0)] /= 3  # the brakes take the rest
        current_a = regeneration * power_w / np.maximum(voltage_v, limits.min_v)
    return current_a
