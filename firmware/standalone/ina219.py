"""Texas Instruments' INA219 (datasheet SBOS448)."""

from firmware.standalone.ina import Ina


class Ina219(Ina):
    """In its widest ranges, which cost it no resolution."""

    BUS_RESERVED_BITS = 3
    SHUNT_LSB_V, LARGEST_SHUNT = 10e-6, 32_000
    BUS_LSB_V, RATED_BUS_V = 4e-3, 26
    CONVERSION_US = 586  # at most, for 12 bits

    def setup_for(self, period_us: int) -> "list[tuple[int, int]]":
        """The shunt gets 2^n conversions, and the bus a quarter as many."""
        n = max(n for n in range(2, 8) if self.CONVERSION_US * (5 << (n - 2)) <= period_us)
        return [(0x00, 0x3800 | ((8 + n - 2) << 7) | ((8 + n) << 3) | 0b111)]
