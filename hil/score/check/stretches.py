"""A life's logs as rides and days, each thinned to a size that is quick to model."""

import math
from dataclasses import dataclass

import numpy as np

from hil.trace import Trace
from lookup_tables.logs import Floats, Log
from lookup_tables.pack import Pack

DAY_S = 86_400
_MOST_ROWS = 3000


@dataclass(frozen=True)
class Stretch:
    name: str
    log: Log  # of the pack
    cell_log: Log  # of its mean cell, thinned
    soc_pct: Floats  # the gauge's, at each row of `cell_log`


def stretches_of(trace: Trace, pack: Pack) -> list[Stretch]:
    """A log of over a day and a half is cut into days, from its own start."""
    log, soc_pct = trace.log, trace["soc_pct"]
    days = (log.time_s - log.time_s[0]) // DAY_S
    is_long = np.ptp(log.time_s) > 1.5 * DAY_S
    ends = [*np.flatnonzero(np.diff(days)) + 1, len(log)] if is_long else [len(log)]
    found = []
    for first, end in zip([0, *ends], ends, strict=False):
        part = log[first:end]
        cell_log = _thinned(pack.cell_log(part))
        name = f"{log.name}, day {days[first] + 1:.0f}" if is_long else log.name
        at_rows = np.interp(cell_log.time_s, part.time_s, soc_pct[first:end])
        found.append(Stretch(name, part, cell_log, at_rows))
    return found


def _thinned(log: Log) -> Log:
    """Means over time, which keep the charge."""
    every = math.ceil(len(log) / _MOST_ROWS)
    if every <= 1:
        return log
    rows = np.arange(0, len(log), every)
    rows = rows[np.diff(log.time_s[rows], prepend=-np.inf) > 0]
    time_s, dt_s = log.time_s[rows], log.dt_s

    def mean(values: Floats) -> Floats:
        return np.append(values[0], np.diff(np.cumsum(values * dt_s)[rows]) / np.diff(time_s))

    return Log(log.name, time_s, mean(log.current_a), mean(log.voltage_v), mean(log.temperature_c))
