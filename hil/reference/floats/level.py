"""Full and empty, and the SOC to show."""

from hil.reference.floats.belief import SOC
from hil.reference.floats.ekf import Filter
from hil.reference.floats.maps import clip
from hil.reference.floats.sensing import Sensed, Window


class Level:
    def __init__(self) -> None:
        self.is_full = self.is_empty = self.is_tapering = False
        self.shown = self._moved = 0.0
        self._top_ms = self._bottom_ms = self._age_ms = 0

    def watch_top(self, f: Filter, sensed: Sensed, dt_ms: int) -> None:
        shortfall = f.settings["max_volts"] - sensed.volts
        self.is_tapering = shortfall < 0.025 and sensed.has_volts
        if not self.is_tapering or abs(f.rate) >= 1 / 12:
            self._top_ms = 0
            if self.is_full:
                self._moved = max(self._moved + f.travel, 0)
                self.is_full = self._moved < 0.0025
            return
        self._top_ms += dt_ms
        if self._top_ms >= 30_000:
            self._top_ms, self.is_full, self.is_empty, self._moved = -570_000, True, False, 0
            to_come = f.settings["taper_hours"] * max(-f.rate, 0)
            f.anchor(1 - to_come, 0.003 + min(abs(f.instant + f.fast), 1) + max(shortfall, 0))

    def watch_bottom(self, f: Filter, sensed: Sensed, dt_ms: int, cutoff_soc: float) -> None:
        spare = f.x[SOC] - cutoff_soc
        is_low = sensed.has_volts and sensed.volts - f.settings["min_volts"] < 0.025
        self._bottom_ms = min(self._bottom_ms + dt_ms, 2000) if is_low else 0
        is_spent = abs(f.rate) < 1 / 12 or (f.rate > 0 and spare < 0.1 + 3 * f.soc_sigma)
        if self.is_empty:
            self._moved = max(self._moved - f.travel, 0)
            self.is_empty = self._moved <= 0.01 and (spare <= 0.2 or is_low)
        elif self._bottom_ms == 2000 and is_spent:
            self.is_empty, self.is_full, self._moved = True, False, 0
            f.anchor(cutoff_soc, 0.01 + cutoff_soc / 2)

    def show(self, f: Filter, w: Window, spare: float, room: float) -> None:
        if self._age_ms < 180_000:
            self._age_ms += w.dt_ms
            self.shown = spare / (spare + room + 1e-7)
            return
        if f.travel * w.rate > 0 and not (self.is_full and w.rate > 0):
            left, to_go = (self.shown, spare) if w.rate > 0 else (1 - self.shown, room)
            self.shown -= f.travel * min(left / (to_go + 1e-7), 4)
        if self.is_full and min(w.rate, f.rate) < 1 / 256:
            self.shown += min(w.dt_ms, 5000) / 500_000
        elif self.is_empty and max(w.rate, f.rate) > -1 / 256:
            self.shown -= min(w.dt_ms, 5000) / 500_000
        self.shown = clip(self.shown, 0, 1)
