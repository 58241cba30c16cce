"""The command that compares estimators."""

import json
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from cellgauge.cli import options
from cellgauge.cli.campaigns import Only, narrowed
from cellgauge.cli.console import CHECK_FAILED, complain, progress, say, say_table
from hil.campaign import Setup, load_campaign
from hil.compare import compare_in_campaign, compare_on_logs
from hil.estimator import load_estimator
from hil.link import DEFAULT_TIMEOUT_S
from hil.report.comparison import comparison_table, write_comparison
from hil.targets import Target
from lookup_tables.cell_file import load_cell
from lookup_tables.errors import InputError
from lookup_tables.files import refuse_to_overwrite, write_atomically
from lookup_tables.logs import AS_LOGGED, Reading, read_log


def compare(
    names: Annotated[
        list[str] | None,
        Option(
            "--estimator",
            "--adapter",
            metavar="FILE",
            help="Your code, or an example. One or more.",
        ),
    ] = None,
    paths: Annotated[
        list[Path] | None, Argument(metavar="[LOG...]", help="Logs that start full.")
    ] = None,
    cell_name: options.OptionalCell = None,
    campaign_name: Annotated[
        str | None, Option("--campaign", metavar="NAME|FILE.toml", help="In place of logs.")
    ] = None,
    only: Only = None,
    folder: options.Folder = Path("bms-compare"),
    layout: options.Layout = None,
    target: Annotated[
        Target, Option(help="Where they run. One on QEMU also counts their instructions.")
    ] = Target.MICROPYTHON,
    timeout_s: options.Timeout = DEFAULT_TIMEOUT_S,
    port: options.Port = None,
    reading: Reading = AS_LOGGED,
) -> None:
    """Compare estimators with our gauge, on the same logs or in the same campaign."""
    estimators, setup = list(map(load_estimator, names or [])), Setup(target, None, timeout_s)
    if not estimators and not port:
        raise InputError("Give an --estimator, an --adapter or a --port to compare with our gauge.")
    report, results = folder / "index.html", folder / "results.json"
    refuse_to_overwrite([report, results], paths or [])
    with progress("Comparing", len(estimators) + 1) as advance:
        if campaign_name and not (paths or cell_name or layout):
            campaign = narrowed(load_campaign(campaign_name), only)
            entries = compare_in_campaign(estimators, campaign, folder, setup, advance, port)
            subject = f"the campaign {campaign.name}"
        elif paths and cell_name and not (campaign_name or only):
            cell, logs = load_cell(cell_name), [read_log(path, reading) for path in paths]
            pack = options.pack_of(layout, None, 0, None)
            entries, subject = (
                compare_on_logs(estimators, logs, cell, pack, setup, advance, port),
                cell.name,
            )
        else:
            raise InputError("Give either logs and their --cell, or a --campaign.")
    write_comparison(report, entries, subject)
    saved = [{key: it for key, it in vars(each).items() if key != "curves"} for each in entries]
    write_atomically(results, json.dumps(saved, indent=1))
    say_table(comparison_table(entries))
    say(f"\nReport: {report}")
    if problems := [f"failed: {entry.problem}" for entry in entries if entry.problem]:
        complain("\n".join(problems))
        raise Exit(CHECK_FAILED)
