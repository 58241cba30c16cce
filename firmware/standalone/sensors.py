"""A configuration's sensors and the user's own, as the integers that the gauge takes."""

import math
from array import array

from bms_core import MOST_CELLS, OVER_CHARGE_CURRENT, OVER_DISCHARGE_CURRENT, OVER_VOLTAGE
from firmware import READINGS
from firmware.standalone.buses import open_i2c
from firmware.standalone.channel import Saturated
from firmware.standalone.inputs import Analog, Oversampler, Taps, Thermistor, Wheel

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from firmware.standalone.troubles import Troubles

QUANTITIES = ("current", "voltage", "temperature", "speed", "cells", "cell_extremes")
# The places in `readings`, which are those of Gauge.step's arguments.
DT_MS, CURRENT_MA, VOLTAGE_MV, TEMPERATURE_DC, SPEED_MM_S, CURRENT_UA = range(READINGS)
LOWEST_MV, HIGHEST_MV, COLDEST_DC, HOTTEST_DC = range(4)  # the places in `extremes`
LARGEST = (1 << 30) - 1
IMPOSSIBLE = -LARGEST  # stands for a failed reading, which the gauge then flags
ROOM_DC = 250
# A current that stays off the scale behind its open switch is more likely a broken sensor.
LONGEST_SATURATION_MS = 2000


class Sensors:
    def __init__(
        self, config: "dict[str, Any]", own: "dict[str, Any]", series: int, troubles: "Troubles"
    ) -> None:
        """`own` has the user's sensors by their quantity. They replace the configuration's."""
        for name, sensor in own.items():
            if name not in QUANTITIES or not hasattr(sensor, "read"):
                raise TypeError(f"{name}: a sensor has a read method, and is one of {QUANTITIES}")
        self.chip = _chip_of(config)
        self.sources = _on_pins(config)
        for name, channel in self.chip.channels.items() if self.chip else ():
            self.sources.setdefault(name, channel)
        self.sources.update(own)
        if "current" not in self.sources or "voltage" not in self.sources:
            raise ValueError("it needs a current and a voltage sensor")
        pulsed = [self.sources[name] for name in ("current", "voltage")]
        pulsed = [source for source in pulsed if isinstance(source, Analog)]
        self.oversampler = Oversampler(pulsed) if pulsed else None
        self._series = series
        self._cells_name = "cells" if "cells" in self.sources else "cell_extremes"
        self.has_cells = self._cells_name in self.sources
        self.measured_cells = series if "cells" in self.sources and series <= MOST_CELLS else 0
        self.extremes = array("i", [0, 0, ROOM_DC, ROOM_DC])
        self.readings = array("i", [0] * (READINGS + self.measured_cells))
        self.readings[TEMPERATURE_DC] = ROOM_DC
        self.flags = 0  # of the limits that the last readings were beyond the scale of
        self._troubles, self._saturated_ms = troubles, 0

    def start(self) -> bool:
        """Set the chip up. Returns whether it had been measuring already."""
        try:
            return bool(self.chip and self.chip.start())
        except OSError as error:
            self._troubles.note("sensor chip", error)
            return False

    def read(self, dt_ms: int) -> None:
        readings = self.readings
        readings[DT_MS], self.flags = dt_ms, 0
        if self.oversampler:
            self.oversampler.top_up()
        if self.chip:
            self._update_the_chip(dt_ms)
        self._read_the_current(dt_ms)
        readings[VOLTAGE_MV] = self._scaled("voltage", 1000, 0)
        if "temperature" in self.sources:
            self._read_the_temperatures()
        if "speed" in self.sources:
            readings[SPEED_MM_S] = self._scaled("speed", 1000, 0)
        if self.has_cells:
            self._read_the_cells()

    def _update_the_chip(self, dt_ms: int) -> None:
        try:
            self.chip.update(dt_ms)
            self.flags = getattr(self.chip, "flags", 0)
        except OSError as error:
            self._troubles.note("sensor chip", error)
            for channel in self.chip.channels.values():
                channel.set(None)

    def _read_the_current(self, dt_ms: int) -> None:
        current_ma, current_ua = IMPOSSIBLE, 0
        try:
            try:
                amperes = self.sources["current"].read()
                self._saturated_ms = 0
            except Saturated as beyond:
                amperes = beyond.args[0]
                self.flags |= OVER_DISCHARGE_CURRENT if amperes > 0 else OVER_CHARGE_CURRENT
                self._saturated_ms = min(self._saturated_ms + dt_ms, LARGEST // 2)
            if amperes is not None and self._saturated_ms <= LONGEST_SATURATION_MS:
                whole_ma = math.floor(1000 * amperes)
                current_ua = min(int(1000 * (1000 * amperes - whole_ma)), 999)
                current_ma = _held(whole_ma)
        except Exception as error:  # a user's sensor may raise anything
            self._troubles.note("current sensor", error)
        self.readings[CURRENT_MA], self.readings[CURRENT_UA] = current_ma, current_ua

    def _scaled(self, name: str, per_unit: int, failed: int) -> int:
        try:
            value = self.sources[name].read()
            return failed if value is None else _held(round(per_unit * value))
        except Exception as error:
            self._note(name, error)
            return failed

    def _read_the_temperatures(self) -> None:
        """Of several, the model takes the mean, and the limits take the extremes."""
        all_dc = [IMPOSSIBLE]
        try:
            if (read := self.sources["temperature"].read()) is not None:
                several = read if isinstance(read, (list, tuple)) else [read]
                all_dc = [_held(round(10 * celsius)) for celsius in several] or all_dc
        except Exception as error:
            self._note("temperature", error)
        self.readings[TEMPERATURE_DC] = sum(all_dc) // len(all_dc)
        self.extremes[COLDEST_DC], self.extremes[HOTTEST_DC] = min(all_dc), max(all_dc)

    def _read_the_cells(self) -> None:
        name = self._cells_name
        cell_mv = [0] * (self._series if name == "cells" else 2)
        try:
            if (cell_v := self.sources[name].read()) is not None:
                if len(cell_v) != len(cell_mv):
                    raise ValueError(f"{len(cell_v)} voltages for {len(cell_mv)} cells")
                cell_mv = [_held(round(1000 * volts)) for volts in cell_v]
        except Exception as error:
            self._note(name, error)
        for cell in range(self.measured_cells):
            self.readings[READINGS + cell] = cell_mv[cell]
        self.extremes[LOWEST_MV], self.extremes[HIGHEST_MV] = min(cell_mv), max(cell_mv)

    def _note(self, name: str, error: Exception) -> None:
        if isinstance(error, Saturated) and name in ("voltage", "cells", "cell_extremes"):
            self.flags |= OVER_VOLTAGE
        self._troubles.note(name + " sensor", error)


def _chip_of(config: "dict[str, Any]") -> "Any":
    if settings := config.get("bq"):
        from firmware.standalone.bq769x2 import Bq769x2

        return Bq769x2(open_i2c(settings), settings, config["pack"])
    if settings := config.get("ina"):
        from firmware.standalone.ina import CHIPS

        return CHIPS[settings["chip"]](open_i2c(settings), settings, config["period_ms"])
    return None


def _on_pins(config: "dict[str, Any]") -> "dict[str, Any]":
    reference_v = config["adc_reference_v"]
    sources: dict[str, Any] = {}
    for name in ("current", "voltage"):
        if name in config:
            sources[name] = Analog(reference_v=reference_v, **config[name])
    if "ntc" in config:
        sources["temperature"] = Thermistor(reference_v=reference_v, **config["ntc"])
    if "wheel" in config:
        sources["speed"] = Wheel(**config["wheel"])
    if config["taps"]:
        sources["cells"] = Taps(config["taps"], reference_v)
    return sources


def _held(value: int) -> int:
    return max(min(value, LARGEST), -LARGEST)
