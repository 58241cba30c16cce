"""Sensors that lie, one stretch of a log after another."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hil.faults.kinds import Fault
from lookup_tables.logs import Floats, Log

_COLUMNS = {"current": "current_a", "voltage": "voltage_v", "temperature": "temperature_c"}
_DROPPED = {"current": 0.0, "voltage": 0.0, "temperature": -273.0}  # an open NTC reads cold


class FaultySensors:
    """Voltage faults act on the pack's reading. Each cell's own stays true."""

    def __init__(self, faults: Sequence[Fault], capacity_ah: float, series: int, seed: int) -> None:
        self._faults = [fault for fault in faults if fault.sensor]
        self._units = {"current": capacity_ah, "voltage": series, "temperature": 1}
        self._random = np.random.default_rng(seed)
        self._pasts = [np.empty((2, 0))] * len(self._faults)  # the times and values that each needs

    def read(self, truth: Log) -> Log:
        """The log's times count from the start of the run."""
        columns = {name: getattr(truth, name) for name in _COLUMNS.values()}
        for index, fault in enumerate(self._faults):
            values, since_s = columns[_COLUMNS[fault.sensor]], truth.time_s - fault["from_s"]
            is_on = (since_s >= 0) & (since_s < fault["for_s"])
            spoiled = self._spoiled(index, truth.time_s, values)
            columns[_COLUMNS[fault.sensor]] = np.where(is_on, spoiled, values)
        return replace(truth, **columns)

    def _spoiled(self, index: int, time_s: Floats, values: Floats) -> Floats | float:
        fault = self._faults[index]
        size = fault.values.get("amount", 0) * self._units[fault.sensor]
        match fault.kind:
            case "offset":
                return values + size
            case "gain":
                return values * (1 + fault["share"])
            case "noise":
                return values + self._random.normal(0, size, len(values))
            case "quantisation":
                return np.round(values / size) * size
            case "drift":
                return values + size * np.sin(2 * np.pi * time_s / fault["period_s"])
            case "dead_band":
                return np.where(np.abs(values) < size, 0, values)
            case "fixed":
                return size
            case "dropout":
                return _DROPPED[fault.sensor]
            case "stuck" | "delay":
                return self._read_in_the_past(index, time_s, values)
        raise NotImplementedError(f"the sensor fault {fault.kind} is declared, but has no effect")

    def _read_in_the_past(self, index: int, time_s: Floats, values: Floats) -> Floats:
        fault = self._faults[index]
        read_s = (
            time_s - fault["delay_s"]
            if fault.kind == "delay"
            else np.minimum(time_s, fault["from_s"])
        )
        past = np.hstack([self._pasts[index], [time_s, values]])
        rows = np.maximum(np.searchsorted(past[0], read_s, "right") - 1, 0)
        self._pasts[index] = past[:, rows[-1] : rows[-1] + 1 if fault.kind == "stuck" else None]
        return np.asarray(past[1, rows])
