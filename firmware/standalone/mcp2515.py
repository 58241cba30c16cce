"""Microchip's MCP2515 CAN controller (datasheet DS20001801), for sending at 500 kbit/s."""

import time

from machine import Pin

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

RESET, WRITE, READ, REQUEST_TO_SEND = 0xC0, 0x02, 0x03, 0x81
CANSTAT, CANCTRL, CNF3, TXB0CTRL, TXB0SIDH = 0x0E, 0x0F, 0x28, 0x30, 0x31
MODE_BITS, NORMAL_MODE, CONFIGURATION_MODE = 0xE0, 0x00, 0x80
IS_PENDING = 1 << 3
# CNF3, CNF2 and CNF1 by the crystal's MHz: a bit is then 8, 12, 16 or 20 time quanta.
BIT_TIMINGS = {8: b"\x02\x90\x00", 12: b"\x02\xa2\x00", 16: b"\x03\xb3\x00", 20: b"\x04\xbd\x00"}
TRIES, TRY_US = 10, 250  # a frame takes about one try


class Mcp2515:
    def __init__(self, spi: "Any", select_pin: "int | str", crystal_mhz: int) -> None:
        self._spi, self._timing = spi, BIT_TIMINGS[crystal_mhz]
        self._select = Pin(select_pin, Pin.OUT, value=1)

    def start(self) -> None:
        """Set the chip up, unless it still is."""
        if self._mode() == NORMAL_MODE and self._read(CNF3, 3) == self._timing:
            return
        self._exchange(bytes((RESET,)))
        time.sleep_us(1000)
        if self._mode() != CONFIGURATION_MODE:
            raise OSError("the MCP2515 does not answer")
        self._write(CNF3, self._timing)
        self._write(CANCTRL, bytes((NORMAL_MODE,)))

    def send(self, identifier: int, data: bytes) -> None:
        """One frame with an 11-bit identifier. It waits 2.5 ms at most."""
        header = bytes((identifier >> 3, (identifier << 5) & 0xE0, 0, 0, len(data)))
        self._write(TXB0SIDH, header + data)
        self._exchange(bytes((REQUEST_TO_SEND,)))
        for _ in range(TRIES):
            time.sleep_us(TRY_US)
            if not self._read(TXB0CTRL, 1)[0] & IS_PENDING:
                return
        self._write(TXB0CTRL, b"\0")  # or the chip would deliver old limits some time later
        raise OSError("nothing on the bus acknowledges")

    def _mode(self) -> int:
        return self._read(CANSTAT, 1)[0] & MODE_BITS

    def _read(self, register: int, length: int) -> bytes:
        return self._exchange(bytes((READ, register)) + bytes(length))[2:]

    def _write(self, register: int, data: bytes) -> None:
        self._exchange(bytes((WRITE, register)) + data)

    def _exchange(self, sent: bytes) -> bytes:
        received = bytearray(len(sent))
        self._select.value(0)
        self._spi.write_readinto(sent, received)
        self._select.value(1)
        return bytes(received)
