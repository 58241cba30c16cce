"""`machine`, `network`, `time` and `select` for an emulated board that is wired to the host.

Like board.py, this runs on the board. Each call goes to hil.plant.wiring as a line of words, and
is answered with an integer.
"""

import select
import sys
import time

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

TICKS_PERIOD = 1 << 30  # as on a Pico
NO_ANSWER, WHEEL_PULSED = -2, -3
# The MicroPython ports whose ways it can take on.
PORTS = ("rp2", "stm32", "mimxrt", "nrf", "esp32")
PLATFORMS = {"stm32": "pyboard", "nrf": "nrf52"}  # where sys.platform is not the port's name
_streams: "list[Any]" = []  # to the host, from the host, and the UART
_wheel_handlers: "list[Any]" = []
_timers: "list[Any]" = []


class DeepSleep(BaseException):
    """The board starts again from main.py."""


def ask(name: str, *words: object) -> int:
    _streams[0].write(f"{name} {' '.join(map(str, words))}\n".encode())
    answer = int(_streams[1].read(int(_streams[1].read(4))))
    if answer == NO_ANSWER:
        raise OSError(5)  # EIO, which is how a chip's silence shows
    return answer


def hex_of(data: "Any") -> str:
    return "x" + "".join(f"{byte:02x}" for byte in data)


def port() -> str:
    return PORTS[ask("port")]


def wait(most_us: int) -> None:
    """Waiting is what moves the simulated clock. It may end early."""
    if ask("sleep", most_us) == WHEEL_PULSED and _wheel_handlers:
        _wheel_handlers[-1](None)


def sleep_us(duration_us: int, runs_timers: bool = True) -> None:
    end_us = ask("now") + duration_us
    while (now_us := ask("now")) < end_us:
        timers = [timer for timer in _timers if runs_timers and not timer.is_running]
        wait(max(min([end_us] + [timer.due_us for timer in timers]) - now_us, 0))
        for timer in timers:
            timer.run_if_due()


class Pin:
    IN, OUT, PULL_UP, IRQ_FALLING = 0, 1, 1, 4

    def __init__(self, name: "int | str", mode: int = -1, pull: int = -1, value: int = -1) -> None:
        if isinstance(name, int) and port() in ("stm32", "mimxrt"):
            raise ValueError(f"Pin({name}) doesn't exist")
        self.name, self._level = name, -1
        self.value(value)

    def value(self, level: int) -> None:
        if level != self._level:
            self._level = ask("drive", self.name, level)

    def irq(self, handler: object, trigger: int) -> None:
        _wheel_handlers[:] = [handler]


class ADC:
    def __init__(self, pin: Pin) -> None:
        self._pin = pin

    def read_u16(self) -> int:
        return ask("convert", self._pin.name)


def refuse_pins(pins: "dict[str, Any]") -> None:
    if pins and port() == "stm32":
        raise ValueError(f"explicit choice of {'/'.join(pins)} is not implemented")
    if pins and port() == "mimxrt":
        raise TypeError("extra keyword arguments given")


class SoftI2C:
    def __init__(self, scl: Pin, sda: Pin, freq: int = 400_000) -> None:
        pass

    def readfrom_mem(self, address: int, register: int, length: int) -> bytes:
        return ask("read", address, register, length).to_bytes(length, "big")

    def readfrom_mem_into(self, address: int, register: int, buffer: bytearray) -> None:
        buffer[:] = self.readfrom_mem(address, register, len(buffer))

    def writeto_mem(self, address: int, register: int, data: bytes) -> None:
        ask("write", address, register, hex_of(data))


class I2C(SoftI2C):
    def __init__(self, bus: int, freq: int = 400_000, **pins: "Any") -> None:
        refuse_pins(pins)
        numbers = [pins[name].name % 4 for name in ("sda", "scl") if pins and port() == "rp2"]
        if numbers and numbers != [2 * bus, 2 * bus + 1]:
            raise ValueError("bad SDA or SCL pin")


class SoftSPI:
    def __init__(self, baudrate: int, sck: Pin, mosi: Pin, miso: Pin) -> None:
        pass

    def write_readinto(self, sent: bytes, received: bytearray) -> None:
        received[:] = ask("exchange", hex_of(sent)).to_bytes(len(sent), "big")


class SPI(SoftSPI):
    def __init__(self, bus: int, baudrate: int, **pins: Pin) -> None:
        refuse_pins(pins)


class WDT:
    def __init__(self, timeout: int) -> None:
        self._timeout_ms = timeout
        self.feed()

    def feed(self) -> None:
        ask("feed", self._timeout_ms)


class Timer:
    """It runs only within time.sleep and its like."""

    PERIODIC = 1

    def __init__(self, number: int) -> None:
        if port() == "nrf":
            raise ValueError("Timer doesn't exist")
        self.is_running = False

    def init(self, period: int, mode: int, callback: "Any") -> None:
        self._period_us, self._callback = 1000 * period, callback
        self.due_us = ask("now") + self._period_us
        _timers.append(self)

    def deinit(self) -> None:
        _timers.remove(self)

    def run_if_due(self) -> None:
        if (now_us := ask("now")) >= self.due_us:
            self.due_us, self.is_running = now_us + self._period_us, True
            self._callback(self)
            for _ in range(2):  # a jump back lets MicroPython run what has been scheduled
                pass
            self.is_running = False


class Machine:
    Pin, ADC, I2C, SoftI2C, SPI, SoftSPI, Timer = Pin, ADC, I2C, SoftI2C, SPI, SoftSPI, Timer

    def __getattr__(self, name: str) -> "Any":
        if name != "WDT" or port() == "nrf":
            raise AttributeError(name)
        return WDT

    def UART(self, *_: object, **options: object) -> object:
        unknown = {"stm32": ("tx", "txbuf"), "mimxrt": ("tx",), "nrf": ("tx", "rxbuf", "txbuf")}
        if any(name in options for name in unknown.get(port(), ())):
            raise TypeError("extra keyword arguments given")
        return _streams[2]

    def deepsleep(self, duration_ms: int) -> None:
        self.lightsleep(duration_ms)
        ask("restart")
        raise DeepSleep

    def lightsleep(self, duration_ms: int) -> None:
        sleep_us(ask("doze", 1000 * duration_ms), runs_timers=False)

    def reset(self) -> None:
        raise DeepSleep


class Network:
    STA_IF = 0

    class WLAN:
        """It joins whatever it is asked to while the host lets it. Sockets are the host's own."""

        def __init__(self, interface: int) -> None:
            self._is_asked = False

        def active(self, is_active: bool) -> None:
            pass

        def connect(self, ssid: str, key: str) -> None:
            self._is_asked = True

        def disconnect(self) -> None:
            self._is_asked = False

        def isconnected(self) -> bool:
            return self._is_asked and bool(ask("wifi"))


class Poller:
    def __init__(self) -> None:
        self._real = select.poll()
        self._streams: dict[int, Any] = {}

    def register(self, stream: "Any", events: int) -> None:
        self._streams[stream.fileno()] = stream
        self._real.register(stream.fileno(), events)

    def poll(self, timeout_ms: int = -1) -> "list[tuple[Any, int]]":
        ready = self._real.poll(min(timeout_ms, 0))
        if not ready:
            wait(1000 * timeout_ms)
        return [(self._streams[number], events) for number, events in ready]


class Time:
    def __getattr__(self, name: str) -> "Any":
        return getattr(time, name)

    def time(self) -> int:
        return ask("clock")

    def gmtime(self) -> "Any":
        return time.gmtime(self.time())

    def ticks_ms(self) -> int:
        return ask("ticks") // 1000 % TICKS_PERIOD

    def ticks_us(self) -> int:
        return ask("ticks") % TICKS_PERIOD

    def ticks_add(self, ticks: int, delta: int) -> int:
        return (ticks + delta) % TICKS_PERIOD

    def ticks_diff(self, end: int, start: int) -> int:
        return (end - start + TICKS_PERIOD // 2) % TICKS_PERIOD - TICKS_PERIOD // 2

    def sleep_us(self, duration_us: int) -> None:
        ask("spin", duration_us)

    def sleep_ms(self, duration_ms: int) -> None:
        sleep_us(1000 * duration_ms)

    def sleep(self, duration_s: float) -> None:
        sleep_us(int(1e6 * duration_s))


class System:
    def __getattr__(self, name: str) -> "Any":
        return PLATFORMS.get(port(), port()) if name == "platform" else getattr(sys, name)


class Select:
    poll = Poller

    def __getattr__(self, name: str) -> "Any":
        return getattr(select, name)


class AsyncioClock:
    """Lets asyncio's waits move the simulated clock. Its queue is in C, and reads the real one."""

    def __init__(self, core: "Any") -> None:
        self._real_ticks, self._skipped_us = core.ticks, 0
        core.ticks, core.IOQueue.wait_io_event = self.ticks, self.wait

    def ticks(self) -> int:
        return int(self._real_ticks()) + self._skipped_us // 1000

    def wait(self, timeout_ms: int) -> None:
        start_us = ask("now")
        wait(1000 * max(timeout_ms, 0))
        self._skipped_us += ask("now") - start_us


def install(wires_fd: int, uart_fd: int) -> None:
    _streams.extend(open(*it, 0) for it in ((wires_fd, "wb"), (wires_fd, "rb"), (uart_fd, "r+b")))
    if sys.implementation.name == "micropython":
        AsyncioClock(__import__("asyncio").core)
    modules = {"machine": Machine(), "time": Time(), "select": Select(), "sys": System()}
    if ask("network"):
        modules["network"] = Network()
    sys.modules.update(modules)  # type: ignore[arg-type]


def reset() -> None:
    """As a soft reset does."""
    _timers.clear()
    if "asyncio" in sys.modules:
        sys.modules["asyncio"].new_event_loop()
