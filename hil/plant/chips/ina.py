"""The INA219, INA226 and INA228. Each converts the shunt, then the bus, and averages."""

from collections.abc import Callable
from typing import ClassVar

# The means of the shunt's and the bus's volts, between two times in seconds.
Measure = Callable[[float, float], tuple[float, float]]
_AVERAGES = (1, 4, 16, 64, 128, 256, 512, 1024)


class InaModel:
    RESET: ClassVar[dict[int, int]] = {}
    WIDTHS: ClassVar[dict[int, int]] = {}  # in bytes, where it is not 2

    def __init__(self, measure: Measure) -> None:
        self._measure = measure
        self.reset(0)

    def reset(self, now_s: float) -> None:
        self.registers, self._since_s = dict(self.RESET), now_s

    def write(self, register: int, data: bytes, now_s: float) -> None:
        """A write starts the conversions anew."""
        self.registers[register], self._since_s = int.from_bytes(data), now_s
        if register == 0 and data[0] >> 7:
            self.reset(now_s)

    def read(self, register: int, length: int, now_s: float) -> bytes:
        cycle_s = self.cycle_s()
        if cycle_s and (done := (now_s - self._since_s) // cycle_s):
            end_s = self._since_s + done * cycle_s
            self._latch(*self._measure(end_s - cycle_s, end_s))
        content = self.registers.get(register, 0).to_bytes(self.WIDTHS.get(register, 2))
        return content[:length].ljust(length, b"\xff")

    def cycle_s(self) -> float:
        """From one result to the next. 0 unless it converts both inputs continuously."""
        raise NotImplementedError

    def _latch(self, shunt_v: float, bus_v: float) -> None:
        raise NotImplementedError


class Ina219Model(InaModel):
    RESET: ClassVar = {0x00: 0x399F}

    def cycle_s(self) -> float:
        config = self.registers[0]
        codes = (config >> 7) & 15, (config >> 3) & 15
        times_us = [
            532 << (code - 8) if code & 8 else (84, 148, 276, 532)[code & 3] for code in codes
        ]
        return 1e-6 * sum(times_us) if config & 7 == 7 else 0

    def _latch(self, shunt_v: float, bus_v: float) -> None:
        config = self.registers[0]
        most_shunt, most_bus = 4000 << ((config >> 11) & 3), 4000 << ((config >> 13) & 1)
        self.registers[1] = min(max(round(shunt_v / 10e-6), -most_shunt), most_shunt) % (1 << 16)
        self.registers[2] = (min(max(round(bus_v / 4e-3), 0), most_bus) << 3) | 0b10


class Ina226Model(InaModel):
    RESET: ClassVar = {0x00: 0x4127, 0xFE: 0x5449, 0xFF: 0x2260}
    _TIMES_US = (140, 204, 332, 588, 1100, 2116, 4156, 8244)

    def cycle_s(self) -> float:
        config = self.registers[0]
        both_us = self._TIMES_US[(config >> 6) & 7] + self._TIMES_US[(config >> 3) & 7]
        return 1e-6 * both_us * _AVERAGES[(config >> 9) & 7] if config & 7 == 7 else 0

    def _latch(self, shunt_v: float, bus_v: float) -> None:
        self.registers[1] = _code(shunt_v / 81.92e-3, 16)
        self.registers[2] = _code(max(bus_v, 0) / 40.96, 16)


class Ina228Model(InaModel):
    RESET: ClassVar = {0x00: 0, 0x01: 0xFB68, 0x02: 0x1000, 0x3E: 0x5449, 0x3F: 0x2281}
    WIDTHS: ClassVar = {0x04: 3, 0x05: 3, 0x07: 3, 0x08: 3, 0x09: 5, 0x0A: 5}
    _TIMES_US = (50, 84, 150, 280, 540, 1052, 2074, 4120)

    def reset(self, now_s: float) -> None:
        super().reset(now_s)
        self._charge, self._counted_s = 0.0, now_s

    def write(self, register: int, data: bytes, now_s: float) -> None:
        self._accumulate(now_s)
        super().write(register, data, now_s)
        if register == 0 and (data[0] >> 6) & 1:
            self._charge = 0.0

    def read(self, register: int, length: int, now_s: float) -> bytes:
        if register == 0x0A:
            self._accumulate(now_s)
            self.registers[0x0A] = round(self._charge) % (1 << 40)
        return super().read(register, length, now_s)

    def cycle_s(self) -> float:
        return _AVERAGES[self.registers[1] & 7] * self._conversion_s()

    def _conversion_s(self) -> float:
        config = self.registers[1]
        fields = {0xB: (9, 6), 0xF: (9, 6, 3)}.get(config >> 12, ())  # the last is the die's heat
        return 1e-6 * sum(self._TIMES_US[(config >> field) & 7] for field in fields)

    def _range_v(self) -> float:
        return 40.96e-3 if (self.registers[0] >> 4) & 1 else 163.84e-3

    def _accumulate(self, now_s: float) -> None:
        """Charge is added after each conversion, with no averaging."""
        conversion_s, calibration = self._conversion_s(), self.registers[2]
        if conversion_s and (done := (now_s - self._counted_s) // conversion_s):
            start_s, self._counted_s = self._counted_s, self._counted_s + done * conversion_s
            share = min(max(self._measure(start_s, self._counted_s)[0] / self._range_v(), -1), 1)
            counts = share * 2**19 * 4096 / calibration if calibration else 0
            self._charge += counts * done * conversion_s

    def _latch(self, shunt_v: float, bus_v: float) -> None:
        self.registers[4] = _code(shunt_v / self._range_v(), 20) << 4
        self.registers[5] = _code(max(bus_v, 0) / 102.4, 20) << 4


INA_MODELS = {"ina219": Ina219Model, "ina226": Ina226Model, "ina228": Ina228Model}


def _code(share_of_full_scale: float, bits: int) -> int:
    """In two's complement."""
    half = 1 << (bits - 1)
    return min(max(round(share_of_full_scale * half), -half), half - 1) % (2 * half)
