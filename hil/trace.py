"""What a gauge said at each row of a log, and the CSV that holds it."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import NDArray

import bms_core
from bms_core import LATER_OUTPUTS, MOST_CELLS, OUTPUTS
from hil.lowering import fast_core
from lookup_tables.errors import InputError
from lookup_tables.files import StrPath
from lookup_tables.logs import Log, write_columns
from lookup_tables.logs.frames import figure_of, frame_of
from lookup_tables.logs.write import csv_lines, write_in_parts

if TYPE_CHECKING:
    from pandas import DataFrame
    from plotly.graph_objects import Figure

_FLAG_NAMES = (
    "over_voltage", "under_voltage", "over_discharge_current", "over_charge_current",
    "over_temperature", "under_temperature", "cold_charge", "sensor_fault", "outlier",
    "mismatch",
)  # fmt: skip
FLAG_BITS: dict[str, int] = {name: getattr(bms_core, name.upper()) for name in _FLAG_NAMES}
FLAG_WORDS = {bit: name.replace("_", " ") for name, bit in FLAG_BITS.items()}
LATER = len(LATER_OUTPUTS)
SWITCHES = ("may_discharge", "may_charge")
_PANELS = {"Display, %": "display_soc_pct", "Energy left, Wh": "energy_wh", "Range, km": "range_km"}
_THOUSANDTHS = {"mpct": "pct", "mwh": "wh", "m": "km", "ma": "a", "mw": "w"}


def column_of(output: str) -> tuple[str, bool]:
    """An output's name in whole units, and whether the gauge gives thousandths of those."""
    stem, _, unit = output.rpartition("_")
    return (f"{stem}_{_THOUSANDTHS[unit]}", True) if unit in _THOUSANDTHS else (output, False)


def _output_names(measured_cells: int, has_later: bool) -> list[str]:
    cells = (f"cell{number}_soc_mpct" for number in range(1, measured_cells + 1))
    return [*OUTPUTS, *cells, *(LATER_OUTPUTS if has_later else ())]


@dataclass(frozen=True)
class Trace:
    log: Log
    outputs: NDArray[np.int32]  # a row of Gauge.outputs for each of the log's
    missing: frozenset[str] = frozenset()  # outputs that another's estimator lacks, which read 0
    later: NDArray[np.int32] | None = None  # LATER_OUTPUTS, if the gauge gave them
    switches: NDArray[np.bool_] | None = None  # may discharge and may charge, if it drives them

    @classmethod
    def of_whole_rows(cls, log: Log, rows: NDArray[np.int32]) -> Self:
        """From rows that end with LATER_OUTPUTS."""
        return cls(log, rows[:, :-LATER], later=rows[:, -LATER:])

    @property
    def measured_cells(self) -> int:
        return int(self.outputs.shape[1]) - len(OUTPUTS)

    def __getitem__(self, column: str) -> NDArray[Any]:
        """One column of the CSV, such as `soc_pct`."""
        if column in SWITCHES and self.switches is not None:
            return self.switches[:, SWITCHES.index(column)].astype(np.int32)
        index, is_scaled = self._places()[column]
        beyond = index - self.outputs.shape[1]
        values = (
            self.outputs[:, index] if self.later is None or beyond < 0 else self.later[:, beyond]
        )
        return values / 1000 if is_scaled else values

    @property
    def columns(self) -> list[str]:
        hidden = {column_of(output)[0] for output in self.missing}
        names = [name for name in self._places() if name not in hidden]
        names += SWITCHES if self.switches is not None else ()
        return [
            name for name in names if not (name.startswith("cell") and "weakest_cell" in hidden)
        ]

    def gives(self, *outputs: str) -> bool:
        return self.missing.union(LATER_OUTPUTS if self.later is None else ()).isdisjoint(outputs)

    def summary(self) -> str:
        soc_pct, sigma_pct = self["soc_pct"], self["soc_sigma_pct"]
        text = f"SOC from {soc_pct[0]:.1f} to {soc_pct[-1]:.1f}"
        text += f" ± {sigma_pct[-1]:.1f} %" if self.gives("soc_sigma_mpct") else " %"
        if self.measured_cells and self.gives("weakest_cell"):
            text += f", cell {self['weakest_cell'][-1]} is the weakest"
        return text

    def to_pandas(self) -> "DataFrame":
        return frame_of({"time_s": self.log.time_s} | {name: self[name] for name in self.columns})

    @classmethod
    def from_pandas(cls, frame: "DataFrame", log: Log) -> Self:
        """The results for a log, such as a CSV of `bms replay`. An output may be lacking."""
        if "soc_pct" not in frame or len(frame) != len(log):
            raise InputError(f"The frame needs soc_pct, and a row for each of {log.name}'s.")
        cells = sum(f"cell{number}_soc_pct" in frame for number in range(1, MOST_CELLS + 1))
        has_later = all(column_of(output)[0] in frame for output in LATER_OUTPUTS)
        names = _output_names(cells, has_later)
        outputs, missing = np.zeros((len(log), len(names)), np.int32), set()
        for place, output in enumerate(names):
            column, is_scaled = column_of(output)
            if column not in frame:
                missing.add(output)
            elif frame[column].isna().any():
                raise InputError(f"The frame's {column} has an empty value.")
            else:
                outputs[:, place] = np.round(
                    frame[column].to_numpy(float) * (1000 if is_scaled else 1)
                )
        trace = cls.of_whole_rows(log, outputs) if has_later else cls(log, outputs)
        return replace(trace, missing=frozenset(missing))

    def plot(self, true_soc_pct: NDArray[Any] | None = None) -> "Figure":
        """A Plotly figure. Jupyter shows it, and elsewhere `.show()` does."""
        band = self["soc_pct"] + np.outer([-3, 3], self["soc_sigma_pct"])
        soc = {"±3σ": band.clip(0, 100)} if self.gives("soc_sigma_mpct") else {}
        soc |= {"estimated": self["soc_pct"]} | (
            {} if true_soc_pct is None else {"true": true_soc_pct}
        )
        panels = {"SOC, %": soc}
        for title, column in _PANELS.items():
            if column in self.columns:
                panels[title] = {"estimated": self[column]}
        panels["Voltage, V"] = {"voltage": self.log.voltage_v}
        panels["Current, A"] = {"current": self.log.current_a}
        return figure_of(self.log.name, self.log.time_s, panels)

    def write_csv(self, path: StrPath) -> None:
        with_outputs, time_s = getattr(fast_core(), "with_outputs", None), self.log.time_s
        if not with_outputs or self.switches is not None:
            write_columns(path, {"time_s": time_s} | {name: self[name] for name in self.columns})
            return
        places = [self._places()[name] for name in self.columns]

        def lines_of(rows: slice) -> bytes:
            whole = np.hstack(
                [part[rows] for part in (self.outputs, self.later) if part is not None]
            )
            return bytes(with_outputs(csv_lines([time_s[rows]]), whole, places))

        write_in_parts(path, ["time_s", *self.columns], len(self.outputs), lines_of)

    def _places(self) -> dict[str, tuple[int, bool]]:
        places = {}
        for index, name in enumerate(_output_names(self.measured_cells, self.later is not None)):
            if name.startswith("range") and self.log.speed_kmh is None:
                continue
            if name in ("weakest_cell", "balancing") and not self.measured_cells:
                continue
            column, is_scaled = column_of(name)
            places[column] = index, is_scaled
        return places
