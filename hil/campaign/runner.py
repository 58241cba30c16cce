"""Running a whole campaign into a folder, and taking it up again after an interruption."""

import json
import os
import re
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path

from hil.campaign.case import Case, Result
from hil.campaign.file import Campaign
from hil.campaign.host import HOST
from hil.campaign.judge import Setup
from hil.campaign.on_a_port import Results, on_a_port
from hil.campaign.overall import overall_result
from hil.campaign.overview import write_overview
from hil.campaign.pages import PLOTLY_FILE
from hil.campaign.pools import in_processes, on_a_cluster
from hil.campaign.provenance import command_of, digest_of, hashes_of
from hil.campaign.shrink import shrunk
from hil.lowering import fast_core
from hil.plant.life import Life
from hil.report.page import plotly_js, write_page
from hil.targets import Target
from hil.targets.emulator import prepare
from lookup_tables.errors import InputError
from lookup_tables.files import StrPath, write_atomically
from lookup_tables.tables import make_image, table_hash

_PROGRESS_FILE = "unfinished.json"
_MOST_SHRUNK = 3  # Failed lives to shrink. Each takes some thirty runs.
_MOST_PAGES = 200  # A campaign with more cases keeps a page only for those that fail.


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
    That cannot be known of the firmware behind an adapter, so it starts afresh.
    """
    folder, hashes = Path(folder), hashes_of(campaign, setup)
    has_pages = setup.pages_all and len(campaign.cases) <= _MOST_PAGES
    setup = replace(setup, pages_all=has_pages, command=command_of(campaign, setup))
    cases = {case.name: case for case in campaign.cases}
    keys = {case.name: digest_of(hashes, case, setup) for case in campaign.cases}
    earlier = {} if setup.estimator and setup.estimator.is_adapter else _unfinished(folder)
    done = {key: it for key, it in earlier.items() if key in keys.values()}
    for result in done.values():
        on_result(result, True)
    write_atomically(folder / "cases" / PLOTLY_FILE, plotly_js())
    left = [case for case in campaign.cases if keys[case.name] not in done]
    results = _results(left, setup, jobs, scheduler, campaign.all_cases or campaign.cases)

    def finish(problem: str = "") -> list[Result]:
        ordered = [done.get(key) or Result(name, "error", [problem]) for name, key in keys.items()]
        if campaign.overall and not problem:
            ordered.append(overall_result(ordered, campaign.overall))
        write_overview(folder, campaign, setup, ordered)
        return ordered

    try:
        with closing(results):
            for result in results:
                case = cases[result.name]
                tables = table_hash(make_image(case.cell, case.pack))
                done[keys[result.name]] = replace(
                    _with_its_files_written(result, folder),
                    requirement=case.requirement,
                    seed=campaign.seed,
                    hashes=hashes | {"tables": tables},
                )
                kept = {key: vars(each) for key, each in done.items() if each.status != "error"}
                write_atomically(folder / _PROGRESS_FILE, json.dumps(kept))
                on_result(done[keys[result.name]], False)
    except InputError as error:
        finish(f"It was not run. {error}")
        raise
    for key in _lives_to_shrink(campaign, done, keys):
        done[key] = shrunk(cases[done[key].name], done[key], setup)
    ordered = finish()
    for result in ordered[len(keys) :]:
        on_result(result, False)
    (folder / _PROGRESS_FILE).unlink(missing_ok=True)
    return ordered


def _with_its_files_written(result: Result, folder: Path) -> Result:
    stem = f"cases/{_file_name(result.name)}"
    page, log = f"{stem}.html" * bool(result.page), f"{stem}.csv" * bool(result.log)
    for path, text in ((f"{stem}.html", result.page), (f"{stem}.csv", result.log)):
        if text:
            write_page(folder / path, text)
        else:  # so that none of an earlier run passes for this one's
            (folder / path).unlink(missing_ok=True)
    return replace(result, page=page, log=log)


def _lives_to_shrink(
    campaign: Campaign, done: dict[str, Result], keys: dict[str, str]
) -> list[str]:
    lives = [keys[case.name] for case in campaign.cases if isinstance(case.source, Life)]
    failed = [key for key in lives if done[key].status == "failed" and done[key].figures]
    return failed[:_MOST_SHRUNK] if campaign.shrinks else []


def _results(
    cases: list[Case], setup: Setup, jobs: int | None, scheduler: str | None, all_cases: list[Case]
) -> Results:
    if setup.where == HOST:
        if setup.estimator or setup.engine:
            raise InputError("--target host runs our own gauge, with no --estimator or --engine.")
        fast_core()  # built once, before the workers start
    elif not isinstance(setup.where, Target):
        is_adapted = setup.estimator and setup.estimator.is_adapter
        if setup.estimator and not is_adapted:
            raise InputError(
                "A board runs what it was flashed with. Give --estimator to bms flash."
            )
        if scheduler or (jobs or 1) > 1:
            raise InputError("A board on a port takes one case at a time, with no scheduler.")
        return in_processes(cases, setup, 1) if is_adapted else on_a_port(cases, setup, all_cases)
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


def _file_name(name: str) -> str:
    return re.sub(r"[^A-Za-z0-9+-]+", "_", name)[:80] + "." + digest_of(name)[:6]
