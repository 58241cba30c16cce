"""Texas Instruments' INA228 (datasheet SLYS021)."""

from firmware.standalone.ina import AVERAGES, Ina

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

CHARGE_REGISTER = 0x0A
NARROW_RANGE, RESET_ACCUMULATORS = 1 << 4, 1 << 14
CALIBRATION = 4096  # a count of current is then a count of the shunt's voltage, in both ranges
SHUNT_CODE, BUS_CODE, BOTH_US = 4, 2, 540 + 150  # short, since charge comes a cycle at a time
TIMING_TOLERANCE_MS = 2  # One conversion cycle, plus a tick of the board's clock.


class Ina228(Ina):
    """Its currents add up to its charge accumulator, which counts however late we read it."""

    SHUNT_REGISTER, BUS_REGISTER = 0x04, 0x05
    BYTES, SIGN, SHUNT_RESERVED_BITS, BUS_RESERVED_BITS = 3, 1 << 23, 4, 4
    ID_REGISTER, ID = 0x3F, 0x228
    SHUNT_LSB_V, LARGEST_SHUNT = 312.5e-9, (1 << 19) - 1
    BUS_LSB_V, RATED_BUS_V = 195.3125e-6, 85

    def __init__(self, i2c: "Any", settings: "dict[str, Any]", period_ms: int) -> None:
        self._range = NARROW_RANGE if settings.get("is_narrow") else 0
        super().__init__(i2c, settings, period_ms)
        self._charge = bytearray(5)
        # The accumulator's 40 bits, as its top 16 and its low 24. The top is -1 while unknown.
        self._charge_top, self._charge_low = -1, 0
        self._unreported = 0  # in counts times ms

    def shunt_lsb_v(self) -> float:
        return self.SHUNT_LSB_V / (4 if self._range else 1)

    def setup_for(self, period_us: int) -> "list[tuple[int, int]]":
        averages = max(code for code, n in enumerate(AVERAGES) if n * BOTH_US <= period_us)
        converting = 0xB000 | (BUS_CODE << 9) | (SHUNT_CODE << 6) | averages
        return [(0x00, self._range), (0x02, CALIBRATION), (0x01, converting)]

    def update(self, dt_ms: int) -> None:
        last_top, self._charge_top = self._charge_top, -1  # a failure leaves a gap
        mean = self._measure()
        counted = self._counted_since(last_top)
        if last_top < 0 or not dt_ms or self._current.is_saturated:
            self._to_ma.put(self._current, mean)
        else:
            self._add_up(mean, counted, dt_ms)

    def _counted_since(self, last_top: int) -> int:
        """In counts times seconds."""
        charge = self._charge
        self._i2c.readfrom_mem_into(self._address, CHARGE_REGISTER, charge)
        self._charge_top = (charge[0] << 8) | charge[1]
        last_low = self._charge_low
        self._charge_low = (charge[2] << 16) | (charge[3] << 8) | charge[4]
        carried = ((self._charge_top - last_top + 0x8000) & 0xFFFF) - 0x8000
        return (carried << 24) + self._charge_low - last_low

    def _add_up(self, mean: int, counted: int, dt_ms: int) -> None:
        due = self._beyond_the_tolerance(self._unreported + 1000 * counted - mean * dt_ms, mean)
        self._to_ma.put(self._current, mean + due // dt_ms, ((due % dt_ms) << 10) // dt_ms)

    def _beyond_the_tolerance(self, unreported: int, mean: int) -> int:
        """The mean is the steadier reading, so it stands while the two agree to within a cycle."""
        tolerance = abs(mean) * TIMING_TOLERANCE_MS + 1000
        self._unreported = max(min(unreported, tolerance), -tolerance)
        return unreported - self._unreported

    def count_from_zero(self) -> None:
        """Before a deep sleep, in which the board forgets where the count stood."""
        self._write(0x00, self._range | RESET_ACCUMULATORS)
        self._write(0x00, self._range)

    def resume_count(self) -> None:
        self._charge_top = self._charge_low = 0
