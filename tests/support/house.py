"""An off-grid house: 16 LFP cells of 100 Ah, a BQ76952, our firmware, an inverter and the sun."""

import random
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from hil.lowering import fast_core
from hil.plant.chips.bq769x2 import Load
from hil.plant.inverter import Inverter
from hil.plant.series import SeriesCells
from lookup_tables.cell_file import load_cell
from lookup_tables.pack import Pack
from lookup_tables.scaling import with_settings
from tests.support.in_process import Board

DAY_S = 86_400
PACK = Pack(16, 40, bleed_a=0.05, voltage_error_pct=0.1)
LIMITS = {"min_v": 2.5, "max_v": 3.6, "full_v": 3.55, "max_charge_a": 1.25, "max_discharge_a": 2.5}
CELL = with_settings(load_cell("a123-26650"), LIMITS | {"min_charge_c": 0})
CONFIG = """period_ms = 250
[bq]
chip = "bq76952"
sda = 4
scl = 5
shunt_mohm = 0.5
predischarge_ms = 2000
[can]
cs = 17
crystal_mhz = 8
inverter = "{make}"
"""
RESISTOR_A, STANDBY_W, SOLAR_PEAK_W = 0.12, 10, 2000
SLOT_S = 600  # for which the load, the cloud and the weather stay the same
COLUMNS = (
    "time_s dt_s current_a lowest_v highest_v true_pct shown_pct celsius flags charge_v stage "
    "is_supplied can_give sun_w"
)
STAGES = "bulk", "absorption", "float"


@dataclass(frozen=True)
class Day:
    sun: float = 1.0
    mean_c: float = 18.0
    current_gain: float = 1.0
    error_bursts: int = 2  # of I2C errors


class House:
    def __init__(self, make, soc_pct=60.0, seed=0, has_a_charge_fet=True):
        draws = np.random.default_rng(seed).uniform(-1, 1, (4, PACK.series))
        self.cells = SeriesCells(
            CELL, soc_pct + draws[0], 18.0, 0.97 + 0.02 * draws[1], 1.15 + 0.15 * draws[2]
        )
        self.cells.thermal_tau_s = 7200.0
        self._reading_errors_v, self._random = 0.002 * draws[3], random.Random(seed)
        load = Load(0.0005, capacitance_f=0.01)
        self.board = Board(CONFIG.format(make=make), CELL, PACK, load, fast_core().Gauge)
        self.inverter, self._rows = Inverter(make), []
        self._time_s = self._errors_until_s = self._current_a = 0.0
        self._alert_until_s, self._has_a_charge_fet = 10.0, has_a_charge_fet

    def live(self, days):
        """Returns a record for each step."""
        for day in days:
            slots = range(DAY_S // SLOT_S)
            bursts = self._random.sample(slots, day.error_bursts)
            for slot in slots:
                self._live_a_slot(day, 24 * slot / len(slots), slot in bursts)
        return np.rec.fromrecords(self._rows, names=COLUMNS.split())

    def _live_a_slot(self, day, hour, has_errors):
        draw, start_s = self._random.random, self._time_s
        load_w = 60 + 80 * draw() + (1800 * draw() if 7 < hour < 22 and draw() < 0.08 else 0)
        height = max(np.sin(np.pi * (hour - 7) / 10), 0) * (hour > 7)
        sun_w = SOLAR_PEAK_W * day.sun * height * (0.3 if draw() < 0.15 else 1)
        self.cells.ambient_c[:] = day.mean_c + 5 * np.sin(np.pi * (hour - 9) / 12)
        if has_errors:  # the bus is dead for 3 s, and then one transfer in twenty fails
            self._errors_until_s = start_s + 30
            self.board.is_failing = lambda: self._time_s < start_s + 3 or draw() < 0.05
        if self.cells.state.voltage_v.min() < 2.85:  # a new load must be seen at once
            self._alert_until_s = start_s + 1
        while (left_s := start_s + SLOT_S - self._time_s) > 0:
            if self._time_s >= self._errors_until_s:
                self.board.is_failing = lambda: False
            self._step(min(self._next_step_s(sun_w), left_s), load_w, sun_w, day)

    def _next_step_s(self, sun_w):
        """Long steps save time where nothing is near a limit. They only make the control slower."""
        volts = self.cells.state.voltage_v
        if self._time_s < self._errors_until_s:
            return 0.25
        is_near_empty = volts.min() < 2.85 and self._current_a > 0.5
        is_near_full = volts.max() > 3.42 and sun_w and self.inverter.heard.charge_a > 2
        return 3.0 if is_near_empty or is_near_full or self._time_s < self._alert_until_s else 60.0

    def _step(self, dt_s, load_w, sun_w, day):
        board, cells, limits = self.board, self.cells, self.inverter.limits_at(self._time_s)
        may_discharge, may_charge = board.fets()
        may_charge = may_charge or not self._has_a_charge_fet
        pack_v = cells.state.voltage_v.sum()
        needed_a = (load_w + STANDBY_W - sun_w) / pack_v
        is_supplied = may_discharge and 0 < limits.discharge_a >= needed_a
        drawn_a = (load_w * is_supplied + STANDBY_W) / pack_v
        current_a = max(drawn_a - sun_w / pack_v, -limits.charge_a * may_charge)
        if sun_w and self._pack_v(current_a, dt_s) > limits.charge_v:
            current_a = self._current_at(limits.charge_v, current_a, drawn_a, dt_s)
        if limits.discharge_a < np.inf and is_supplied:  # it takes the sun before it overloads
            current_a = min(current_a, limits.discharge_a)
        current_a = min(current_a, np.inf if may_discharge else 0)
        can_give = is_supplied or self._can_give(load_w / pack_v)
        bits = (board.bq.bleeding(board.now_s + dt_s / 2) >> np.arange(PACK.series)) & 1
        bled_a = RESISTOR_A * board.bq.bleeding_duty * bits
        state = cells.carry((current_a + bled_a) / PACK.parallel, dt_s)
        if abs(current_a - self._current_a) > 10 or (can_give and not is_supplied):
            self._alert_until_s = self._time_s + 10
        self._time_s, self._current_a = self._time_s + dt_s, current_a
        board.current_a = day.current_gain * current_a + 0.05
        board.cell_v = state.voltage_v + self._reading_errors_v
        board.temperature_c = state.temperature_c[0] + self._random.gauss(0, 0.1)
        board.run(dt_s, dt_s)
        self.inverter.hear(frame._replace(time_s=self._time_s) for frame in board.can.frames)
        board.can.frames.clear()
        self._rows.append(
            (
                *(self._time_s, dt_s, current_a, state.voltage_v.min(), state.voltage_v.max()),
                *(state.soc_pct.min(), board.gauge.display_soc_mpct / 1000, state.temperature_c[0]),
                *(board.gauge.flags, self.inverter.heard.charge_v),
                *(STAGES.index(board.link.charging.stage), is_supplied, can_give, sun_w),
            )
        )

    def _pack_v(self, current_a, dt_s):
        return self.cells.preview(current_a / PACK.parallel, dt_s).voltage_v.sum()

    def _current_at(self, voltage_v, least_a, most_a, dt_s):
        """The solar charger backs off to hold its voltage, at most to nothing."""
        if self._pack_v(most_a, dt_s) >= voltage_v:
            return most_a
        return brentq(lambda it: self._pack_v(it, dt_s) - voltage_v, least_a, most_a, xtol=0.05)

    def _can_give(self, load_a):
        """Its weakest cell has 8 % left, and would carry the load for a minute, 0.2 V up."""
        if self.cells.state.soc_pct.min() < 8:
            return False
        lowest_v = self.cells.preview(load_a / PACK.parallel, 60).voltage_v.min()
        return bool(lowest_v > CELL.limits.min_v + 0.2)
