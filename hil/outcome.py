"""A board's answers, held against this process's and against the truth."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from bms_core import MISMATCH, SENSOR_FAULT
from hil.link.timing import Timing
from hil.plant import Drive
from hil.reference import count_charge
from hil.score.diagnosis import MOSTLY_FAULTY, flag_shares
from hil.score.display import DisplayTruth
from hil.score.figures import range_figures, rms
from hil.trace import Trace
from lookup_tables.cell import Cell
from lookup_tables.logs import Floats, Log
from lookup_tables.pack import Pack

if TYPE_CHECKING:
    from pandas import DataFrame
    from plotly.graph_objects import Figure

_LOOKS_FULL_PCT = 96.0


# Those that need more of an estimator than its SOC.
_OPTIONAL_FIGURES = (
    "within_1_sigma_pct", "within_2_sigma_pct", "within_3_sigma_pct", "range_rmse_pct",
    "range_bias_pct", "range_bounds_width_pct", "range_within_bounds_pct", "display_rmse",
    "display_leap", "display_gap", "shown_full_pct", "capacity_pct", "capacity_sigma_pct",
    "mismatch_s",
)  # fmt: skip


class NotGivenError(KeyError):
    """The estimator lacks what was asked for. In pytest and in a campaign's check, that skips."""


class Figures(dict[str, float]):
    def __missing__(self, key: str) -> float:
        if key in _OPTIONAL_FIGURES:
            raise NotGivenError(f"the estimator or the run does not give what {key} needs")
        raise KeyError(key)


@dataclass(frozen=True)
class Truth:
    soc_pct: Floats
    source: str  # a sentence that says how it is known
    is_simulated: bool = False
    ends_empty: bool = False  # so the distance to its end was the true range


@dataclass(frozen=True)
class Outcome:
    trace: Trace
    differing_rows: int  # between the board and `replay`
    counted_pct: Floats
    truth: Truth | None
    samples_per_s: float
    timing: Timing
    is_scored: NDArray[np.bool_] | None = None  # else every row is
    display_truth: DisplayTruth | None = None

    @cached_property
    def figures(self) -> Figures:
        """The errors in SOC points, or nothing if the truth is not known."""
        if self.truth is None:
            return Figures()
        rows, error, weights = self._scored(self.truth)
        figures = (range_figures(self.trace) if self.truth.ends_empty else {}) | {
            "rmse": rms(error, weights),
            "worst": float(np.abs(error).max()),
            "counter_rmse": rms((self.counted_pct - self.truth.soc_pct)[rows], weights),
        }
        if self.display_truth:
            figures |= self.display_truth.figures(self.trace, self.is_scored)
        key = "within_3_sigma_pct"
        return Figures(figures | ({key: self.sigma_shares[key]} if self.sigma_shares else {}))

    @cached_property
    def sigma_shares(self) -> dict[str, float]:
        """How much of the time the error is within one, two and three of its own sigmas."""
        if self.truth is None or not self.trace.gives("soc_sigma_mpct"):
            return {}
        rows, error, weights = self._scored(self.truth)
        sigma, percent = self.trace["soc_sigma_pct"][rows], 100 / weights.sum()
        return {
            f"within_{count}_sigma_pct": float(percent * weights[abs(error) <= count * sigma].sum())
            for count in (1, 2, 3)
        }

    def _scored(self, truth: Truth) -> tuple[slice | NDArray[np.bool_], Floats, Floats]:
        """The rows, their errors, and the time that each covers: a soak is often logged slowly."""
        rows = slice(None) if self.is_scored is None else self.is_scored
        error = (self.trace["soc_pct"] - truth.soc_pct)[rows]
        return rows, error, self.trace.log.dt_s[rows] + 1e-9

    def to_pandas(self) -> "DataFrame":
        frame = self.trace.to_pandas()
        return frame.assign(true_soc_pct=self.truth.soc_pct) if self.truth else frame

    def plot(self) -> "Figure":
        return self.trace.plot(self.truth.soc_pct if self.truth else None)

    def summary(self) -> str:
        error = f", RMSE {self.figures['rmse']:.2f} points" if self.truth else ""
        if "range_rmse_pct" in self.figures:
            error += f", range within {self.figures['range_rmse_pct']:.1f} % RMS"
        return f"{self.trace.summary()}{error}, {self.samples_per_s:,.0f} samples a second"

    def failures(self, max_rmse: float | None, max_range_pct: float | None = None) -> list[str]:
        found = []
        if self.differing_rows:
            found.append(f"{self.differing_rows} rows differ from bms replay")
        shares = flag_shares(self.trace)
        if shares.get(SENSOR_FAULT, 0) > MOSTLY_FAULTY:
            found.append(f"{100 * shares[SENSOR_FAULT]:.0f} % of the time was a sensor fault")
        if MISMATCH in shares:
            found.append("the readings cannot belong to the pack in the tables")
        if max_rmse is not None and self.truth is None:
            found.append("the true SOC is not known, so the limit cannot be checked")
        elif max_rmse is not None and self.figures["rmse"] > max_rmse:
            found.append(f"the RMSE is over the limit of {max_rmse:g} points")
        if max_range_pct is not None and not self.trace.gives("range_m"):
            found.append("the estimator gives no range_m, so the limit cannot be checked")
        elif max_range_pct is not None and "range_rmse_pct" not in self.figures:
            found.append("the true range is not known, so the limit cannot be checked")
        elif max_range_pct is not None and self.figures["range_rmse_pct"] > max_range_pct:
            found.append(f"the range's RMSE is over the limit of {max_range_pct:g} %")
        return found


def failures_of(
    outcomes: list[Outcome], max_rmse: float | None, max_range_pct: float | None
) -> list[str]:
    return [
        f"{outcome.trace.log.name}: {why}."
        for outcome in outcomes
        for why in outcome.failures(max_rmse, max_range_pct)
    ]


def grounds_of(outcomes: list[Outcome], max_rmse: float | None, is_foreign: bool) -> str:
    """What a pass rests on."""
    rows = sum(len(outcome.trace.log) for outcome in outcomes)
    how = "are another estimator's" if is_foreign else "all equal the host's"
    grounds = f"The board's {rows:,} rows {how}. "
    if max_rmse is not None:
        return grounds + f"Each SOC error is within the limit of {max_rmse:g} points RMS."
    if all(outcome.truth for outcome in outcomes):
        return grounds + "No SOC limit was set."
    return grounds + (
        "The true SOC is not known, so this does not show that the SOC is right. "
        "bms check tests the model against such logs."
    )


def truth_of_drive(drive: Drive) -> Truth:
    source = f"The true SOC is the simulated pack's. {drive.conditions}"
    return Truth(drive.soc_pct, source, is_simulated=True, ends_empty=True)


def truth_of(log: Log, cell: Cell, pack: Pack, start_pct: float | None = None) -> Truth | None:
    """The true SOC by the cycler's counter, if the log has one and its start is known."""
    if log.charge_ah is None:
        return None
    start = "the given start"
    if start_pct is None:
        if count_charge(cell, log[:1], pack)[0] < _LOOKS_FULL_PCT:
            return None
        start_pct, start = 100, "100 %, since the log starts at a full cell's voltage"
    soc_pct = start_pct - 100 * log.discharged_ah / (cell.capacity_ah * pack.parallel)
    return Truth(soc_pct, f"The true SOC is the cycler's own charge count, from {start}.")
