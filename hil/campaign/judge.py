"""Running one case on a board, and holding it to its limits."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from bms_core import MISMATCH
from hil.bench import Bench, started
from hil.campaign.case import Case, Result
from hil.campaign.host import HOST, HostBench
from hil.campaign.needs import is_left_unproved, obstacle_to, without_uncheckable
from hil.campaign.play import Played, Player
from hil.campaign.sources import true_cell_of
from hil.estimator import Estimator, EstimatorError
from hil.faults import FaultyLine
from hil.flash import Engine
from hil.link import DEFAULT_TIMEOUT_S, Link
from hil.outcome import Outcome
from hil.plant.life import Life
from hil.report.page import report_page
from hil.targets import Target
from hil.trace import FLAG_BITS
from lookup_tables.errors import InputError
from lookup_tables.logs import Log
from lookup_tables.tables import make_image

PLOTLY_FILE = "plotly.js"  # beside the pages, which would each be 5 MB with their own
_SHOWN_AFTER_S = 120.0  # the display may glide for this long after a charger stops
_NOT_ALWAYS_SCORED = {
    "range_rmse_pct": "It did not drive to cut-off, so the range cannot be scored.",
    "display_rmse": "No discharge ended at cut-off, so the display's error cannot be scored.",
    "display_leap": "It ended within five minutes, so the display's leaps cannot be scored.",
}


@dataclass(frozen=True)
class Setup:
    where: Target | str  # or HOST, or a port
    engine: Engine | None = None
    timeout_s: float = DEFAULT_TIMEOUT_S
    estimator: Estimator | None = None  # in place of our gauge, on a target
    pages_all: bool = True  # else only a case that fails gets a page


def run_case(case: Case, setup: Setup) -> Result:
    """An emulator is started anew for each case, so that none can spoil another."""
    begun_s, line = time.monotonic(), FaultyLine(case.faults, case.seed)
    try:
        with _bench(case, setup, line) as bench:
            if obstacle := obstacle_to(case, bench.runner):
                return Result(case.name, "skipped", [obstacle], seconds=time.monotonic() - begun_s)
            played = Player(case, bench, line).play()
    except InputError as error:
        status = "failed" if isinstance(error, EstimatorError) else "error"
        return Result(case.name, status, [str(error)], seconds=time.monotonic() - begun_s)
    if not np.any(played.outcome.is_scored):
        return Result(case.name, "failed", ["It ended within settle_s, so nothing was scored."])
    limits, skipped = without_uncheckable(case.limits, played.outcome.trace)
    figures = _figures(case, played)
    reasons = list(_failures(replace(case, limits=limits), played, figures))
    verdict = " ".join(
        [f"It is inside {'the other' if skipped else 'each of its'} limits.", *skipped]
    )
    if not reasons and is_left_unproved(case.limits, limits):
        return Result(case.name, "skipped", skipped, figures, time.monotonic() - begun_s)
    has_page = setup.pages_all or reasons
    page = report_page(bench, [played.outcome], reasons, verdict, PLOTLY_FILE) if has_page else ""
    status = "failed" if reasons else "passed"
    return Result(case.name, status, reasons, figures, time.monotonic() - begun_s, page, skipped)


@contextmanager
def _bench(case: Case, setup: Setup, line: FaultyLine) -> Iterator[Bench | HostBench]:
    if setup.where == HOST:
        yield HostBench(case.cell, case.pack)
        return
    image = make_image(case.cell, case.pack)
    with (
        started(setup.where, image, setup.engine, setup.timeout_s, setup.estimator) as (
            port,
            board,
        ),
        Link(port, setup.timeout_s, line) as link,
    ):
        yield Bench(link, case.cell, case.pack, board)


def _learning_figures(case: Case, outcome: Outcome) -> dict[str, float]:
    trace, source = outcome.trace, case.source
    figures = {"days": float(np.ptp(trace.log.time_s)) / 86_400}
    if trace.gives("flags"):
        figures["mismatch_s"] = float(trace.log.dt_s @ (trace["flags"] & MISMATCH > 0))
    for name in ("capacity", "capacity_sigma"):
        if trace.gives(f"{name}_mpct"):
            figures[f"{name}_pct"] = float(trace[f"{name}_pct"][-1])
    if not isinstance(source, Log):
        share = true_cell_of(case, source).capacity_ah / case.cell.capacity_ah
        worn_to = source.final_capacity_share if isinstance(source, Life) else 1
        figures["true_capacity_pct"] = 100 * share * worn_to
    return figures


def _figures(case: Case, played: Played) -> dict[str, float]:
    limits, outcome = case.cell.limits, played.outcome
    beyond_v = max(played.cell_v.max() - limits.max_v, limits.min_v - played.cell_v.min(), 0)
    assert outcome.truth
    time_s, shown_pct = outcome.trace.log.time_s, outcome.trace["display_soc_pct"]
    fulls_pct = np.interp(np.add(played.charge_ends_s, _SHOWN_AFTER_S), time_s, shown_pct)
    shown = {"shown_full_pct": float(fulls_pct.min())} if len(fulls_pct) else {}
    shown["display_gap"] = float(abs(shown_pct[-1] - outcome.truth.soc_pct[-1]))
    return (
        outcome.figures
        | outcome.sigma_shares
        | _learning_figures(case, outcome)
        | (shown if outcome.trace.gives("display_soc_mpct") else {})
        | {
            "beyond_limits_v": float(beyond_v),
            "spread_pct": float(np.ptp(played.final_soc_pct)),
            "rows": len(outcome.trace.log),
            "retries": outcome.timing.retries,
        }
    )


def _failures(case: Case, played: Played, figures: dict[str, float]) -> Iterator[str]:
    limits, outcome = case.limits, played.outcome
    for key in ("rmse", "worst", "beyond_limits_v", "spread_pct", "display_gap", "mismatch_s"):
        if (most := getattr(limits, key)) is not None and figures[key] > most:
            yield f"{key} is {figures[key]:.3g}, over the limit of {most:g}."
    most = limits.capacity_pct if figures.get("true_capacity_pct", 100) <= 100 else None
    if most is not None and figures[key := "capacity_pct"] > most:
        yield f"{key} is {figures[key]:.4g}, over the limit of {most:g}."
    for key, obstacle in _NOT_ALWAYS_SCORED.items():
        if (most := getattr(limits, key)) is None:
            continue
        if key not in figures:
            yield f"{obstacle} Raise duration_s."
        elif figures[key] > most:
            yield f"{key} is {figures[key]:.3g}, over the limit of {most:g}."
    if figures.get(key := "within_3_sigma_pct", 0) < (limits.within_3_sigma_pct or 0) - 1e-9:
        yield f"{key} is {figures[key]:.3g}, under the limit of {limits.within_3_sigma_pct:g}."
    if limits.identical and outcome.differing_rows:
        yield f"{outcome.differing_rows} rows differ from the gauge on the host."
    for name in limits.flags:
        if not np.any(outcome.trace["flags"] & FLAG_BITS[name]):
            yield f"The flag {name} was never raised."
    for name in limits.absent_flags:
        if np.any(outcome.trace["flags"] & FLAG_BITS[name]):
            yield f"The flag {name} was raised."
    if limits.shown_full_pct is not None:
        if (key := "shown_full_pct") not in figures:
            yield "No charger stopped, so the display cannot be checked. Raise duration_s."
        elif figures[key] < limits.shown_full_pct:
            yield f"{key} is {figures[key]:.3g}, under the limit of {limits.shown_full_pct:g}."
    if played.unreached:
        yield "It ended before one of its faults was due."
