"""A log as the integers that a board's sensors would give."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bms_core import MOST_CELLS
from bms_core.filter.sampling import LONGEST_STEP_MS
from firmware.protocol import READINGS
from lookup_tables.errors import InputError, warn
from lookup_tables.logs import Floats, Log
from lookup_tables.logs.log import EXTREME_SIGNALS
from lookup_tables.pack import Pack

_LARGEST_READING = 2**30 - 1
_ROWS_AT_ONCE = 1000


@dataclass(frozen=True)
class Samples:
    rows: NDArray[np.int32]  # the arguments of Gauge.step, then each measured cell's mV
    extremes: NDArray[np.int32] | None = None  # the lowest and highest mV, and the same of dC

    @property
    def measured_cells(self) -> int:
        return int(self.rows.shape[1]) - READINGS

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, rows: slice | NDArray[np.bool_]) -> "Samples":
        return Samples(self.rows[rows], None if self.extremes is None else self.extremes[rows])

    def chunks(self) -> Iterator[list[list[int]]]:
        for start in range(0, len(self.rows), _ROWS_AT_ONCE):
            yield self.rows[start : start + _ROWS_AT_ONCE].tolist()


def samples_of(log: Log, pack: Pack | None = None) -> Samples:
    # Rounding the times, not the steps, keeps the sum of the steps right.
    dt_ms = np.diff(np.round(1000 * (log.time_s - log.time_s[0])), prepend=0)
    if dt_ms.max() > LONGEST_STEP_MS:
        warn(f"{log.name}: a gap of {dt_ms.max() / 3.6e6:.0f} h is counted as 24 h.")
    current_ma, current_ua = np.divmod(np.round(1e6 * log.current_a), 1000)
    speed_mm_s = np.zeros(len(log)) if log.speed_kmh is None else log.speed_kmh / 0.0036
    columns = [
        dt_ms,
        current_ma,
        1000 * log.voltage_v,
        10 * log.temperature_c,
        speed_mm_s,
        current_ua,
    ]
    series = (pack or Pack()).series
    cell_v = log.cell_v
    if cell_v is not None:
        count = cell_v.shape[1]
        if series < count <= MOST_CELLS:
            raise InputError(f"{log.name}: it has {count} cell voltages. Give --pack {count}s.")
        if count != series:
            warn(
                f"{log.name}: it has {count} cell voltages for {series} in series. Only the "
                "lowest and the highest of them are used."
            )
        elif count <= MOST_CELLS:
            columns += list(1000 * cell_v.T)
            cell_v = None
    extremes = _extremes(log, cell_v, series)
    return Samples(_integers(columns), _integers(extremes) if extremes else None)


def _extremes(log: Log, cell_v: Floats | None, series: int) -> list[Floats]:
    """The mean stands in for any that the log lacks. Nothing, if it lacks them all."""
    given = [getattr(log, name) for name in EXTREME_SIGNALS]
    if cell_v is not None:
        given[:2] = cell_v.min(axis=1), cell_v.max(axis=1)
    if all(column is None for column in given):
        return []
    columns = []
    for (low, high), mean, per_unit in (
        (given[:2], log.voltage_v / series, 1000),
        (given[2:], log.temperature_c, 10),
    ):
        if low is None:
            low = mean if high is None else np.minimum(mean, high)
        high = np.maximum(mean, low) if high is None else high
        columns += [per_unit * low, per_unit * high]
    return columns


def _integers(columns: list[Floats]) -> NDArray[np.int32]:
    rows = np.empty((len(columns[0]), len(columns)), np.int32)
    for index, column in enumerate(columns):
        rows[:, index] = np.clip(np.round(column), -_LARGEST_READING, _LARGEST_READING)
    return rows


def soc_mpct(soc_pct: float | None) -> int:
    """A start SOC as the gauge takes it."""
    if soc_pct is None:
        return -1
    if not 0 <= soc_pct <= 100:
        raise InputError(f"The start SOC is {soc_pct:g}, where 0 to 100 % belongs.")
    return round(1000 * soc_pct)
