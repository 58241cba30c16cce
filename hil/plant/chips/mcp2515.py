"""The MCP2515's SPI commands and its first transmit buffer, on a bus at 500 kbit/s."""

from collections import deque
from typing import NamedTuple

_BUS_BITS_PER_S = 500_000


class Frame(NamedTuple):
    time_s: float
    identifier: int
    data: bytes


class Mcp2515Model:
    def __init__(self, crystal_mhz: int) -> None:
        self._crystal_hz = 1e6 * crystal_mhz
        self.frames: deque[Frame] = deque(maxlen=100_000)  # that another node has acknowledged
        self.is_acknowledged, self.resets = True, 0
        self.reset()

    def reset(self) -> None:
        self._registers, self.resets = bytearray(0x80), self.resets + 1
        self._registers[0x0E:0x10] = 0x80, 0x87

    def exchange(self, sent: bytes, now_s: float) -> bytes:
        """One command, from the fall of the chip select to its rise."""
        registers, command = self._registers, sent[0]
        self._transmit(now_s)
        if command == 0x03:
            return bytes(2) + registers[sent[1] : sent[1] + len(sent) - 2]
        if command == 0xC0:
            self.reset()
        elif command == 0x81:
            registers[0x30] |= 0x08
        elif command == 0x02:
            for address, byte in enumerate(sent[2:], sent[1]):
                if not 0x28 <= address <= 0x2A or (registers[0x0E] >> 5) == 4:
                    registers[address] = byte
            registers[0x0E] = registers[0x0F] & 0xE0
        return bytes(len(sent))

    def _bits_per_s(self) -> float:
        cnf3, cnf2, cnf1 = self._registers[0x28:0x2B]
        phase_1 = ((cnf2 >> 3) & 7) + 1
        phase_2 = (cnf3 & 7) + 1 if cnf2 >> 7 else max(phase_1, 2)
        quanta = 1 + (cnf2 & 7) + 1 + phase_1 + phase_2
        return self._crystal_hz / (2 * ((cnf1 & 63) + 1) * quanta)

    def _transmit(self, now_s: float) -> None:
        """It tries for ever, until a node acknowledges."""
        registers = self._registers
        is_heard = self.is_acknowledged and self._bits_per_s() == _BUS_BITS_PER_S
        if registers[0x30] & 0x08 and (registers[0x0E] >> 5) == 0 and is_heard:
            identifier = (registers[0x31] << 3) | (registers[0x32] >> 5)
            data = bytes(registers[0x36 : 0x36 + (registers[0x35] & 15)])
            self.frames.append(Frame(now_s, identifier, data))
            registers[0x30] &= ~0x08
