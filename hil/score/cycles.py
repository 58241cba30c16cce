"""The gauge's error over several discharges and charges, during which it learns the cell."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from hil.score.display import DisplayTruth
from hil.score.figures import range_figures, rms
from hil.trace import Trace
from lookup_tables.cell import Cell
from lookup_tables.identify.charges import Rows, count_from_full, ends_of_full_charges
from lookup_tables.logs import Log
from lookup_tables.pack import Pack

Figures = dict[str, float]
Play = Callable[[Log], Trace]  # runs a new gauge on a log
_CHEAP_GAIN = 1.02
_CHEAP_OFFSET_C_RATE = 0.02
_LONGEST_ROW_S = 60.0  # a gap in the log counts for no more than this
_LEAST_CYCLE = 0.1  # of the capacity
_IDLE_C_RATE = 1 / 60
_NEAR_CUT_OFF_V = 0.1  # a mean over a second stays above the dip that stopped the cycler
_ENDING_S = 30.0
_NEEDS = {
    "late_within_3_sigma_pct": "soc_sigma_mpct",
    "sigma": "soc_sigma_mpct",
    "within_3_sigma_pct": "soc_sigma_mpct",
    "energy_pct": "energy_mwh",
    "stranded": "display_soc_mpct",
}


def charge_ends(log: Log, cell: Cell, pack: Pack, capacity_ah: float) -> Rows:
    """The row at which each charge from well below full ends. `capacity_ah` is the pack's."""
    per_cell = replace(log, voltage_v=log.voltage_v / pack.series)
    fulls = ends_of_full_charges(per_cell, capacity_ah, cell.limits.max_v)
    used_ah = log.discharged_ah
    depths_ah = [np.ptp(it) for it in np.split(used_ah, fulls + 1)[:-1]]
    return fulls[np.array(depths_ah, float) > _LEAST_CYCLE * capacity_ah]


def score_cycles(
    cell: Cell, log: Log, pack: Pack, capacity_ah: float, full_rows: Rows, play: Play
) -> Figures:
    """The log starts full, and is full again at each of `full_rows`. See docs/accuracy.md."""
    true_pct = 100 - 100 * count_from_full(log, np.r_[0, full_rows])[0] / capacity_ah
    blind, weights_s = replace(log, charge_ah=None), np.minimum(log.dt_s, _LONGEST_ROW_S)
    trace = play(blind)
    error, sigma = trace["soc_pct"] - true_pct, trace["soc_sigma_pct"]
    figures = {
        "first": rms(error[: full_rows[0]], weights_s[: full_rows[0]]),
        "within_3_sigma_pct": 100 * float(np.average(abs(error) <= 3 * sigma, weights=weights_s)),
    }
    if len(full_rows) > 1 and weights_s[full_rows[1] + 1 :].any():
        later = slice(full_rows[1], None)
        cheap_a = _CHEAP_GAIN * log.current_a + _CHEAP_OFFSET_C_RATE * capacity_ah
        cheap_pct = play(replace(blind, current_a=cheap_a))["soc_pct"]
        figures["learned"] = rms(error[later], weights_s[later])
        figures["cheap"] = rms((cheap_pct - true_pct)[later], weights_s[later])
        figures["sigma"] = float(np.average(sigma[later], weights=weights_s[later]))
    figures |= DisplayTruth(log, true_pct, cell, pack).figures(trace)
    lowest_v = pack.series * (cell.limits.min_v + _NEAR_CUT_OFF_V)
    discharges = list(_to_cut_off(trace, full_rows[1:], lowest_v, _IDLE_C_RATE * capacity_ah))
    for key in discharges[0] if discharges else ():
        figures[key] = float(
            np.mean([discharge[key] for discharge in discharges if key in discharge])
        )
    return of_what_is_given(figures, trace)


def of_what_is_given(figures: Figures, trace: Trace) -> Figures:
    """Without those that rest on an output that the estimator lacks."""
    return {key: value for key, value in figures.items() if trace.gives(_NEEDS.get(key, ""))}


def forecast_figures(trace: Trace) -> Figures:
    """The errors of the energy and of any range, for a trace that ends at cut-off."""
    log = trace.log
    used_wh = np.cumsum(log.current_a * log.voltage_v * log.dt_s) / 3600
    error_wh = trace["energy_wh"] - (used_wh[-1] - used_wh)
    return {"energy_pct": 100 * rms(error_wh) / float(used_wh[-1])} | range_figures(trace)


def _to_cut_off(trace: Trace, full_rows: Rows, lowest_v: float, idle_a: float) -> Iterator[Figures]:
    """Each discharge after one of `full_rows` that stopped when it first came near the cut-off."""
    log = trace.log
    for rows in np.split(np.arange(len(log)), full_rows)[1:]:
        loaded = rows[log.current_a[rows] > idle_a]
        low = loaded[log.voltage_v[loaded] < lowest_v]
        if len(low) and log.time_s[loaded[-1]] - log.time_s[low[0]] <= _ENDING_S:
            run = slice(loaded[0], loaded[-1] + 1)
            stranded_pct = float(trace["display_soc_pct"][low[0]])
            yield forecast_figures(Trace(log[run], trace.outputs[run], trace.missing)) | {
                "stranded": stranded_pct
            }
