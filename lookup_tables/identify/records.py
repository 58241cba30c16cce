"""Logs made ready for fitting: thinned, weighted, and placed on the SOC axis."""

from dataclasses import dataclass

import numpy as np

from lookup_tables.cell import Cell
from lookup_tables.identify.thinning import GAP_S, thin
from lookup_tables.logs import Floats, Log
from lookup_tables.marks import spells
from lookup_tables.model import respond

_HEAVIEST_ROW_S = 10.0  # so that hours of rest do not outweigh a drive
_FULL_MARGIN_V = 0.015
_TAPER_END_C_RATE = 0.07
_LOOKS_FULL_PCT = 96.0


@dataclass(frozen=True)
class Source:
    """A log, and what it does not say itself."""

    log: Log
    start_soc_pct: float | None = None
    weight: float = 1.0


@dataclass(frozen=True)
class Record:
    log: Log
    soc_pct: Floats
    weight_s: Floats
    is_placed: bool  # otherwise its start SOC is a guess, which the fit improves


def swing_ah(log: Log) -> float:
    return float(np.ptp(log.discharged_ah))


def rmse_mv(cell: Cell, records: list[Record]) -> float:
    errors_v = [it.log.voltage_v - respond(cell, it.log, it.soc_pct).voltage_v for it in records]
    weights_s = np.concatenate([it.weight_s for it in records]) + 1e-12
    return float(1000 * np.sqrt(np.average(np.concatenate(errors_v) ** 2, weights=weights_s)))


def make_records(sources: list[Source], capacity_ah: float, max_v: float) -> list[Record]:
    logs = [thin(source.log, capacity_ah) for source in sources]
    widest = max(logs, key=swing_ah)
    records = []
    for source, log in zip(sources, logs, strict=True):
        used_pct = 100 * log.discharged_ah / capacity_ah
        fulls = _ends_of_full_charges(log, capacity_ah, max_v)
        is_placed = True
        if source.start_soc_pct is not None:
            soc_pct = source.start_soc_pct - used_pct
        elif len(fulls):
            # Counters drift, so every full charge sets the scale anew.
            soc_pct = 100 - used_pct + np.interp(log.time_s, log.time_s[fulls], used_pct[fulls])
        else:
            highest_start_pct = 100 + used_pct.min()
            guess_pct = _start_soc_pct(source.log, widest, capacity_ah)
            is_placed = log is widest or guess_pct >= _LOOKS_FULL_PCT
            soc_pct = highest_start_pct - used_pct
            if not is_placed:
                soc_pct = min(max(guess_pct, used_pct.max()), highest_start_pct) - used_pct
        weight_s = np.where(log.dt_s > GAP_S, 0, np.minimum(log.dt_s, _HEAVIEST_ROW_S))
        records.append(Record(log, soc_pct, source.weight * weight_s, is_placed))
    return records


def _ends_of_full_charges(log: Log, capacity_ah: float, max_v: float) -> np.ndarray:
    """The last row of each taper that held the top voltage down to a small current."""
    is_held = (log.voltage_v > max_v - _FULL_MARGIN_V) & (log.current_a < 0)
    held = np.array(spells(is_held), int).reshape(-1, 2)
    first, last = held[:, 0], held[:, 1] - 1
    is_long = log.time_s[last] - log.time_s[first] > 120
    # A slow charge that only touches the top may be far from full.
    tapers = log.current_a[last] > 0.7 * log.current_a[first]
    is_small = -log.current_a[last] < _TAPER_END_C_RATE * capacity_ah
    return np.asarray(last[is_long & tapers & is_small])


def _start_soc_pct(log: Log, widest: Log, capacity_ah: float) -> float:
    """Read the first voltage off the curve of the log that spans the most charge."""
    curve_v = widest.voltage_v + _step_resistance_ohm(widest) * widest.current_a
    curve_pct = 100 - 100 * (widest.discharged_ah - widest.discharged_ah.min()) / capacity_ah
    is_falling = widest.current_a >= 0
    if not is_falling.any():
        is_falling[:] = True
    start_v = log.voltage_v[0] + _step_resistance_ohm(log[:3000]) * log.current_a[0]
    # Sorting each column alone gives a rising curve, however noisy the log.
    return float(np.interp(start_v, np.sort(curve_v[is_falling]), np.sort(curve_pct[is_falling])))


def _step_resistance_ohm(log: Log) -> float:
    stride = max(1, round(1 / max(float(np.median(log.dt_s)), 0.01)))
    step_a, step_v = np.diff(log.current_a[::stride]), np.diff(log.voltage_v[::stride])
    return max(0.0, float(-(step_a @ step_v) / (step_a @ step_a + 1e-12)))
