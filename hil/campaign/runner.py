"""Running a whole campaign into a folder, and taking it up again after an interruption."""

import hashlib
import json
import os
import pickle
import re
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import asdict, replace
from pathlib import Path

import bms_core
from hil.campaign.case import Case, Result
from hil.campaign.file import Campaign
from hil.campaign.fleet_report import write_fleet_report
from hil.campaign.host import HOST
from hil.campaign.judge import PLOTLY_FILE, Setup
from hil.campaign.on_a_port import Results, on_a_port
from hil.campaign.overall import overall_result
from hil.campaign.pools import in_processes, on_a_cluster
from hil.lowering import fast_core
from hil.report.page import plotly_js, render, write_page
from hil.targets import Target
from hil.targets.emulator import prepare
from lookup_tables.errors import InputError
from lookup_tables.files import StrPath, write_atomically

_PROGRESS_FILE = "unfinished.json"
_MOST_PAGES = 200  # beyond so many cases, they would take much time and disk


def run_campaign(
    campaign: Campaign,
    setup: Setup,
    folder: StrPath,
    jobs: int | None = None,
    scheduler: str | None = None,
    on_result: Callable[[Result, bool], None] = lambda result, is_resumed: None,
) -> list[Result]:
    """Writes index.html, results.json and a page for each case, even if the board dies.

    An unfinished run in the folder is resumed, for the cases and the code that have not changed.
    """
    folder, code = Path(folder), _code_digest()
    setup = replace(setup, pages_all=len(campaign.cases) <= _MOST_PAGES)
    keys = {case.name: _digest(code, case, setup) for case in campaign.cases}
    done = {key: it for key, it in _unfinished(folder).items() if key in keys.values()}
    for result in done.values():
        on_result(result, True)
    write_atomically(folder / "cases" / PLOTLY_FILE, plotly_js())
    left = [case for case in campaign.cases if keys[case.name] not in done]
    results = _results(left, setup, jobs, scheduler, campaign.all_cases or campaign.cases)

    def write_overview(problem: str = "") -> list[Result]:
        ordered = [done.get(key) or Result(name, "error", [problem]) for name, key in keys.items()]
        if campaign.overall and not problem:
            ordered.append(overall_result(ordered, campaign.overall))
        _write_overview(folder, campaign, setup, ordered)
        return ordered

    try:
        with closing(results):
            for result in results:
                page = f"cases/{_file_name(result.name)}.html" if result.page else ""
                if page:
                    write_page(folder / page, result.page)
                done[keys[result.name]] = replace(result, page=page)
                kept = {key: vars(each) for key, each in done.items() if each.status != "error"}
                write_atomically(folder / _PROGRESS_FILE, json.dumps(kept))
                on_result(done[keys[result.name]], False)
    except InputError as error:
        write_overview(f"It was not run. {error}")
        raise
    ordered = write_overview()
    for result in ordered[len(keys) :]:
        on_result(result, False)
    (folder / _PROGRESS_FILE).unlink(missing_ok=True)
    return ordered


def _write_overview(folder: Path, campaign: Campaign, setup: Setup, results: list[Result]) -> None:
    write_atomically(folder / "results.json", json.dumps(list(map(asdict, results)), indent=1))
    if campaign.draw_command:
        write_fleet_report(folder / "index.html", campaign, setup, results)
        return
    page = render(
        "overview.html",
        name=campaign.name,
        results=results,
        bad=[result for result in results if result.status in ("failed", "error")],
        passed=sum(result.status == "passed" for result in results),
        setup=setup,
        is_emulated=isinstance(setup.where, Target),
        is_host=setup.where == HOST,
    )
    write_page(folder / "index.html", page)


def _results(
    cases: list[Case], setup: Setup, jobs: int | None, scheduler: str | None, all_cases: list[Case]
) -> Results:
    if setup.where == HOST:
        if setup.estimator or setup.engine:
            raise InputError("--target host runs our own gauge, with no --estimator or --engine.")
        fast_core()  # built once, before the workers start
    elif not isinstance(setup.where, Target):
        if setup.estimator:
            raise InputError(
                "A board runs what it was flashed with. Give --estimator to bms flash."
            )
        if scheduler or (jobs or 1) > 1:
            raise InputError("A board on a port takes one case at a time, with no scheduler.")
        return on_a_port(cases, setup, all_cases)
    if scheduler:
        return on_a_cluster(cases, setup, scheduler)
    if isinstance(setup.where, Target) and not (setup.estimator and setup.estimator.is_c):
        prepare(setup.where)
    return in_processes(cases, setup, max(min(jobs or os.cpu_count() or 1, len(cases)), 1))


def _unfinished(folder: Path) -> dict[str, Result]:
    with suppress(OSError, ValueError, TypeError, AttributeError):  # then start afresh
        kept = json.loads((folder / _PROGRESS_FILE).read_text())
        return {key: Result(**it) for key, it in kept.items() if (folder / it["page"]).exists()}
    return {}


def _code_digest() -> str:
    root = Path(bms_core.__file__).parent.parent
    packages = ("bms_core", "firmware", "lookup_tables", "hil")
    return _digest(
        [path.read_bytes() for name in packages for path in sorted((root / name).rglob("*.py"))]
    )


def _digest(*things: object) -> str:
    return hashlib.sha256(pickle.dumps(things)).hexdigest()


def _file_name(name: str) -> str:
    return re.sub(r"[^A-Za-z0-9+-]+", "_", name)[:80] + "." + _digest(name)[:6]
