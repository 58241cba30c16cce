"""The command that runs a campaign."""

from collections import Counter
from dataclasses import replace
from enum import StrEnum
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from cellgauge.cli import options
from cellgauge.cli.console import CHECK_FAILED, progress, say
from hil.campaign import Campaign, Case, Result, Setup, load_campaign, run_campaign, write_junit
from hil.campaign.host import HOST
from hil.link import DEFAULT_TIMEOUT_S
from hil.targets import Target
from lookup_tables.errors import InputError
from lookup_tables.files import refuse_to_overwrite

Where = StrEnum("Where", {"HOST": HOST} | {target.name: target.value for target in Target})  # type: ignore[misc]
Only = Annotated[
    list[str] | None,
    Option("--only", metavar="PATTERN", help="The cases whose names hold this. * is any text."),
]


def narrowed(whole: Campaign, patterns: list[str] | None) -> Campaign:
    def holds(case: Case, pattern: str) -> bool:
        return fnmatchcase(case.name, f"*{pattern}*")

    for pattern in patterns or ():
        if not any(holds(case, pattern) for case in whole.cases):
            raise InputError(f"No case matches {pattern!r}. --list names them.")
    cases = [case for case in whole.cases if any(holds(case, each) for each in patterns or [""])]
    return replace(whole, cases=cases, all_cases=whole.cases)


def campaign(
    name: Annotated[
        str, Argument(metavar="NAME|FILE.toml", help="standard, service, fleet or your file.")
    ],
    port: options.Port = None,
    target: Annotated[
        Where | None, Option("--target", help="An emulated board, or this process, which is fast.")
    ] = None,
    folder: options.Folder = Path("bms-campaign"),
    junit: Annotated[Path | None, Option(metavar="FILE", help="Write JUnit XML too.")] = None,
    only: Only = None,
    jobs: Annotated[int | None, Option(min=1, metavar="N", help="Else one for each core.")] = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Of a Dask cluster.")] = None,
    engine: options.EngineName = None,
    timeout_s: options.Timeout = DEFAULT_TIMEOUT_S,
    is_listing: Annotated[bool, Option("--list", help="Only print the cases' names.")] = False,
    estimator_name: options.EstimatorName = None,
    samples: Annotated[
        int | None, Option(min=1, metavar="N", help="Cases to draw from its ranges and choices.")
    ] = None,
    seed: Annotated[int | None, Option(metavar="N", help="In place of the file's.")] = None,
) -> None:
    """Run many cases with injected faults, and check each against its limits."""
    emulated = Target(target) if target and target != HOST else Target.MICROPYTHON
    where = options.board_of(port, emulated if target else None, engine, emulated)
    where = HOST if target == HOST else where
    setup = Setup(where, engine, timeout_s, options.estimator_of(estimator_name))
    loaded = narrowed(load_campaign(name, samples, seed), only)
    cases = loaded.cases
    if is_listing:
        say("\n".join(case.name for case in cases))
        return
    refuse_to_overwrite([junit] if junit else [], [Path(name)])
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
    statuses = Counter(result.status for result in results)
    failed = statuses["failed"] + statuses["error"]
    counts = [f"{statuses['passed']} passed", f"{failed} failed"]
    if statuses["skipped"]:
        counts.append(f"{statuses['skipped']} skipped")
    if checks := sum(len(result.skipped_checks) for result in results):
        counts.append(f"and {checks} checks skipped within the cases that ran")
    say(f"{', '.join(counts)}\nOverview: {folder / 'index.html'}")
    if errors := [it for it in results if it.status == "error"]:
        raise InputError(f"{errors[0].name}: {errors[0].reasons[0]}")
    if failed or not statuses["passed"]:
        raise Exit(CHECK_FAILED)
