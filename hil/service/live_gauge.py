"""A gauge on readings that each come at their own pace. It does no I/O and reads no clock."""

import json
from array import array
from dataclasses import dataclass, field
from typing import Any, cast

from bms_core import MISMATCH, SENSOR_FAULT, Gauge
from bms_core.filter.sampling import LONGEST_STEP_MS
from firmware import READINGS
from firmware.standalone.home_assistant import values_of
from firmware.standalone.places import (
    COLDEST_DC,
    CURRENT_MA,
    HOTTEST_DC,
    IMPOSSIBLE,
    TEMPERATURE_DC,
    VOLTAGE_MV,
)
from firmware.standalone.result import Result
from firmware.standalone.switches import Switches
from firmware.standalone.troubles import Troubles
from hil.service.payloads import BadReadingError
from lookup_tables.cell import Cell
from lookup_tables.pack import Pack
from lookup_tables.tables import make_image

_LARGEST_C_RATE = 32
_ESTIMATES = (
    *("soc_pct", "soc_sigma_pct", "energy_wh", "capacity_pct", "cycles"),
    *("charged_kwh", "discharged_kwh", "time_to_empty_s", "time_to_full_s"),
)


@dataclass
class Counts:
    """What has gone wrong since the start."""

    bad_readings: int = 0
    stale_inputs: int = 0  # the times that an input fell silent, or came retained
    clock_jumps: int = 0
    failed_saves: int = 0
    last_trouble: str = ""

    def note(self, kind: str, words: str) -> None:
        setattr(self, kind, getattr(self, kind) + 1)
        self.last_trouble = words[:200]  # Home Assistant takes a state of 255 characters at most


@dataclass
class _Sample:
    """As `Result` reads it from a board's sensors."""

    readings: "array[int]" = field(default_factory=lambda: array("i", [0] * READINGS))
    extremes: "array[int]" = field(default_factory=lambda: array("i", [0] * 4))


class LiveGauge:
    """Give it readings with `take`, and call `step` as time passes."""

    def __init__(self, cell: Cell, pack: Pack, stale_s: float, assumed_c: float) -> None:
        """`assumed_c` stands until a first temperature is read."""
        self.gauge, self.counts = Gauge(make_image(cell, pack)), Counts()
        self.has_started = False  # it has had a sound sample
        self.downtime_s = 0.0  # since a restored state was saved
        self._stale_s, self._assumed_c = stale_s, assumed_c
        largest_a = _LARGEST_C_RATE * cell.capacity_ah * pack.parallel
        self._possible = {
            "current": (-largest_a, largest_a),
            "voltage": (pack.series * cell.limits.min_v / 2, pack.series * (cell.limits.max_v + 1)),
            "temperature": (-60.0, 125.0),
        }
        self._values: dict[str, float] = {}  # those that are not stale
        self._ages_s: dict[str, float] = {}  # of all that have been read
        self._charge_as = self._unstepped_s = 0.0
        self._sample, self._switches = _Sample(), Switches()
        self._result = Result(self.gauge, cast(Any, self._sample), Troubles())

    def take(self, quantity: str, value: float) -> None:
        lowest, highest = self._possible[quantity]
        if not lowest <= value <= highest:
            raise BadReadingError(f"{value:g} is impossible for this pack, so check its unit")
        self._values[quantity], self._ages_s[quantity] = value, 0.0

    def wait(self, seconds: float) -> None:
        """Each reading holds until the next, or until it is stale."""
        self._charge_as += self._values.get("current", 0) * seconds
        self._unstepped_s += seconds
        for quantity in self._ages_s:
            self._ages_s[quantity] += seconds
            if self._ages_s[quantity] > self._stale_s and quantity in self._values:
                del self._values[quantity]
                self.counts.note("stale_inputs", f"{quantity}: none for {self._stale_s:g} s")

    def step(self) -> None:
        values, readings, seconds = self._values, self._sample.readings, self._unstepped_s
        dt_ms = min(round(1000 * seconds), LONGEST_STEP_MS) if self.has_started else 0
        readings[CURRENT_MA], current_ua = IMPOSSIBLE, 0
        if "current" in values:
            mean_a = self._charge_as / seconds if dt_ms else values["current"]
            readings[CURRENT_MA], current_ua = divmod(round(1e6 * mean_a), 1000)
        readings[VOLTAGE_MV] = round(1000 * values.get("voltage", 0))
        celsius = values.get("temperature") if "temperature" in self._ages_s else self._assumed_c
        readings[TEMPERATURE_DC] = IMPOSSIBLE if celsius is None else round(10 * celsius)
        extremes, gauge = self._sample.extremes, self.gauge
        extremes[COLDEST_DC] = extremes[HOTTEST_DC] = readings[TEMPERATURE_DC]
        self._charge_as = self._unstepped_s = 0.0

        signals = readings[CURRENT_MA], readings[VOLTAGE_MV], readings[TEMPERATURE_DC]
        gauge.step(dt_ms, *signals, 0, current_ua)
        self.has_started |= gauge.is_sample_sound()
        if self.has_started and self.downtime_s > self._stale_s:
            # Any current may have flowed, so the sigma must grow.
            down_ms, self.downtime_s = min(round(1000 * self.downtime_s), LONGEST_STEP_MS), 0
            gauge.step(down_ms, IMPOSSIBLE, 0, readings[TEMPERATURE_DC])
        self._switches.update(dt_ms, gauge.flags, gauge.discharge_limit_ma, gauge.charge_limit_ma)
        self._result.may_discharge = self._switches.discharge.is_closed
        self._result.may_charge = self._switches.charge.is_closed

    @property
    def is_worth_saving(self) -> bool:
        """Not while the readings are failing, or cannot belong to this pack."""
        return self.has_started and not self.gauge.flags & (SENSOR_FAULT | MISMATCH)

    def state(self) -> dict[str, Any]:
        """What a board publishes, and the counts. No estimate is given before a sound sample."""
        values = {key: json.loads(text) for key, text in values_of(self._result).items()}
        if not self.has_started:
            values |= dict.fromkeys(_ESTIMATES)
        return values | vars(self.counts)
