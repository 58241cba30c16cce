"""The command that compares estimators."""

import json
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from cellgauge.cli import options
from cellgauge.cli.campaigns import Only, narrowed
from cellgauge.cli.console import CHECK_FAILED, complain, progress, say, say_table
from cellgauge.cli.flags.battery import TableFlags
from cellgauge.cli.flags.board import (
    TARGET_NAMES,
    Port,
    Timeout,
    board_flag,
)
from hil.campaign import Setup, load_campaign
from hil.compare import compare_in_campaign, compare_on_logs
from hil.compare.page import comparison_table, write_comparison
from hil.estimator import load_estimator
from hil.link import DEFAULT_TIMEOUT_S
from hil.targets import Target
from lookup_tables.errors import InputError
from lookup_tables.files import refuse_to_overwrite, write_atomically
from lookup_tables.logs import AS_LOGGED, Reading, read_log


def compare(
    *,
    names: Annotated[
        list[str] | None,
        board_flag("--estimator --adapter", "FILE", "Your code, or an example. One or more."),
    ] = None,
    paths: Annotated[
        list[Path] | None, Argument(metavar="LOG", help="Logs that start full.")
    ] = None,
    battery: TableFlags,
    campaign_name: Annotated[
        str | None, Option("--campaign", metavar="NAME|FILE.toml", help="In place of logs.")
    ] = None,
    only: Only = None,
    folder: options.Folder = Path("bms-compare"),
    target: Annotated[
        Target,
        board_flag("--target", "NAME", f"One of {TARGET_NAMES}. Those on QEMU count instructions."),
    ] = Target.MICROPYTHON,
    timeout_s: Timeout = DEFAULT_TIMEOUT_S,
    port: Port = None,
    reading: Reading = AS_LOGGED,
) -> None:
    """Compare estimators with our gauge, on the same logs or in the same campaign."""
    estimators, setup = list(map(load_estimator, names or [])), Setup(target, None, timeout_s)
    if not estimators and not port:
        raise InputError("Give an --estimator, an --adapter or a --port to compare with our gauge.")
    report, results = folder / "index.html", folder / "results.json"
    refuse_to_overwrite([report, results], paths or [])
    with progress("Comparing", len(estimators) + 1) as advance:
        if campaign_name and not (paths or battery.typed.given()):
            campaign = narrowed(load_campaign(campaign_name), only)
            entries = compare_in_campaign(estimators, campaign, folder, setup, advance, port)
            subject = f"the campaign {campaign.name}"
        elif paths and not (campaign_name or only):
            project = battery.project()
            cell, pack = project.make_cell(), project.make_pack()
            logs = [read_log(path, reading) for path in paths]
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
