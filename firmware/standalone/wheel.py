"""A reed switch or Hall sensor that pulls a pin low as a wheel turns."""

import time

from machine import Pin

LONGEST_PULSE_MS = 2000  # the first pulse after a stop counts as walking pace
BOUNCE_MS = 5


class Wheel:
    gives_integers = True

    def __init__(self, pin: "int | str", pulse_m: float) -> None:
        self._pulse_um = round(1e6 * pulse_m)
        self._pulses = self._counted = 0  # only the interrupt writes the first, so none is lost
        self._pulse_ms = self._counted_ms = self._read_ms = time.ticks_ms()
        self._speed_mm_s = self._unreported_um = 0
        self._pin = Pin(pin, Pin.IN, Pin.PULL_UP)
        self._pin.irq(self._on_pulse, Pin.IRQ_FALLING)

    def _on_pulse(self, _: Pin) -> None:
        now_ms = time.ticks_ms()
        # After days at rest the difference may have wrapped, and be negative.
        if not 0 <= time.ticks_diff(now_ms, self._pulse_ms) < BOUNCE_MS:
            self._pulses = (self._pulses + 1) & 0xFFFF
            self._pulse_ms = now_ms

    def read(self) -> int:
        """Millimetres a second, by the time between pulses.

        Each pulse's distance is paid out over the next calls, so the speeds add up to the distance.
        """
        if self._pulses != self._counted:
            self._count((self._pulses - self._counted) & 0xFFFF)
        now_ms = time.ticks_ms()
        dt_ms, self._read_ms = max(time.ticks_diff(now_ms, self._read_ms), 1), now_ms
        unreported_um = self._unreported_um
        speed_mm_s = max(self._speed_mm_s, (unreported_um - 2 * self._pulse_um) // dt_ms)
        speed_mm_s = min(speed_mm_s, unreported_um // dt_ms)
        self._unreported_um = unreported_um - speed_mm_s * dt_ms
        return speed_mm_s

    def _count(self, new: int) -> None:
        self._counted = (self._counted + new) & 0xFFFF
        last_ms, self._counted_ms = self._counted_ms, self._pulse_ms
        between_ms = time.ticks_diff(self._counted_ms, last_ms)
        if not 0 < between_ms < new * LONGEST_PULSE_MS:
            between_ms = new * LONGEST_PULSE_MS
        self._speed_mm_s = (new * self._pulse_um + (between_ms >> 1)) // between_ms
        self._unreported_um += new * self._pulse_um
