"""Texas Instruments' INA226 (datasheet SBOS547)."""

from firmware.standalone.ina import AVERAGES, Ina


class Ina226(Ina):
    ID_REGISTER, ID = 0xFF, 0x226
    SHUNT_LSB_V, LARGEST_SHUNT = 2.5e-6, 32_767
    BUS_LSB_V, RATED_BUS_V = 1.25e-3, 36
    CONVERSIONS_US = (140, 204, 332, 588, 1100, 2116, 4156, 8244)

    def setup_for(self, period_us: int) -> "list[tuple[int, int]]":
        """It averages over as much of the period as it can."""
        _, averages, shunt, bus = max(
            (count * (shunt_us + bus_us), averages, shunt, bus)
            for averages, count in enumerate(AVERAGES)
            for shunt, shunt_us in enumerate(self.CONVERSIONS_US)
            for bus, bus_us in enumerate(self.CONVERSIONS_US)
            if shunt - 2 <= bus <= shunt and count * (shunt_us + bus_us) <= period_us
        )
        return [(0x00, 0x4000 | (averages << 9) | (bus << 6) | (shunt << 3) | 0b111)]
