"""The test station's last defence: a contactor that stays closed only while the host keeps talking.

`bms cycler flash` makes this a board's main.py. It answers each line with CLOSED or OPEN.
"""

import select
import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

SILENCE_MS = 15_000
POLL_MS = 100
LONGEST_LINE = 16


class Guard:
    """Only ARM closes it. So a host that wakes up again cannot go on as if nothing had happened."""

    def __init__(self, drive: "Callable[[int], object]") -> None:
        self._drive = drive
        self._silent_ms = 0
        self._set(False)

    def wait(self, dt_ms: int) -> None:
        self._silent_ms = min(self._silent_ms + dt_ms, SILENCE_MS)
        if self._silent_ms == SILENCE_MS:
            self._set(False)

    def hear(self, line: str) -> str:
        """Anything but ARM and BEAT opens it, noise included."""
        self._silent_ms = 0
        if line != "BEAT":
            self._set(line == "ARM")
        return "CLOSED" if self.is_closed else "OPEN"

    def _set(self, is_closed: bool) -> None:
        self.is_closed = is_closed
        self._drive(int(is_closed))


def serve(pin_number: int, watchdog: "Any") -> None:
    import time

    import machine

    pin = machine.Pin(pin_number, machine.Pin.OUT, value=0)
    guard, line, last_ms = Guard(pin.value), "", time.ticks_ms()
    poller = select.poll()
    poller.register(sys.stdin, select.POLLIN)
    try:
        while True:
            watchdog.feed()
            is_ready = poller.poll(POLL_MS)
            now_ms = time.ticks_ms()
            guard.wait(time.ticks_diff(now_ms, last_ms))
            last_ms = now_ms
            byte = sys.stdin.buffer.read(1) if is_ready else b"\r"
            if byte in (b"", b"\x03"):  # the line has gone, or its owner wants the REPL
                return
            if byte == b"\n":
                print(guard.hear(line))
                line = ""
            elif byte != b"\r":
                line = (line + chr(byte[0]))[:LONGEST_LINE]
    finally:
        pin.value(0)
        watchdog.stand_down()
