"""What an emulated board's pins are wired to: a pack and its chips, on a simulated clock."""

import math
import threading
import time
from typing import Protocol

import numpy as np

from hil.flash import Config
from hil.plant.chips import INA_MODELS, Bq769x2Model, Mcp2515Model
from hil.plant.chips.bq769x2 import Inputs, Load
from hil.plant.terminals import Terminals
from hil.targets.peripherals import NO_ANSWER, PORTS, WHEEL_PULSED
from lookup_tables.errors import InputError
from lookup_tables.logs import Log

_ADC_STEPS = 4095  # a Pico's has 12 bits
_ESP32_TICK_US = 10_000
_PAUSED_S = 0.002
_FIRST_CLOCK_S = 1_609_459_200  # the start of 2021


class I2cChip(Protocol):
    """Either may raise OSError, for no acknowledgement."""

    def read(self, register: int, length: int, now_s: float) -> bytes: ...
    def write(self, register: int, data: bytes, now_s: float) -> None: ...


class Wiring:
    """Answers the calls of hil.targets.peripherals.

    The clock moves while the board waits. At a `speed` of 1 it is the real one, so it also moves
    while the board works.
    """

    def __init__(
        self,
        config: Config,
        log: Log | Terminals,
        speed: float = math.inf,
        wrap_at_s: float = -1,
        port: str = "rp2",
        has_network: bool = True,
        load: Load | None = None,
    ) -> None:
        """The ticks wrap at `wrap_at_s`, and `machine` has the ways of that MicroPython `port`.

        `load` is what a BQ chip's FETs switch on.
        """
        self.terminals = log if isinstance(log, Terminals) else Terminals(log)
        self.log, self._config, self._speed, self._port = self.terminals.log, config, speed, port
        self._now_us, self._first_tick_us = 0, round(-1e6 * wrap_at_s)
        self._until_us, self.has_arrived = 0, threading.Event()
        self._real_start_s: float | None = None  # of the simulated clock, while it is the real one
        self.levels: dict[int | str, int] = {}  # of the output pins
        self.watchdog_due_ms: int | None = None
        self.watchdog_bites = self._pulses = 0
        self.is_chip_silent, self.has_wifi, self._has_network = False, True, has_network
        self.longest_sleep_s = math.inf  # before an interrupt ends it, as USB's do on an RP2
        self.failing_pins: set[int | str] = set()  # whose ADC raises an error
        self._clock_start_s = 0.0
        ina, self._bq = config.get("ina", {}), config.get("bq", {})
        self.ina = INA_MODELS[ina.get("chip", "ina226")](self._at_the_ina)
        bq_inputs = Inputs(self._bq_shunt_v, self._bq_cell_v, self._temperature_c)
        self.bq = Bq769x2Model(bq_inputs, self._bq.get("crc", True), load)
        self.chip = self.bq if self._bq else self.ina
        self.can = Mcp2515Model(config.get("can", {}).get("crystal_mhz", 8))
        self.i2c_chips: dict[int, I2cChip] = {(self._bq or ina).get("address", -1): self.chip}

    @property
    def now_ms(self) -> int:
        return self._now_us // 1000

    @property
    def now_s(self) -> float:
        return self._now_us / 1e6

    def run_until(self, time_s: float = math.inf, patience_s: float | None = 60) -> None:
        """Let the clock go on, and unless `patience_s` is None, wait until it gets there."""
        self._until_us = math.ceil(1e6 * min(time_s, self.terminals.time_s[-1]))
        self.has_arrived.clear()
        if patience_s is not None and not self.has_arrived.wait(patience_s):
            raise InputError(f"The emulated board stopped at {self.now_s:g} s.")

    def cut_power(self) -> None:
        self.levels, self.watchdog_due_ms = {}, None
        self._first_tick_us, self._clock_start_s = -self._now_us, self.now_s
        self.chip.reset(self.now_s)
        self.can.reset()

    def switches(self) -> tuple[bool, bool]:
        """Whether the discharge and the charge switch are closed. One that is missing counts so."""
        fets = self.bq.closed(self.now_s) if self._bq else (True, True)
        discharge, charge = (
            fet and (pin is None or self.levels.get(pin) == 1)
            for fet, pin in zip(fets, self._config["outputs"], strict=False)
        )
        return discharge, charge

    def answer(self, request: str) -> int:
        name, *words = request.split()
        if self._real_start_s is not None:
            real_us = round(1e6 * (time.monotonic() - self._real_start_s))
            self._move_to(max(min(real_us, self._until_us), self._now_us))
        arguments = [int(word) if word.lstrip("-").isdigit() else word for word in words]
        try:
            return int(getattr(self, f"_on_{name}")(*arguments))
        except OSError:
            return NO_ANSWER

    def _on_port(self) -> int:
        return PORTS.index(self._port)

    def _on_now(self) -> int:
        return self._now_us

    def _on_clock(self) -> int:
        return _FIRST_CLOCK_S + int(self.now_s - self._clock_start_s)

    def _on_restart(self) -> int:
        """After a deep sleep. An RP2 sets its clock back at each start."""
        self._clock_start_s = self.now_s if self._port == "rp2" else self._clock_start_s
        return 0

    def _on_doze(self, wait_us: int) -> int:
        """How long a sleep of the processor lasts."""
        return int(min(wait_us, 1e6 * self.longest_sleep_s))

    def _on_network(self) -> int:
        return self._has_network

    def _on_ticks(self) -> int:
        return (self._first_tick_us + self._now_us) % (1000 << 30)

    def _on_spin(self, wait_us: int) -> int:
        """A driver's short wait, which passes even while the clock is held."""
        self._move_to(self._now_us + wait_us)
        return 0

    def _on_sleep(self, wait_us: int) -> int:
        """It ends early at a pulse of the wheel."""
        if self._now_us >= self._until_us:
            self._real_start_s = None
            self.has_arrived.set()
            time.sleep(_PAUSED_S)
            return 0
        if self._speed == 1 and self._real_start_s is None:
            self._real_start_s = time.monotonic() - self.now_s
        if self._port == "esp32" and wait_us:
            wait_us += -(self._now_us + wait_us) % _ESP32_TICK_US
        end_us, event = min(self._now_us + wait_us, self._until_us), 0
        if wheel := self._config.get("wheel"):
            pulse_us = 1e6 * self.terminals.time_at_s((self._pulses + 1) * wheel["pulse_m"])
            if pulse_us <= end_us:
                end_us, event = max(int(pulse_us), self._now_us), WHEEL_PULSED
                self._pulses += 1
        if self._speed < math.inf:
            time.sleep((end_us - self._now_us) / 1e6 / self._speed)
        self._move_to(end_us)
        return event

    def _move_to(self, time_us: int) -> None:
        terminals, time_s = self.terminals, time_us / 1e6
        if terminals.obeys_the_board and terminals.row(time_s) > terminals.row(self.now_s):
            terminals.follow(time_s, *self.switches(), self._bleeding(), self._bleeding_duty())
        self._now_us = time_us
        if self.watchdog_due_ms is not None and self.now_ms > self.watchdog_due_ms:
            self.watchdog_bites += 1

    def _bleeding(self) -> int:
        if self._bq:
            bits = [
                (self.bq.bleeding(self.now_s) >> (number - 1)) & 1 for number in self._bq["inputs"]
            ]
        else:
            bits = [self.levels.get(pin, 0) for pin in self._config["outputs"][2:]]
        return sum(bit << cell for cell, bit in enumerate(bits))

    def _bleeding_duty(self) -> float:
        return self.bq.bleeding_duty if self._bq else 1.0

    def _on_feed(self, timeout_ms: int) -> int:
        self.watchdog_due_ms = self.now_ms + timeout_ms
        return 0

    def _on_wifi(self) -> int:
        return self.has_wifi

    def _on_drive(self, pin: int | str, level: int) -> int:
        self.levels[pin] = level
        return level

    def _on_read(self, address: int, register: int, length: int) -> int:
        return int.from_bytes(self._chip_at(address).read(register, length, self.now_s))

    def _on_write(self, address: int, register: int, data: str) -> int:
        self._chip_at(address).write(register, bytes.fromhex(data[1:]), self.now_s)
        return 0

    def _on_exchange(self, data: str) -> int:
        is_selected = self.levels.get(self._config.get("can", {}).get("cs")) == 0
        sent = bytes.fromhex(data[1:])
        return int.from_bytes(self.can.exchange(sent, self.now_s)) if is_selected else 0

    def _chip_at(self, address: int) -> I2cChip:
        chip = self.i2c_chips.get(address)
        if chip is None or (chip is self.chip and self.is_chip_silent):
            raise OSError("no chip answers")
        return chip

    def _at_the_ina(self, from_s: float, to_s: float) -> tuple[float, float]:
        (current_a, voltage_v), ina = self.terminals.means(from_s, to_s), self._config["ina"]
        return current_a * ina["shunt_ohm"], voltage_v / ina["divider"]

    def _bq_shunt_v(self, from_s: float, to_s: float) -> float:
        return float(-self.terminals.means(from_s, to_s)[0] * self._bq["shunt_ohm"])

    def _bq_cell_v(self, now_s: float) -> list[float]:
        inputs = self._bq["inputs"]
        wired = dict(zip(inputs, self.terminals.cell_v(now_s, len(inputs)).tolist(), strict=True))
        return [wired.get(number, 0.0) for number in range(1, 17)]  # an unused one is shorted

    def _temperature_c(self, now_s: float) -> float:
        return float(self.log.temperature_c[self.terminals.row(now_s)])

    def _on_convert(self, pin: int | str) -> int:
        if pin in self.failing_pins:
            raise OSError("the ADC is busy")
        steps = min(max(round(_ADC_STEPS * self._share_of_reference(pin)), 0), _ADC_STEPS)
        return (steps << 4) | (steps >> 8)

    def _share_of_reference(self, pin: int | str) -> float:
        config, row = self._config, self.terminals.row(self.now_s)
        if (ntc := config.get("ntc")) and pin == ntc["pin"]:
            colder = 1 / (self._temperature_c(self.now_s) + 273.15) - 1 / 298.15
            r_ohm = ntc["r25_ohm"] * math.exp(ntc["beta_k"] * colder)
            return float(r_ohm / (r_ohm + ntc["series_ohm"]))
        linear = [
            (config.get("current"), self.log.current_a[row]),
            (config.get("voltage"), self.log.voltage_v[row]),
        ]
        if taps := config["taps"]:
            linear += zip(
                taps, np.cumsum(self.terminals.cell_v(self.now_s, len(taps))), strict=True
            )
        for wire, value in linear:
            if wire and wire["pin"] == pin:
                return float(wire.get("zero_share", 0) + value / wire["full_scale"])
        return 0
