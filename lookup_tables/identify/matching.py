"""The capacity and each log's start SOC, from reading the logs' voltages off another cell's curve.

Cells differ by 20 points of SOC at a voltage in the middle, and by one or two near either end. So
each reading counts by that measured spread, and by how much of its voltage is the load's.
"""

from dataclasses import dataclass, replace

import numpy as np

from lookup_tables.cell import Cell
from lookup_tables.chemistries import family_of
from lookup_tables.chemistries.spread import KNOTS_PCT, discharge_curve_v
from lookup_tables.identify.records import Record
from lookup_tables.logs import Floats
from lookup_tables.model import respond

_BANDS_PCT = np.array([3, 6, 10, 16, 25, 40, 55, 70, 80, 90, 96])  # each gives a log one reading
_ALIKE_BANDS = 4.0  # how far apart two readings' errors are still alike
_OWN_SHARE = 0.2  # of the variance of a reading, which no other shares
_LEAST_ERROR_V = 0.015
# Under load, a cell's voltage collapses with about this much left, for each volt of its drop.
_EARLY_KNEE_PCT_PER_V = 30.0
_KNEE_PCT = 10.0
_DROP_SHARES = np.array([[0.25], [0.5], [0.75], [1.0], [1.4]])
_LEAST_SIGMA_PCT = 1.0
_UNKNOWN_START_PCT = 50.0
_RESISTANCE_SHARES = (0.1, 10.0)
_LEAST_STEPS_V = 0.02  # with less change in its drop, a log says little about the resistance
_QUICK_STEP_S = 15.0


@dataclass(frozen=True)
class Match:
    records: list[Record]  # each at its best place and the best capacity
    capacity_sigma: float  # as a share
    soc_sigma_pct: Floats  # of where the widest log lies, at each of KNOTS_PCT
    resistance_share: float  # of the template's
    error_v: float  # the mean distance from the template's curve

    @property
    def capacity_ah(self) -> float:
        return self.records[0].capacity_ah


def match(template: Cell, records: list[Record], capacity_sigma: float) -> Match:
    """`template` has the capacity to expect, and `capacity_sigma` is its relative sigma."""
    drops_v = [_drop_v(template, record) for record in records]
    share = _resistance_share(records, drops_v)
    readings = [
        _readings(template, record, share * v) for record, v in zip(records, drops_v, strict=True)
    ]
    owner = np.concatenate([np.full(len(reading), n) for n, reading in enumerate(readings)])
    read_pct, sigma_pct, used_pct = np.concatenate(readings).T

    # Least squares on: read = anchor - stretch * used. The last unknown is the stretch.
    design = np.column_stack([np.eye(len(records))[owner], -used_pct])
    band = np.searchsorted(_BANDS_PCT, read_pct)
    alike = np.exp(-np.abs(np.subtract.outer(band, band)) / _ALIKE_BANDS)
    noise = ((1 - _OWN_SHARE) * alike + _OWN_SHARE * np.eye(len(band))) * np.outer(
        sigma_pct, sigma_pct
    )
    expected = np.array([*(record.anchor_pct if record.is_placed else 50 for record in records), 1])
    sigmas = [
        *(0 if record.is_placed else _UNKNOWN_START_PCT for record in records),
        capacity_sigma,
    ]
    prior = np.diag(np.square(sigmas))
    gain = np.linalg.solve(design @ prior @ design.T + noise, design @ prior).T
    *anchors_pct, stretch = expected + gain @ (read_pct - design @ expected)
    covariance = prior - gain @ design @ prior

    deepest_ah = max(np.ptp(record.used_ah) for record in records)
    capacity_ah = float(f"{max(template.capacity_ah / max(stretch, 0.2), deepest_ah):.4g}")
    placed = [
        within_the_cell(replace(record, anchor_pct=float(anchor_pct), capacity_ah=capacity_ah))
        for record, anchor_pct in zip(records, anchors_pct, strict=True)
    ]
    widest = int(np.argmax([np.ptp(record.used_ah) for record in records]))
    placed[widest] = replace(placed[widest], is_placed=True)
    along = np.zeros((len(KNOTS_PCT), len(expected)))
    along[:, widest], along[:, -1] = 1, (KNOTS_PCT - placed[widest].anchor_pct) / max(stretch, 0.2)
    return Match(
        placed,
        float(np.sqrt(covariance[-1, -1]) / max(stretch, 0.2)),
        np.sqrt(((along @ covariance) * along).sum(axis=1).clip(min=0)),
        share,
        _error_v(template, placed[widest], share * drops_v[widest]),
    )


def within_the_cell(record: Record) -> Record:
    """Where the fit is free to choose, a log does not go past empty or full."""
    if record.is_placed:
        return record
    excess_pct = max(record.soc_pct.max() - 100, min(record.soc_pct.min(), 0))
    return replace(record, anchor_pct=record.anchor_pct - excess_pct)


def _drop_v(template: Cell, record: Record) -> Floats:
    """What the load would take off the template's voltage, at half charge."""
    response = respond(template, record.log, np.full(len(record.log), 50.0))
    return np.asarray(response.instant_v + response.pair_v.sum(axis=1))


def _resistance_share(records: list[Record], drops_v: list[Floats]) -> float:
    is_quick = np.concatenate([record.log.dt_s[1:] < _QUICK_STEP_S for record in records])
    step_v = np.concatenate([np.diff(drop_v) for drop_v in drops_v]) * is_quick
    fall_v = np.concatenate([-np.diff(record.log.voltage_v) for record in records])
    share = (_LEAST_STEPS_V**2 + step_v @ fall_v) / (_LEAST_STEPS_V**2 + step_v @ step_v)
    return float(np.clip(share, *_RESISTANCE_SHARES))


def _readings(template: Cell, record: Record, drop_v: Floats) -> Floats:
    """The surest row in each band: the SOC that it reads, its sigma, and the SOC used by then."""
    curve_v, rested_v = discharge_curve_v(template), record.log.voltage_v + drop_v
    read_pct = np.interp(rested_v, curve_v, KNOTS_PCT)
    high_pct = np.interp(rested_v + _LEAST_ERROR_V + np.abs(drop_v) / 2, curve_v, KNOTS_PCT)
    low_pct = np.interp(rested_v - _LEAST_ERROR_V - np.abs(drop_v) / 2, curve_v, KNOTS_PCT)
    spread_pct = np.interp(read_pct, KNOTS_PCT, family_of(template).soc_pct)
    load_pct = np.maximum(high_pct - read_pct, read_pct - low_pct)
    early_pct = _EARLY_KNEE_PCT_PER_V * drop_v.clip(min=0) * (read_pct < _KNEE_PCT)
    sigma_pct = np.sqrt(spread_pct**2 + load_pct**2 + early_pct**2 + _LEAST_SIGMA_PCT**2)
    read_pct += early_pct * 2 / 3
    band = np.searchsorted(_BANDS_PCT, read_pct)
    rows = [np.argmin(np.where(band == it, sigma_pct, np.inf)) for it in np.unique(band)]
    return np.column_stack([read_pct, sigma_pct, 100 * record.used_ah / template.capacity_ah])[rows]


def _error_v(template: Cell, record: Record, drop_v: Floats) -> float:
    """Rows count by the charge that they move. The knee is left out, where any two cells differ."""
    curve_v = np.interp(record.soc_pct, KNOTS_PCT, discharge_curve_v(template))
    moved_ah = np.abs(np.diff(record.used_ah, prepend=record.used_ah[0]))
    weights = moved_ah * np.where(record.soc_pct > _BANDS_PCT[2], 1, 1e-3) + 1e-12
    errors_v = np.abs(record.log.voltage_v + _DROP_SHARES * drop_v - curve_v)
    return float(np.average(errors_v, axis=1, weights=weights).min())
