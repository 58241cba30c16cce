"""Running one case on a board, and giving its result."""

import shlex
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from hil.bench import Bench, started
from hil.campaign.case import Case, Result
from hil.campaign.host import HOST, HostBench
from hil.campaign.needs import is_left_unproved, obstacle_to, without_uncheckable
from hil.campaign.pages import case_page, curves_of, stopped_page
from hil.campaign.play import Player
from hil.campaign.play_trial import TrialPlayer
from hil.campaign.played import Played
from hil.campaign.verdict import failures_of, figures_of, run_checks
from hil.estimator import Estimator, EstimatorError
from hil.faults import FaultyLine
from hil.flash import Engine
from hil.link import DEFAULT_TIMEOUT_S, Link
from hil.plant.trial import Trial
from hil.targets import Target
from lookup_tables.errors import InputError
from lookup_tables.logs import Log
from lookup_tables.logs.write import csv_lines
from lookup_tables.tables import make_image

_UNEXPECTED_PASS = "It passed, though it is expected to fail. Take expected_failure out."


@dataclass(frozen=True)
class Setup:
    where: Target | str  # or HOST, or a port
    engine: Engine | None = None
    timeout_s: float = DEFAULT_TIMEOUT_S
    estimator: Estimator | None = None  # in place of our gauge, on a target
    pages_all: bool = True  # else only a case that fails gets a page
    command: str = ""  # that runs the whole campaign so
    keeps_evidence: bool = True  # or else no case leaves a page or a log
    keeps_curves: bool = False


def player_of(case: Case, bench: Bench | HostBench, line: FaultyLine) -> Player | TrialPlayer:
    return TrialPlayer(case, bench) if isinstance(case.source, Trial) else Player(case, bench, line)


def run_case(case: Case, setup: Setup) -> Result:
    """An emulator is started anew for each case, so that none can spoil another."""
    begun_s, line = time.monotonic(), FaultyLine(case.faults, case.seed)
    bench = player = played = None
    try:
        with _bench(case, setup, line) as bench:
            if obstacle := obstacle_to(case, bench.runner):
                result = Result(case.name, "skipped", [obstacle])
            else:
                player = player_of(case, bench, line)
                played, result = _judged(case, player.play())
    except InputError as error:
        status = "failed" if isinstance(error, EstimatorError) else "error"
        result = Result(case.name, status, [str(error)], printed=getattr(error, "printed", ""))
    result = replace(
        _as_expected(case, result, has_run=played is not None),
        requirement=case.requirement,
        command=setup.command and f"{setup.command} --case {shlex.quote(case.name)} -o bms-case",
        printed=str(bench.link.printout) if isinstance(bench, Bench) else result.printed,
        curves=curves_of(played) if played and setup.keeps_curves else {},
    )
    if setup.keeps_evidence:
        if result.is_bad and player and (log := player.log_so_far()):
            result = replace(result, log=_csv_of(log))
        if played and bench and result.figures and (setup.pages_all or result.is_bad):
            result = replace(result, page=case_page(case, bench, played, result))
        elif result.is_bad:
            result = replace(result, page=stopped_page(result))
    return replace(result, seconds=time.monotonic() - begun_s)


def _judged(case: Case, played: Played) -> tuple[Played, Result]:
    if not np.any(played.outcome.is_scored):
        reason = "It ended within settle_s, so nothing was scored."
        return played, Result(case.name, "failed", [reason])
    played = replace(played, figures=figures_of(case, played))
    limits, skipped = without_uncheckable(case.limits, played.outcome.trace)
    own_failures, own_skipped = run_checks(case.checks, played)
    reasons, figures = [*failures_of(limits, played), *own_failures], dict(played.figures)
    if not reasons and (own_skipped or is_left_unproved(case.limits, limits)):
        return played, Result(case.name, "skipped", skipped + own_skipped, figures)
    status = "failed" if reasons else "passed"
    return played, Result(case.name, status, reasons, figures, skipped_checks=skipped + own_skipped)


def _as_expected(case: Case, result: Result, has_run: bool) -> Result:
    """A build that fails, or a crash, is never the failure that was expected."""
    if case.expected_failure and result.status == "failed" and has_run:
        reasons = [f"It is expected to fail: {case.expected_failure}", *result.reasons]
        return replace(result, status="expected", reasons=reasons)
    if case.expected_failure and result.status == "passed":
        return replace(result, status="failed", reasons=[_UNEXPECTED_PASS])
    return result


def _csv_of(log: Log) -> str:
    columns = log.columns()
    return ",".join(columns) + "\n" + csv_lines(columns.values()).decode()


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
