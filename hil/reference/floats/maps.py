"""The Thevenin model's parameters at one SOC and temperature."""

import math
from array import array

MAP_COUNT = 11  # with the two sigmas, after the first three


def clip(value: float, low: float, high: float) -> float:
    return low if value < low else high if value > high else value


def segment(knots: list[float], value: float, guess: int) -> int:
    """The knot below a value, searched for from the last one."""
    while guess > 0 and value < knots[guess]:
        guess -= 1
    while guess < len(knots) - 2 and value > knots[guess + 1]:
        guess += 1
    return guess


class Tables:
    def __init__(
        self,
        socs: list[float],
        temperatures_c: list[float],
        depletion: list[float],
        maps: "array[float]",  # by temperature, SOC and map
        settings: dict[str, float],
    ) -> None:
        self.socs, self.temperatures_c = socs, temperatures_c
        self.depletion, self.maps, self.settings = depletion, maps, settings


class Model:
    def __init__(self, tables: Tables) -> None:
        self._tables = tables
        self._knee = tables.settings["knee_rate"]
        self._pair_knee = tables.settings["pair_knee"] * self._knee
        self._row = self._knot = 0
        self.set_temperature(25)
        self.look_up(1, 0, 1)

    def set_temperature(self, celsius: float) -> None:
        knots, depletion = self._tables.temperatures_c, self._tables.depletion
        row = self._row = segment(knots, celsius, self._row)
        self._warmer = clip((celsius - knots[row]) / (knots[row + 1] - knots[row]), 0, 1)
        self._beyond_c = min(max(knots[0] - celsius, celsius - knots[-1], 0), 60)
        self.depletion = depletion[row] + self._warmer * (depletion[row + 1] - depletion[row])

    def _read(self, soc: float, first: int, end: int) -> list[float]:
        socs, maps = self._tables.socs, self._tables.maps
        soc = clip(soc, 0, 1)
        knot = self._knot = segment(socs, soc, self._knot)
        across = (soc - socs[knot]) / (socs[knot + 1] - socs[knot])
        d = across * self._warmer
        b, c = across - d, self._warmer - d
        a = 1 - across - c
        cold = (self._row * len(socs) + knot) * MAP_COUNT
        up = len(socs) * MAP_COUNT
        return [
            a * maps[i] + b * maps[i + MAP_COUNT] + c * maps[i + up] + d * maps[i + up + MAP_COUNT]
            for i in range(cold + first, cold + end)
        ]

    def open_circuit(self, soc: float) -> float:
        return self._read(soc, 0, 1)[0]

    def look_up(self, soc: float, lead: float, resistance: float) -> None:
        self.ocv, self.half_gap, self.floor, ocv_sigma, resistance_sigma = self._read(soc, 0, 5)
        self.ocv_sigma = min(ocv_sigma + 0.00125 * self._beyond_c, 0.25)
        self.resistance_sigma = min(resistance_sigma + 0.0125 * self._beyond_c, 2)
        r0, r0_charge, r_saturating, r_fast, r_middle, r_slow = self._read(soc - lead, 5, MAP_COUNT)
        self.r0, self.r0_charge = r0 * resistance, r0_charge * resistance
        self.r_saturating, self.r_fast = r_saturating * resistance, r_fast * resistance
        diffusion = 0.75 + resistance / 4
        self.r_middle, self.r_slow = r_middle * diffusion, r_slow * diffusion

    def instant_drop(self, rate: float) -> float:
        linear = (self.r0 if rate >= 0 else self.r0_charge) * rate
        return linear + self.r_saturating * self._knee * math.asinh(rate / self._knee)

    def lasting_drop(self, resistance: float, rate: float) -> float:
        knee = self._pair_knee
        return resistance * (knee * math.asinh(rate / knee) if knee else rate)
