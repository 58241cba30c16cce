"""A configuration's sensors and the user's own, as the integers that the gauge takes."""

from array import array

from bms_core import MOST_CELLS, OVER_CHARGE_CURRENT, OVER_DISCHARGE_CURRENT, OVER_VOLTAGE
from firmware.protocol import READINGS
from firmware.standalone.attempt import make_attempt
from firmware.standalone.channel import Saturated
from firmware.standalone.places import (
    COLDEST_DC,
    CURRENT_MA,
    CURRENT_UA,
    DT_MS,
    HIGHEST_MV,
    HOTTEST_DC,
    IMPOSSIBLE,
    LARGEST,
    LOWEST_MV,
    SPEED_MM_S,
    TEMPERATURE_DC,
    VOLTAGE_MV,
)

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from firmware.standalone.troubles import Troubles

ROOM_DC = 250
# A current that stays off the scale behind its open switch is more likely a broken sensor.
LONGEST_SATURATION_MS = 2000


class Sensors:
    def __init__(
        self, config: "dict[str, Any]", own: "dict[str, Any]", series: int, troubles: "Troubles"
    ) -> None:
        """`own` has the user's sensors by their quantity. They replace the configuration's."""
        from firmware.standalone import drivers

        drivers.check_own_sensors(own)
        self.chip = drivers.chip_of(config)
        self.sources = sources = drivers.sources_of(config, self.chip, own)
        self.oversampler = drivers.oversampler_of(config, sources, own)
        self._series = series
        self._cells_name = "cells" if "cells" in sources else "cell_extremes"
        self._current = drivers.in_integers(sources, "current")
        # Bound once, since binding a method allocates. A quantity with no sensor has None.
        self._attempt, self._update = make_attempt(), self._update_the_chip
        self._read_current = self._current.read
        self._read_voltage, self._read_temperature, self._read_speed, self._read_cells = (
            getattr(drivers.in_integers(sources, name), "read", None)
            for name in ("voltage", "temperature", "speed", self._cells_name)
        )
        self.has_cells = self._cells_name in sources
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
        if self.chip and (error := self._attempt(self._update)):
            self._give_the_chip_up(error)
        self._take_the_current(self._attempt(self._read_current))
        readings[VOLTAGE_MV] = self._reading("voltage", self._read_voltage) or 0
        if self._read_temperature:
            self._take_the_temperatures(self._reading("temperature", self._read_temperature))
        if self._read_speed:
            readings[SPEED_MM_S] = self._reading("speed", self._read_speed) or 0
        if self._read_cells:
            self._take_the_cells(self._reading(self._cells_name, self._read_cells))

    def _update_the_chip(self) -> None:
        self.chip.update(self.readings[DT_MS])
        self.flags = self.chip.flags

    def _give_the_chip_up(self, error: BaseException) -> None:
        """For this sample."""
        if not isinstance(error, OSError):
            raise error
        self._troubles.note("sensor chip", error)
        for channel in self.chip.channels.values():
            channel.set(None)

    def _reading(self, name: str, read: "Any") -> "Any":
        """Or None, if it failed. A user's sensor may raise anything."""
        result = self._attempt(read)
        if type(result) is int or not isinstance(result, BaseException):
            return result
        if isinstance(result, Saturated) and name in ("voltage", "cells", "cell_extremes"):
            self.flags |= OVER_VOLTAGE
        self._note(name, result)
        return None

    def _take_the_current(self, current_ma: "Any") -> None:
        if type(current_ma) is int:
            self._saturated_ms = 0
        else:
            current_ma = self._failed_current_ma(current_ma)
        self.readings[CURRENT_MA] = current_ma
        self.readings[CURRENT_UA] = 0 if current_ma == IMPOSSIBLE else self._current.thousandths

    def _failed_current_ma(self, error: "BaseException | None") -> int:
        if not isinstance(error, Saturated):
            if error:
                self._note("current", error)
            return IMPOSSIBLE
        current_ma: int = error.args[0]
        self.flags |= OVER_DISCHARGE_CURRENT if current_ma >= 0 else OVER_CHARGE_CURRENT
        self._saturated_ms = min(self._saturated_ms + self.readings[DT_MS], LARGEST // 2)
        return current_ma if self._saturated_ms <= LONGEST_SATURATION_MS else IMPOSSIBLE

    def _take_the_temperatures(self, read: "Any") -> None:
        """Of several, the model takes the mean, and the limits take the extremes."""
        extremes = self.extremes
        if type(read) is list:
            self.readings[TEMPERATURE_DC] = sum(read) // len(read)
            extremes[COLDEST_DC], extremes[HOTTEST_DC] = min(read), max(read)
        else:
            read = IMPOSSIBLE if read is None else read
            self.readings[TEMPERATURE_DC] = extremes[COLDEST_DC] = extremes[HOTTEST_DC] = read

    def _take_the_cells(self, cell_mv: "list[int] | None") -> None:
        count = self._series if self._cells_name == "cells" else 2
        if cell_mv is not None and len(cell_mv) != count:
            self._note(self._cells_name, ValueError(f"{len(cell_mv)} voltages for {count} cells"))
            cell_mv = None
        cell_mv = cell_mv or [0] * count
        for cell in range(self.measured_cells):
            self.readings[READINGS + cell] = cell_mv[cell]
        self.extremes[LOWEST_MV], self.extremes[HIGHEST_MV] = min(cell_mv), max(cell_mv)

    def _note(self, name: str, error: BaseException) -> None:
        if not isinstance(error, Exception):
            raise error
        self._troubles.note(name + " sensor", error)
