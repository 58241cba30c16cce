"""A time that never goes back, from whatever clock a file has."""

from collections import Counter
from pathlib import Path

import numpy as np

from lookup_tables.errors import InputError
from lookup_tables.logs.arrays import Floats

_DAY_S = 86_400
_LONGEST_SLIP_ROWS = 3
_LONGEST_SET_BACK_S, _SET_BACK_SHARE = 3700, 0.25
_SHORTEST_GAP_S = 120
_GAP_RATIO = 20  # to the steps on both sides
_NEIGHBOURS = 5
_FEWEST_TO_SPREAD = 20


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
    if not is_step_clock:
        _check_order(path, clock_s, drops, row_numbers)
    is_midnight = (clock_s[drops - 1] - clock_s[drops] > 0.95 * _DAY_S) & (clock_s.max() < _DAY_S)
    if len(drops) and is_midnight.all() and not is_step_clock:
        days = np.cumsum(np.diff(clock_s, prepend=clock_s[0]) < 0)
        return _spread(path, clock_s + _DAY_S * days, repairs)
    after = np.minimum(drops + _LONGEST_SLIP_ROWS, len(clock_s) - 1)
    lasting = drops[clock_s[after] < clock_s[drops - 1]]
    if is_step_clock or len(lasting):
        # A clock that restarts begins within about a step of zero.
        next_step_s = clock_s[np.minimum(drops + 1, len(clock_s) - 1)] - clock_s[drops]
        last_step_s = clock_s[drops - 1] - clock_s[np.maximum(drops - 2, 0)]
        is_restart = clock_s[drops] <= np.maximum(
            1.5 * np.maximum(next_step_s, last_step_s), 0.01 * clock_s[drops - 1]
        )
        set_backs = drops[:0] if is_step_clock else np.intersect1d(drops[~is_restart], lasting)
        if len(set_backs) and _are_short(clock_s, set_backs):
            repairs["short steps back of the clock, joined up"] += len(set_backs)
            clock_s = _set_forward(clock_s, set_backs)
            return steady_time_s(path, clock_s, steps, is_step_clock, row_numbers, repairs)
        for row in set_backs[:1]:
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
    return _spread(path, time_s, repairs)


def gaps(time_s: Floats, gap_s: float | None) -> np.ndarray:
    """Mark each row that follows a hole: by default, a long step among much shorter ones."""
    dt_s = np.diff(time_s, prepend=time_s[0])
    if gap_s is not None:
        return dt_s > gap_s
    rows = np.flatnonzero(dt_s)
    steps_s, is_gap = dt_s[rows], np.zeros(len(time_s), bool)
    # A cycler logs a row just after each change, so a few short steps say little.
    usual_s = np.median(steps_s) if len(rows) else 0
    for at in np.flatnonzero(steps_s > max(_SHORTEST_GAP_S, _GAP_RATIO * usual_s)):
        sides = steps_s[max(at - _NEIGHBOURS, 0) : at], steps_s[at + 1 : at + 1 + _NEIGHBOURS]
        is_gap[rows[at]] = all(
            steps_s[at] > _GAP_RATIO * np.median(side) for side in sides if len(side)
        )
    return is_gap


def _are_short(clock_s: Floats, rows: np.ndarray) -> bool:
    """As when a clock is set right, or summer time ends. A longer one is another test."""
    back_s, run_s = clock_s[rows - 1] - clock_s[rows], np.diff(clock_s).clip(min=0).sum()
    return bool(back_s.max() <= _LONGEST_SET_BACK_S and back_s.sum() <= _SET_BACK_SHARE * run_s)


def _set_forward(clock_s: Floats, rows: np.ndarray) -> Floats:
    """Each of these rows comes as long after the last as that one did."""
    lost_s = np.zeros(len(clock_s))
    last_step_s = (clock_s[rows - 1] - clock_s[np.maximum(rows - 2, 0)]).clip(min=0)
    lost_s[rows] = clock_s[rows - 1] - clock_s[rows] + last_step_s
    return np.round(clock_s + np.cumsum(lost_s), 9)


def _check_order(path: Path, clock_s: Floats, drops: np.ndarray, row_numbers: Floats) -> None:
    if len(drops) > max(3 * int(np.sum(np.diff(clock_s) > 0)), 1):
        raise InputError(f"{path}: its time runs backwards. Sort the rows, oldest first.")
    rows = drops[(drops > 1) & (drops < len(clock_s) - _LONGEST_SLIP_ROWS)]
    is_stray = (clock_s[rows - 2] <= clock_s[rows]) & (clock_s[rows - 2] > 0)
    is_stray &= clock_s[rows - 1] > clock_s[rows + _LONGEST_SLIP_ROWS] + _SHORTEST_GAP_S
    for row in rows[is_stray][:1] - 1:
        raise InputError(
            f"{path}, row {row_numbers[row]:.0f}: its time, {clock_s[row]:g} s, is far ahead of "
            "the rows around it. Remove the row."
        )


def _spread(path: Path, time_s: Floats, repairs: Counter[str]) -> Floats:
    """Where most rows share their time, it has lost digits, as a spreadsheet's dates do."""
    firsts = np.flatnonzero(np.diff(time_s, prepend=-np.inf))
    if len(time_s) < max(1.9 * len(firsts), _FEWEST_TO_SPREAD):
        repairs["rows that repeat a time, kept"] += len(time_s) - len(firsts)
        return time_s
    tick_s = np.median(np.diff(time_s[firsts])) if len(firsts) > 1 else np.inf
    if tick_s > _SHORTEST_GAP_S:
        raise InputError(f"{path}: most rows share their time. Export it with more digits.")
    counts = np.diff(firsts, append=len(time_s))
    places = np.arange(len(time_s)) - np.repeat(firsts, counts)
    full = np.maximum(counts, np.median(counts) * np.isin(firsts, firsts[[0, -1]]))
    places = places + (places == np.arange(len(time_s))) * (full[0] - counts[0])
    spans_s = np.diff(time_s[firsts], append=np.inf).clip(max=tick_s)
    repairs["rows that share a coarse time, spread evenly"] += len(time_s) - len(firsts)
    return np.asarray(time_s + places * np.repeat(spans_s / full, counts))
