"""One RC pair from each pulse of steady current that starts at rest."""

from dataclasses import dataclass

import numpy as np

from lookup_tables.analysis.stretches import IDLE_C_RATE, groups, soc_pct
from lookup_tables.logs import Floats, Log
from lookup_tables.logs.arrays import spells

_SMALLEST_C_RATE = 0.05
_LARGEST_SOC_PCT = 25.0
_STEADY_SHARE = 0.05
_SHORTEST_REST_S = 10.0
_RELAXATION_RANGE_S = (290.0, 900.0)
_FEWEST_ROWS = 4
_COLLAPSE_RATIO = 30  # of R1 to R0; beyond it, the cell was running empty
_LONGEST_STEP_S = 120.0


@dataclass(frozen=True)
class Pulse:
    log: str
    start_s: float
    direction: str
    length_s: float
    current_a: float
    soc_pct: float
    temperature_c: float
    end_mohm: float  # the whole drop at its end, over its current
    r0_mohm: float
    r1_mohm: float
    c1_f: float
    parallel_rs_mohm: float
    parallel_rd_mohm: float
    parallel_c_f: float
    rest_r0_mohm: float  # these three are from the interruption, and the relaxation after it
    rest_r1_mohm: float
    rest_c1_f: float


def parallel_form(r0: float, r1: float, c1: float) -> tuple[float, float, float]:
    """Rs', Rd' and C' of the same response, drawn with the capacitor across the source."""
    series, damping = r0 + r1, r0 * (r0 + r1) / r1
    return series, damping, r1 * c1 / (series + damping)


def pulses_of(log: Log, capacity_ah: float) -> list[Pulse]:
    log = log[np.r_[True, np.diff(log.time_s) > 0]]
    is_loaded = np.abs(log.current_a) > max(IDLE_C_RATE * capacity_ah, 1e-3 * np.ptp(log.current_a))
    is_loaded &= log.dt_s < _LONGEST_STEP_S
    loads = sorted(
        spell for way in (1, -1) for spell in spells(is_loaded & (way * log.current_a > 0))
    )
    levels_pct, found = soc_pct(log, capacity_ah), []
    for number, (first, end) in enumerate(loads):
        rested_from = loads[number - 1][1] - 1 if number else 0
        is_rested = first > 0 and (
            not number or log.time_s[first - 1] - log.time_s[rested_from] >= _SHORTEST_REST_S
        )
        if is_rested and abs(levels_pct[end - 1] - levels_pct[first - 1]) < _LARGEST_SOC_PCT:
            next_first = loads[number + 1][0] if number + 1 < len(loads) else len(log)
            on, off = log[first - 1 : end], log[end - 1 : next_first]
            if pulse := _pulse(on, off, float(levels_pct[first - 1]), capacity_ah):
                found.append(pulse)
    return found


def _pulse(on: Log, off: Log, start_pct: float, capacity_ah: float) -> Pulse | None:
    """Each log starts with the row before its edge."""
    current_a = float(np.median(on.current_a[1:]))
    is_steady = np.abs(on.current_a - current_a) < _STEADY_SHARE * abs(current_a)
    if abs(current_a) < _SMALLEST_C_RATE * capacity_ah or is_steady[2:].sum() < 0.9 * len(on) - 2:
        return None
    # After an hour's rest that was logged slowly, the pulse began just before its first row.
    start_s = on.time_s[1] - min(on.dt_s[1:3]) if len(on) > 2 else on.time_s[0]
    length_s = float(on.time_s[-1] - start_s)
    since_s = on.time_s[is_steady] - start_s
    drop_ohm = (on.voltage_v[0] - on.voltage_v[is_steady]) / current_a
    off = off[off.time_s - off.time_s[0] <= _RELAXATION_RANGE_S[1]]
    after_s = off.time_s[1:] - off.time_s[0]
    rest_r0, rest_r1, rest_tau_s = _first_order(
        after_s, (off.voltage_v[1:] - off.voltage_v[0]) / current_a
    )
    if not np.isnan(rest_r1):  # what the rest does not give back is the OCV's own move
        lasting_ohm = (on.voltage_v[0] - off.voltage_v[0]) / current_a - rest_r0 - rest_r1
        drop_ohm -= max(lasting_ohm, 0) * since_s / length_s
    r0, r1, tau_s = _first_order(since_s, drop_ohm)
    if np.isnan(r0) or r0 <= 0 or r1 > _COLLAPSE_RATIO * r0:
        return None
    # A short pulse charges the pair only part of the way.
    is_relaxed = len(after_s) and after_s[-1] >= _RELAXATION_RANGE_S[0]
    rest_r1 = rest_r1 / -np.expm1(-length_s / rest_tau_s) if is_relaxed else np.nan
    series, damping, parallel_f = parallel_form(r0, r1, tau_s / r1)
    return Pulse(
        on.name,
        float(start_s),
        "discharge" if current_a > 0 else "charge",
        length_s,
        current_a,
        start_pct,
        float(on.temperature_c[0]),
        1000 * float(on.voltage_v[0] - on.voltage_v[-1]) / current_a,
        1000 * r0,
        1000 * r1,
        tau_s / r1,
        1000 * series,
        1000 * damping,
        parallel_f,
        1000 * rest_r0,
        1000 * rest_r1,
        rest_tau_s / rest_r1,
    )


def _first_order(since_s: Floats, rise_ohm: Floats) -> tuple[float, float, float]:
    """The step, and the amplitude and time constant of the exponential that follows it."""
    from scipy.optimize import minimize_scalar  # slow to import

    edge_ohm = float(rise_ohm[0]) if len(since_s) else np.nan
    if len(since_s) < _FEWEST_ROWS:
        return edge_ohm, np.nan, np.nan

    def fitted(log_tau: float) -> tuple[float, Floats]:
        shapes = np.c_[np.ones(len(since_s)), -np.expm1(-since_s / np.exp(log_tau))]
        sizes = np.asarray(np.linalg.lstsq(shapes, rise_ohm)[0], float)
        return float(np.sum((rise_ohm - shapes @ sizes) ** 2)), sizes

    bounds = np.log([max(2 * since_s[0], since_s[-1] / 50, 1e-3), 10 * since_s[-1]])
    # Bounded search finds only a local minimum, and a real cell has several time constants.
    tries = np.linspace(bounds[0], bounds[1], 9)
    best = int(np.argmin([fitted(attempt)[0] for attempt in tries]))
    bounds = tries[[max(best - 1, 0), min(best + 1, len(tries) - 1)]]
    log_tau = minimize_scalar(lambda it: fitted(it)[0], bounds=bounds, method="bounded").x
    start_ohm, amplitude = map(float, fitted(log_tau)[1])
    if amplitude <= 1e-6 * abs(edge_ohm):
        return edge_ohm, np.nan, np.nan
    # By the first row, the pair has already begun to charge.
    step_ohm = min(edge_ohm, start_ohm)
    return step_ohm, start_ohm + amplitude - step_ohm, float(np.exp(log_tau))


def by_temperature(pulses: list[Pulse]) -> list[list[Pulse]]:
    """Groups from the coldest up, each in order of SOC."""
    places = groups([it.temperature_c for it in pulses])
    return [sorted((pulses[n] for n in place), key=lambda pulse: pulse.soc_pct) for place in places]
