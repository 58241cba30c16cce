"""Several estimators on the same logs, or in the same campaign."""

import re
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from hil.bench import open_bench
from hil.bench.runner import CutShortError
from hil.benchmark import benchmark
from hil.benchmark.estimators import step_instructions
from hil.campaign import Campaign, Setup, run_campaign
from hil.estimator import Estimator, EstimatorError
from hil.score import SCENARIOS, means, score
from hil.targets import Target
from hil.targets.emulator import chip_of
from lookup_tables.cell import Cell
from lookup_tables.errors import InputError
from lookup_tables.files import StrPath
from lookup_tables.logs import Log
from lookup_tables.pack import Pack

OURS = "cellgauge"
_COUNTED_AS = {"error": "failed", "expected": "failed"}
_OF_LOGS = (*SCENARIOS, "first", "learned", "cheap")


@dataclass
class Entry:
    """One estimator's row. Its errors are in SOC points RMS."""

    name: str
    by_scenario: dict[str, float] = field(default_factory=dict)
    by_run: dict[str, dict[str, float]] = field(default_factory=dict)  # for each log or case
    within_3_sigma_pct: float | None = None
    cases: str = ""  # how many of a campaign's passed, failed and were skipped
    step_instructions: int | None = None
    problem: str = ""  # what stopped it
    trip_s: dict[str, float] = field(default_factory=dict)  # the longest in each matrix of trials
    curves: dict[str, dict[str, list[float]]] = field(default_factory=dict)  # by log or case


def compare_on_logs(
    estimators: list[Estimator],
    logs: list[Log],
    cell: Cell,
    pack: Pack | None = None,
    setup: Setup = Setup(Target.MICROPYTHON),  # noqa: B008
    on_entry: Callable[[], None] = lambda: None,
    port: str | None = None,
) -> list[Entry]:
    """Our gauge comes first. The logs and the scenarios are those of `score`.

    A `port` is that of the adapter among the estimators, or else of a board that is compared too.
    """

    def measure(entry: Entry, own: Setup) -> None:
        if own != setup:
            with open_bench(
                own.where, cell, pack, None, own.timeout_s, None, own.estimator
            ) as bench:
                scores = [score(cell, log, pack=pack, play=bench.runner.play) for log in logs]
        else:
            scores = [score(cell, log, pack=pack) for log in logs]
        overall = means([each.figures for each in scores])
        entry.by_scenario = _errors_among(overall)
        names = _told_apart([each.name for each in scores])
        entry.by_run = {
            name: _errors_among(each.figures) for name, each in zip(names, scores, strict=True)
        }
        entry.curves = {name: each.curves for name, each in zip(names, scores, strict=True)}
        entry.within_3_sigma_pct = overall.get("within_3_sigma_pct")

    return _entries(estimators, measure, cell, setup, on_entry, port)


def compare_in_campaign(
    estimators: list[Estimator],
    campaign: Campaign,
    folder: StrPath,
    setup: Setup = Setup(Target.MICROPYTHON),  # noqa: B008
    on_entry: Callable[[], None] = lambda: None,
    port: str | None = None,
) -> list[Entry]:
    """Each one's own report goes in a folder within `folder`. A scenario is one [[matrix]]."""

    def measure(entry: Entry, own: Setup) -> None:
        own_folder = Path(folder, re.sub(r"[^\w+-]+", "_", entry.name))
        results = run_campaign(campaign, replace(own, keeps_curves=True), own_folder)
        errors, inside_pct = defaultdict(list), []
        for result in (result for result in results if "rmse" in result.figures):
            matrix, entry.curves[result.name] = result.name.partition("/")[0], result.curves
            if "trip_s" in result.figures:
                entry.trip_s[matrix] = max(entry.trip_s.get(matrix, 0), result.figures["trip_s"])
                continue
            errors[matrix].append(result.figures["rmse"])
            entry.by_run[result.name] = {"error": result.figures["rmse"]}
            if "within_3_sigma_pct" in result.figures:
                inside_pct.append(result.figures["within_3_sigma_pct"])
        entry.by_scenario = {name: float(np.mean(values)) for name, values in errors.items()}
        entry.within_3_sigma_pct = float(np.mean(inside_pct)) if inside_pct else None
        statuses = [_COUNTED_AS.get(result.status, result.status) for result in results]
        entry.cases = " / ".join(
            str(statuses.count(kind)) for kind in ("passed", "failed", "skipped")
        )
        stopped = [
            r.reasons[0] for r in results if r.status in ("failed", "error") and not r.figures
        ]
        entry.problem = stopped[0] if stopped else ""

    return _entries(estimators, measure, campaign.cases[0].cell, setup, on_entry, port)


def _entries(
    estimators: list[Estimator],
    measure: Callable[[Entry, Setup], None],
    cell: Cell,
    setup: Setup,
    on_entry: Callable[[], None],
    port: str | None,
) -> list[Entry]:
    adapters = [estimator for estimator in estimators if estimator.is_adapter]
    if port and len(adapters) > 1:
        raise InputError("--port serves one adapter. Give the others a command or a channel.")
    setups = [setup] + [
        replace(setup, estimator=each, where=port if port and each.is_adapter else setup.where)
        for each in estimators
    ]
    names = [OURS, *(estimator.name for estimator in estimators)]
    if port and not adapters:
        setups, names = [*setups, replace(setup, where=port)], [*names, port]
    entries = list(map(Entry, _told_apart(names)))
    for entry, own in zip(entries, setups, strict=True):
        try:
            measure(entry, own)
            if chip_of(own.where) and own.estimator not in adapters:
                entry.step_instructions = _cost(own.estimator, cell, setup)
        except (EstimatorError, CutShortError) as error:
            entry.problem = str(error)
        on_entry()
    return entries


def _cost(estimator: Estimator | None, cell: Cell, setup: Setup) -> int:
    target = Target(setup.where)
    if estimator:
        return step_instructions(estimator, cell, setup.timeout_s, target)
    figures = benchmark(target, cell, None, setup.timeout_s, has_baselines=False, has_loop=False)
    return int(figures["step_instructions"] or 0)


def _errors_among(figures: dict[str, float]) -> dict[str, float]:
    return {key: figures[key] for key in _OF_LOGS if key in figures}


def _told_apart(names: list[str]) -> list[str]:
    counts = [names[: place + 1].count(name) for place, name in enumerate(names)]
    return [name if n == 1 else f"{name} ({n})" for name, n in zip(names, counts, strict=True)]
