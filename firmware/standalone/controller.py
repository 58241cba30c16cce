"""One sample of a board that stands alone: from the sensors, through the gauge, to the switches."""

from machine import Pin

from bms_core import Gauge
from firmware.protocol import READINGS
from firmware.standalone.places import (
    BALANCING,
    CHARGE_LIMIT_MA,
    COLDEST_DC,
    DISCHARGE_LIMIT_MA,
    FLAGS,
    HIGHEST_MV,
    HOTTEST_DC,
    LOWEST_MV,
)
from firmware.standalone.result import Result
from firmware.standalone.sensors import Sensors
from firmware.standalone.store import Store
from firmware.standalone.switches import STOPS_CHARGE, STOPS_DISCHARGE, Switches
from firmware.standalone.troubles import Troubles

TYPE_CHECKING = False
if TYPE_CHECKING:
    from array import array
    from typing import Any

TRIP_SHOWS_MS = 3000  # as long as the gauge's own flags last


def output_pins(config: "dict[str, Any]") -> "list[Pin | None]":
    """The discharge switch, the charge switch and each cell's bleeding, all off."""
    return [None if pin is None else Pin(pin, Pin.OUT, value=0) for pin in config["outputs"]]


class Controller:
    def __init__(
        self,
        gauge: Gauge,
        sensors: Sensors,
        pins: "list[Pin | None]",
        troubles: Troubles,
        saving: str,
    ) -> None:
        self._gauge, self._sensors, self._troubles = gauge, sensors, troubles
        self._pins, self._has_a_driving_chip = pins, hasattr(sensors.chip, "drive")
        self._switches = Switches()
        self._tripped = self._tripped_ms = 0
        gauge.reset(-1, sensors.measured_cells)
        self.store = Store(gauge, saving)
        self.result = Result(gauge, sensors, troubles)
        self.closed = 0  # 1 for the discharge switch, and 2 for the charge switch

    def sample(self, dt_ms: int) -> None:
        sensors = self._sensors
        sensors.read(dt_ms)
        if sensors.has_cells:
            self._give_the_cells()
        self._gauge.set_temperature_extremes(
            sensors.extremes[COLDEST_DC], sensors.extremes[HOTTEST_DC]
        )
        self._step(sensors.readings)
        if sensors.flags or self._tripped:
            self._add_the_sensors_flags(dt_ms)

    def switch(self, dt_ms: int) -> None:
        outputs = self._gauge.outputs
        self._switches.update(
            dt_ms, outputs[FLAGS], outputs[DISCHARGE_LIMIT_MA], outputs[CHARGE_LIMIT_MA]
        )
        self.drive(self._switches.closed, outputs[BALANCING])

    def drive(self, closed: int, balancing: int) -> None:
        if closed != self.closed:
            self.closed = closed
            self.result.may_discharge, self.result.may_charge = bool(closed & 1), bool(closed & 2)
        self._set_the_pins(closed | (balancing << 2))
        if self._has_a_driving_chip:
            self._drive_the_chip(closed, balancing)

    def _set_the_pins(self, levels: int) -> None:
        for pin in self._pins:
            if pin is not None:
                pin.value(levels & 1)
            levels >>= 1

    def _drive_the_chip(self, closed: int, balancing: int) -> None:
        try:
            self._sensors.chip.drive(closed, balancing)
        except OSError as error:
            self._troubles.note("sensor chip", error)

    def _give_the_cells(self) -> None:
        gauge, readings, extremes = self._gauge, self._sensors.readings, self._sensors.extremes
        for cell in range(gauge.measured_cells):
            gauge.cell_mv[cell] = readings[READINGS + cell]
        gauge.set_cell_extremes(extremes[LOWEST_MV], extremes[HIGHEST_MV])

    def _step(self, readings: "array[int]") -> None:
        self._gauge.step(
            readings[0], readings[1], readings[2], readings[3], readings[4], readings[5]
        )

    def _add_the_sensors_flags(self, dt_ms: int) -> None:
        """A reading off the scale may be any size, so it trips at once."""
        self._tripped_ms = max(self._tripped_ms - dt_ms, 0)
        if self._sensors.flags:
            self._tripped |= self._sensors.flags
            self._tripped_ms = TRIP_SHOWS_MS
        elif not self._tripped_ms:
            self._tripped = 0
        outputs = self._gauge.outputs
        outputs[FLAGS] |= self._tripped
        if self._tripped & STOPS_DISCHARGE:
            outputs[DISCHARGE_LIMIT_MA] = outputs[DISCHARGE_LIMIT_MA + 1] = 0
        if self._tripped & STOPS_CHARGE:
            outputs[CHARGE_LIMIT_MA] = outputs[CHARGE_LIMIT_MA + 1] = 0
