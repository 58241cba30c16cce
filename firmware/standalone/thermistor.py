"""An NTC from a pin to ground, under a resistor to the ADC's reference."""

from firmware.standalone.adc import (
    FEWEST_POINTS,
    FULL_COUNT,
    HOTTEST_KNOT_DC,
    KNOT_STEP_DC,
    KNOTS,
    RAIL_COUNTS,
)

TYPE_CHECKING = False
if TYPE_CHECKING:
    from array import array
    from typing import Any


class Thermistor:
    gives_integers = True

    def __init__(self, adc: "Any", read_level: "Any", full_level: int, sums: "array[int]") -> None:
        """`sums` are what the points of a reading add up to at each knot, from hot to cold."""
        self._read_level, self._sums = read_level, sums
        self._read_counts = adc.read_u16 if full_level != FULL_COUNT else None
        self._open_sum = FEWEST_POINTS * full_level
        self._knot = 0  # where the last reading was

    def read(self) -> int:
        """Tenths of a °C. Raises OSError if it is open or shorted."""
        total = 0
        for _ in range(FEWEST_POINTS):
            level = self._read_level()
            if (self._read_counts() if self._read_counts else level) > FULL_COUNT - RAIL_COUNTS:
                raise OSError("open")
            total += level
        if not self._open_sum // 500 < total < self._open_sum:
            raise OSError("shorted or open")
        return self._interpolated(total)

    def _interpolated(self, total: int) -> int:
        sums, knot = self._sums, self._knot
        while knot and total < sums[knot]:
            knot -= 1
        while knot < KNOTS - 2 and total > sums[knot + 1]:
            knot += 1
        self._knot = knot
        width = sums[knot + 1] - sums[knot] or 1
        colder_dc = (KNOT_STEP_DC * (total - sums[knot]) + (width >> 1)) // width
        return HOTTEST_KNOT_DC - KNOT_STEP_DC * knot - colder_dc
