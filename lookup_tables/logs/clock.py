"""A time that never goes back, from whatever clock a file has."""

from collections import Counter
from pathlib import Path

import numpy as np

from lookup_tables.errors import InputError
from lookup_tables.logs.log import Floats

_DAY_S = 86_400
_LONGEST_SLIP_ROWS = 3
_SHORTEST_GAP_S = 120
_GAP_RATIO = 50  # to the steps on both sides


def steady_time_s(
    path: Path,
    clock_s: Floats,
    steps: Floats | None,
    is_step_clock: bool,
    row_numbers: Floats,
    repairs: Counter[str],
) -> Floats:
    """`steps` numbers the test's steps, if the file does."""
    drops = np.flatnonzero(np.diff(clock_s) < 0) + 1
    is_midnight = (clock_s[drops - 1] - clock_s[drops] > 0.95 * _DAY_S) & (clock_s.max() < _DAY_S)
    if len(drops) and is_midnight.all() and not is_step_clock:
        return clock_s + _DAY_S * np.cumsum(np.diff(clock_s, prepend=clock_s[0]) < 0)
    after = np.minimum(drops + _LONGEST_SLIP_ROWS, len(clock_s) - 1)
    lasting = drops[clock_s[after] < clock_s[drops - 1]]
    if is_step_clock or len(lasting):
        # A clock that restarts begins within about a step of zero.
        next_step_s = clock_s[np.minimum(drops + 1, len(clock_s) - 1)] - clock_s[drops]
        last_step_s = clock_s[drops - 1] - clock_s[np.maximum(drops - 2, 0)]
        is_restart = clock_s[drops] <= np.maximum(
            1.5 * np.maximum(next_step_s, last_step_s), 0.01 * clock_s[drops - 1]
        )
        for row in () if is_step_clock else np.intersect1d(drops[~is_restart], lasting)[:1]:
            raise InputError(
                f"{path}, row {row_numbers[row]:.0f}: time goes back from {clock_s[row - 1]:g} s "
                f"to {clock_s[row]:g} s. Split the file there."
            )
        restarts = drops if is_step_clock else drops[is_restart]
        changes = np.flatnonzero(np.diff(steps)) + 1 if steps is not None else restarts
        if np.isin(restarts, changes).all() and (
            is_step_clock or 2 * len(restarts) >= len(changes)
        ):
            restarts = changes  # a short step may end before the next one's first row
        earlier_s = np.zeros(len(clock_s))
        earlier_s[restarts] = clock_s[restarts - 1]
        clock_s = np.round(clock_s + np.cumsum(earlier_s), 9)
        repairs["restarts of the clock, joined up"] += len(restarts)
    time_s = np.maximum.accumulate(clock_s)
    repairs["rows that go back in time, given the time before"] += int((time_s > clock_s).sum())
    repairs["rows that repeat a time, kept"] += int(
        ((np.diff(time_s) == 0) & (time_s == clock_s)[1:]).sum()
    )
    return time_s


def gaps(time_s: Floats, gap_s: float | None) -> np.ndarray:
    """Mark each row that follows a hole: by default, a long step among much shorter ones."""
    dt_s = np.diff(time_s, prepend=time_s[0])
    if gap_s is not None:
        return dt_s > gap_s
    rows = np.flatnonzero(dt_s)
    steps_s = np.r_[0, dt_s[rows], 0]
    neighbours_s = np.maximum(steps_s[:-2], steps_s[2:])
    is_gap = np.zeros(len(time_s), bool)
    # A cycler logs a row just after each change, so one short step says little.
    usual_s = np.median(dt_s[rows]) if len(rows) else 0
    is_gap[rows] = (dt_s[rows] > _SHORTEST_GAP_S) & (
        dt_s[rows] > _GAP_RATIO * np.maximum(neighbours_s, usual_s)
    )
    return is_gap
