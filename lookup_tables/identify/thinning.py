"""Fewer rows with the same content: means over a second, and longer steps where nothing happens."""

from dataclasses import replace

import numpy as np

from lookup_tables.logs import Floats, Log

GAP_S = 600.0  # a longer step is a hole in the log
_JUMP_C_RATE = 0.02
_STEP_GROWTH = 0.1  # a step may last this share of the time since the current last jumped
_LONGEST_STEP_S = 60.0
_LARGEST_STEP_SOC = 0.002


def per_second(log: Log) -> Log:
    """Average rows that come faster than 1 Hz, as the gauge does."""
    second = np.ceil(log.time_s - log.time_s[0] - 0.05)
    last = _last_rows(second, log.dt_s > 1.5)
    return replace(
        log[last],
        current_a=_means(log, log.current_a, last),
        voltage_v=_means(log, log.voltage_v, last),
        charge_ah=log.discharged_ah[last],
    )


def thin(log: Log, capacity_ah: float) -> Log:
    """Join the rows of a steady current. A row in a gap gets no current: it is not known."""
    log = per_second(log)
    is_gap = log.dt_s > GAP_S
    jumps = np.abs(np.diff(log.current_a, prepend=np.inf)) > _JUMP_C_RATE * capacity_ah
    steady_s = log.time_s - np.maximum.accumulate(np.where(jumps | is_gap, log.time_s, -np.inf))
    allowed_s = np.clip(_STEP_GROWTH * steady_s, 1, _LONGEST_STEP_S)
    soc_steps = np.abs(log.current_a) * log.dt_s / (3600 * capacity_ah * _LARGEST_STEP_SOC)
    progress = np.cumsum(np.maximum(log.dt_s / allowed_s, soc_steps))
    last = _last_rows(np.floor(progress), jumps | is_gap)
    current_a = np.where(is_gap[last], 0, _means(log, log.current_a, last))
    return replace(log[last], current_a=current_a)


def _last_rows(group: Floats, stands_alone: np.ndarray) -> np.ndarray:
    """Mark the last row of each group."""
    return np.asarray(np.r_[(np.diff(group) > 0) | stands_alone[1:], True] | stands_alone)


def _means(log: Log, values: Floats, last: np.ndarray) -> Floats:
    group = np.cumsum(last) - last
    span_s = np.bincount(group, log.dt_s)
    total = np.bincount(group, values * log.dt_s)
    return np.asarray(np.divide(total, span_s, out=values[last], where=span_s > 0))
