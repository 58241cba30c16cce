"""Weeks to a year in the life of a pack, as a board's sampling would see it.

A duty plans the currents, the float model answers them many days at a time, and the result is
sampled at the board's period. One cell stands for the whole pack.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hil.plant.cell import PlantCell
from hil.plant.life_duties import LIFE_DUTIES
from hil.plant.life_plan import DAY_S, Climate, Plan, TrueRows
from hil.plant.pack import Stretch
from lookup_tables.cell import Cell
from lookup_tables.logs import Floats, Log
from lookup_tables.model import worn
from lookup_tables.pack import Pack

YEAR_S = 365 * DAY_S
_SELF_DISCHARGE_PER_DAY = 0.0003  # of the capacity: about 1 % a month
_RESISTANCE_PER_CAPACITY_LOST = 3.0
_DAYS_AT_ONCE = 7  # between two steps of wear


@dataclass(frozen=True)
class Life:
    duty: str  # one of LIFE_DUTIES
    duration_s: float
    climate: Climate
    period_s: float  # between two samples
    is_point_sampled: bool = False  # else the current is the mean since the sample before
    voltage_lag_s: float = 0.0  # how much older the voltage is than the current
    load_share: float = 1.0
    wear_pct_per_year: float = 0.0  # of the capacity
    true_cell: Cell | None = None  # else the one in the gauge's tables

    @property
    def final_capacity_share(self) -> float:
        return 1 - self.wear_pct_per_year / 100 * self.duration_s / YEAR_S


def live(life: Life, plant: PlantCell, model: Cell, pack: Pack, seed: int) -> Stretch:
    """The whole life. The charger and the cut-off are those that the gauge's `model` names."""
    parts = list(_true_rows(life, plant, model, np.random.default_rng(seed)))
    true = TrueRows(*(np.concatenate(column) for column in zip(*parts, strict=True)))
    time_s = np.arange(0, life.duration_s, life.period_s)
    if life.is_point_sampled:
        current_a = _held(time_s, true.time_s, true.current_a)
    else:
        charge_as = np.cumsum(true.current_a * np.diff(true.time_s, prepend=0))
        current_a = np.diff(np.interp(time_s, true.time_s, charge_as), prepend=0) / life.period_s
    # Only the drop across R0 leaps when the current does.
    read_s = time_s - life.voltage_lag_s
    volts = np.interp(read_s, true.time_s, true.voltage_v + true.instant_v)
    volts -= _held(read_s, true.time_s, true.instant_v)
    temperature_c = np.interp(time_s, true.time_s, true.temperature_c)
    log = Log("", time_s, current_a * pack.parallel, volts * pack.series, temperature_c)
    return Stretch(log, np.interp(time_s, true.time_s, true.soc_pct)[:, None], volts[:, None])


def _true_rows(
    life: Life, plant: PlantCell, model: Cell, random: np.random.Generator
) -> Iterator[TrueRows]:
    new_cell = plant.cell
    plant.leak_a = _SELF_DISCHARGE_PER_DAY * new_cell.capacity_ah / 24
    plan = Plan(plant, model, life.climate, life.period_s)
    days = LIFE_DUTIES[life.duty](plan, random, life.load_share)
    plan.rest(random.uniform(1, 60))
    while plan.time_s < life.duration_s:
        lost = life.wear_pct_per_year / 100 * plan.time_s / YEAR_S
        plant.cell = worn(new_cell, 1 - lost, 1 + _RESISTANCE_PER_CAPACITY_LOST * lost)
        end_s = min(plan.time_s + _DAYS_AT_ONCE * DAY_S, life.duration_s)
        while plan.time_s < end_s:
            next(days)
        yield from plan.finished_rows()


def _held(time_s: Floats, ends_s: Floats, values: Floats) -> Floats:
    """Each of `values` holds until its time in `ends_s`."""
    return np.asarray(values[np.searchsorted(ends_s, time_s)])
