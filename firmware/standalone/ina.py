"""Texas Instruments' INA226 (datasheet SBOS547) and INA228 (SLYS021) power monitors.

Both are read by their shunt voltage, so neither needs a calibration value.
"""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from machine import I2C

AVERAGES = (1, 4, 16, 64, 128, 256, 512, 1024)  # by their code, on both chips


class Ina226:
    ID_REGISTER, ID = 0xFF, 0x226  # in its top 12 bits
    SETUP_REGISTER, SHUNT_REGISTER, BUS_REGISTER = 0x00, 0x01, 0x02
    BYTES, SPARE_BITS = 2, 0
    SHUNT_LSB_V, BUS_LSB_V = 2.5e-6, 1.25e-3
    CONVERSIONS_US = (140, 204, 332, 588, 1100, 2116, 4156, 8244)

    def __init__(self, i2c: "I2C", address: int, shunt_ohm: float, period_ms: int) -> None:
        self._i2c, self._address, self._shunt_ohm = i2c, address, shunt_ohm
        # The chip averages over as much of the period as it can, so that no pulse goes uncounted.
        fitting = [
            (count * (shunt_us + bus_us), averages, shunt, bus)
            for averages, count in enumerate(AVERAGES)
            for shunt, shunt_us in enumerate(self.CONVERSIONS_US)
            for bus, bus_us in enumerate(self.CONVERSIONS_US)
            if shunt - 2 <= bus <= shunt and count * (shunt_us + bus_us) <= 1000 * period_ms
        ]
        _, averages, shunt, bus = max(fitting)
        self._setup = self.setup_of(averages, shunt, bus)

    def setup_of(self, averages: int, shunt: int, bus: int) -> int:
        return 0x4000 | averages << 9 | bus << 6 | shunt << 3 | 0b111  # both, continuously

    def read(self) -> "tuple[float, float]":
        """Amperes from IN+ to IN-, and volts at VBUS. Raises OSError if they are not to be had."""
        if self._register(self.SETUP_REGISTER, 2) != self._setup:  # at first, or after a brown-out
            if self._register(self.ID_REGISTER, 2) >> 4 != self.ID:
                raise OSError("another chip answers")
            self._i2c.writeto_mem(
                self._address, self.SETUP_REGISTER, self._setup.to_bytes(2, "big")
            )
            raise OSError("no conversion yet")
        shunt = self._register(self.SHUNT_REGISTER, self.BYTES) >> self.SPARE_BITS
        bus = self._register(self.BUS_REGISTER, self.BYTES) >> self.SPARE_BITS
        sign_bit = 1 << 8 * self.BYTES - self.SPARE_BITS - 1
        if shunt in (sign_bit - 1, sign_bit):
            raise OSError("the current is beyond the shunt's range")
        shunt = (shunt ^ sign_bit) - sign_bit
        return shunt * self.SHUNT_LSB_V / self._shunt_ohm, bus * self.BUS_LSB_V

    def _register(self, register: int, length: int) -> int:
        return int.from_bytes(self._i2c.readfrom_mem(self._address, register, length), "big")


class Ina228(Ina226):
    """In its wide shunt range, ±163.84 mV, which it has after a reset."""

    ID_REGISTER, ID = 0x3F, 0x228
    SETUP_REGISTER, SHUNT_REGISTER, BUS_REGISTER = 0x01, 0x04, 0x05
    BYTES, SPARE_BITS = 3, 4
    SHUNT_LSB_V, BUS_LSB_V = 312.5e-9, 195.3125e-6
    CONVERSIONS_US = (50, 84, 150, 280, 540, 1052, 2074, 4120)

    def setup_of(self, averages: int, shunt: int, bus: int) -> int:
        return 0xB000 | bus << 9 | shunt << 6 | averages  # both, continuously
