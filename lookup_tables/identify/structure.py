"""The grid and the terms that a set of logs can support."""

import numpy as np

from lookup_tables.cell import Cell, Grid, Hysteresis, Limits, Pair, Saturation
from lookup_tables.identify.records import Record
from lookup_tables.identify.unknowns import with_depletion
from lookup_tables.logs import Floats
from lookup_tables.model import lag
from lookup_tables.model.extrapolation import MOST_TEMPERATURES

# Both ends are steep, so knots crowd there. Resistance is fitted on fewer of them.
SOC_KNOTS_PCT = np.r_[0, 1, 2.5, 5, 7.5, 10:45:5, 47.5, 55:100:5, 97.5, 99, 100]
COARSE_KNOTS_PCT = np.array([0, 2.5, 5, 10, 15, 20, 30, 40, 55, 70, 85, 95, 100])
_CLOSEST_TEMPERATURES_C = 6.0
BEYOND_TESTS_C = 8.0
FIRST_TAUS_S = {0: (), 1: (40.0,), 2: (10.0, 200.0), 3: (4.0, 40.0, 600.0)}
KNEE_PCT = 15.0
_LASTING_S = 60.0
_SLOW_C_RATE = 0.1
_CALM_C_RATE = 0.22  # with a second rate, the drop of a C/5 discharge can be put back
_RELAXING_S = 200.0
_NEARLY_ALL_TENTHS = 8
# One lasting load cannot show it, so it is the geometric mean of the shipped cells whose logs do.
_USUAL_PAIR_KNEE_C_RATE = 0.7
_ENOUGH_S = 60.0  # of any kind of current, to fit a term to it


def first_guess(records: list[Record], capacity_ah: float, pairs: int, limits: Limits) -> Cell:
    """A cell with every term that the logs might show, and flat maps."""
    grid = Grid(SOC_KNOTS_PCT, temperature_knots(records))
    c_rate = np.concatenate([record.log.current_a for record in records]) / capacity_ah
    dt_s = np.concatenate([record.log.dt_s for record in records])

    def seen(rows: np.ndarray) -> bool:
        return bool(dt_s[rows].sum() >= _ENOUGH_S)

    peak = np.abs(c_rate).max()
    charges = seen(c_rate < -0.1) and seen(c_rate > 0.1)
    spans_currents = seen((np.abs(c_rate) > 0.03) & (np.abs(c_rate) < 0.4 * peak)) and peak > 0.5
    turns_round = min(c_rate.clip(min=0) @ dt_s, -c_rate.clip(max=0) @ dt_s) > 0.1 * 3600
    heats = seen(np.abs(c_rate) > 2) and len(grid.temperature_c) > 1
    r_ohm = np.full(grid.shape, 0.03 / capacity_ah)
    has_one_load = hides_its_knee(records, capacity_ah)
    pair_knee_a = (_USUAL_PAIR_KNEE_C_RATE if has_one_load else 0.4) * capacity_ah
    cell = Cell(
        "",
        capacity_ah,
        grid,
        np.tile(np.interp(grid.soc_pct, [0, 100], [limits.min_v, limits.max_v]), (len(r_ohm), 1)),
        r_ohm,
        limits,
        tuple(Pair(tau_s, r_ohm) for tau_s in FIRST_TAUS_S[pairs]),
        r_ohm if charges else None,
        Saturation(0.4 * capacity_ah, r_ohm, pair_knee_a) if spans_currents else None,
        Hysteresis(4.0, np.zeros(grid.shape)) if turns_round else None,
        0.3 if heats else 0.0,
    )
    return with_depletion(cell, 100, 4, 0.04) if spans_currents and not has_one_load else cell


def hides_its_knee(records: list[Record], capacity_ah: float) -> bool:
    """Whether the cell was emptied at just one load, and not slowly, as in a pulse test.

    Nothing then shows how the fall near empty grows with the load.
    """
    logs = [record.log for record in records]
    lasting_a = np.concatenate([lag(log.current_a, log.dt_s / _LASTING_S) for log in logs])
    is_low = np.concatenate([record.soc_pct < KNEE_PCT for record in records])
    moved_as = np.concatenate([log.current_a.clip(min=0) * log.dt_s for log in logs]) * is_low
    if not moved_as.any():
        return False
    low_a, high_a = np.percentile(lasting_a, [10, 90], weights=moved_as, method="inverted_cdf")
    return bool(high_a < 2 * low_a and low_a > _SLOW_C_RATE * capacity_ah)


def shows_the_ocv(records: list[Record], capacity_ah: float) -> bool:
    """Whether the cell rested, or carried little, in nearly every tenth of its charge."""
    lasting_a = [
        lag(np.abs(record.log.current_a), record.log.dt_s / _RELAXING_S) for record in records
    ]
    is_calm = np.concatenate(lasting_a) < _CALM_C_RATE * capacity_ah
    return len(np.unique(_tenths(records)[is_calm])) >= _NEARLY_ALL_TENTHS


def has_varied_loads(records: list[Record], capacity_ah: float) -> bool:
    """One steady current cannot tell the OCV from the resistance."""
    tenths = _tenths(records)
    c_rates = np.concatenate([record.log.current_a for record in records]) / capacity_ah
    return bool(np.mean([np.ptp(c_rates[tenths == it]) > 0.05 for it in np.unique(tenths)]) >= 0.3)


def _tenths(records: list[Record]) -> Floats:
    return np.asarray(np.concatenate([record.soc_pct for record in records]).clip(0, 99.9) // 10)


def tested_c(records: list[Record]) -> tuple[float, float]:
    """The coldest and the hottest that the cell was while current flowed."""
    all_c = np.concatenate([record.log.temperature_c for record in records])
    moved = (
        np.concatenate([np.abs(record.log.current_a) * record.weight_s for record in records])
        + 1e-12
    )
    coldest_c, warmest_c = np.percentile(all_c, [1, 99], weights=moved, method="inverted_cdf")
    return float(coldest_c), float(warmest_c)


def hottest_c(records: list[Record]) -> float:
    all_c = np.concatenate([record.log.temperature_c[record.weight_s > 0] for record in records])
    return float(np.percentile(all_c, 99.8))


def temperature_knots(records: list[Record]) -> Floats:
    """One at each test's ambient, then more wherever the cell spent time far from any."""
    starts_c = np.round([record.log.temperature_c[0] for record in records])
    all_c = np.concatenate([record.log.temperature_c[record.weight_s > 0] for record in records])
    lowest_c, highest_c = np.round(np.percentile(all_c, [0.2, 99.8]))
    values, counts = np.unique(starts_c, return_counts=True)
    visited_c = np.round(np.percentile(all_c, np.arange(5, 100, 5)))
    spacing_c = max(_CLOSEST_TEMPERATURES_C, (highest_c - lowest_c) / MOST_TEMPERATURES)
    knots: list[float] = []
    for candidates, gap_c in (
        (values[np.argsort(-counts, kind="stable")], spacing_c),
        ([lowest_c, highest_c], spacing_c),
        (visited_c, 1.5 * spacing_c),
    ):
        for candidate in candidates:
            if all(abs(candidate - knot) >= gap_c for knot in knots):
                knots.append(float(candidate) + 0.0)
    if len(knots) > 1:  # cells run hotter in use than in tests, and two knots show the trend
        knots.append(max(knots) + BEYOND_TESTS_C + spacing_c)
    return np.sort(knots[:MOST_TEMPERATURES])
