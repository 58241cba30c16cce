"""Currents and voltages on a board's own analogue pins."""

import time

from firmware.standalone.adc import FEWEST_POINTS, FULL_COUNT, RAIL_COUNTS, open_adc
from firmware.standalone.channel import Saturated

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

MOST_CLIPPED = 16  # one point in this many may be at a rail
SHORTEST_GAP_US, GAP_SPAN_US = 500, 5000
COARSEST_TICK_US = 10_000  # an ESP32's, to which it rounds up a wait


class Analog:
    """A quantity that is linear in a pin's voltage: a divider, or a Hall current sensor."""

    def __init__(
        self, pin: "int | str", full_scale: float, reference_v: float, zero_share: float = 0
    ) -> None:
        self._adc, self._read_level, self._per_share = open_adc(pin, reference_v)
        self._full_scale, self._zero_share = full_scale, zero_share
        self._lowest = min(RAIL_COUNTS, int(zero_share * FULL_COUNT))
        self.points = self._sum = self._too_high = self._too_low = self._failed = 0

    def take_point(self) -> None:
        self.points += 1
        try:
            counts = self._adc.read_u16()
            self._sum += counts if self._per_share == FULL_COUNT else self._read_level()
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
