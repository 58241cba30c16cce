"""The first estimate, and what the first minutes reveal."""

import math

from hil.reference.floats.belief import BIAS, FADE, MIDDLE, OFFSET, SLOW, SOC
from hil.reference.floats.ekf import UNKNOWN_SIGMA, Filter
from hil.reference.floats.maps import clip
from hil.reference.floats.sensing import Window

EARLY_MS = 120_000


class Start:
    def __init__(self, f: Filter, w: Window, saved_soc: float | None) -> None:
        self._filter = f
        self.is_settling = self._is_quiet = True
        self._age_ms = self._history_ms = 0
        self._steps = 1
        self._mean_rate = self._fast_rate = f.rate = w.rate
        self._slow_rate = self._slow_share = self._drift = 0.0
        self._searched_rate, self._first_volts = abs(w.rate), w.volts
        f.warm(w)
        f.belief.assume(OFFSET, 0, f.settings["offset_sigma"])
        f.belief.assume(FADE, 0, 0.015)
        if not self._assume_full(w.volts):
            load = clip(w.rate, -1, 1)
            f.middle_rate = load / 4
            f.lead = f.model.depletion * f.middle_rate
            self._search(w.volts, load, 8)
        if saved_soc is not None:
            f.compare(w.volts)
            f.take_voltage(1)
            f.confine()
            doubt = (saved_soc - f.x[SOC]) ** 2 / (4 * f.soc_sigma)
            f.belief.observe(SOC, saved_soc, 0.01 + min(doubt, 1))
            self._searched_rate *= doubt >= 0.04
            f.confine()

    def _assume_full(self, volts: float) -> bool:
        f, at = self._filter, self._filter.model
        at.look_up(1, 0, f.resistance)
        f.instant, f.fast, f.branch = at.instant_drop(f.rate), at.r_fast * f.rate / 4, 1
        drop = f.instant + f.fast
        noise = min(at.floor + f.settings["load_share"] * abs(drop), 0.5)
        if volts < at.ocv + at.half_gap - drop - 2 * noise - 0.02 or f.rate < -0.125:
            return False
        f.belief.assume(SOC, 1, (noise + 0.01) / 8)
        self._refine(volts, 0.001, 0.001, f.bias_sigma())
        return True

    def _voltage_at(self, soc: float, load: float) -> float:
        f, at = self._filter, self._filter.model
        at.look_up(soc, f.lead, f.resistance)
        f.branch = 2 * math.exp(-16 * (1 - soc) * f.settings["sixteenth_per_swing"]) - 1
        f.instant, f.fast = at.instant_drop(f.rate), at.r_fast * self._fast_rate
        f.slow_rate = load * min(1 - soc, 0.5)
        f.middle = at.lasting_drop(at.r_middle, f.middle_rate)
        f.slow = at.lasting_drop(at.r_slow, f.slow_rate)
        return at.ocv + at.half_gap * f.branch - f.instant - f.fast - f.middle - f.slow

    def _search(self, volts: float, load: float, bisections: int) -> None:
        f, at = self._filter, self._filter.model
        self._history_ms = EARLY_MS
        soc, excess, lack = 0.5, 0.0, 0.0
        for halvings in range(2, 2 + bisections):
            miss = clip(self._voltage_at(soc, load) - volts, -1, 1)
            excess, lack = (miss, lack) if miss > 0 else (excess, 1e-7 - miss)
            soc += (-1 if miss > 0 else 1) / 2**halvings
        if excess and lack:
            soc += (lack / (excess + lack) - 0.5) / 2**bisections
        soc = max(soc, min(abs(f.rate), 2) / 8)
        self._voltage_at(soc, load)
        doubtful = 0.5 + 1.25 * abs(load)
        f.belief.assume(SOC, soc, UNKNOWN_SIGMA)
        self._refine(
            volts,
            at.lasting_drop(at.r_middle, doubtful) + at.floor,
            at.lasting_drop(at.r_slow, doubtful * min(2 - 2 * soc, 1)) + 0.375 * at.floor,
            f.bias_sigma() + 0.75 * at.half_gap,
        )

    def _refine(self, volts: float, middle_sigma: float, slow_sigma: float, bias: float) -> None:
        f = self._filter
        f.belief.assume(MIDDLE, f.middle, min(middle_sigma, 0.5))
        f.belief.assume(SLOW, f.slow, min(slow_sigma, 0.5))
        f.belief.assume(BIAS, 0, min(bias, 0.5))
        f.weigh_load()
        f.confine()
        f.compare(volts)
        f.take_voltage(8)
        f.confine()

    def settle(self, w: Window) -> None:
        f = self._filter
        if self._is_quiet:
            self._watch_quiet(w)
        self._age_ms += w.dt_ms
        self._steps += 1
        self._mean_rate += (w.rate - self._mean_rate) / self._steps
        self._fast_rate += (w.rate - self._fast_rate) * w.fast_share
        self._slow_rate += (w.rate - self._slow_rate) * w.slow_share
        self._slow_share += (1 - self._slow_share) * w.slow_share
        load, is_early = (abs(w.rate) + abs(self._fast_rate)) / 2, self._age_ms < EARLY_MS
        if is_early and w.has_volts and self._searched_rate > max(2 * load, 0.5):
            self._searched_rate = load
            if self._history_ms or f.innovation < -3 * f.noise - 0.08:
                self._search(w.volts, clip(self._mean_rate, -1, 1), 4)
        if 0 < self._history_ms <= self._age_ms:
            if self._age_ms < 2 * self._history_ms and not self._is_quiet:
                self._infer_history()
            self._history_ms *= 2 if self._history_ms < 8 * EARLY_MS else 0
        self.is_settling = self._is_quiet or self._history_ms > 0 or is_early

    def _watch_quiet(self, w: Window) -> None:
        size = abs(self._mean_rate) / self._filter.settings["offset_sigma"]
        is_steady = w.has_volts and abs(w.rate - self._mean_rate) <= 0.015
        self._is_quiet = size <= 2.25 and is_steady and self._age_ms < 600_000
        if self._is_quiet:
            self._drift = abs(w.volts - self._first_volts)
        elif size <= (0.5 if is_steady else 2.25) and self._age_ms >= 5000:
            flat_volts = 0.0025 + 1e-7 * min(self._age_ms, 10_000)
            if self._drift < flat_volts:
                self._zero_the_sensor()

    def _zero_the_sensor(self) -> None:
        f = self._filter
        standby = clip(self._mean_rate, 0, 1 / 32) / 2
        offset = 0 if abs(self._mean_rate) < 0.0005 else self._mean_rate - standby
        f.belief.observe(OFFSET, offset, 0.001 + abs(offset) / 8 + standby)
        if self._history_ms:
            self._history_ms = 0
            f.middle_rate = f.slow_rate = f.middle = f.slow = f.lead = 0
            f.belief.observe(SLOW, 0, 0.002)
            f.belief.observe(MIDDLE, 0, 0.002)
        f.confine()

    def _infer_history(self) -> None:
        f, at = self._filter, self._filter.model
        load = clip(self._mean_rate - f.x[OFFSET], -8, 8)
        lasted_ms = 3.6e6 * (1 - f.x[SOC]) / max(abs(load), 0.05)
        share = 1 - math.exp(-lasted_ms / f.settings["slow_tau_ms"])
        past_rate = load * max(share - self._slow_share, 0)
        f.slow_rate = self._slow_rate + past_rate
        f.slow = at.lasting_drop(at.r_slow, f.slow_rate)
        doubt = abs(at.lasting_drop(at.r_slow, past_rate))
        f.belief.observe(SLOW, f.slow, doubt * (54_000 / self._history_ms + 1 / 32) + 0.002)
        f.confine()
