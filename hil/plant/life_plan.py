"""Loads, charges and rests, planned by counting and then answered by the model in one go.

Finding a charger's current row by row would take minutes for a year. So a charge is planned as
a constant current and an exponential taper, during which the charger holds its voltage.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hil.plant.cell import PlantCell
from lookup_tables.cell import Cell
from lookup_tables.logs import Floats
from lookup_tables.logs.arrays import first_true
from lookup_tables.model import Position, used_pct

DAY_S = 86_400
_SOC_PCT = np.linspace(0, 100, 201)
_LASTING_S = 300.0  # the pulse whose resistance stands for a lasting load's
_RISKY_V = 0.15  # a load that may come this near cut-off is tried on the model first
_CHARGE_STEP_S = 30.0
_REST_STEPS_S = 2.0 ** np.arange(1, 10)  # short at first, while the voltage relaxes fast
_USUAL_END_C_RATE = 1 / 20
_SHORTEST_TAPER_H = 0.02
_BLENDED_PCT = 4.0  # over this much SOC, the model's voltage is led up to the charger's
_SHORTFALL_PCT_PER_C = 0.05  # a cold cell takes less before the same current is reached
_RESTS_LOWER_V = 0.01


@dataclass(frozen=True)
class Climate:
    mean_c: float = 20.0
    daily_swing_c: float = 0.0  # either side of the mean
    yearly_swing_c: float = 0.0

    def at(self, time_s: Floats) -> Floats:
        turn = 2 * np.pi * time_s / DAY_S
        swing_c = self.daily_swing_c * np.sin(turn) + self.yearly_swing_c * np.sin(turn / 365)
        return np.asarray(self.mean_c + swing_c)


class TrueRows(NamedTuple):
    time_s: Floats  # at each row's end
    current_a: Floats
    voltage_v: Floats
    instant_v: Floats  # the part of the drop that follows the current at once
    temperature_c: Floats
    soc_pct: Floats


class Plan:
    """Rates are in C of the true cell, and discharge is positive."""

    def __init__(self, plant: PlantCell, model: Cell, climate: Climate, period_s: float) -> None:
        self._plant, self._climate = plant, climate
        self._full_v = model.charger.full_v or model.limits.max_v
        self._min_v = model.limits.min_v
        full_a = model.charger.full_a
        self._end_c_rate = full_a / model.capacity_ah if full_a else _USUAL_END_C_RATE
        self.load_step_s = float(np.clip(period_s, 1, 10))  # finer would not show in the samples
        self.time_s, self.soc_pct = 0.0, plant.soc_pct
        self._pending: list[Floats] = []  # rows of step, C-rate, and how far the charger holds
        self._finished: list[TrueRows] = []
        self._curves_by_c: dict[int, tuple[Floats, Floats]] = {}

    def rest(self, for_s: float, is_on_charger: bool = False) -> None:
        longest_s = _REST_STEPS_S[-1]
        ends_s = np.cumsum(np.r_[_REST_STEPS_S, np.full(int(max(for_s, 0) / longest_s), longest_s)])
        steps_s = np.diff(np.r_[0, ends_s[ends_s < for_s], max(for_s, 1)])
        leak_c_rate = self._plant.leak_a / self._plant.cell.capacity_ah
        self._add(steps_s, np.full(len(steps_s), -leak_c_rate * is_on_charger), is_on_charger)

    def load(
        self, c_rates: Floats, step_s: float, lowest_pct: float = 0.5, highest_pct: float = 97.0
    ) -> bool:
        """It stops at either SOC or at the cut-off voltage. Returns whether it ran to its end."""
        top_pct = min(highest_pct, self._full_pct() - 2)
        soc_pct = self.soc_pct - np.cumsum(c_rates) * step_s / 36
        if c_rates.mean() > 0:  # a full pack takes no regeneration
            c_rates = np.where(soc_pct > top_pct, c_rates.clip(min=0), c_rates)
            soc_pct = self.soc_pct - np.cumsum(c_rates) * step_s / 36
        rows = first_true(np.where(c_rates > 0, soc_pct < lowest_pct, soc_pct > top_pct + 2))
        if rows:
            rows = self._rows_before_cutoff(c_rates[:rows], step_s, soc_pct[:rows].min())
            self._add(np.full(rows, step_s), c_rates[:rows])
        return rows == len(c_rates)

    def charge(self, c_rate: float, to_pct: float = 100.0) -> None:
        """A charger that is stopped at `to_pct`, or else by its own end current."""
        full_pct, (rested_v, drop_v) = self._full_pct(), self._curves()
        held_from_pct = _SOC_PCT[rested_v + c_rate * drop_v < self._full_v].max(initial=50)
        taper_h = max((full_pct - held_from_pct) / 100 / c_rate, _SHORTEST_TAPER_H)
        end_c_rate = min(self._end_c_rate, 0.8 * c_rate)
        # Time runs back from the end of the charge.
        before_h = np.arange(0, 1 / c_rate + 6 * taper_h, _CHARGE_STEP_S / 3600)
        c_rates = end_c_rate * np.exp(np.minimum(before_h / taper_h, np.log(c_rate / end_c_rate)))
        stored_pct = np.cumsum(c_rates) * _CHARGE_STEP_S / 36 * self._plant.cell.charge_efficiency
        tapered_pct = stored_pct[np.argmax(c_rates)]
        held = np.clip(1 - (stored_pct - tapered_pct) / _BLENDED_PCT, 0, 1)
        is_kept = (full_pct - stored_pct > self.soc_pct) & (full_pct - stored_pct < to_pct)
        c_rates, held = c_rates[is_kept][::-1], held[is_kept][::-1]
        self._add(np.full(len(c_rates), _CHARGE_STEP_S), -c_rates, held)

    def finished_rows(self) -> list[TrueRows]:
        """All that has been planned since the last call."""
        self._answer()
        finished, self._finished = self._finished, []
        return finished

    def _add(self, steps_s: Floats, c_rates: Floats, held: Floats | float = 0.0) -> None:
        if len(steps_s):
            cell = self._plant.cell
            self._pending.append(np.array([steps_s, c_rates, np.broadcast_to(held, len(steps_s))]))
            current_a = c_rates * cell.capacity_ah + self._plant.leak_a
            self.soc_pct -= used_pct(cell, np.cumsum(current_a * steps_s) / 3600)[-1]
            self.time_s += steps_s.sum()

    def _answer(self) -> None:
        if not self._pending:
            return
        plant, (steps_s, c_rates, held) = self._plant, np.hstack(self._pending)
        time_s = self.time_s - steps_s.sum() + np.cumsum(steps_s)
        current_a = c_rates * plant.cell.capacity_ah
        plant.ambient_c = self._climate.at(np.r_[time_s[0], time_s])
        response, temperature_c = plant.carry(current_a, steps_s)
        volts = np.minimum(response.voltage_v, self._full_v)
        volts += held * (self._full_v - volts)
        instant_v = response.instant_v * (1 - held)
        self._finished.append(
            TrueRows(time_s, current_a, volts, instant_v, temperature_c, response.soc_pct)
        )
        self._pending, self.soc_pct = [], plant.soc_pct

    def _rows_before_cutoff(self, c_rates: Floats, step_s: float, lowest_pct: float) -> int:
        rested_v, drop_v = self._curves()
        if np.interp(lowest_pct, _SOC_PCT, rested_v - c_rates.max() * drop_v) > (
            self._min_v + _RISKY_V
        ):
            return len(c_rates)
        self._answer()
        plant = self._plant
        plant.ambient_c = self._ambient_c()
        volts = plant.preview(c_rates * plant.cell.capacity_ah, step_s)[0].voltage_v
        return min(first_true(volts < self._min_v) + 1, len(c_rates))

    def _ambient_c(self) -> float:
        return float(self._climate.at(np.array(self.time_s)))

    def _curves(self) -> tuple[Floats, Floats]:
        """The rested voltage and the lasting drop at 1C, over _SOC_PCT, as it is now."""
        if (celsius := 5 * round(self._ambient_c() / 5)) not in self._curves_by_c:
            cell = self._plant.cell
            at = Position(cell.grid, _SOC_PCT, np.full(len(_SOC_PCT), float(celsius)))
            drop_v = at.read(cell.pulse_r_ohm(_LASTING_S)) * cell.capacity_ah
            self._curves_by_c[celsius] = at.read(cell.ocv_v), drop_v
        return self._curves_by_c[celsius]

    def _full_pct(self) -> float:
        rested_v = np.maximum.accumulate(self._curves()[0])
        top_pct = float(np.interp(self._full_v - _RESTS_LOWER_V, rested_v, _SOC_PCT))
        return top_pct - _SHORTFALL_PCT_PER_C * max(20 - self._ambient_c(), 0)
