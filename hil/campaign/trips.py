"""When a switch must be open, when it must be closed, and how the firmware kept to that.

Between the two margins around a limit, it may do either. Only the switch of the direction in which
the load pulls is judged, so a BMS with a single contactor is judged fairly.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from hil.faults import Fault
from hil.plant.trial import Margins, Trial
from lookup_tables.cell import Limits
from lookup_tables.logs import Floats, Log

Marks = NDArray[np.bool_]
_SLOW_RAMP_S = 20.0  # on a quicker one, the delay of a trip would hide its threshold
_CAUSE_LASTS_S = 5.0  # a trip is false if nothing was near a limit for so long before it


@dataclass(frozen=True)
class Duty:
    """Each has a value for each row, and holds for the step that ends there."""

    time_s: Floats
    is_closed: Marks  # by the firmware's last word before that step
    must_trip: Marks
    must_work: Marks
    creeping: dict[str, Floats]  # how far beyond its limit a fault's ramp is, by the figure's name

    @classmethod
    def of(
        cls,
        trial: Trial,
        limits: Limits,
        faults: Sequence[Fault],
        truth: Log,
        is_charging: Marks,
        switches: Marks,
    ) -> Self:
        """`limits` and `truth` are the whole pack's in current, and one cell's in voltage."""
        inside = Margins(*(-margin for margin in vars(trial.must_work).values()))
        must_trip = _is_beyond(truth, limits, is_charging, trial.must_trip)
        must_work = ~_is_beyond(truth, limits, is_charging, inside)
        # A cell past the other voltage limit may open both switches.
        must_work &= ~_is_beyond(truth, limits, ~is_charging, Margins(0, np.inf, np.inf))
        for fault in faults:
            is_on = np.array([fault.is_on(time_s) for time_s in truth.time_s - truth.dt_s / 2])
            if fault.kind == "open_wire" or (fault.kind, fault.sensor) == (
                "dropout",
                "temperature",
            ):
                must_trip |= is_on
            if fault.kind in ("open_wire", "dropout", "stuck", "fixed"):
                must_work &= ~is_on
        before = np.vstack([switches[:1], switches[:-1]])
        is_closed = np.where(is_charging, before[:, 1], before[:, 0])
        over_v, _, over_c = _excesses(truth, limits, is_charging)
        ramps = {fault.kind for fault in faults if fault.values.get("ramp_s", 0) >= _SLOW_RAMP_S}
        creeping = {"tripped_beyond_mv": 1000 * over_v} if ramps & {"high_cell", "low_cell"} else {}
        creeping |= {"tripped_beyond_c": over_c} if ramps & {"hot_cell", "cold_cell"} else {}
        return cls(truth.time_s, is_closed, must_trip, must_work, creeping)

    def figures(self) -> dict[str, float]:
        opens = np.flatnonzero(self.is_closed[:-1] & ~self.is_closed[1:])
        starts = np.searchsorted(self.time_s, self.time_s[opens] - _CAUSE_LASTS_S)
        thresholds = {
            name: round(float(excess[first]), 1)
            for name, excess in self.creeping.items()
            for first in opens[:1]
        }
        return thresholds | {
            "trip_s": self._longest_s(self.must_trip & self.is_closed),
            "recover_s": self._longest_s(self.must_work & ~self.is_closed),
            "trips": len(opens),
            "false_trips": sum(
                bool(self.must_work[first : last + 1].all())
                for first, last in zip(starts, opens, strict=True)
            ),
        }

    def _longest_s(self, marks: Marks) -> float:
        edges = np.flatnonzero(np.diff(marks, prepend=False, append=False))
        lengths_s = self.time_s[edges[1::2] - 1] - self.time_s[np.maximum(edges[::2] - 1, 0)]
        return round(float(lengths_s.max(initial=0)), 3)


def _is_beyond(truth: Log, limits: Limits, is_charging: Marks, margins: Margins) -> Marks:
    over_v, over_share, over_c = _excesses(truth, limits, is_charging)
    return np.asarray(
        (over_v > margins.cell_v) | (over_share > margins.share) | (over_c > margins.degrees_c)
    )


def _excesses(truth: Log, limits: Limits, is_charging: Marks) -> tuple[Floats, Floats, Floats]:
    """Over the limits of the load's direction: in volts, as a share of the current, and in °C."""
    assert truth.cell_v is not None
    assert truth.coldest_c is not None
    assert truth.hottest_c is not None
    over_v = np.where(
        is_charging,
        truth.cell_v.max(axis=1) - limits.max_v,
        limits.min_v - truth.cell_v.min(axis=1),
    )
    most_a = np.where(truth.current_a < 0, limits.max_charge_a, limits.max_discharge_a)
    least_c = np.where(is_charging, limits.min_charge_c, limits.min_c)
    over_c = np.maximum(truth.hottest_c - limits.max_c, least_c - truth.coldest_c)
    over_share = np.abs(truth.current_a) / np.maximum(most_a, 1e-9) - 1
    return over_v, over_share, over_c
