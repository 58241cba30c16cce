"""The command that runs a campaign."""

import shlex
from collections import Counter
from dataclasses import replace
from enum import StrEnum
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from cellgauge.cli import options
from cellgauge.cli.console import CHECK_FAILED, progress, say
from cellgauge.cli.flags.board import (
    TARGET_NAMES,
    BoardFlags,
    EngineName,
    EstimatorName,
    Port,
    Timeout,
    board_flag,
    estimator_of,
)
from cellgauge.cli.flags.groups import in_box
from hil.campaign import Campaign, Case, Result, Setup, load_campaign, run_campaign, write_junit
from hil.campaign.baseline import USUAL_TOLERANCE_PCT, changes_since, summary_of
from hil.campaign.host import HOST
from hil.campaign.overall import OVERALL
from hil.campaign.overview import RESULTS_FILE, read_results, write_overview
from hil.campaign.shrink import cut_down
from hil.link import DEFAULT_TIMEOUT_S
from hil.targets import Target
from lookup_tables.errors import InputError
from lookup_tables.files import refuse_to_overwrite, write_atomically

Where = StrEnum("Where", {"HOST": HOST} | {target.name: target.value for target in Target})  # type: ignore[misc]
_MOST_COMMANDS = 3
_cases = in_box("Choosing the cases")
_baseline = in_box("Against a baseline")
Only = Annotated[
    list[str] | None,
    _cases("--only", "PATTERN", "The cases whose names hold this. * is any text."),
]


def narrowed(whole: Campaign, patterns: list[str] | None) -> Campaign:
    def holds(case: Case, pattern: str) -> bool:
        return fnmatchcase(case.name, f"*{pattern}*")

    for pattern in patterns or ():
        if not any(holds(case, pattern) for case in whole.cases):
            raise InputError(f"No case matches {pattern!r}. --list names them.")
    cases = [case for case in whole.cases if any(holds(case, each) for each in patterns or [""])]
    return replace(whole, cases=cases, all_cases=whole.cases)


def _only_named(whole: Campaign, names: list[str]) -> Campaign:
    if not (cases := [case for case in whole.cases if case.name in names]):
        raise InputError(f"No case is called {names[0]!r}. --list names them.")
    return replace(whole, cases=cases)


def _cut_down(whole: Campaign, without: list[str], days: float | None) -> Campaign:
    for name in set(without) - {fault.name for case in whole.cases for fault in case.faults}:
        raise InputError(f"No case has a fault called {name!r}.")
    words = [word for name in without for word in ("--without", name)]
    command = " ".join([whole.command, shlex.join(words + ["--days", f"{days}"] * bool(days))])
    cases = [cut_down(case, without, days) for case in whole.cases]
    return replace(whole, cases=cases, command=command, shrinks=False)


def campaign(
    name: Annotated[
        str,
        Argument(
            metavar="NAME|FILE.toml", help="standard, protection, service, fleet or your file."
        ),
    ],
    port: Port = None,
    target: Annotated[
        Where | None,
        board_flag(
            "--target",
            "NAME",
            f"An emulated board: {TARGET_NAMES}. Or host, which is this process, and fast.",
        ),
    ] = None,
    folder: options.Folder = Path("bms-campaign"),
    junit: Annotated[Path | None, Option(metavar="FILE", help="Write JUnit XML too.")] = None,
    only: Only = None,
    jobs: Annotated[
        int | None, Option(min=1, metavar="N", help="Cases at a time. Default: one for each core.")
    ] = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Of a Dask cluster.")] = None,
    engine: EngineName = None,
    timeout_s: Timeout = DEFAULT_TIMEOUT_S,
    is_listing: Annotated[bool, _cases("--list", None, "Only print the cases' names.")] = False,
    estimator_name: EstimatorName = None,
    samples: Annotated[
        int | None, _cases("--samples", "N", "Cases to draw from its ranges and choices.", min=1)
    ] = None,
    seed: Annotated[int | None, _cases("--seed", "N", "In place of the file's.")] = None,
    case_name: Annotated[
        str | None, _cases("--case", "NAME", "One case, by its whole name.")
    ] = None,
    only_failed: Annotated[
        bool, _cases("--failed", None, "Only those that failed in the last run in this folder.")
    ] = False,
    baseline: Annotated[
        Path | None,
        _baseline(
            "--baseline", "results.json", "Fail only on what is worse, and write summary.md."
        ),
    ] = None,
    tolerance_pct: Annotated[
        float, _baseline("--tolerance-pct", "PCT", "By how much a figure may be worse.", min=0)
    ] = USUAL_TOLERANCE_PCT,
    without: Annotated[
        list[str] | None, _cases("--without", "FAULT", "Leave this fault out of each case.")
    ] = None,
    days: Annotated[float | None, _cases("--days", "N", "End each life so early.", min=0.1)] = None,
) -> None:
    """Run many cases with injected faults, and check each against its limits."""
    emulated = Target(target) if target and target != HOST else Target.MICROPYTHON
    where = BoardFlags(port, emulated if target else None, engine).where(emulated)
    where = HOST if target == HOST else where
    setup = Setup(where, engine, timeout_s, estimator_of(estimator_name))
    loaded = narrowed(load_campaign(name, samples, seed), only)
    earlier = read_results(baseline) if baseline else None
    if case_name is not None:
        loaded = replace(_only_named(loaded, [case_name]), shrinks=False)
    if only_failed:
        failed_names = [it.name for it in read_results(folder / RESULTS_FILE) if it.is_bad]
        if not failed_names:
            say(f"Nothing failed in {folder / RESULTS_FILE}.")
            return
        loaded = loaded if OVERALL in failed_names else _only_named(loaded, failed_names)
    if without or days:
        loaded = _cut_down(loaded, without or [], days)
    cases = loaded.cases
    if is_listing:
        say("\n".join(case.name for case in cases))
        return
    outputs = [folder / RESULTS_FILE, *filter(None, [junit])]
    refuse_to_overwrite(outputs, [Path(name), *filter(None, [baseline])])
    with progress("Cases", len(cases)) as advance:

        def tell(result: Result, is_resumed: bool) -> None:
            notes = [
                *result.reasons,
                *result.skipped_checks,
                *["(from the unfinished run)"] * is_resumed,
            ]
            say(" ".join([f"{result.status:6}", result.name, *["-"] * bool(notes), *notes]))
            advance()

        results = run_campaign(loaded, setup, folder, jobs, scheduler, tell)
    if junit:
        write_junit(junit, loaded.name, results)
    bad = [result for result in results if result.is_bad]
    if earlier:
        changes = changes_since(earlier, results, tolerance_pct)
        against = shlex.join(["--baseline", str(baseline), "--tolerance-pct", f"{tolerance_pct:g}"])
        results = [  # a case that passes fails only against the baseline
            it if it.is_bad else replace(it, command=it.command and f"{it.command} {against}")
            for it in results
        ]
        write_overview(folder, loaded, setup, results, changes.worse)
        summary = summary_of(loaded.name, results, changes)
        write_atomically(folder / "summary.md", summary.encode(errors="replace"))
        bad = [result for result in results if result.name in changes.worse]
        for result in bad:
            say(f"worse  {result.name} - {changes.worse[result.name]}")
        say(f"{len(bad)} worse than the baseline. Summary: {folder / 'summary.md'}")
    for result in [result for result in bad if result.command][:_MOST_COMMANDS]:
        if result.shrunk:
            say(f"{result.name}: {result.reasons[-1]}")
        say(f"To repeat: {result.shrunk or result.command}")
    say(f"{_counts_of(results)}\nOverview: {folder / 'index.html'}")
    if errors := [result for result in results if result.status == "error"]:
        raise InputError(f"{errors[0].name}: {errors[0].reasons[0]}")
    if bad or all(result.status == "skipped" for result in results):
        raise Exit(CHECK_FAILED)


def _counts_of(results: list[Result]) -> str:
    statuses = Counter(result.status for result in results)
    counts = [f"{statuses['passed']} passed", f"{statuses['failed'] + statuses['error']} failed"]
    if statuses["expected"]:
        counts.append(f"{statuses['expected']} failed as expected")
    if statuses["skipped"]:
        counts.append(f"{statuses['skipped']} skipped")
    if checks := sum(len(result.skipped_checks) for result in results):
        counts.append(f"and {checks} checks skipped within the cases that ran")
    return ", ".join(counts)
