"""A log cut into the stretches that analyses work on."""

from collections.abc import Sequence

import numpy as np

from lookup_tables.logs import Floats, Log

IDLE_C_RATE = 0.002
_REVERSAL_SHARE = 0.04  # of the capacity; less is regeneration, or a pulse
_SAME_TEMPERATURE_C = 4.0


def legs(log: Log, capacity_ah: float) -> list[Log]:
    """Discharges and charges in turn. Each starts with the row before, and ends with its rest."""
    out_ah = log.counted_ah
    loaded = np.flatnonzero((np.abs(log.current_a) > IDLE_C_RATE * capacity_ah) & (log.dt_s > 0))
    if not len(loaded):
        return []
    # The count can only turn where the current does, so only those rows are walked.
    turns = np.flatnonzero(np.diff(np.sign(log.current_a[loaded]), append=0)).tolist()
    starts, way, furthest, furthest_ah = [loaded[0] - 1], 0.0, 0, out_ah[loaded[0] - 1]
    for place in turns:
        moved_ah = out_ah[loaded[place]] - furthest_ah
        if way * moved_ah <= 0 and abs(moved_ah) < _REVERSAL_SHARE * capacity_ah:
            continue
        if way * moved_ah < 0:
            starts.append(loaded[furthest + 1] - 1)
        way, furthest, furthest_ah = np.sign(moved_ah), place, out_ah[loaded[place]]
    return [
        log[first : last + 1] for first, last in zip(starts, [*starts[1:], len(log)], strict=True)
    ]


def soc_pct(log: Log, capacity_ah: float) -> Floats:
    """Taking the fullest point of the log for 100 %."""
    out_ah = log.discharged_ah
    return np.asarray(100 - 100 * (out_ah - out_ah.min()) / capacity_ah)


def mean(values: Floats, weights: Floats) -> float:
    return float(values @ weights / weights.sum()) if weights.sum() > 0 else np.nan


def groups(values: Sequence[float], apart: float = _SAME_TEMPERATURE_C) -> list[list[int]]:
    """The places of values that lie together, from the lowest group up."""
    order = np.argsort(values, kind="stable")
    breaks = np.flatnonzero(np.diff(np.asarray(values)[order]) > apart) + 1
    return [it.tolist() for it in np.split(order, breaks) if len(it)]
