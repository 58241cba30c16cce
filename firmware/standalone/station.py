"""The stand-alone loop: sample on time, and serve the serial lines in between."""

import select
import time
from array import array

from machine import UART, Pin

from bms_core import OUTPUTS, SENSOR_FAULT
from firmware import (
    READINGS,
    TELEMETRY,
    TICKS_MASK,
    WATCH,
    Line,
    Server,
    platform,
    put_ints,
    read_tables,
    repl_line,
)
from firmware.standalone.sensors import Sensors
from firmware.standalone.store import Store
from firmware.standalone.switches import Switches
from firmware.standalone.watchdog import Watchdog

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

BAUD_RATE = 115_200
UART_OPTIONS = {"rxbuf": 512, "txbuf": 1400, "timeout": 200}  # or a long reply is cut short
WATCHED_FOR_MS = 10_000  # so that a port with nobody on it falls silent


class Station(Server):
    """The gauge follows real sensors here, so a host may watch it but not drive it."""

    def __init__(self, config: "dict[str, Any]") -> None:
        # Every pin is off before anything can fail.
        self._pins = [None if it is None else Pin(it, Pin.OUT, value=0) for it in config["outputs"]]
        super().__init__(read_tables(), platform())
        self._watchdog = Watchdog(config["watchdog_ms"])
        self._sensors, self._switches = Sensors(config), Switches()
        self._status = array("i", [0, 0, 0])  # the time, the saved state's fate, the switches
        self._sequence = self._watched_ms = 0
        if not self.fault:
            self.gauge.reset(-1, len(config["taps"]))
            self._store = Store(self.gauge)

    def comply(self, kind: int, length: int) -> int:
        if kind != WATCH:
            return self.refuse("it runs stand-alone")
        self._watched_ms = WATCHED_FOR_MS
        return self.reply(0)

    def sample(self, dt_ms: int) -> int:
        """Returns how many bytes of `codec.wire` to send as telemetry."""
        if self.fault:
            return 0
        gauge, switches, readings = self.gauge, self._switches, self._sensors.readings
        self._sensors.read(dt_ms)
        for cell in range(gauge.measured_cells):
            gauge.cell_mv[cell] = readings[READINGS + cell]
        gauge.step(dt_ms, readings[1], readings[2], readings[3], readings[4], readings[5])
        switches.update(dt_ms, gauge.flags, gauge.discharge_limit_ma, gauge.charge_limit_ma)
        closed = switches.discharge.is_closed | switches.charge.is_closed << 1
        self._drive(closed | gauge.balancing << 2)
        if not gauge.flags & SENSOR_FAULT:
            self._store.tend(dt_ms)
        self._watchdog.feed()
        self._status[0] = self._status[0] + dt_ms & TICKS_MASK
        self._status[1], self._status[2] = self._store.found, closed
        self._watched_ms = max(self._watched_ms - dt_ms, 0)
        return self._telemetry() if self._watched_ms else 0

    def _telemetry(self) -> int:
        readings, outputs = self._sensors.readings, len(OUTPUTS) + self.gauge.measured_cells
        put_ints(self.codec.outgoing, 0, 3, self._status)
        put_ints(self.codec.outgoing, 3, len(readings), readings)
        put_ints(self.codec.outgoing, 3 + len(readings), outputs, self.gauge.outputs)
        self._sequence = self._sequence + 1 & 0xFFFF
        return self.codec.seal(TELEMETRY, self._sequence, 4 * (3 + len(readings) + outputs))

    def _drive(self, bits: int) -> None:
        for index, pin in enumerate(self._pins):
            if pin is not None:
                pin.value(bits >> index & 1)

    def stop(self, is_interrupted: bool) -> None:
        self._drive(0)
        if is_interrupted and not self.fault:
            self._watchdog.stand_down()
            self._store.save()


def _lines(config: "dict[str, Any]") -> "list[Line]":
    lines = [repl_line()]
    if wires := config.get("uart"):
        uart = UART(
            wires["id"], BAUD_RATE, tx=Pin(wires["tx"]), rx=Pin(wires["rx"]), **UART_OPTIONS
        )
        lines.append(Line(uart, uart))
    return lines


def _has_sensors(config: "dict[str, Any]") -> bool:
    return "ina" in config or "current" in config


def try_pins(config: "dict[str, Any]") -> None:
    """Raises what the board would, if a pin cannot do its job."""
    _lines(config)
    if _has_sensors(config):
        Station(config)


def run(config: "dict[str, Any]") -> None:
    """Until Ctrl-C. `config` is what `bms flash --config` writes to bms_config.py."""
    lines = _lines(config)
    poller = select.poll()
    for line in lines:
        poller.register(line.reader, select.POLLIN)
    if not _has_sensors(config):
        server = Server(read_tables(), platform())
        while True:
            _serve(poller.poll(), lines, server)
    station = Station(config)
    try:
        _keep_sampling(station, config["period_ms"], poller, lines)
    except BaseException as error:
        station.stop(isinstance(error, KeyboardInterrupt))
        raise


def _keep_sampling(station: Station, period_ms: int, poller: "Any", lines: "list[Line]") -> None:
    last_ms, heard_on = time.ticks_ms(), lines[0]
    while True:
        now_ms = time.ticks_ms()
        dt_ms = time.ticks_diff(now_ms, last_ms)
        if dt_ms >= period_ms:
            last_ms = now_ms
            if length := station.sample(dt_ms):
                heard_on.send(station.codec.wire, length)
        # Even a board that is always late looks at its lines, or Ctrl-C could not stop it.
        wait_ms = max(period_ms - time.ticks_diff(time.ticks_ms(), last_ms), 0)
        heard_on = _serve(poller.poll(wait_ms), lines, station) or heard_on


def _serve(events: "list[Any]", lines: "list[Line]", server: Server) -> Line | None:
    """Take a byte from a line that has one, and return that line."""
    for event in events:
        for line in lines:
            if event[0] is line.reader:
                line.serve(server, is_once=True)
                return line
    return None
