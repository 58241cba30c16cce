"""Sensors on a board's own pins."""

import math
import time

from machine import ADC, Pin

from firmware.standalone.channel import Saturated

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

FEWEST_POINTS = 4  # in one reading, since a board's ADC is noisy
FULL_COUNT, RAIL_COUNTS = 65_535, 131
MOST_CLIPPED = 16  # one point in this many may be at a rail
SHORTEST_GAP_US, GAP_SPAN_US = 500, 5000
COARSEST_TICK_US = 10_000  # an ESP32's, to which it rounds up a wait
ZERO_C_K = 273.15
LONGEST_PULSE_MS = 2000  # the first pulse after a stop counts as walking pace
BOUNCE_MS = 5


class Analog:
    """A quantity that is linear in a pin's voltage: a divider, or a Hall current sensor."""

    def __init__(
        self, pin: "int | str", full_scale: float, reference_v: float, zero_share: float = 0
    ) -> None:
        self._adc: Any = ADC(Pin(pin))
        if hasattr(ADC, "ATTN_11DB"):  # an ESP32 otherwise ends at 1 V
            self._adc.atten(ADC.ATTN_11DB)
        self._full_scale, self._zero_share = full_scale, zero_share
        self._lowest = min(RAIL_COUNTS, int(zero_share * FULL_COUNT))
        # An ESP32's counts are not linear, and its read_uv corrects them.
        self._has_uv = hasattr(self._adc, "read_uv")
        self._per_share = 1e6 * reference_v if self._has_uv else FULL_COUNT
        self.points = self._sum = self._too_high = self._too_low = self._failed = 0

    def take_point(self) -> None:
        self.points += 1
        try:
            counts = self._adc.read_u16()
            self._sum += self._adc.read_uv() if self._has_uv else counts
        except OSError:  # as an ESP32's second ADC does while the radio has it
            self._failed += 1
            return
        self._too_high += counts > FULL_COUNT - RAIL_COUNTS
        self._too_low += counts < self._lowest

    def read(self) -> float:
        """The mean of the points since the last call."""
        while self.points < FEWEST_POINTS:
            self.take_point()
        points, total = self.points - self._failed, self._sum
        is_saturated = MOST_CLIPPED * (self._too_high + self._too_low) > points
        self.points = self._sum = self._too_high = self._too_low = self._failed = 0
        if not points:
            raise OSError("the ADC cannot be read")
        value = (total / (points * self._per_share) - self._zero_share) * self._full_scale
        if is_saturated:
            raise Saturated(value)
        return value


class Oversampler:
    """Takes points of some inputs at random moments, so that no PWM can keep in step with them."""

    def __init__(self, inputs: "list[Analog]") -> None:
        self._inputs = inputs
        self._due_us = time.ticks_us()
        self._random = 1

    def tend(self) -> int:
        """Take a point if one is due within a millisecond. Returns the ms until the next."""
        if time.ticks_diff(time.ticks_us(), self._due_us) > 1000:
            # What woke us this late may be a tick, which a 100 Hz load keeps in step with.
            time.sleep_us(self._next_random() % COARSEST_TICK_US)
        if self._wait_us() < 1000:
            self._take_point()
        return self._wait_us() // 1000

    def top_up(self) -> None:
        """For a period that the board spent elsewhere."""
        while self._inputs[0].points < FEWEST_POINTS:
            self._take_point()

    def _wait_us(self) -> int:
        wait_us = time.ticks_diff(self._due_us, time.ticks_us())
        return wait_us if 0 < wait_us <= SHORTEST_GAP_US + GAP_SPAN_US else 0

    def _take_point(self) -> None:
        time.sleep_us(self._wait_us())
        for analog in self._inputs:
            analog.take_point()
        gap_us = SHORTEST_GAP_US + self._next_random() % GAP_SPAN_US
        self._due_us = time.ticks_add(time.ticks_us(), gap_us)

    def _next_random(self) -> int:
        self._random = (75 * self._random + 74) % 65_537  # not every port has `random`
        return self._random


class Taps:
    """Each cell's volts, from a divider on the wire above each."""

    def __init__(self, taps: "list[dict[str, Any]]", reference_v: float) -> None:
        self._taps = [Analog(reference_v=reference_v, **tap) for tap in taps]

    def read(self) -> "list[float]":
        heights_v = [tap.read() for tap in self._taps]
        return [above - below for below, above in zip([0.0] + heights_v, heights_v)]  # noqa: RUF005


class Thermistor:
    """An NTC from the pin to ground, under a resistor to the ADC's reference."""

    def __init__(
        self, pin: "int | str", r25_ohm: float, beta_k: float, series_ohm: float, reference_v: float
    ) -> None:
        self._input = Analog(pin, 1, reference_v)
        self._ratio, self._beta_k = series_ohm / r25_ohm, beta_k

    def read(self) -> float:
        """°C. Raises OSError if it is open or shorted."""
        share = self._input.read()
        if not 0.002 < share < 1:
            raise OSError("shorted or open")
        growth = math.log(self._ratio * share / (1 - share))
        return 1 / (1 / (25 + ZERO_C_K) + growth / self._beta_k) - ZERO_C_K


class Wheel:
    """A reed switch or Hall sensor that pulls a pin low."""

    def __init__(self, pin: "int | str", pulse_m: float) -> None:
        self._pulse_m = pulse_m
        self._pulses = self._counted = 0  # only the interrupt writes the first, so none is lost
        self._pulse_ms = self._counted_ms = self._read_ms = time.ticks_ms()
        self._m_per_ms = self._unreported_m = 0.0
        self._pin = Pin(pin, Pin.IN, Pin.PULL_UP)
        self._pin.irq(self._on_pulse, Pin.IRQ_FALLING)

    def _on_pulse(self, _: Pin) -> None:
        now_ms = time.ticks_ms()
        # After days at rest the difference may have wrapped, and be negative.
        if not 0 <= time.ticks_diff(now_ms, self._pulse_ms) < BOUNCE_MS:
            self._pulses = self._pulses + 1 & 0xFFFF
            self._pulse_ms = now_ms

    def read(self) -> float:
        """Metres a second, by the time between pulses.

        Each pulse's distance is paid out over the next calls, so the speeds add up to the distance.
        """
        new = self._pulses - self._counted & 0xFFFF
        if new:
            self._counted = self._counted + new & 0xFFFF
            last_ms, self._counted_ms = self._counted_ms, self._pulse_ms
            between_ms = time.ticks_diff(self._counted_ms, last_ms)
            if not 0 < between_ms < new * LONGEST_PULSE_MS:
                between_ms = new * LONGEST_PULSE_MS
            self._m_per_ms = new * self._pulse_m / between_ms
            self._unreported_m += new * self._pulse_m
        last_ms, self._read_ms = self._read_ms, time.ticks_ms()
        dt_ms = max(time.ticks_diff(self._read_ms, last_ms), 1)
        moved_m = max(self._m_per_ms * dt_ms, self._unreported_m - 2 * self._pulse_m)
        moved_m = min(moved_m, self._unreported_m)
        self._unreported_m -= moved_m
        return 1000 * moved_m / dt_ms
