"""The capacity and the resistance that a stretch's voltage implies, and how surely.

With the model's drop added back, the voltage must follow the OCV as the charge is counted. Each
capacity and each start SOC is tried, by generalised least squares. The covariance holds the model's
lasting errors, so rests count for more than loads, and the steep ends for more than the middle.
"""

from dataclasses import dataclass

import numpy as np

from hil.score.check.stretches import Stretch
from lookup_tables.cell import Cell, uncertainty_of
from lookup_tables.chemistries.spread import KNOTS_PCT, discharge_curve_v
from lookup_tables.logs import Floats, Log
from lookup_tables.model import Position, respond, used_pct

SHARES = 2 ** np.linspace(-3, 3, 145)  # of the model's capacity
_STARTS_PCT = np.arange(0, 100.1, 0.5)
_BINS = 40
_LEAST_OCV_SIGMA_V = 0.008
_SENSOR_SIGMA_V = 0.003
_OCV_CORRELATION_PCT = 20.0
_KNEE_SIGMA_PCT = 1.0
_DROP_SIGMA = 0.25  # of the modelled drop: one part lasts, and one comes and goes
_OVERRUN_V_PER_PCT = 0.05  # a count beyond full or empty costs as much as this error
_LEAST_STEP_V = 0.002  # for a step to show the resistance


@dataclass(frozen=True)
class Profile:
    cost: Floats  # chi-square at each of SHARES, from its best start
    start_pct: Floats  # that start
    log_determinant: float  # of the covariance, relative to the voltage: the cost of vagueness
    resistance_share: float | None  # of the model's, if the load ever stepped


def profile_of(cell: Cell, stretch: Stretch, voltage_gain_sigma: float) -> Profile:
    log, soc_pct = stretch.cell_log, stretch.soc_pct
    used = used_pct(cell, log.counted_ah)
    for _ in range(2):  # the drop depends on the SOC, and the gauge's is off if the capacity is
        profile = _along(cell, log, used, soc_pct, voltage_gain_sigma)
        best = profile.cost.argmin()
        soc_pct = (profile.start_pct[best] - used / SHARES[best]).clip(0, 100)
    return profile


def _along(cell: Cell, log: Log, used: Floats, soc_pct: Floats, gain_sigma: float) -> Profile:
    response = respond(cell, log, soc_pct)
    drop_v = response.instant_v + response.pair_v.sum(axis=1)
    resistance_share = _resistance_share(drop_v, log)
    drop_v = drop_v * (resistance_share or 1)
    at = Position(cell.grid, soc_pct, log.temperature_c)
    hysteresis_v = response.open_circuit_v - at.read(cell.ocv_v)

    # Bins are even in the time and the charge together, so neither a rest nor a ride has them all.
    dt_s = log.dt_s + 1e-9
    flowed = np.cumsum(np.abs(log.current_a) * dt_s) + 1e-9
    progress = (np.cumsum(dt_s) / dt_s.sum() + flowed / flowed[-1]) / 2
    bins = np.unique(np.minimum(progress * _BINS, _BINS - 1).astype(int), return_inverse=True)[1]

    def binned(values: Floats) -> Floats:
        return np.asarray(np.bincount(bins, values * dt_s) / np.bincount(bins, dt_s))

    ocv_v, drop, soc = (
        binned(log.voltage_v + drop_v - hysteresis_v),
        binned(drop_v),
        binned(soc_pct),
    )
    sigma_v = np.hypot(binned(at.read(uncertainty_of(cell).ocv_v)), _LEAST_OCV_SIGMA_V)
    sigma_v = np.hypot(sigma_v, binned(np.abs(hysteresis_v)) / 2)
    # Where the OCV is steep, an error of a point or two in the place of its knee is many mV.
    curve_v = discharge_curve_v(cell)
    read_pct = np.interp(ocv_v, curve_v, KNOTS_PCT)
    above_v, below_v = (np.interp(read_pct + it, KNOTS_PCT, curve_v) for it in (2, -2))
    sigma_v = np.hypot(sigma_v, (above_v - below_v) / 4 * _KNEE_SIGMA_PCT)
    is_near = np.exp(-np.abs(soc[:, None] - soc) / _OCV_CORRELATION_PCT)
    covariance = (
        np.outer(sigma_v, sigma_v) * (1 + is_near)
        + gain_sigma**2 * np.outer(ocv_v, ocv_v)
        + _DROP_SIGMA**2 * np.outer(drop, drop) * (1 + is_near)
        + np.diag(_SENSOR_SIGMA_V**2 + (sigma_v / 4) ** 2 + (_DROP_SIGMA / 4 * drop) ** 2)
    )
    whiten = np.linalg.inv(np.linalg.cholesky(covariance))
    tried_pct = _STARTS_PCT[:, None] - binned(used) / SHARES[:, None, None]
    inside_pct = tried_pct.clip(0, 100)
    modelled_v = _OVERRUN_V_PER_PCT * (tried_pct - inside_pct)
    knots_pct = cell.grid.soc_pct
    for place, temperature_c in enumerate(binned(log.temperature_c)):
        curve = Position(cell.grid, knots_pct, np.full(len(knots_pct), temperature_c))
        modelled_v[..., place] += np.interp(
            inside_pct[..., place], knots_pct, curve.read(cell.ocv_v)
        )
    cost = np.square((ocv_v - modelled_v) @ whiten.T).sum(axis=2)
    # Relative, so that fits with different counts of cells in series can be compared.
    log_determinant = float(np.linalg.slogdet(covariance / np.mean(log.voltage_v) ** 2)[1])
    start_pct = _STARTS_PCT[cost.argmin(axis=1)]
    return Profile(cost.min(axis=1), start_pct, log_determinant, resistance_share)


def _resistance_share(drop_v: Floats, log: Log) -> float | None:
    """From the largest steps, by a median, since a logger may read the two at different moments."""
    modelled, measured = np.diff(drop_v), -np.diff(log.voltage_v)
    step_a = np.abs(np.diff(log.current_a))
    is_large = (step_a > step_a.max(initial=0) / 5) & (np.abs(modelled) > _LEAST_STEP_V)
    if not is_large.any():
        return None
    share = float(np.median(measured[is_large] / modelled[is_large]))
    return share if share > 0 else None
