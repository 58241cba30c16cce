"""A pack on a test bench, with a load or a charger, two switches, and faults of single cells."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hil.faults import Fault
from hil.plant.series import SeriesCells
from lookup_tables.cell import Cell
from lookup_tables.logs import Floats
from lookup_tables.pack import Pack

_CHARGER_SETTLES_S = 10


@dataclass(frozen=True)
class Margins:
    """From a limit: in volts of one cell, as a share of a current, and in degrees."""

    cell_v: float
    share: float
    degrees_c: float


@dataclass(frozen=True)
class Trial:
    duration_s: float = 60.0
    step_ms: int = 100
    fine_ms: int = 100  # the step within `fine_s`
    fine_s: tuple[float, float] = (0.0, 0.0)
    load_share: float = 0.3  # of the discharge limit, or if negative, of the charge limit
    ambient_c: float = 25.0
    noise_v: float = 0.002  # of each cell's reading
    must_trip: Margins = Margins(0.08, 0.15, 2.0)  # beyond a limit
    must_work: Margins = Margins(0.15, 0.05, 5.0)  # inside them all
    true_cell: Cell | None = None

    def times_ms(self) -> list[int]:
        end_ms, (first_ms, last_ms) = round(1000 * self.duration_s), np.round(self.fine_s, 3) * 1000
        coarse = np.arange(0, end_ms + 1, self.step_ms)
        fine = np.arange(round(first_ms), min(round(last_ms), end_ms) + 1, self.fine_ms)
        return [int(time_ms) for time_ms in np.union1d(coarse, fine)]


class Command(NamedTuple):
    """What the firmware says. Any load but a faulty one keeps to the limits."""

    may_discharge: bool = False
    may_charge: bool = False
    discharge_limit_a: float = math.inf
    charge_limit_a: float = math.inf
    balancing: int = 0


class Moment(NamedTuple):
    demand_a: float  # what would flow if the firmware allowed it
    current_a: float
    cell_v: Floats
    temperature_c: Floats
    soc_pct: Floats


class TrialPack:
    def __init__(
        self, trial: Trial, cells: SeriesCells, rated: Cell, pack: Pack, faults: Sequence[Fault]
    ) -> None:
        """`rated` is the cell in the firmware's tables, whose limits the faults go by."""
        self._trial, self._cells, self._pack, self._faults = trial, cells, pack, faults
        self._limits, self._capacity_ah = rated.limits, rated.capacity_ah
        self._full_v = rated.charger.full_v or rated.limits.max_v
        for fault in faults:
            if fault.kind == "weak_cell":
                cells.capacity_share[_place(fault)] *= fault["capacity_share"]
                cells.resistance_share[_place(fault)] *= fault["resistance_share"]
        self._last_a = 0.0  # of one cell, as are all currents here
        self._lasting_ohm = self._resistance_ohm(_CHARGER_SETTLES_S)
        self._rest_v = float(cells.state.voltage_v.mean())

    def step(self, time_s: float, dt_s: float, command: Command) -> Moment:
        """The step that ends at that time."""
        cells, parallel = self._cells, self._pack.parallel
        middle_s = time_s - dt_s / 2
        faults = [fault for fault in self._faults if fault.is_on(middle_s)]
        demand_a, is_obedient = self._demand_a(faults, dt_s)
        welded = [fault.switch for fault in faults]
        if demand_a > 0:
            is_closed = command.may_discharge or "discharge" in welded
            most_a = command.discharge_limit_a
        else:
            is_closed, most_a = command.may_charge or "charge" in welded, command.charge_limit_a
        size_a = min(abs(demand_a), most_a / parallel) if is_obedient else abs(demand_a)
        self._last_a = math.copysign(size_a, demand_a) if is_closed else 0.0
        cells.leak_a[:] = 0
        for fault in faults:
            if fault.kind == "leaking_cell":
                cells.leak_a[_place(fault)] += fault["c_rate"] * self._capacity_ah
        if command.balancing:
            is_bled = (command.balancing >> np.arange(len(cells.leak_a))) & 1
            cells.leak_a += self._pack.bleed_a / parallel * is_bled
        state = cells.carry(self._last_a, dt_s)
        cell_v, temperature_c = self._forced(time_s, state.voltage_v, state.temperature_c)
        return Moment(
            parallel * demand_a, parallel * self._last_a, cell_v, temperature_c, state.soc_pct
        )

    def _demand_a(self, faults: list[Fault], dt_s: float) -> tuple[float, bool]:
        """And whether it would keep to a limit."""
        for fault in faults:
            if fault.kind == "short_circuit":
                outer_ohm = fault["cell_mohm"] / 1000 * self._pack.parallel
                return self._rest_v / (outer_ohm + self._resistance_ohm(dt_s)), False
            if fault.kind == "overload":
                return self._share_a(fault["share"]), False
            if fault.kind == "runaway_charger":
                return self._share_a(-fault["share"]), False
        demand_a = self._share_a(self._trial.load_share)
        if demand_a < 0:  # a charger holds the pack's voltage, and knows nothing of one cell
            headroom_v = self._full_v - float(self._cells.state.voltage_v.mean())
            demand_a = min(max(demand_a, self._last_a - headroom_v / self._lasting_ohm), -1e-9)
        return demand_a, True

    def _share_a(self, share: float) -> float:
        return share * (self._limits.max_discharge_a if share > 0 else self._limits.max_charge_a)

    def _resistance_ohm(self, dt_s: float) -> float:
        rest_v, loaded_v = (
            self._cells.preview(amperes, dt_s).voltage_v.mean()
            for amperes in (0, self._capacity_ah)
        )
        return max(float(rest_v - loaded_v) / self._capacity_ah, 1e-6)

    def _forced(self, time_s: float, cell_v: Floats, celsius: Floats) -> tuple[Floats, Floats]:
        """As a cell simulator or a heater would, on a ramp to the value and on another back."""
        limits, cell_v, celsius = self._limits, cell_v.copy(), celsius.copy()
        for fault in self._faults:
            match fault.kind:
                case "high_cell":
                    values, target = cell_v, limits.max_v + fault["over_v"]
                case "low_cell":
                    values, target = cell_v, max(limits.min_v - fault["under_v"], 0)
                case "hot_cell":
                    values, target = celsius, limits.max_c + fault["over_c"]
                case "cold_cell":
                    coldest_c = limits.min_charge_c if self._trial.load_share < 0 else limits.min_c
                    values, target = celsius, coldest_c - fault["under_c"]
                case _:
                    continue
            since_s, ramp_s = time_s - fault["from_s"], max(fault["ramp_s"], 1e-9)
            share = min(since_s / ramp_s, 1, 1 + (fault["for_s"] - since_s) / ramp_s)
            values[_place(fault)] += max(share, 0) * (target - values[_place(fault)])
        return cell_v, celsius


def _place(fault: Fault) -> int:
    return int(fault["cell"]) - 1
