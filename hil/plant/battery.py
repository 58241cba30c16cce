"""A vehicle's pack: groups of parallel cells in series, each a little different."""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from bms_core import MOST_CELLS
from hil.plant.ageing import aged
from hil.plant.cell import PlantCell, Warmth
from hil.vehicle.parts import Store
from lookup_tables.logs import Floats
from lookup_tables.logs.arrays import first_true
from lookup_tables.model import Position, worn

_MOST_ROUNDS = 25
_SETTLED_C_RATE = 1e-3
_COLD_FADE_C = 10.0


@dataclass(frozen=True)
class Flow:
    """The pack's figures, a row for each step."""

    current_a: Floats
    voltage_v: Floats
    open_circuit_v: Floats
    temperature_c: Floats
    cell_v: Floats  # this and the next have a column for each simulated group
    soc_pct: Floats

    def __getitem__(self, rows: slice) -> Self:
        return type(self)(*(value[rows] for value in vars(self).values()))

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        return cls(
            *(np.concatenate([getattr(part, f.name) for part in parts]) for f in fields(cls))
        )


class Battery:
    """Cells in parallel are lumped. Of a long string, the extremes and one mean group are run."""

    def __init__(self, store: Store, soc_pct: float, ambient_c: float) -> None:
        self.layout, self.cell = store.layout, aged(store.cell, store.age)
        series, parallel = store.layout.series, store.layout.parallel
        self.max_v = series * self.cell.limits.max_v
        draws = np.random.default_rng(0).standard_normal((3, series, min(parallel, 400)))
        draws = draws.clip(-3, 3) / 100
        capacity = (1 + store.capacity_spread_pct * draws[0]).mean(axis=1)
        resistance = 1 / (1 / (1 + store.resistance_spread_pct * draws[1])).mean(axis=1)
        delta_pct = 100 * store.soc_spread_pct * draws[2, :, 0]
        start_pct = (soc_pct + delta_pct - delta_pct.max()).clip(min=0)  # the fullest ends a charge
        places = [[it] for it in range(series)]
        if not np.ptp(capacity) + np.ptp(resistance) + np.ptp(delta_pct):
            places = [list(range(series))]
        elif series > MOST_CELLS:
            extremes = {int(np.argmin(capacity * start_pct)), int(np.argmax(start_pct))}
            places = [sorted(set(range(series)) - extremes), *([end] for end in sorted(extremes))]
        self._counts = np.array([len(place) for place in places])
        warmth = None
        if store.heat_capacity_j_per_k and store.cooling_w_per_k:
            tau_s = store.heat_capacity_j_per_k / store.cooling_w_per_k
            warmth = Warmth(series * parallel / store.cooling_w_per_k, tau_s)
        self._groups = [
            PlantCell(
                worn(self.cell, capacity[place].mean(), resistance[place].mean()),
                start_pct[place].mean(),
                ambient_c,
                warmth,
            )
            for place in places
        ]

    def flow(
        self, current_a: Floats, dt_s: float, is_kept: bool = False, guess_c: Floats | None = None
    ) -> Flow:
        """Unless it `is_kept`, the battery is left as it was."""
        step = PlantCell.carry if is_kept else PlantCell.preview
        cell_a = current_a / self.layout.parallel
        results = [step(self._groups[0], cell_a, dt_s, guess_c)]
        results += [step(group, cell_a, dt_s, results[0][1]) for group in self._groups[1:]]
        cell_v, open_v, soc_pct = (
            np.column_stack([getattr(response, name) for response, _ in results])
            for name in ("voltage_v", "open_circuit_v", "soc_pct")
        )
        pack_v, open_circuit_v = cell_v @ self._counts, open_v @ self._counts
        return Flow(current_a, pack_v, open_circuit_v, results[0][1], cell_v, soc_pct)

    def meeting(self, power_w: Floats, dt_s: float, most_charge_a: float, min_c: float) -> Flow:
        """The flow that gives this power, but takes no more charge than the cells allow."""
        limits, first, parallel = self.cell.limits, self._groups[0], self.layout.parallel
        most_charge_a = min(most_charge_a, limits.max_charge_a * parallel)
        lowest_v = self.layout.series * limits.min_v
        current_a = (power_w / self.flow(np.zeros(1), 0).voltage_v).clip(min=-most_charge_a)
        lasting_ohm = first.cell.pulse_r_ohm(30 * dt_s) / parallel
        guess_c = np.full(len(power_w), first.temperature_c)
        for _ in range(_MOST_ROUNDS):
            flow = self.flow(current_a, dt_s, guess_c=guess_c)
            guess_c = flow.temperature_c
            at = Position(self.cell.grid, flow.soc_pct[:, 0], flow.temperature_c)
            # Too high a resistance only slows the search, where too low a one would upset it.
            r_ohm = at.read(lasting_ohm)
            over_v = np.maximum(
                flow.cell_v.max(axis=1) - limits.max_v,
                (flow.voltage_v - self.max_v) / self.layout.series,
            )
            over_v = np.maximum(over_v, (flow.soc_pct.max(axis=1) - 100.5) / 100)
            warm_share = ((flow.temperature_c - min_c) / _COLD_FADE_C).clip(0, 1)
            floor_a = (current_a.clip(max=0) + over_v / r_ohm).clip(-most_charge_a * warm_share, 0)
            next_a = np.maximum(power_w / flow.voltage_v.clip(min=lowest_v), floor_a)
            alive = slice(first_true(flow.cell_v.min(axis=1) < limits.min_v) + 1)
            if np.abs(next_a - current_a)[alive].max() < _SETTLED_C_RATE * self.capacity_ah:
                break
            current_a = next_a
        return flow

    def mean_pct(self, flow: Flow) -> Floats:
        return np.asarray(flow.soc_pct @ self._counts / self.layout.series)

    @property
    def capacity_ah(self) -> float:
        return self.cell.capacity_ah * self.layout.parallel
