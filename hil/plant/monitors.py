"""Register-level models of the INA226 and INA228, from their datasheets and not from our driver."""

from collections.abc import Callable

# The means of the shunt's and the bus's volts, between two times in seconds.
Measure = Callable[[float, float], tuple[float, float]]
_AVERAGES = (1, 4, 16, 64, 128, 256, 512, 1024)


class Ina226Model:
    RESET = ((0x00, 0x4127), (0xFE, 0x5449), (0xFF, 0x2260))
    _TIMES_US = (140, 204, 332, 588, 1100, 2116, 4156, 8244)

    def __init__(self, measure: Measure) -> None:
        self._measure = measure
        self.reset(0)

    def reset(self, now_s: float) -> None:
        self.registers, self._since_s = dict(self.RESET), now_s

    def write(self, register: int, value: int, now_s: float) -> None:
        """A write starts the conversions anew."""
        self.registers[register], self._since_s = value, now_s
        if register == 0 and value >> 15:
            self.reset(now_s)

    def read(self, register: int, length: int, now_s: float) -> int:
        cycle_s = self.cycle_s()
        if cycle_s and (done := (now_s - self._since_s) // cycle_s):
            end_s = self._since_s + done * cycle_s
            self._latch(*self._measure(end_s - cycle_s, end_s))
        return self.registers.get(register, 0) << 8 * length >> 8 * self._width(register)

    def cycle_s(self) -> float:
        """0 unless it converts both inputs continuously."""
        config = self.registers[0]
        both_us = self._TIMES_US[config >> 6 & 7] + self._TIMES_US[config >> 3 & 7]
        return 1e-6 * both_us * _AVERAGES[config >> 9 & 7] if config & 7 == 7 else 0

    def _latch(self, shunt_v: float, bus_v: float) -> None:
        self.registers[1] = _code(shunt_v / 81.92e-3, 16)
        self.registers[2] = _code(max(bus_v, 0) / 40.96, 16)

    def _width(self, register: int) -> int:
        return 2


class Ina228Model(Ina226Model):
    RESET = ((0x01, 0xFB68), (0x3E, 0x5449), (0x3F, 0x2281))
    _TIMES_US = (50, 84, 150, 280, 540, 1052, 2074, 4120)

    def cycle_s(self) -> float:
        config = self.registers[1]
        fields = {0xB: (9, 6), 0xF: (9, 6, 3)}.get(
            config >> 12, ()
        )  # without and with the die's heat
        return 1e-6 * _AVERAGES[config & 7] * sum(self._TIMES_US[config >> it & 7] for it in fields)

    def _latch(self, shunt_v: float, bus_v: float) -> None:
        is_narrow = self.registers.get(0, 0) >> 4 & 1
        self.registers[4] = _code(shunt_v / (40.96e-3 if is_narrow else 163.84e-3), 20) << 4
        self.registers[5] = _code(max(bus_v, 0) / 102.4, 20) << 4

    def _width(self, register: int) -> int:
        return 3 if register in (4, 5, 7, 8) else 2


def _code(share_of_full_scale: float, bits: int) -> int:
    """In two's complement."""
    half = 1 << bits - 1
    return min(max(round(share_of_full_scale * half), -half), half - 1) % (2 * half)
