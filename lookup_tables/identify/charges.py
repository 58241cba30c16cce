"""What a log's full charges show: where 100 % is, and how much of a charge is stored."""

import numpy as np
from numpy.typing import NDArray

from lookup_tables.logs import Floats, Log
from lookup_tables.logs.arrays import spells
from lookup_tables.model import charge_in_ah

_FULL_MARGIN_V = 0.015
_TAPER_END_C_RATE = 0.07
_LOADED_C_RATE = 0.005
_SHORTEST_TAPER_S = 120.0
_TAPERED_SHARE = 0.7  # of the current at which the voltage was first held
_SHORTEST_CHARGE_S = 600.0
_DEEP_CYCLE = 0.2  # of the capacity; a shallower cycle says little about the efficiency
_REAL_LOSS = 0.02  # a cycler's own offset makes up to this much appear
Rows = NDArray[np.intp]


def ends_of_full_charges(log: Log, capacity_ah: float, max_v: float) -> Rows:
    """The last row of each taper that held the top voltage down to a small current.

    The cell stays full until it is next discharged, so the last row before that counts too.
    """
    is_held = (log.voltage_v > max_v - _FULL_MARGIN_V) & (log.current_a < 0)
    held = np.array(spells(is_held), int).reshape(-1, 2)
    first, last = held[:, 0], held[:, 1] - 1
    is_long = log.time_s[last] - log.time_s[first] > _SHORTEST_TAPER_S
    # A slow charge that only touches the top may be far from full.
    tapers = log.current_a[last] > _TAPERED_SHARE * log.current_a[first]
    is_small = -log.current_a[last] < _TAPER_END_C_RATE * capacity_ah
    ends = last[is_long & tapers & is_small]
    loaded = np.r_[np.flatnonzero(log.current_a > _LOADED_C_RATE * capacity_ah), len(log)]
    return np.union1d(ends, loaded[np.searchsorted(loaded, ends)] - 1)


def held_voltages_v(log: Log) -> list[float]:
    """The voltage that each charge ended on, if the charger held it while the current fell."""
    found = []
    for first, end in spells(log.current_a < 0):
        charge = log[first:end]
        if charge.time_s[-1] - charge.time_s[0] < _SHORTEST_CHARGE_S:
            continue
        is_taper = charge.current_a > _TAPERED_SHARE * np.percentile(charge.current_a, 10)
        is_taper &= charge.voltage_v > charge.voltage_v.max() - 4 * _FULL_MARGIN_V
        if charge.dt_s[is_taper].sum() > _SHORTEST_TAPER_S:
            found.append(float(np.median(charge.voltage_v[is_taper])))
    return found


def count_from_full(log: Log, fulls: Rows) -> tuple[Floats, Floats]:
    """The charge that the cell lacks at each row, and the charge put in that may yet be lost.

    The cell is equally full at each of `fulls`. So whatever the counter gained between two of them
    was not stored, and it is taken off the charge that went in.
    """
    used_ah, charged_ah = log.discharged_ah, charge_in_ah(log.discharged_ah)
    # Counter drift at rest must go somewhere too, so time has a small share.
    progress = charged_ah + 1e-9 * (log.time_s - log.time_s[0]) + 1e-12 * np.arange(len(log))
    closed_ah = np.clip(charged_ah, charged_ah[fulls[0]], charged_ah[fulls[-1]])
    return used_ah - np.interp(progress, progress[fulls], used_ah[fulls]), charged_ah - closed_ah


def charge_efficiency(logs: list[Log], capacity_ah: float, max_v: float) -> float:
    """Charge out over charge in, from one full charge to the next. 1 unless cycles show a loss."""
    shares: list[float] = []
    for log in logs:
        fulls = ends_of_full_charges(log, capacity_ah, max_v)
        in_ah, net_ah = (
            np.diff(charge_in_ah(log.discharged_ah)[fulls]),
            np.diff(log.discharged_ah[fulls]),
        )
        is_deep = in_ah > _DEEP_CYCLE * capacity_ah
        shares.extend(1 + net_ah[is_deep] / in_ah[is_deep])
    typical = float(np.median(shares)) if len(shares) > 1 else 1.0
    return max(typical, 0.5) if typical < 1 - _REAL_LOSS else 1.0
