"""One step of the whole float gauge."""

import math

from bms_core import (
    COLD_CHARGE,
    NEVER_S,
    OUTLIER,
    OVER_TEMPERATURE,
    OVER_VOLTAGE,
    UNDER_TEMPERATURE,
    UNDER_VOLTAGE,
)
from hil.reference.floats.belief import FADE, OFFSET, SOC, Belief
from hil.reference.floats.ekf import Filter
from hil.reference.floats.level import Level
from hil.reference.floats.limits import pulse_limits
from hil.reference.floats.maps import Tables
from hil.reference.floats.outlook import EnergyLeft, RangeLeft
from hil.reference.floats.sensing import DAY_MS, Sensed, Window
from hil.reference.floats.start import Start


class FloatGauge:
    """It takes what bms_core.Gauge takes. `outputs` has the columns of `bms replay`."""

    def __init__(self, tables: Tables, belief: Belief, saved_soc: float | None = None) -> None:
        t = self._settings = tables.settings
        self._knots, self._saved_soc = len(tables.socs), saved_soc
        self._sensed, self._window = Sensed(t), Window(t)
        self._filter, self._level = Filter(tables, belief), Level()
        self._energy, self._range = EnergyLeft(tables), RangeLeft(t["expected_reach"] / 128)
        self._start: Start | None = None
        self._limits: tuple[float, float, float, float] = (0, 0, 0, 0)
        self._stale_ms = 0
        self.outputs = {"soc_pct": 100 * (0.5 if saved_soc is None else saved_soc)}

    def step(
        self,
        dt_ms: int,
        current_ma: int,
        voltage_mv: int,
        temperature_dc: int,
        speed_mm_s: int = 0,
        current_ua: int = 0,
    ) -> None:
        t, sensed, window, f = self._settings, self._sensed, self._window, self._filter
        dt_ms = min(max(dt_ms, 0), DAY_MS)
        if self._start and dt_ms > 1000 and window.pending_ms:
            window.close()
            self._advance(self._start)
        rate = (current_ma + current_ua / 1000) / t["capacity_mah"]
        volts = voltage_mv / (1000 * t["series"])
        sensed.take(dt_ms, rate, volts, temperature_dc / 10, speed_mm_s / 1000)
        if self._start and window.add(sensed, dt_ms):
            self._advance(self._start)
        elif not self._start and sensed.has_volts:
            self._begin()
        flags, out = sensed.flags, self.outputs
        out["flags"] = flags | OUTLIER * (f.is_outlier or window.is_spike)
        if flags & (UNDER_VOLTAGE | OVER_TEMPERATURE | UNDER_TEMPERATURE):
            out["discharge_limit_a"] = out["discharge_limit_w"] = 0
        if flags & (OVER_VOLTAGE | OVER_TEMPERATURE | UNDER_TEMPERATURE | COLD_CHARGE):
            out["charge_limit_a"] = out["charge_limit_w"] = 0

    def _begin(self) -> None:
        window = self._window
        window.add(self._sensed, 2000)
        window.last_rate, window.last_volts = window.rate, window.volts
        self._start = Start(self._filter, window, self._saved_soc)
        for _ in range(self._knots):
            self._energy.sweep(window.celsius, 1)
        window.set_length(0)
        self._report()

    def _advance(self, start: Start) -> None:
        self._window.reject_spike(self._filter.model.r0)
        self._filter.step(self._window)
        if start.is_settling:
            start.settle(self._window)
        self._report()

    def _report(self) -> None:
        f, w, level, out = self._filter, self._window, self._level, self.outputs
        if not f.is_outlier:
            level.watch_top(f, self._sensed, w.dt_ms)
            level.watch_bottom(f, self._sensed, w.dt_ms, self._energy.cutoff_soc)
        soc, capacity = f.x[SOC], 1 / (1 + f.x[FADE])
        spare = 0 if level.is_empty else max(soc - self._energy.cutoff_soc, 0)
        room = 0 if level.is_full else 1 - soc
        level.show(f, w, spare, room)
        out["soc_pct"], out["soc_sigma_pct"] = 100 * soc, 100 * f.soc_sigma
        out["display_soc_pct"] = 100 * level.shown
        out["is_full"], out["is_empty"] = level.is_full, level.is_empty
        out["capacity_pct"], out["resistance_pct"] = 100 * capacity, 100 * f.resistance
        out["offset_a"] = f.x[OFFSET] * self._settings["capacity_mah"] / 1000
        self._report_outlook(capacity, spare, room)
        self._report_power()

    def _report_outlook(self, capacity: float, spare: float, room: float) -> None:
        f, w, t, out = self._filter, self._window, self._settings, self.outputs
        self._energy.watch_load(f, w)
        self._energy.sweep(w.celsius, f.resistance)
        self._range.learn(f, w)
        energy = capacity * self._energy.at(f.x[SOC]) if spare else 0
        out["energy_wh"] = energy * t["series"] * t["capacity_mah"] / 1000
        range_km = self._range.km(energy, f.soc_sigma + self._energy.cutoff_soc / 8)
        out["range_km"], out["range_low_km"], out["range_high_km"] = range_km
        rate = self._energy.recent_rate
        if self._level.is_tapering:
            room = min(room, 2 * t["taper_hours"] * abs(rate) / capacity)
        to_empty_s = to_full_s = float(NEVER_S)
        if rate:
            steady_s = min(3600 * capacity * (spare if rate > 0 else room) / abs(rate), NEVER_S)
            to_empty_s, to_full_s = (steady_s, to_full_s) if rate > 0 else (to_empty_s, steady_s)
        if rate < -0.05:
            to_full_s += min(3600 * t["taper_hours"], to_full_s) * (math.log(-20 * rate) - 1)
        out["time_to_empty_s"], out["time_to_full_s"] = to_empty_s, to_full_s

    def _report_power(self) -> None:
        f, w, out = self._filter, self._window, self.outputs
        if w.has_volts and not self._sensed.is_faulty and not f.is_outlier:
            self._limits, self._stale_ms = pulse_limits(f, w.volts, self._sensed.celsius), 0
        elif self._stale_ms < 5000:
            self._stale_ms += w.dt_ms
        else:
            self._limits = 0, 0, 0, 0
        discharge, discharge_power, charge, charge_power = self._limits
        capacity_ah = self._settings["capacity_mah"] / 1000
        cells_ah = capacity_ah * self._settings["series"]
        out["discharge_limit_a"], out["charge_limit_a"] = (
            discharge * capacity_ah,
            charge * capacity_ah,
        )
        out["discharge_limit_w"] = discharge_power * cells_ah
        out["charge_limit_w"] = charge_power * cells_ah
