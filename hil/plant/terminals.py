"""What a board's sensors find at a pack's terminals, at any moment of a log."""

import math
from dataclasses import replace

import numpy as np

from hil.plant.cell import PlantCell
from lookup_tables.logs import Floats, Log
from lookup_tables.pack import Pack


class Terminals:
    """The pack follows its log, whatever the board's switches do."""

    obeys_the_board = False

    def __init__(self, log: Log) -> None:
        self.log = log
        self.time_s = log.time_s - log.time_s[0]
        self._charge_as, self._volt_s = 3600 * log.counted_ah, np.cumsum(log.voltage_v * log.dt_s)
        speed_kmh = np.zeros(len(log)) if log.speed_kmh is None else np.abs(log.speed_kmh)
        self._distance_m = np.cumsum(speed_kmh * log.dt_s) / 3.6

    def row(self, now_s: float) -> int:
        return min(int(self.time_s.searchsorted(now_s)), len(self.time_s) - 1)

    def means(self, from_s: float, to_s: float) -> tuple[float, float]:
        """Of the current and the voltage."""
        (first_as, last_as), (first_vs, last_vs) = (
            np.interp([from_s, to_s], self.time_s, sums) for sums in (self._charge_as, self._volt_s)
        )
        return (last_as - first_as) / (to_s - from_s), (last_vs - first_vs) / (to_s - from_s)

    def cell_v(self, now_s: float, series: int) -> Floats:
        log, row = self.log, self.row(now_s)
        return (
            np.full(series, log.voltage_v[row] / series) if log.cell_v is None else log.cell_v[row]
        )

    def time_at_s(self, distance_m: float) -> float:
        return float(np.interp(distance_m, self._distance_m, self.time_s, right=math.inf))

    def follow(
        self, now_s: float, may_discharge: bool, may_charge: bool, bleeding: int, duty: float = 1.0
    ) -> None:
        """The clock has reached `now_s`, with the switches and the bleeding as given."""


class SwitchedTerminals(Terminals):
    """Simulated cells in series, which carry the log's current only as far as the board lets them.

    The board's switches and bleeding take effect at the log's next row.
    """

    obeys_the_board = True

    def __init__(self, demand: Log, cells: list[PlantCell], pack: Pack) -> None:
        blank = np.zeros((3, len(demand)))
        cell_v = np.zeros((len(demand), len(cells)))
        super().__init__(
            replace(
                demand,
                current_a=blank[0],
                voltage_v=blank[1],
                temperature_c=blank[2],
                cell_v=cell_v,
            )
        )
        self.cells, self._pack, self._demand_a, self._cell_v = cells, pack, demand.current_a, cell_v
        self._rows_done = 0
        self.follow(0, False, False, 0)

    def follow(
        self, now_s: float, may_discharge: bool, may_charge: bool, bleeding: int, duty: float = 1.0
    ) -> None:
        log, parallel = self.log, self._pack.parallel
        for row in range(self._rows_done, self.row(now_s) + 1):
            dt_s = float(self.time_s[row] - self.time_s[max(row - 1, 0)])
            demand_a = self._demand_a[row]
            log.current_a[row] = demand_a * (may_discharge if demand_a > 0 else may_charge)
            for place, cell in enumerate(self.cells):
                cell_a = log.current_a[row] + duty * self._pack.bleed_a * ((bleeding >> place) & 1)
                last_c = np.array([cell.temperature_c])
                response, _ = cell.carry(np.array([cell_a / parallel]), dt_s, last_c)
                self._cell_v[row, place] = response.voltage_v[0]
            log.voltage_v[row] = self._cell_v[row].sum()
            log.temperature_c[row] = self.cells[0].temperature_c
            for sums, values in ((self._charge_as, log.current_a), (self._volt_s, log.voltage_v)):
                sums[row] = sums[max(row - 1, 0)] + values[row] * dt_s
            self._rows_done = row + 1
