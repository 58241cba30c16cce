"""A watchdog that does not keep the board's owner out of the REPL.

Most chips cannot stop theirs, so it resets the board a few seconds after Ctrl-C. A marker file
then holds it back at the next start, for long enough to connect again.
"""

import os

import machine

MARKER_FILE = "bms_interrupted"
GRACE_MS = 60_000


class Watchdog:
    def __init__(self, timeout_ms: int) -> None:
        self._timeout_ms = timeout_ms
        self._dog: machine.WDT | None = None
        try:
            os.remove(MARKER_FILE)
            self._grace_ms = GRACE_MS
        except OSError:
            self._grace_ms = 0

    def feed(self, dt_ms: int) -> None:
        self._grace_ms = max(self._grace_ms - dt_ms, 0)
        if self._dog:
            self._dog.feed()
        elif self._timeout_ms and not self._grace_ms:
            self._dog = machine.WDT(timeout=self._timeout_ms)

    def stand_down(self) -> None:
        if self._timeout_ms:
            open(MARKER_FILE, "wb").close()
