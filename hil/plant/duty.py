"""A simulated pack in everyday service: on a charger, in a solar store, or under a small load."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np

from hil.plant.cell import PlantCell
from hil.plant.pack import Stretch
from lookup_tables.cell import Cell, Charger
from lookup_tables.logs import Floats, Log
from lookup_tables.logs.arrays import first_true
from lookup_tables.logs.log import SIGNALS
from lookup_tables.pack import Pack

DUTIES = ("ride-and-charge", "solar", "steady")
_DAY_S = 86_400
_USUAL_END_C_RATE = 1 / 20
_RIDE_C_RATES = (1.0, 0.2, 0.6, 0.2)  # a minute of each, over and over
_RIDE_ENDS_PCT = 20.0
_CHARGE_C_RATE = 0.5
_REST_S = 1800
_STEADY_C_RATE = 1 / 20
_HOUSE_C_RATE = 0.015
_SUN_C_RATE = 0.15  # at noon on the clearest day
_STORE_SPAN_PCT = (25.0, 85.0)  # the grid and the inverter keep it between these
_FULL_EVERY_DAYS = 30
_HOLDING_ERROR = 1e-4  # of the charger's current
_SOLAR_STEP_S = 10
_DAWN_SOC_PCT = 40.0


@dataclass(frozen=True)
class _Phase:
    """Currents to ask for. It ends early if the SOC passes a bound, or the charger stops."""

    c_rates: Floats
    lowest_pct: float = 0.0
    highest_pct: float = 101.0


class DutyPack:
    """One cell stands for the whole pack. It takes no notice of the gauge."""

    def __init__(
        self,
        cell: PlantCell,
        pack: Pack,
        duty: str,
        charger: Charger,
        step_s: int,
        share: float,
        seed: int,
    ) -> None:
        """`share` scales every load."""
        self.cells, self._pack, self._step_s, self._share = [cell], pack, step_s, share
        self._full_v = charger.full_v or cell.cell.limits.max_v
        self._full_a = charger.full_a or _USUAL_END_C_RATE * cell.cell.capacity_ah
        duties = self._ride_and_charge(), self._solar(np.random.default_rng(seed)), self._steady()
        self._phases = duties[DUTIES.index(duty)]
        self._phase = _Phase(np.zeros(2))
        self.time_s, self.is_spent, self.is_disconnected = 0, False, False

    def skip_a_phase(self) -> None:
        self.time_s += self._step_s * len(next(self._phases).c_rates)

    def advance(self, _said: dict[str, int], most_s: int) -> Stretch:
        while not len(self._phase.c_rates):
            self._phase = next(self._phases)
        plant, phase = self.cells[0], self._phase
        wanted_a = phase.c_rates[: -(-most_s // self._step_s)] * plant.cell.capacity_ah
        current_a, has_stopped = self._under_the_charger(wanted_a * (not self.is_disconnected))
        soc_pct = plant.preview(current_a, self._step_s)[0].soc_pct
        is_past = np.where(current_a > 0, soc_pct < phase.lowest_pct, soc_pct > phase.highest_pct)
        current_a = current_a[: first_true(is_past) + 1]
        response, temperature_c = plant.carry(current_a, self._step_s)
        left = phase.c_rates[len(current_a) :]
        if has_stopped or is_past.any():
            left = left[:0]
        self._phase = _Phase(left, phase.lowest_pct, phase.highest_pct)
        time_s = self.time_s + self._step_s * np.arange(len(current_a), dtype=float)
        self.time_s += self._step_s * len(current_a)
        volts = response.voltage_v
        self.is_spent = bool(volts.min() < plant.cell.limits.min_v or plant.soc_pct < 0)
        log = Log(
            "", time_s, current_a * self._pack.parallel, volts * self._pack.series, temperature_c
        )
        return Stretch(log, response.soc_pct[:, None], volts[:, None], ends_a_charge=has_stopped)

    def _under_the_charger(self, wanted_a: Floats) -> tuple[Floats, bool]:
        """The rows before the charger's voltage is reached, or else one row that holds it."""

        from scipy.optimize import brentq  # slow to import

        def excess(current_a: Floats) -> Floats:
            """Above 0 where a charge has gone too far. A point of SOC counts as a volt."""
            response = self.cells[0].preview(current_a, self._step_s)[0]
            return np.maximum(response.voltage_v - self._full_v, response.soc_pct - 100)

        @cache
        def first_excess(current_a: float) -> float:
            return float(excess(np.array([current_a]))[0])

        if wanted_a[0] >= 0 or first_excess(wanted_a[0]) <= 0:
            return wanted_a[: max(first_true((excess(wanted_a) > 0) & (wanted_a < 0)), 1)], False
        if first_excess(0) >= 0:
            return np.zeros(1), True
        held_a = brentq(first_excess, wanted_a[0], 0, xtol=-_HOLDING_ERROR * wanted_a[0])
        return np.array([held_a]), -held_a <= self._full_a

    def _held(self, c_rate: float, seconds: float) -> Floats:
        return np.full(max(round(seconds / self._step_s), 1), c_rate)

    def _ride_and_charge(self) -> Iterator[_Phase]:
        lap = np.concatenate([self._held(self._share * c_rate, 60) for c_rate in _RIDE_C_RATES])
        while True:
            yield _Phase(np.resize(lap, len(self._held(0, 6 * 3600))), _RIDE_ENDS_PCT)
            yield _Phase(self._held(0, _REST_S))
            yield _Phase(self._held(-_CHARGE_C_RATE, 6 * 3600))
            yield _Phase(self._held(0, _REST_S))

    def _solar(self, random: np.random.Generator) -> Iterator[_Phase]:
        """Each day the sun fills it part of the way, and once a month a charger fills it."""
        low_pct, high_pct = _STORE_SPAN_PCT
        sun = np.sin(
            np.pi * (np.arange(len(self._held(0, _DAY_S / 2))) + 0.5) * 2 * self._step_s / _DAY_S
        )
        while True:
            day = self.time_s // _DAY_S
            night = self._held(self._share * _HOUSE_C_RATE, _DAY_S / 2)
            yield _Phase(night * random.uniform(1, 4, len(night)), low_pct)
            if day % _FULL_EVERY_DAYS == _FULL_EVERY_DAYS - 1:
                yield _Phase(self._held(-_SUN_C_RATE, _DAY_S / 2 - self._step_s))
            else:
                yield _Phase(-random.uniform(0.1, 1) * _SUN_C_RATE * sun[1:], 0, high_pct)
            yield _Phase(self._held(0, (day + 1) * _DAY_S - self.time_s))

    def _steady(self) -> Iterator[_Phase]:
        while True:
            yield _Phase(self._held(self._share * _STEADY_C_RATE, _DAY_S), -1)


def solar_day(cell: Cell, pack: Pack, soc_pct: float | None = None) -> Log:
    """A store's 24 hours, from dawn."""
    plant = PlantCell(cell, _DAWN_SOC_PCT if soc_pct is None else soc_pct)
    store = DutyPack(plant, pack, "solar", cell.charger, _SOLAR_STEP_S, 1, 0)
    store.skip_a_phase()  # the first night
    end_s, logs = store.time_s + _DAY_S, []
    while store.time_s < end_s:
        logs.append(store.advance({}, end_s - store.time_s).log)
    time_s, current_a, voltage_v, temperature_c = (
        np.concatenate([getattr(log, name) for log in logs]) for name in SIGNALS[:4]
    )
    return Log("solar", time_s, current_a, voltage_v, temperature_c)
