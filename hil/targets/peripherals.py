"""`machine`, `time` and `select` for an emulated board whose pins are wired to the host.

Like board.py, this runs on the board. Each call goes to hil.plant.wiring as a line of integers.
"""

import select
import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

TICKS_PERIOD = 1 << 30  # as on a Pico
_ends: "list[Any]" = []  # to the host, from the host, and the UART
_handlers: "dict[int, Any]" = {}


def ask(name: str, *numbers: int) -> int:
    _ends[0].write(f"{name} {' '.join(map(str, numbers))}\n".encode())
    answer = int(_ends[1].read(12))
    if answer == -2:
        raise OSError(5)  # EIO, which is how a chip's silence shows
    return answer


class Pin:
    IN, OUT, PULL_UP, IRQ_FALLING = 0, 1, 1, 4

    def __init__(self, number: int, mode: int = -1, pull: int = -1, value: int = -1) -> None:
        self.number, self._level = number, -1
        self.value(value)

    def value(self, level: int) -> None:
        if level != self._level:
            self._level = ask("drive", self.number, level)

    def irq(self, handler: object, trigger: int) -> None:
        _handlers[self.number] = handler


class ADC:
    def __init__(self, pin: Pin) -> None:
        self._pin = pin

    def read_u16(self) -> int:
        return ask("convert", self._pin.number)


class I2C:
    def __init__(self, bus: int, sda: Pin, scl: Pin, freq: int) -> None:
        if (sda.number % 4, scl.number % 4) != (2 * bus, 2 * bus + 1):  # as on a Pico
            raise ValueError("bad SDA or SCL pin")

    def readfrom_mem(self, address: int, register: int, length: int) -> bytes:
        return ask("read", address, register, length).to_bytes(length, "big")

    def writeto_mem(self, address: int, register: int, data: bytes) -> None:
        ask("write", address, register, int.from_bytes(data, "big"))


class WDT:
    def __init__(self, timeout: int) -> None:
        self._timeout_ms = timeout
        self.feed()

    def feed(self) -> None:
        ask("feed", self._timeout_ms)


class Poller:
    """Waiting is what moves the simulated clock."""

    def __init__(self) -> None:
        self._real = select.poll()
        self._streams: dict[int, Any] = {}

    def register(self, stream: "Any", events: int) -> None:
        self._streams[stream.fileno()] = stream
        self._real.register(stream.fileno(), events)

    def poll(self, timeout_ms: int = -1) -> "list[tuple[Any, int]]":
        ready = self._real.poll(min(timeout_ms, 0))
        if not ready and (pin := ask("sleep", timeout_ms)) in _handlers:
            _handlers[pin](None)
        return [(self._streams[number], events) for number, events in ready]


class Machine:
    Pin, ADC, I2C, WDT = Pin, ADC, I2C, WDT

    def UART(self, *_: object, **__: object) -> object:
        return _ends[2]


class Time:
    def ticks_ms(self) -> int:
        return ask("ticks")

    def ticks_diff(self, end: int, start: int) -> int:
        return (end - start + TICKS_PERIOD // 2) % TICKS_PERIOD - TICKS_PERIOD // 2


class Select:
    POLLIN, poll = select.POLLIN, Poller


def install(wires_fd: int, uart_fd: int) -> None:
    _ends.extend(open(*it, 0) for it in ((wires_fd, "wb"), (wires_fd, "rb"), (uart_fd, "r+b")))
    for name, module in (("machine", Machine()), ("time", Time()), ("select", Select())):
        sys.modules[name] = module  # type: ignore[assignment]
