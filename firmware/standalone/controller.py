"""One sample of a board that stands alone: from the sensors, through the gauge, to the switches."""

from machine import Pin

from bms_core import OUTPUTS, Gauge
from firmware import READINGS
from firmware.standalone.result import Result
from firmware.standalone.sensors import Sensors
from firmware.standalone.store import Store
from firmware.standalone.switches import STOPS_CHARGE, STOPS_DISCHARGE, Switches
from firmware.standalone.troubles import Troubles

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

FLAGS = OUTPUTS.index("flags")
DISCHARGE_LIMITS = OUTPUTS.index("discharge_limit_ma")  # and then its power
CHARGE_LIMITS = OUTPUTS.index("charge_limit_ma")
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
        self._gauge, self._sensors, self._pins, self._troubles = gauge, sensors, pins, troubles
        self._switches = Switches()
        self._tripped = self._tripped_ms = 0
        gauge.reset(-1, sensors.measured_cells)
        self.store = Store(gauge, saving)
        self.result = Result(gauge, sensors, troubles)
        self.closed = 0  # 1 for the discharge switch, and 2 for the charge switch

    def sample(self, dt_ms: int) -> None:
        gauge, readings = self._gauge, self._sensors.readings
        self._sensors.read(dt_ms)
        for cell in range(gauge.measured_cells):
            gauge.cell_mv[cell] = readings[READINGS + cell]
        lowest_mv, highest_mv, coldest_dc, hottest_dc = self._sensors.extremes
        if self._sensors.has_cells:
            gauge.set_cell_extremes(lowest_mv, highest_mv)
        gauge.set_temperature_extremes(coldest_dc, hottest_dc)
        gauge.step(dt_ms, readings[1], readings[2], readings[3], readings[4], readings[5])
        self._add_the_sensors_flags(dt_ms)

    def switch(self, dt_ms: int) -> None:
        gauge, switches = self._gauge, self._switches
        switches.update(dt_ms, gauge.flags, gauge.discharge_limit_ma, gauge.charge_limit_ma)
        self.drive(switches.discharge.is_closed | switches.charge.is_closed << 1, gauge.balancing)

    def drive(self, closed: int, balancing: int) -> None:
        self.closed = closed
        self.result.may_discharge, self.result.may_charge = bool(closed & 1), bool(closed & 2)
        levels = closed | balancing << 2
        for index, pin in enumerate(self._pins):
            if pin is not None:
                pin.value(levels >> index & 1)
        if hasattr(self._sensors.chip, "drive"):
            try:
                self._sensors.chip.drive(closed, balancing)
            except OSError as error:
                self._troubles.note("sensor chip", error)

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
        for stops, limits in ((STOPS_DISCHARGE, DISCHARGE_LIMITS), (STOPS_CHARGE, CHARGE_LIMITS)):
            if self._tripped & stops:
                outputs[limits] = outputs[limits + 1] = 0
