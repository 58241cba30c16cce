"""A serial port that carries frames, and may have to let a person through to the REPL."""

import sys

from firmware.server import Server

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

CTRL_C = 3
RETURN = 13
QUIET_MS = 100


class Line:
    def __init__(self, reader: "Any", writer: "Any", is_repl: bool = False) -> None:
        self.reader = reader
        self._writer = writer
        self._is_repl = is_repl
        self._byte = bytearray(1)

    def serve(self, server: Server, is_once: bool = False) -> None:
        """Wait for bytes, and answer each frame that they end."""
        byte, read_into, take = self._byte, self.reader.readinto, server.take
        previous = byte[0]
        while read_into(byte):
            if byte[0] == CTRL_C and self._is_repl and self._is_meant(previous):
                raise KeyboardInterrupt
            previous = byte[0]
            length = take(previous)
            if length:
                self.send(server.codec.wire, length)
            if is_once:
                return

    def send(self, wire: bytearray, length: int) -> None:
        if sys.implementation.name == "micropython":
            self._writer.write(wire, length)  # which saves allocating a slice
        else:
            self._writer.write(wire[:length])

    def _is_meant(self, previous: int) -> bool:
        """Noise can turn any byte of a frame into Ctrl-C, but then the frame goes on."""
        if previous in (RETURN, CTRL_C):  # as mpremote and Thonny send it
            return True
        try:
            import select

            poller = select.poll()
        except (ImportError, AttributeError):
            return False
        poller.register(self.reader, select.POLLIN)
        return not poller.poll(QUIET_MS)


def repl_line() -> Line:
    return Line(sys.stdin.buffer, sys.stdout.buffer, is_repl=True)
