"""What a board that stands alone talks to, for the benchmark: a bus, pins, a timer and a network.

It runs on the board. Each part takes a call or two, so that nearly all of the time that is measured
is the firmware's. Like the real call, each allocates what it returns and nothing else.
"""

import io
import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

INA228_ID = b"\x22\x81"
MID_SCALE_COUNTS = 32_768  # of a thermistor that equals its resistor
registers: "dict[int, Any]" = {number: io.BytesIO(bytes(5)) for number in (0, 1, 2, 4, 5, 10)}
registers[0x3F] = io.BytesIO(INA228_ID)
handlers: "dict[str, Any]" = {}


def set_register(number: int, data: bytes) -> None:
    registers[number].seek(0)
    registers[number].write(data)


class Pin:
    IN = OUT = PULL_UP = IRQ_FALLING = 0
    value = abs  # a call into C, as the real one is

    def __init__(self, *_: object, **__: object) -> None:
        pass

    def irq(self, handler: object, trigger: int) -> None:
        handlers["wheel"] = handler


class ADC(Pin):
    def read_u16(self) -> int:
        return MID_SCALE_COUNTS


class I2C(Pin):
    def readfrom_mem(self, address: int, number: int, length: int) -> "Any":
        register = registers[number]
        register.seek(0)
        return register.read(length)

    def readfrom_mem_into(self, address: int, number: int, buffer: bytearray) -> None:
        register = registers[number]
        register.seek(0)
        register.readinto(buffer)

    def writeto_mem(self, address: int, number: int, data: bytes) -> None:
        set_register(number, data)


class SPI(Pin):
    """An MCP2515 that has been set up, and sends each frame at once."""

    def write_readinto(self, sent: bytes, received: bytearray) -> None:
        if sent[:2] == b"\x03\x28":
            received[2:] = b"\x02\x90\x00"


class Timer(Pin):
    PERIODIC = 0

    def init(self, period: int, mode: int, callback: object) -> None:
        handlers["timer"] = callback

    def deinit(self) -> None:
        pass


class WDT(Pin):
    feed = int


class Socket:
    """A broker that accepts the connection, and then takes whatever it is sent."""

    AF_INET = SOCK_STREAM = 0
    setblocking = connect = bool
    send = len

    def getaddrinfo(self, *_: object) -> "Any":
        return [[None]]

    def socket(self) -> "Socket":
        return self

    def recv(self, length: int) -> bytes:
        return b"\x20\x02\x00\x00"


class Module:
    def __init__(self, **names: object) -> None:
        for name, value in names.items():
            setattr(self, name, value)


def install(poller: object) -> None:
    """`poller` stands in for `select.poll()`."""
    machine = Module(Pin=Pin, ADC=ADC, I2C=I2C, SPI=SPI, Timer=Timer, WDT=WDT)
    select = Module(poll=lambda: poller, POLLIN=1, POLLOUT=4)
    sys.modules.update(machine=machine, select=select, socket=Socket())  # type: ignore[call-overload]
    try:
        __import__("json")
    except ImportError:
        sys.modules["json"] = Module(dumps=repr)  # type: ignore[assignment]
