"""What an emulated board's pins are wired to: a log's pack, on a simulated clock."""

import math
import threading
import time

import numpy as np

from hil.flash import Config
from hil.plant.monitors import Ina226Model, Ina228Model
from lookup_tables.errors import InputError
from lookup_tables.logs import Log

NO_ANSWER = -2
_TICKS_PERIOD = 1 << 30
_ADC_STEPS = 4095  # a Pico's has 12 bits
_PAUSED_S = 0.002


class Wiring:
    """Answers the calls of hil.targets.peripherals. The clock moves only while the board waits."""

    def __init__(
        self, config: Config, log: Log, speed: float = math.inf, wrap_at_s: float = -1
    ) -> None:
        """The clock runs at `speed` times real time, and its ticks wrap at `wrap_at_s`."""
        self.log, self._config, self._speed = log, config, speed
        self.now_ms = 0
        self.levels: dict[int, int] = {}  # of the output pins
        self.watchdog_due_ms: int | None = None
        self.watchdog_bites = 0
        self.is_chip_silent = False
        self._until_ms, self._has_arrived = 0.0, threading.Event()
        self._first_tick = round(-1000 * wrap_at_s)
        self._time_s = log.time_s - log.time_s[0]
        self._charge_as, self._volt_s = 3600 * log.counted_ah, np.cumsum(log.voltage_v * log.dt_s)
        speed_kmh = np.zeros(len(log)) if log.speed_kmh is None else np.abs(log.speed_kmh)
        self._distance_m, self._pulses = np.cumsum(speed_kmh * log.dt_s) / 3.6, 0
        is_228 = config.get("ina", {}).get("chip") == "ina228"
        self.chip = (Ina228Model if is_228 else Ina226Model)(self._at_the_chip)

    def run_until(self, time_s: float = math.inf, patience_s: float | None = 60) -> None:
        """Let the clock go on, and unless `patience_s` is None, wait until it gets there."""
        self._until_ms = 1000 * min(time_s, self._time_s[-1])
        self._has_arrived.clear()
        if patience_s is not None and not self._has_arrived.wait(patience_s):
            raise InputError(f"The emulated board stopped at {self.now_ms / 1000:g} s.")

    def cut_power(self) -> None:
        self.levels, self.watchdog_due_ms = {}, None
        self._first_tick = -self.now_ms
        self.chip.reset(self.now_ms / 1000)

    def answer(self, request: str) -> int:
        name, *numbers = request.split()
        return int(getattr(self, f"_on_{name}")(*map(int, numbers)))

    def _on_ticks(self) -> int:
        return (self._first_tick + self.now_ms) % _TICKS_PERIOD

    def _on_sleep(self, wait_ms: int) -> int:
        """It ends early at a pulse of the wheel, whose pin it then returns."""
        if self.now_ms >= self._until_ms:
            self._has_arrived.set()
            time.sleep(_PAUSED_S)
            return -1
        end_ms, pin = min(self.now_ms + wait_ms, math.ceil(self._until_ms)), -1
        if wheel := self._config.get("wheel"):
            next_m = (self._pulses + 1) * wheel["pulse_m"]
            pulse_ms = 1000 * np.interp(next_m, self._distance_m, self._time_s, right=math.inf)
            if pulse_ms <= end_ms:
                end_ms, pin = max(int(pulse_ms), self.now_ms), wheel["pin"]
                self._pulses += 1
        if self._speed < math.inf:
            time.sleep((end_ms - self.now_ms) / 1000 / self._speed)
        self.now_ms = end_ms
        if self.watchdog_due_ms is not None and end_ms > self.watchdog_due_ms:
            self.watchdog_bites += 1
        return pin

    def _on_feed(self, timeout_ms: int) -> int:
        self.watchdog_due_ms = self.now_ms + timeout_ms
        return 0

    def _on_drive(self, pin: int, level: int) -> int:
        self.levels[pin] = level
        return level

    def _on_read(self, address: int, register: int, length: int) -> int:
        return (
            self.chip.read(register, length, self.now_ms / 1000)
            if self._is_chip(address)
            else NO_ANSWER
        )

    def _on_write(self, address: int, register: int, value: int) -> int:
        if not self._is_chip(address):
            return NO_ANSWER
        self.chip.write(register, value, self.now_ms / 1000)
        return 0

    def _is_chip(self, address: int) -> bool:
        return address == self._config.get("ina", {}).get("address") and not self.is_chip_silent

    def _at_the_chip(self, from_s: float, to_s: float) -> tuple[float, float]:
        ends = (
            np.interp([from_s, to_s], self._time_s, it) for it in (self._charge_as, self._volt_s)
        )
        current_a, voltage_v = ((last - first) / (to_s - from_s) for first, last in ends)
        return current_a * self._config["ina"]["shunt_ohm"], voltage_v / self._config["ina"][
            "divider"
        ]

    def _on_convert(self, pin: int) -> int:
        steps = min(max(round(_ADC_STEPS * self._share_of_reference(pin)), 0), _ADC_STEPS)
        return steps << 4 | steps >> 8

    def _share_of_reference(self, pin: int) -> float:
        log, config = self.log, self._config
        row = min(int(np.searchsorted(self._time_s, self.now_ms / 1000)), len(log) - 1)
        if (ntc := config.get("ntc")) and pin == ntc["pin"]:
            colder = 1 / (log.temperature_c[row] + 273.15) - 1 / 298.15
            r_ohm = ntc["r25_ohm"] * math.exp(ntc["beta_k"] * colder)
            return float(r_ohm / (r_ohm + ntc["series_ohm"]))
        taps = config["taps"]
        cells_v = (
            np.full(len(taps), log.voltage_v[row] / max(len(taps), 1))
            if log.cell_v is None
            else log.cell_v[row]
        )
        linear = [
            (config.get("current"), log.current_a[row]),
            (config.get("voltage"), log.voltage_v[row]),
        ]
        for wire, value in [*linear, *zip(taps, np.cumsum(cells_v), strict=False)]:
            if wire and wire["pin"] == pin:
                return float(wire.get("zero_share", 0) + value / wire["full_scale"])
        return 0
