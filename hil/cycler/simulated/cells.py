"""Plant cells in series, which can be read at any moment without a model run for each reading."""

from dataclasses import replace

import numpy as np

from hil.plant import PlantCell
from lookup_tables.cell import Cell
from lookup_tables.model import Position

_AHEAD_S = np.r_[0, np.geomspace(0.02, 20, 22), np.arange(30, 610, 10.0)]
_SPREAD_PCT = 0.5  # of SOC, from each cell to the next


class Cells:
    """The response to the present current is worked out ahead, and kept when that changes."""

    def __init__(self, cell: Cell, series: int, soc_pct: float, wear_rate: float) -> None:
        self._new, self._wear_rate = cell, wear_rate
        self.plants = [PlantCell(cell, soc_pct - _SPREAD_PCT * n) for n in range(series)]
        self.soh_pct, self.current_a, self._since_s = 100.0, 0.0, 0.0
        self._pulse_ohm = cell.pulse_r_ohm(10)
        self._celsius = np.zeros(0)
        self._plan(0.0)

    def read(self, ahead_s: float = 0.0) -> tuple[list[float], float]:
        """Each cell's voltage, and the first one's temperature."""
        at_s = self._since_s + ahead_s
        volts = [float(np.interp(at_s, _AHEAD_S, it)) for it in self._volts]
        return volts, float(np.interp(at_s, _AHEAD_S, self._celsius))

    def carry(self, current_a: float) -> None:
        if current_a != self.current_a:
            self._plan(current_a)

    def wait(self, seconds: float, ambient_c: float) -> None:
        """At most a minute at a time."""
        self._since_s += seconds
        if self._since_s > _AHEAD_S[-1] - 60 or np.any(
            np.abs(ambient_c - self.plants[0].ambient_c) > 0.3
        ):
            self._plan(self.current_a, ambient_c)

    def r_ohm(self) -> float:
        first = self.plants[0]
        at = Position(self._new.grid, np.array([first.soc_pct]), np.array([first.temperature_c]))
        return len(self.plants) * float(at.read(self._pulse_ohm)[0])

    def recall(self, current_a: float, dt_s: float) -> None:
        """Count a row that a test had logged before it was resumed. The cells have since rested."""
        moved_pct = current_a * dt_s / 0.36 / (self._new.capacity_ah * self.soh_pct)
        self.soh_pct -= self._wear_rate * abs(moved_pct) / 2
        for plant in self.plants:
            plant.soc_pct -= moved_pct

    def refresh(self) -> None:
        self._plan(self.current_a)

    def _plan(self, current_a: float, ambient_c: float | None = None) -> None:
        if self._since_s:
            dt_s = np.diff(np.r_[_AHEAD_S[self._since_s > _AHEAD_S], self._since_s])
            guess_c, was_pct = self._celsius[1 : len(dt_s) + 1], self.plants[0].soc_pct
            for plant in self.plants:
                plant.carry(np.full(len(dt_s), self.current_a), dt_s, guess_c)
            self.soh_pct -= self._wear_rate * abs(was_pct - self.plants[0].soc_pct) / 2
        worn = replace(self._new, capacity_ah=self._new.capacity_ah * self.soh_pct / 100)
        self.current_a, self._since_s, results = current_a, 0.0, []
        for plant in self.plants:
            plant.cell, plant.ambient_c = worn, plant.ambient_c if ambient_c is None else ambient_c
            results.append(
                plant.preview(np.full(len(_AHEAD_S), current_a), np.diff(_AHEAD_S, prepend=0))
            )
        # Past either end, a real cell's voltage runs away, where the model's maps hold.
        self._volts = [
            result.voltage_v
            + 0.5 * result.soc_pct.clip(max=0)
            + 0.02 * (result.soc_pct - 100).clip(min=0)
            for result, _ in results
        ]
        self._celsius = results[0][1]
