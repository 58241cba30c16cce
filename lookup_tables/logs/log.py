"""A measured or simulated time series of one cell or pack."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import NDArray

from lookup_tables.errors import InputError
from lookup_tables.logs.arrays import Floats
from lookup_tables.logs.frames import figure_of, frame_of
from lookup_tables.logs.reading import Reading
from lookup_tables.logs.signals import signals_of_frame

if TYPE_CHECKING:
    from pandas import DataFrame
    from plotly.graph_objects import Figure

MOST_RESAMPLED_POINTS = 20_000_000
EXTREME_SIGNALS = ("lowest_cell_v", "highest_cell_v", "coldest_c", "hottest_c")
SIGNALS = (
    *("time_s", "current_a", "voltage_v", "temperature_c", "charge_ah", "speed_kmh"),
    *(*EXTREME_SIGNALS, "own_soc_pct", "cell_v"),
)
_TEMPERATURE_SOURCES = ("assumed", "ambient", "cell")  # the least telling first


def each_second(name: str, first_s: float, end_s: float) -> Floats:
    """Times to resample at. One wrong timestamp must not fill the memory."""
    if end_s - first_s > MOST_RESAMPLED_POINTS:
        raise InputError(
            f"{name}: it spans {end_s - first_s:,.0f} s, and at most {MOST_RESAMPLED_POINTS:,} "
            "can be resampled. Check its time column, or split it."
        )
    return np.arange(first_s, end_s)


def steps_of(values: Floats, before: float) -> Floats:
    """Each value less the last. On a short array it is five times as fast as `np.diff`."""
    steps = np.array(values, float)
    steps[1:] -= values[:-1]
    steps[0] -= before
    return steps


@dataclass(frozen=True)
class Log:
    """Discharge is positive, and a row's current is the mean since the row before."""

    name: str
    time_s: Floats
    current_a: Floats
    voltage_v: Floats
    temperature_c: Floats
    charge_ah: Floats | None = None  # the cycler's own counter
    speed_kmh: Floats | None = None
    cell_v: Floats | None = None  # a column for each measured cell of a series pack
    temperature_source: str = "cell"  # or "ambient", or "assumed" if nothing gave one
    lowest_cell_v: Floats | None = None  # as a BMS reports them, for a pack of any length
    highest_cell_v: Floats | None = None
    coldest_c: Floats | None = None
    hottest_c: Floats | None = None
    own_soc_pct: Floats | None = None  # as the device that made the log took it to be

    def __len__(self) -> int:
        return len(self.time_s)

    def __getitem__(self, rows: slice | NDArray[np.bool_]) -> Self:
        columns = {field.name: getattr(self, field.name) for field in fields(self)}
        kept: dict[str, Any] = {
            key: column[rows] for key, column in columns.items() if isinstance(column, np.ndarray)
        }
        return replace(self, **kept)

    def columns(self) -> dict[str, Floats]:
        """Those of the project's CSV."""
        columns = {name: getattr(self, name) for name in SIGNALS[:-1]}
        if self.cell_v is not None:
            columns |= {f"cell{number}_v": volts for number, volts in enumerate(self.cell_v.T, 1)}
        return {name: values for name, values in columns.items() if values is not None}

    def to_pandas(self) -> "DataFrame":
        return frame_of(self.columns())

    @staticmethod
    def from_pandas(
        frame: "DataFrame", name: str = "frame", reading: Reading | None = None
    ) -> "Log":
        """Read a frame as a file would be: by its headings, and with the same repairs."""
        return Log(name, *signals_of_frame(frame, name, reading))

    def plot(self) -> "Figure":
        """A Plotly figure. Jupyter shows it, and elsewhere `.show()` does."""
        panels = {
            "Voltage, V": {"voltage": self.voltage_v},
            "Current, A": {"current": self.current_a},
            "Temperature, °C": {"temperature": self.temperature_c},
        }
        if self.speed_kmh is not None:
            panels["Speed, km/h"] = {"speed": self.speed_kmh}
        return figure_of(self.name, self.time_s, panels)

    @property
    def dt_s(self) -> Floats:
        """Time since the row before; zero for the first."""
        return steps_of(self.time_s, self.time_s[0])

    @property
    def counted_ah(self) -> Floats:
        """Charge taken out since the first row, by integrating the current."""
        return np.cumsum(self.current_a * self.dt_s) / 3600

    @property
    def power_w(self) -> Floats:
        """The mean since the row before. Under a steady current, voltage moves along a line."""
        before_a, before_v = (np.r_[it[0], it[:-1]] for it in (self.current_a, self.voltage_v))
        is_steady = np.abs(self.current_a - before_a) < 0.1 * np.abs(self.current_a)
        return self.current_a * np.where(is_steady, (self.voltage_v + before_v) / 2, self.voltage_v)

    @property
    def discharged_ah(self) -> Floats:
        """The same, but by the cycler's counter where there is one."""
        return self.counted_ah if self.charge_ah is None else self.charge_ah - self.charge_ah[0]


def joined(parts: Sequence[Log]) -> Log:
    """The files of one test, in turn. No time passes and no charge flows between them."""
    columns: dict[str, Any] = {}
    for name in SIGNALS:
        arrays = [getattr(part, name) for part in parts]
        if all(array is not None and array.shape[1:] == arrays[0].shape[1:] for array in arrays):
            for n in range(1, len(arrays) if name in ("time_s", "charge_ah") else 0):
                arrays[n] = arrays[n] - arrays[n][0] + arrays[n - 1][-1]
            columns[name] = np.concatenate(arrays)
    source = min((part.temperature_source for part in parts), key=_TEMPERATURE_SOURCES.index)
    return Log(parts[0].name, **columns, temperature_source=source)
