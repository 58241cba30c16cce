"""The gauge's error on measured discharges from full, in the cases that make gauging hard."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from hil.reference import count_charge, textbook_ekf
from hil.replay import replay
from hil.score.cycles import (
    Figures,
    Play,
    charge_ends,
    forecast_figures,
    of_what_is_given,
    score_cycles,
)
from hil.score.display import DisplayTruth
from hil.score.figures import rms
from lookup_tables.cell import Cell
from lookup_tables.errors import InputError
from lookup_tables.logs import Floats, Log
from lookup_tables.logs.log import each_second
from lookup_tables.model import respond, simulate
from lookup_tables.pack import Pack

__all__ = ["SCENARIOS", "Figures", "Score", "means", "score"]

SCENARIOS = ("full", "boot", "offset")
_LATE = "late_offset"
_BOOT_SHARES = (0.15, 0.40, 0.65)
_UNSCORED_S = 300  # The time after a boot that is not scored.
_OFFSET_C_RATE = 0.05
_IDLE_C_RATE = 1 / 60
_LEAD_IN_S = 10
_LEAST_FULL_PCT, _FULL_MARGIN_V = 90, 0.02
_SLOW_STEP_S = 5
_CURVE_POINTS = 600


@dataclass(frozen=True)
class Score:
    name: str
    temperature_c: float  # at the start
    figures: Figures  # a rival's are under keys such as "counter boot"
    curves: dict[str, list[float]] = field(default_factory=dict, repr=False)  # of the full start


def score(
    cell: Cell,
    log: Log,
    textbook_cell: Cell | None = None,
    *,
    pack: Pack | None = None,
    true_capacity_ah: float | None = None,
    ends_empty: bool = False,
    play: Play | None = None,
) -> Score:
    """docs/accuracy.md defines each figure. `textbook_cell` is a one-pair fit of the cell.

    `true_capacity_ah` is one cell's, if it is not the model's. With `ends_empty`, the energy and
    the range are scored even though the log stops above the cut-off voltage. `play` runs
    another gauge than ours, such as `bench.runner.play`.
    """
    pack = pack or Pack()
    is_ours, play = not play, play or partial(replay, cell, pack=pack)
    if true_capacity_ah is not None and not 0 < true_capacity_ah < np.inf:
        raise InputError(
            f"The true capacity is {true_capacity_ah:g}, where a positive one belongs."
        )
    capacity_ah = (true_capacity_ah or cell.capacity_ah) * pack.parallel
    if len(full_rows := charge_ends(log, cell, pack, capacity_ah)):
        _refuse_unless_full(cell, log, pack)
        figures = score_cycles(cell, log, pack, capacity_ah, full_rows, play)
        return Score(log.name, float(log.temperature_c[0]), figures)
    run = _each_second(log, capacity_ah)
    _refuse_unless_full(cell, log, pack)
    ends_empty = ends_empty or _ends_at_cut_off(log, run, pack.series * cell.limits.min_v)
    true_pct = 100 - 100 * run.discharged_ah / capacity_ah
    blind = replace(run, charge_ah=None)
    cases, curves = [], {}
    for scenario, first, offset_a in _cases(len(run), capacity_ah):
        seen = replace(blind, current_a=run.current_a + offset_a)[first:]
        scored, trace = slice(_UNSCORED_S if first else 0, None), play(seen)
        error, sigma = (trace["soc_pct"] - true_pct[first:])[scored], trace["soc_sigma_pct"][scored]
        figures = {scenario: rms(error), "sigma": float(sigma.mean())}
        figures["within_3_sigma_pct"] = 100 * float(np.mean(np.abs(error) <= 3 * sigma))
        if scenario == "full" and ends_empty:
            figures |= forecast_figures(trace)
        if scenario == "full":
            figures |= DisplayTruth(run, true_pct, cell, pack, ends_empty).figures(trace)
            rows = slice(None, None, len(run) // _CURVE_POINTS + 1)
            curves["Time, s"] = (run.time_s - run.time_s[0])[rows].tolist()
            curves["SOC error, points"] = error[rows].tolist()
        if scenario == _LATE:  # it is a fault, which the sigma does not promise to cover
            late = {scenario: rms(error), "late_within_3_sigma_pct": figures["within_3_sigma_pct"]}
            cases.append(of_what_is_given(late, trace))
            continue
        rivals = {"counter": count_charge(cell, seen, pack)}
        if textbook_cell and pack.series == pack.parallel == 1:
            rivals["textbook"] = textbook_ekf(textbook_cell, seen)
        for name, soc_pct in rivals.items():
            figures[f"{name} {scenario}"] = rms((soc_pct - true_pct[first:])[scored])
        cases.append(of_what_is_given(figures, trace))
    if is_ours:
        mean_cell = blind if pack.series == pack.parallel == 1 else pack.cell_log(blind)
        error_v = simulate(cell, mean_cell).voltage_v - mean_cell.voltage_v
        cases.append({"voltage_mv": 1000 * rms(error_v)})
    return Score(log.name, float(run.temperature_c[0]), means(cases), curves)


def _refuse_unless_full(cell: Cell, log: Log, pack: Pack) -> None:
    """The first load is taken to have lasted, and the model to be a little off, to be lenient."""
    first = log[np.argmax(log.voltage_v > 0) :][:1]
    ones = np.ones(2)
    load_a = max(first.current_a[0], 0) / pack.parallel
    held = Log("", np.array([0, _UNSCORED_S]), load_a * ones, ones, first.temperature_c[0] * ones)
    least_v = respond(cell, held, _LEAST_FULL_PCT * ones).voltage_v[-1] - _FULL_MARGIN_V
    if (first_v := first.voltage_v[0] / pack.series) < least_v:
        raise InputError(
            f"{log.name}: it starts at {first_v:.2f} V a cell, which is not full, so its true SOC "
            "is not known. bms check takes such logs."
        )


def means(rows: list[Figures]) -> Figures:
    """The mean of each figure, except that a leap is the largest."""
    values = defaultdict(list)
    for row in rows:
        for key, value in row.items():
            values[key].append(value)
    return {
        key: max(value) if key == "display_leap" else float(np.mean(value))
        for key, value in values.items()
    }


def _cases(seconds: int, capacity_ah: float) -> Iterator[tuple[str, int, float | Floats]]:
    yield "full", 0, 0
    for first in (int(share * seconds) for share in _BOOT_SHARES):
        if seconds - first > _UNSCORED_S + 60:
            yield "boot", first, 0
    for sign in (1, -1):
        yield "offset", 0, sign * _OFFSET_C_RATE * capacity_ah
        yield (
            _LATE,
            0,
            np.where(np.arange(seconds) < _UNSCORED_S, 0, sign * _OFFSET_C_RATE * capacity_ah),
        )


def _each_second(log: Log, capacity_ah: float) -> Log:
    """Means over each second, from just before the first load to the last."""
    loaded_s = log.time_s[np.abs(log.current_a) > _IDLE_C_RATE * capacity_ah]
    if len(loaded_s) < 2 or np.ptp(loaded_s) < 60 or log.discharged_ah[-1] <= 0:
        raise InputError(f"{log.name}: to be scored, it must be a discharge of a minute or more.")
    log = log[np.diff(log.time_s, prepend=-np.inf) > 0]
    edges_s = each_second(log.name, max(log.time_s[0], loaded_s[0] - _LEAD_IN_S), loaded_s[-1])

    def mean(values: Floats) -> Floats:
        # The loaded row that ends a slowly logged soak must not reach back into it.
        held = np.where(log.dt_s > _SLOW_STEP_S, np.roll(values, 1), values)
        return np.diff(np.interp(edges_s, log.time_s, np.cumsum(held * log.dt_s)))

    signals = mean(log.current_a), mean(log.voltage_v), mean(log.temperature_c)
    counter_ah = np.interp(edges_s[1:], log.time_s, log.discharged_ah)
    speed_kmh = None if log.speed_kmh is None else mean(log.speed_kmh)
    return Log(log.name, edges_s[1:], *signals, counter_ah, speed_kmh)


def _ends_at_cut_off(log: Log, run: Log, min_v: float) -> bool:
    """Whether the run stopped the first time that it touched the cut-off."""
    touches_s = log.time_s[log.voltage_v < min_v + 0.01]
    return bool(len(touches_s)) and bool(touches_s[0] > run.time_s[-1] - 30)
