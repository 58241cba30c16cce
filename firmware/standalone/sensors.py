"""All of a configuration's sensors, as the integers that the gauge takes."""

import math
from array import array

from machine import I2C, Pin

from firmware import READINGS
from firmware.standalone.ina import Ina226, Ina228
from firmware.standalone.inputs import Analog, Thermistor, Wheel

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

IMPOSSIBLE = -(1 << 30) + 1  # stands for a failed reading, which the gauge then flags
ROOM_DC = 250


class Sensors:
    def __init__(self, config: "dict[str, Any]") -> None:
        self._config = config
        adc = {"reference_v": config["adc_reference_v"]}
        if ina := config.get("ina"):
            i2c = I2C(ina["i2c"], sda=Pin(ina["sda"]), scl=Pin(ina["scl"]), freq=100_000)
            chip = Ina228 if ina["chip"] == "ina228" else Ina226
            self._ina = chip(i2c, ina["address"], ina["shunt_ohm"], config["period_ms"])
        else:
            self._current, self._voltage = (
                Analog(**config["current"], **adc),
                Analog(**config["voltage"], **adc),
            )
        self._thermistor = Thermistor(**config["ntc"], **adc) if "ntc" in config else None
        self._wheel = Wheel(**config["wheel"]) if "wheel" in config else None
        self._taps = [Analog(**tap, **adc) for tap in config["taps"]]
        # The arguments of Gauge.step, then each cell's mV.
        self.readings = array("i", [0] * (READINGS + len(self._taps)))

    def read(self, dt_ms: int) -> None:
        out = self.readings
        out[0] = dt_ms
        try:
            amperes, volts = self._power()
            milliamperes = math.floor(1000 * amperes)
            out[1], out[2] = milliamperes, round(1000 * volts)
            out[5] = min(int(1000 * (1000 * amperes - milliamperes)), 999)
        except OSError:
            out[1], out[2], out[5] = IMPOSSIBLE, 0, 0
        try:
            out[3] = round(10 * self._thermistor.read()) if self._thermistor else ROOM_DC
        except OSError:
            out[3] = IMPOSSIBLE
        if self._wheel:
            out[4] = round(1e6 * self._wheel.read() / max(dt_ms, 1))
        below_mv = 0
        for index, tap in enumerate(self._taps):
            try:
                tap_mv = round(1000 * tap.read())
            except OSError:
                tap_mv = below_mv
            out[READINGS + index] = tap_mv - below_mv
            below_mv = tap_mv

    def _power(self) -> "tuple[float, float]":
        if "ina" not in self._config:
            return self._current.read(), self._voltage.read()
        amperes, volts = self._ina.read()
        return amperes, volts * self._config["ina"]["divider"]
