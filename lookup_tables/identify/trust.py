"""How far a fit can be trusted: trial fits that leave data out, and where there was none."""

from collections import defaultdict
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np
from threadpoolctl import threadpool_limits

from lookup_tables.cell import MAX_PAIRS, Cell, Grid, Pair
from lookup_tables.identify.fit import Fit
from lookup_tables.identify.least_squares import Step
from lookup_tables.identify.records import Record, rmse_mv, swing_ah
from lookup_tables.identify.structure import FIRST_TAUS_S, temperature_knots
from lookup_tables.identify.template import with_pairs
from lookup_tables.logs import Floats
from lookup_tables.model import on_grid

SOC_EDGES_PCT = np.arange(0, 101, 5.0)
_BAND_C = 5.0
_ONE_LOG_IN = 3
_STRETCHES, _ONE_STRETCH_IN = 40, 5
_TURNS = 2


@dataclass(frozen=True)
class Order:
    pairs: int
    fitted_mv: float
    held_out_mv: float


@dataclass(frozen=True)
class Trust:
    held_out_logs: list[str]  # if there are none, stretches of every log were left out
    orders: list[Order]  # one for each count of RC pairs, from none
    temperature_edges_c: Floats
    seen_s: Floats  # a row for each band of temperature, and a column for each of SOC


def assess(fit: Fit, on_step: Callable[[], None] = lambda: None) -> Trust:
    """Fit each order to part of the logs, and score it on the rest."""
    records = [record for record in fit.records if record.weight_s.any()]
    left_out = _held_out_logs(records)
    if left_out:
        kept = [record for n, record in enumerate(records) if n not in left_out]
        held = [records[n] for n in left_out]
    else:
        kept, held = (
            [_stretches(record, is_held) for record in records] for is_held in (False, True)
        )

    def trial(pairs: int) -> Order:
        cell = _refitted(fit, pairs, kept)
        on_step()
        return Order(pairs, rmse_mv(cell, kept), rmse_mv(cell, held))

    with threadpool_limits(1), ThreadPoolExecutor(2) as pool:
        orders = list(pool.map(trial, range(MAX_PAIRS + 1)))
    return Trust([records[n].log.name for n in left_out], orders, *_coverage(records))


def _held_out_logs(records: list[Record]) -> list[int]:
    """Whole logs are the sterner test, where a temperature has enough to spare some."""
    groups = defaultdict(list)
    for number in sorted(range(len(records)), key=lambda n: -swing_ah(records[n].log)):
        groups[round(np.percentile(records[number].log.temperature_c, 5) / 10)].append(number)
    return sorted(n for group in groups.values() for n in group[_ONE_LOG_IN - 1 :: _ONE_LOG_IN])


def _stretches(record: Record, is_held: bool) -> Record:
    stretch = np.floor(_STRETCHES * np.cumsum(record.weight_s) / record.weight_s.sum())
    is_left_out = stretch % _ONE_STRETCH_IN == _ONE_STRETCH_IN // 2
    return replace(record, weight_s=record.weight_s * (is_left_out == is_held))


def _refitted(fit: Fit, pairs: int, records: list[Record]) -> Cell:
    """Every map and time constant is found anew, in fewer rounds than the whole fit had."""
    prior = fit.prior
    if prior.template:
        cell = with_pairs(prior.template, pairs)
        prior = replace(prior, template=cell)
    else:
        cell = on_grid(fit.cell, Grid(fit.cell.grid.soc_pct, temperature_knots(fit.records)))
        share_ohm = sum((pair.r_ohm for pair in cell.pairs), 0.1 * cell.r0_ohm) / max(pairs, 1)
        cell = replace(cell, pairs=tuple(Pair(it, share_ohm) for it in FIRST_TAUS_S[pairs]))
    for turns in [True] * (_TURNS if pairs else 1) + [False]:
        cell = Step(
            cell, records, replace(prior, frees_drifts=False), turns, only_taus=True
        ).solve()[0]
    return cell


def _coverage(records: list[Record]) -> tuple[Floats, Floats]:
    all_c = np.concatenate([record.log.temperature_c for record in records]).clip(-60, 100)
    soc_pct = np.concatenate([record.soc_pct for record in records]).clip(0, 100)
    dt_s = np.concatenate([record.log.dt_s * (record.weight_s > 0) for record in records])
    # Bands centre on round temperatures, and always span those of ordinary use.
    first, last = round(min(all_c.min(), -20) / _BAND_C), round(max(all_c.max(), 45) / _BAND_C)
    edges_c = _BAND_C * (np.arange(first, last + 2) - 0.5)
    return edges_c, np.histogram2d(all_c, soc_pct, [edges_c, SOC_EDGES_PCT], weights=dt_s)[0]
