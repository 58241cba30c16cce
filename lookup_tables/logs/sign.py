"""The direction of a file's current."""

from pathlib import Path

import numpy as np

from lookup_tables.errors import InputError, warn
from lookup_tables.logs.arrays import Floats, spells
from lookup_tables.logs.counter import gains
from lookup_tables.logs.reading import SIGNS
from lookup_tables.logs.vendor import Vendor
from lookup_tables.logs.vendors import PROJECT

_CLEAR_SHARE = 0.85
_SMALLEST_RESPONSE_V = 0.001
_LARGEST_NOISE = 0.0006  # of the voltage. If it usually moves by more, that is the load
_CLEAR_MOVE_V = 0.02
_SMOOTH_ROWS = 100
_PARTS = 10  # of the charge, whose mean voltages make a trend
_CLEAR_TREND = 0.01  # of the voltage
_LONGEST_ROW_S = 600
_MOST_SPELLS = 20
_BRAKING_KMH_PER_S = 2
_CURE = "Give --sign discharge-positive or --sign charge-positive"


def discharge_current_a(
    path: Path, vendor: Vendor, time_s: Floats, columns: dict[str, Floats], sign: str | None
) -> Floats:
    current_a, voltage_v = columns["current"], columns["voltage"]
    if vendor == PROJECT:
        if not sign and _seen_sign(time_s, current_a, voltage_v) == -1:
            warn(f"{path}: the voltage rises in discharge. If so, give --sign charge-positive.")
        return SIGNS.get(sign or "", 1) * current_a
    told = _told_directions(time_s, columns)
    is_unsigned = min(current_a.max(), -current_a.min()) <= 0.01 * np.abs(current_a).max()
    if vendor.columns and not vendor.may_lack_a_sign:  # no step of such a log is read both ways
        is_unsigned = False
    if is_unsigned and (ways := _both_ways(path, np.abs(current_a), voltage_v, told, sign)).any():
        return ways * np.abs(current_a)
    if sign:
        return SIGNS[sign] * current_a
    if vendor.never_charges:
        return current_a * (-1 if current_a.sum() < 0 else 1)
    if vendor.may_fold_its_sign:
        _warn_if_folded(path, time_s, columns)
    seen = _seen_sign(time_s, current_a, voltage_v)
    agreement = float(np.sign(told @ current_a))
    if (
        abs(told @ current_a) > 0.4 * np.abs(current_a).sum()
        and seen != -agreement
        and (seen != 0 or not is_unsigned)
    ):
        return agreement * current_a
    if seen == 0 and is_unsigned and vendor.may_lack_a_sign:
        raise InputError(
            f"{path}: the current has no sign, yet the voltage moves both ways with it. "
            "Give --column state=HEADING for a column that says charge or discharge in each row."
        )
    if seen and seen != vendor.discharge_sign:
        name = next(name for name, it in SIGNS.items() if it == seen)
        warn(f"{path}: by how the voltage responds, the current is {name}. --sign overrides that.")
    if not (seen or vendor.discharge_sign) and current_a.any():
        raise InputError(f"{path}: the voltage does not show which way the current flows. {_CURE}.")
    return (seen or vendor.discharge_sign or 1) * current_a


def _warn_if_folded(path: Path, time_s: Floats, columns: dict[str, Floats]) -> None:
    """WheelLog drops the sign of a Gotway's or a Veteran's current, unless it is set not to."""
    current_a, speed_kmh = columns["current"], np.abs(columns.get("speed", 0 * time_s))
    moved_as = current_a * _row_s(time_s)
    slowing_kmh = np.interp(time_s - 1, time_s, speed_kmh) - speed_kmh
    braking_as = moved_as[slowing_kmh > _BRAKING_KMH_PER_S].sum()
    if current_a.min() >= 0 and braking_as > 0:
        warn(
            f"{path}: its current is never negative, as on Gotway and Veteran wheels, so braking "
            f"counts as discharge. {100 * braking_as / moved_as.sum():.1f} % of its charge flowed "
            "in hard braking, and slopes add to that. Have WheelLog keep the sign."
        )


def is_hidden(vendor: Vendor, columns: dict[str, Floats]) -> bool:
    """Whether nothing tells the direction, whatever the units are."""
    rows = np.arange(len(columns["current"]), dtype=float)
    is_told = vendor.discharge_sign or _told_directions(rows, columns).any()
    return not is_told and not _seen_sign(rows, columns["current"], columns["voltage"])


def _both_ways(
    path: Path, size_a: Floats, voltage_v: Floats, told: Floats, sign: str | None
) -> Floats:
    """Each row's direction, if an unsigned current turns out to flow both ways. Else zeros."""
    is_guessed = size_a[told == 0].sum() > 0.1 * size_a.sum() and not sign
    if is_guessed:
        told = np.where(told == 0, _directions_from_rest(size_a, voltage_v), told)
    if not told.min() < 0 < told.max():
        return 0 * told
    if is_guessed:
        warn(f"{path}: the current has no sign, so the voltage gave each step's direction.")
    elif sign:
        warn(f"{path}: the current has no sign, so its states are used, and not --sign.")
    # A row of rest, or the first of a step, takes the direction that comes next.
    rows = np.flatnonzero(told)
    return told[rows][np.minimum(np.searchsorted(rows, np.arange(len(told))), len(rows) - 1)]


def _told_directions(time_s: Floats, columns: dict[str, Floats]) -> Floats:
    """1 where the file's state, or else its two counters, say discharge, and -1 for charge."""
    if "state" in columns and columns["state"].any():
        return columns["state"]
    if "charged" in columns and "discharged" in columns:
        net_as = 3600 * (gains(columns["discharged"]) - gains(columns["charged"]))
        flowed_as = np.abs(columns["current"]) * np.diff(time_s, prepend=time_s[0])
        return np.sign(net_as) * (np.abs(net_as) > 0.3 * flowed_as)
    return np.zeros(len(time_s))


def _directions_from_rest(current_a: Floats, voltage_v: Floats) -> Floats:
    """For each spell of load that lies clearly to one side of the rest before it."""
    is_loaded = current_a > 0.002 * current_a.max()
    directions = np.zeros(len(current_a))
    for first, end in spells(is_loaded):
        drops_v = voltage_v[max(first - 1, 0)] - voltage_v[first:end]
        if end - first > 2 and abs(drops_v[-1]) > _CLEAR_MOVE_V:
            is_one_way = abs(np.sign(drops_v).mean()) > _CLEAR_SHARE
            is_monotonic = abs(drops_v[-1]) > 0.5 * np.abs(drops_v).max()
            if not (is_one_way and is_monotonic):
                return 0 * directions
            directions[first:end] = np.sign(drops_v[-1])
    return directions


def _seen_sign(time_s: Floats, current_a: Floats, voltage_v: Floats) -> int | None:
    """1 if positive is discharge, -1 if charge, 0 if the voltage is torn, and None if mute."""
    if trend := _trend_sign(time_s, current_a, voltage_v) or _spells_sign(
        time_s, current_a, voltage_v
    ):
        return trend
    share = _falling_share(time_s, current_a, voltage_v)
    return None if share is None else int(share > _CLEAR_SHARE) - int(share < 1 - _CLEAR_SHARE)


def _spells_sign(time_s: Floats, current_a: Floats, voltage_v: Floats) -> int:
    """If the spells of one direction that move most of the charge each have the same trend."""
    moved_as = np.abs(current_a) * _row_s(time_s)
    total_as = np.r_[0, np.cumsum(moved_as)]
    runs = [slice(*ends) for way in (current_a > 0, current_a < 0) for ends in spells(way)]
    runs.sort(key=lambda rows: total_as[rows.start] - total_as[rows.stop])
    votes = sum(
        _trend_sign(time_s[rows], current_a[rows], voltage_v[rows]) * moved_as[rows].sum()
        for rows in runs[:_MOST_SPELLS]
    )
    return int(np.sign(votes)) if abs(votes) > _CLEAR_SHARE * total_as[-1] else 0


def _trend_sign(time_s: Floats, current_a: Floats, voltage_v: Floats) -> int:
    """If the charge flows one way, and the voltage keeps moving one way with it. Else 0."""
    moved_as = current_a * _row_s(time_s)
    moved_as *= voltage_v > 0.25 * np.median(voltage_v)
    size_as = np.abs(moved_as)
    if (
        np.count_nonzero(moved_as) < 2 * _PARTS
        or abs(moved_as.sum()) < _CLEAR_SHARE * size_as.sum()
    ):
        return 0
    part = np.minimum(
        _PARTS * (np.cumsum(size_as) - size_as / 2) // size_as.sum(), _PARTS - 1
    ).astype(int)
    weights = np.bincount(part, size_as)
    means_v, loads_a = (
        np.bincount(part, size_as * values)[weights > 0] / weights[weights > 0]
        for values in (voltage_v, np.abs(current_a))
    )
    steps_v, net_v = np.diff(means_v), means_v[-1] - means_v[0]
    # A load that falls by much moves the voltage by itself, unless it is a charger's taper.
    is_even = loads_a[-1] > 0.5 * loads_a[0] or loads_a[len(loads_a) // 2] > 0.8 * loads_a[0]
    is_steady = abs(net_v) > max(0.7 * np.abs(steps_v).sum(), _CLEAR_TREND * means_v.mean())
    return (
        int(-np.sign(net_v * moved_as.sum())) if is_steady and is_even and len(steps_v) > 3 else 0
    )


def _falling_share(time_s: Floats, current_a: Floats, voltage_v: Floats) -> float | None:
    """How much of the evidence says that more current means less voltage, if there is any."""
    is_live = voltage_v > 0.25 * np.median(voltage_v)  # a contactor that is open reads nothing
    time_s, current_a, voltage_v = time_s[is_live], current_a[is_live], voltage_v[is_live]
    if len(time_s) < 2:
        return None
    moves_v = np.abs(np.diff(voltage_v))
    usual_v = np.median(moves_v[moves_v > 0]) if moves_v.any() else 0.0
    noise_v = min(usual_v, _LARGEST_NOISE * np.median(voltage_v))
    response_v = max(_SMALLEST_RESPONSE_V, 5 * noise_v)
    for rows in (2, 8):  # the voltage may be read a row or two after the current
        step_a, step_v = (it[rows:] - it[:-rows] for it in (current_a, voltage_v))
        is_step = (np.abs(step_a) > 0.1 * np.abs(current_a).max()) & (np.abs(step_v) > response_v)
        if len(votes := (step_a * step_v)[is_step]):
            share = float(-votes[votes < 0].sum() / np.abs(votes).sum())
            if abs(share - 0.5) > _CLEAR_SHARE - 0.5 or rows == 8:
                return share
    if np.ptp(current_a) > 0.5 * np.abs(current_a).max() and len(time_s) > _SMOOTH_ROWS:
        # It changes too smoothly for steps, so compare the two over longer stretches.
        rows = len(time_s) // _SMOOTH_ROWS
        step_a, step_v = (np.diff(it[::rows]) for it in (current_a, voltage_v))
        if step_a.std() * step_v.std() and abs(tie := np.corrcoef(step_a, step_v)[0, 1]) > 0.7:
            return float(tie < 0)
    drift_v, moved_as = voltage_v[-1] - voltage_v[0], current_a[1:] * np.diff(time_s)
    is_one_way = abs(moved_as.sum()) > 0.5 * np.abs(moved_as).sum()
    is_clear = is_one_way and abs(drift_v) > max(5 * _SMALLEST_RESPONSE_V, 2 * response_v)
    return float(drift_v * moved_as.sum() < 0) if is_clear else None


def _row_s(time_s: Floats) -> Floats:
    """The time for which each row counts. It is capped, so that a gap does not outweigh the log."""
    return np.diff(time_s, prepend=time_s[0]).clip(max=_LONGEST_ROW_S)
