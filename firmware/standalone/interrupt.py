"""Telling someone who wants the REPL from noise, on a board whose stopping opens its switches."""

CTRL_A, CTRL_C, RETURN = 1, 3, 13
# How mpremote begins, now and in older versions. Its next byte must be left for the REPL.
OPENINGS = (0x0D030D, 0x0D0303)
PRESSES, PRESSES_IN_NOISE = 3, 5
MOST_STRAY_BYTES = 4  # opening a port can make a few
FORGOTTEN_AFTER_MS = 2000


class Interrupt:
    def __init__(self) -> None:
        self.forget()

    def forget(self) -> None:
        """Call it after a sound frame, whose bytes were no noise."""
        self._stray_bytes = self._presses = self._last_three = 0

    def is_asked_by(self, byte: int, silent_ms: int) -> bool:
        """Take the next byte, which came after that much silence."""
        if not 0 <= silent_ms < FORGOTTEN_AFTER_MS:
            self.forget()
        self._last_three = ((self._last_three & 0xFFFF) << 8) | byte
        if byte == CTRL_C:
            self._presses += 1
        elif byte != RETURN and not CTRL_A <= byte < CTRL_C:
            self._presses = 0
            self._stray_bytes = min(self._stray_bytes + 1, MOST_STRAY_BYTES + 1)
        if self._stray_bytes > MOST_STRAY_BYTES:
            return self._presses >= PRESSES_IN_NOISE
        return self._presses >= PRESSES or self._last_three in OPENINGS
