"""What Texas Instruments' INA219, INA226 and INA228 have in common.

Each takes turns at converting the shunt and the bus, so it misses the current for part of the time.
It averages many conversions, and a load that is not locked to its clock is then counted fairly.
"""

from firmware.standalone.channel import Channel

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

AVERAGES = (1, 4, 16, 64, 128, 256, 512, 1024)  # by their code, on the INA226 and INA228


class Scale:
    """Multiplies a count of up to 20 bits by a constant, with no number that needs the heap."""

    def __init__(self, per_count: float) -> None:
        self._bits = -10  # of the product's fraction
        while abs(per_count) < (1 << 18) or self._bits < 0:
            per_count *= 2
            self._bits += 1
        self._factor = round(per_count)
        self._lost_bits = max(self._bits - 20, 0)

    def put(self, channel: Channel, count: int, part: int = 0) -> None:
        """`part` is in 1024ths of a count."""
        factor, bits = self._factor, self._bits
        part = ((count & 1023) * factor + ((part * factor) >> 10)) >> 10
        count = (count >> 10) * factor + part
        channel.value = part = count >> bits
        part = (count - (part << bits)) >> self._lost_bits
        channel.thousandths = (1000 * part) >> (bits - self._lost_bits)


class Ina:
    """After each `update`, `channels` hold the mA from IN+ to IN-, and the pack's mV."""

    SHUNT_REGISTER, BUS_REGISTER = 0x01, 0x02
    BYTES, SIGN, SHUNT_RESERVED_BITS, BUS_RESERVED_BITS = 2, 1 << 15, 0, 0
    ID_REGISTER, ID = 0, 0  # in its top 12 bits; the INA219 has none
    SHUNT_LSB_V, LARGEST_SHUNT = 0.0, 0
    BUS_LSB_V, RATED_BUS_V = 0.0, 0
    flags = 0  # it has no trips of its own

    def __init__(self, i2c: "Any", settings: "dict[str, Any]", period_ms: int) -> None:
        self._i2c, self._address = i2c, settings["address"]
        self._to_ma = Scale(1000 * self.shunt_lsb_v() / settings["shunt_ohm"])
        self._to_mv = Scale(1000 * self.BUS_LSB_V * settings["divider"])
        self._rated_bus = int(self.RATED_BUS_V / self.BUS_LSB_V)
        self._setup = self.setup_for(1000 * period_ms)
        self._word, self._result = bytearray(2), bytearray(self.BYTES)
        self._current, self._voltage = Channel(True), Channel(True)
        self.channels = {"current": self._current, "voltage": self._voltage}

    def shunt_lsb_v(self) -> float:
        return self.SHUNT_LSB_V

    def setup_for(self, period_us: int) -> "list[tuple[int, int]]":
        """Registers and their values. The last one starts the conversions."""
        raise NotImplementedError

    def start(self) -> bool:
        """Set the chip up unless it is. Returns whether it was, and so has a result."""
        if all(self._read_word(register) == value for register, value in self._setup):
            return True
        if self.ID and (self._read_word(self.ID_REGISTER) >> 4) != self.ID:
            raise OSError("another chip answers")
        for register, value in self._setup:
            self._write(register, value)
        return False

    def update(self, dt_ms: int) -> None:
        self._to_ma.put(self._current, self._measure())

    def _measure(self) -> int:
        """Sets the voltage, and returns the shunt's count."""
        register, value = self._setup[-1]
        if self._read_word(register) != value:  # a reset clears them all, so one tells
            self.start()
            raise OSError("the chip had lost its settings")
        value = self._read_result(self.BUS_REGISTER) >> self.BUS_RESERVED_BITS
        voltage = self._voltage
        self._to_mv.put(voltage, value)
        voltage.value += voltage.thousandths >= 500
        voltage.is_saturated = value > self._rated_bus
        value = (self._read_result(self.SHUNT_REGISTER) ^ self.SIGN) - self.SIGN
        value >>= self.SHUNT_RESERVED_BITS
        self._current.is_saturated = abs(value) >= self.LARGEST_SHUNT
        return value

    def _read_word(self, register: int) -> int:
        self._i2c.readfrom_mem_into(self._address, register, self._word)
        return int.from_bytes(self._word, "big")

    def _read_result(self, register: int) -> int:
        self._i2c.readfrom_mem_into(self._address, register, self._result)
        return int.from_bytes(self._result, "big")

    def _write(self, register: int, value: int) -> None:
        self._i2c.writeto_mem(self._address, register, value.to_bytes(2, "big"))
