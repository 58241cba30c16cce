"""The extended Kalman filter, and the resistance that is learned beside it."""

import math

from hil.reference.floats.belief import BIAS, FADE, MIDDLE, OFFSET, SLOW, SOC, Belief
from hil.reference.floats.maps import Model, Tables, clip
from hil.reference.floats.sensing import Window

UNKNOWN_SIGMA = 0.3


class Filter:
    def __init__(self, tables: Tables, belief: Belief) -> None:
        self.settings, self.model = tables.settings, Model(tables)
        self.belief, self.x = belief, belief.mean
        self.rate = self.travel = self.lead = self.branch = self.soc_sigma = 0.0
        self.instant = self.fast = self.middle = self.slow = 0.0
        self.middle_rate = self.slow_rate = 0.0
        self.overpotential = self.noise = self.slope = self.innovation = 0.0
        self.is_outlier = False
        self.resistance = self._untested = 1.0
        self._outlier_ms = self._doubt_ms = 0
        self._evidence = 0.75
        self._last_drop = 0.0
        self._last_innovation: float | None = None

    def step(self, window: Window) -> None:
        self._predict(window)
        self.is_outlier = False
        if window.has_volts:
            self.compare(window.volts)
            self._judge(min(window.dt_ms, 30_000))
        if window.has_volts and not self.is_outlier:
            self.take_voltage(window.dilution)
            self._learn_resistance()
        else:
            self._last_innovation = None
        self.confine()

    def warm(self, window: Window) -> None:
        heating_c = self.settings["core_heating_c"] * max(abs(window.rate) - 1, 0)
        self.model.set_temperature(window.celsius + heating_c)

    def _predict(self, w: Window) -> None:
        x, at, t, belief = self.x, self.model, self.settings, self.belief
        rate = self.rate = w.rate - x[OFFSET]
        travel = self.travel = clip(rate * (1 + x[FADE]) * w.hours, -1, 1)
        x[SOC] = clip(x[SOC] - travel, 0, 1)
        self.warm(w)
        self.lead += (at.depletion * rate - self.lead) * w.depletion_share
        at.look_up(x[SOC], self.lead, self.resistance)
        self._polarise(w)
        distance = abs(travel)
        lasting = min(rate, self.slow_rate) if rate > 0 else -max(rate, self.slow_rate)
        if abs(rate) > 1 / 32 or lasting > 1 / 128:
            swing = 1 - math.exp(-16 * distance * t["sixteenth_per_swing"])
            self.branch += ((-1 if rate > 0 else 1) - self.branch) * swing
        bias_kept = max(1 - 4 * distance, 0)
        x[BIAS] *= bias_kept
        self.weigh_load()

        root_distance = math.sqrt(distance)
        slow_sigma = self.noise / 2 - at.floor / 8 + abs(x[SLOW]) / 16
        if self.slow_rate < 0:
            slow_sigma += min(abs(x[SLOW]), 0.5) * (self._untested - 1) / 4
        sigmas = [
            w.drift,
            w.drift if belief.sigma(OFFSET) < 0.0625 else 0,
            0.375 * self.noise * w.middle_spread,
            slow_sigma * w.slow_spread,
            self.bias_sigma() * min(3 * root_distance, 1),
            0.01 * root_distance if belief.sigma(FADE) < 0.0625 else 0,
        ]
        kept = [1, 1, 1 - w.middle_share, 1 - w.slow_share, bias_kept, 1]
        belief.propagate(w.hours, -travel, kept, sigmas)
        if belief.sigma(SOC) >= 0.5:
            belief.disturb(SOC, UNKNOWN_SIGMA / belief.sigma(SOC), 0)

    def _polarise(self, w: Window) -> None:
        x, at, rate = self.x, self.model, self.rate
        self.instant = at.instant_drop(rate)
        self.fast += (at.r_fast * rate - self.fast) * w.fast_share
        self.middle_rate += (rate - self.middle_rate) * w.middle_share
        self.slow_rate += (rate - self.slow_rate) * w.slow_share
        if self.settings["pair_knee"]:
            middle = at.lasting_drop(at.r_middle, self.middle_rate)
            slow = at.lasting_drop(at.r_slow, self.slow_rate)
            x[MIDDLE] = middle + (x[MIDDLE] - self.middle) * (1 - w.middle_share)
            x[SLOW] = slow + (x[SLOW] - self.slow) * (1 - w.slow_share)
            self.middle, self.slow = middle, slow
        else:
            x[MIDDLE] += (at.r_middle * rate - x[MIDDLE]) * w.middle_share
            x[SLOW] += (at.r_slow * rate - x[SLOW]) * w.slow_share

    def bias_sigma(self) -> float:
        return self.settings["bias_volts"] / 2 + self.model.floor / 8

    def weigh_load(self) -> None:
        t = self.settings
        self.overpotential = abs(self.instant) + abs(self.fast + self.x[MIDDLE] + self.x[SLOW])
        per_tested = t["per_tested_rate" if self.slow_rate >= 0 else "per_tested_charge_rate"]
        untested = self._untested = clip(per_tested * abs(self.slow_rate), 1, 4)
        self.noise = min(self.model.floor + t["load_share"] * untested * self.overpotential, 0.5)

    def compare(self, volts: float) -> None:
        x, at = self.x, self.model
        reach = clip(0.625 * self.soc_sigma, 0.02, 0.125)
        low, high = max(x[SOC] - reach, 0), min(x[SOC] + reach, 1)
        self.slope = max(at.open_circuit(high) - at.open_circuit(low), 0) / (high - low)
        rested = at.ocv + at.half_gap * self.branch + x[BIAS]
        self.innovation = volts - (rested - self.instant - self.fast - x[MIDDLE] - x[SLOW])

    def _judge(self, dt_ms: int) -> None:
        size = abs(self.innovation)
        gate = 3 * (self.noise + self.slope * self.soc_sigma) + 0.02
        self.is_outlier = size > 2 * gate and self._outlier_ms < 5000
        self._outlier_ms = self._outlier_ms + dt_ms if size > 2 * gate else 0
        self._doubt_ms = max(self._doubt_ms + (dt_ms if size > gate else -dt_ms), 0)
        if self._doubt_ms > 120_000:
            self._doubt_ms = 0
            self.belief.disturb(SOC, 1, min(size, UNKNOWN_SIGMA))

    def take_voltage(self, dilution: float) -> None:
        sensitivity = {SOC: self.slope, MIDDLE: -1.0, SLOW: -1.0, BIAS: 1.0}
        self.belief.correct(sensitivity, self.innovation, self.noise * dilution)

    def _learn_resistance(self) -> None:
        drop = self.instant + self.fast
        change, before = drop - self._last_drop, self._last_innovation
        self._evidence = max(self._evidence * (1 - abs(self.travel) / 2), 0.125)
        if before is not None and self.x[SOC] > 0.25 and abs(change) > self.noise:
            unit = 64 * self.noise
            step = clip(change / unit, -1, 1)
            self._evidence = min(self._evidence + step * step, 16)
            excess = clip((before - self.innovation) / unit, -abs(step), abs(step))
            self.resistance = clip(self.resistance * (1 + step * excess / self._evidence), 0.5, 3)
        self._last_drop, self._last_innovation = drop, self.innovation

    def anchor(self, soc: float, sigma: float) -> None:
        miss = abs(soc - self.x[SOC])
        if miss > 4 * (self.soc_sigma + sigma):
            self.belief.disturb(SOC, 1, miss / 2)
        self.belief.observe(SOC, soc, sigma)
        self.confine()

    def confine(self) -> None:
        x = self.x
        x[SOC], x[OFFSET] = clip(x[SOC], 0, 1), clip(x[OFFSET], -0.5, 0.5)
        x[FADE] = clip(x[FADE], -0.25, 1)
        self.soc_sigma = min(self.belief.sigma(SOC), 0.5)
