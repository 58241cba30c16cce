"""The serial lines of a board that stands alone. A host may watch it, but not drive it."""

import select
import struct
import time
from array import array

from bms_core import OUTPUTS
from firmware.boot import platform, read_tables
from firmware.line import Line, repl_line
from firmware.protocol import RIDES, TELEMETRY, TICKS_MASK, WATCH, Codec, put_ints
from firmware.server import Server
from firmware.standalone.interrupt import Interrupt
from firmware.standalone.troubles import Troubles

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

WATCHED_FOR_MS = 10_000  # so that a port with nobody on it falls silent
HEADER_BYTES = 4
# Whole frames are shorter here than on a testbed: samples to refuse, and a piece of a ride.
LONGEST_REQUEST, LONGEST_REPLY = 200, 522


class Lines:
    """The REPL's port, and the configuration's UART if it has one."""

    def __init__(self, config: "dict[str, Any]") -> None:
        self._lines = [repl_line()]
        if wires := config.get("uart"):
            from firmware.standalone.buses import open_uart

            uart = open_uart(wires)
            self._lines.append(Line(uart, uart))
        self._poller = select.poll()
        for line in self._lines:
            self._poller.register(line.reader, select.POLLIN)
        # MicroPython's `ipoll` is `poll` with no list to allocate.
        self._poll = getattr(self._poller, "ipoll", self._poller.poll)
        self._byte = bytearray(1)
        self._interrupt, self._heard_ms = Interrupt(), time.ticks_ms()
        self.asker = self._lines[0]  # where the last request came from

    def serve(self, server: Server, wait_ms: int) -> bool:
        """Wait for one byte, and answer the frame that it ends. Returns whether one came."""
        for event in self._poll(wait_ms):  # noqa: B007  Any more here, and the frame needs the heap.
            break
        else:
            return False
        return self._read_from(event[0], server)

    def serve_a_testbed(self, server: Server) -> None:
        """For ever. With nothing to protect, the protocol's own rule for Ctrl-C holds."""
        while True:
            for event in self._poller.poll():
                for line in self._lines:
                    if event[0] is line.reader:
                        line.serve(server, is_once=True)

    def _read_from(self, stream: object, server: Server) -> bool:
        line = self._lines[0 if stream is self._lines[0].reader else -1]
        if not line.reader.readinto(self._byte):
            return False
        self._take(line, server)
        return True

    def _take(self, line: Line, server: Server) -> None:
        is_repl = line is self._lines[0]
        if is_repl:
            last_ms, self._heard_ms = self._heard_ms, time.ticks_ms()
            if self._interrupt.is_asked_by(self._byte[0], time.ticks_diff(self._heard_ms, last_ms)):
                raise KeyboardInterrupt
        if length := server.take(self._byte[0]):
            self.asker = line
            line.send(server.codec.wire, length)
            if is_repl:
                self._interrupt.forget()


class Reporter(Server):
    def __init__(self, troubles: Troubles) -> None:
        super().__init__(read_tables(), platform())
        self.codec = Codec(LONGEST_REQUEST, LONGEST_REPLY, True)
        self.ride_log: Any = None
        self.store: Any = None
        self._troubles = troubles
        self._status = array("i", [0, 0, 0])  # the time, the saved state's fate, the switches
        self._sequence = self._watched_ms = 0

    def comply(self, kind: int, length: int) -> int:
        if kind == WATCH:
            self._watched_ms = WATCHED_FOR_MS
            troubles = self._troubles
            counts = troubles.late_samples, troubles.longest_step_ms, troubles.failures
            payload = struct.pack("<3i", *counts) + troubles.last_failure.encode()
        elif kind == RIDES and length == 8:
            if not self.ride_log:
                return self.refuse("it keeps no ride log")
            place = struct.unpack_from("<2i", self.codec.incoming, HEADER_BYTES)
            try:
                payload = self.ride_log.piece(*place)
            except OSError:
                return self.refuse("it cannot read its ride log")
        else:
            return self.refuse("it runs stand-alone")
        return self.reply(self.codec.put_bytes(payload))

    def keep(self) -> None:
        self.store.save()

    def telemetry(self, readings: "array[int]", saved_state: int, closed: int) -> int:
        """Call it after each sample. Returns how many bytes of `codec.wire` to send."""
        status = self._status
        status[0] = (status[0] - TICKS_MASK - 1 + readings[0]) & TICKS_MASK  # within 30 bits
        if self._watched_ms <= readings[0]:
            self._watched_ms = 0
            return 0
        self._watched_ms -= readings[0]
        status[1], status[2] = saved_state, closed
        return self._seal_the_telemetry(status, readings)

    def _seal_the_telemetry(self, status: "array[int]", readings: "array[int]") -> int:
        outputs = len(OUTPUTS) + self.gauge.measured_cells
        put_ints(self.codec.outgoing, 0, 3, status)
        put_ints(self.codec.outgoing, 3, len(readings), readings)
        put_ints(self.codec.outgoing, 3 + len(readings), outputs, self.gauge.outputs)
        self._sequence = self._sequence + 1 & 0xFFFF
        return self.codec.seal(TELEMETRY, self._sequence, 4 * (3 + len(readings) + outputs))
