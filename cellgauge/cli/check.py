"""The command that tests a model against logs that have no true SOC."""

import shlex
import sys
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit

from cellgauge.cli import options
from cellgauge.cli.console import CHECK_FAILED, progress, say
from cellgauge.cli.flags.battery import TableFlags
from lookup_tables.errors import InputError
from lookup_tables.files import refuse_to_overwrite
from lookup_tables.logs import AS_LOGGED, Reading

if TYPE_CHECKING:
    from hil.score.check import Check

REPORT = "check.html"


def check(
    paths: Annotated[
        list[Path], Argument(metavar="LOG", help="One pack's logs in order, or their folder.")
    ],
    battery: TableFlags,
    folder: options.Folder,
    reading: Reading = AS_LOGGED,
) -> None:
    """Say whether a model fits your logs, which need no true SOC, and what would mend it."""
    from hil.score import check as checking
    from lookup_tables.identify import recipe_for  # scipy is slow to import

    project = battery.project()
    cell, pack = project.make_cell(), project.make_pack()
    recipe = replace(recipe_for(paths, "", reading), pack=None)
    refuse_to_overwrite([folder / REPORT], recipe.paths)
    logs = [source.log for source in recipe.read()]
    if max(map(len, logs)) < 2:
        raise InputError(f"{logs[0].name}: it has one row, and so nothing to check.")
    with progress("Checking", sum(map(len, logs))) as advance:
        found = checking.check(cell, logs, pack, advance)
    tell(found, project.cell or "", folder, reading)
    if found.faults:
        raise Exit(CHECK_FAILED)


def tell(found: "Check", cell_name: str, folder: Path, reading: Reading) -> None:
    """Print the verdict, and write the report."""
    from hil.report.check import write_check_report

    command = _mending_command(found, cell_name, folder, reading)
    write_check_report(folder / REPORT, found, command)
    say(found.verdict)
    for finding in found.findings:
        say(f"  {finding.subject}: {finding.words}")
    say(f"Report: {folder / REPORT}")
    if command:
        say(f"To mend it: {command}")


def _mending_command(found: "Check", cell_name: str, folder: Path, reading: Reading) -> str:
    """A new model, if the cell is what is wrong. Else this command again, with the right flag."""
    mend = {flag: value for finding in found.findings for flag, value in finding.mend.items()}
    if "--capacity-ah" in mend:
        cell = found.cell
        mend = {"--like": cell_name} | mend | {"-o": str(folder / "mended.json")}
        if "--full-v" not in mend and cell.charger.full_v:
            mend["--full-v"] = f"{cell.charger.full_v:g}"
        return shlex.join(["bms", "identify", *(word for pair in mend.items() for word in pair)])
    if "--sign" in mend:
        is_turned = reading.sign == "charge-positive"
        mend["--sign"] = "discharge-positive" if is_turned else "charge-positive"
    words = sys.argv[1:]
    for flag, value in mend.items():
        if flag in words:
            words[words.index(flag) + 1] = value
        else:
            words = [word for word in words if not word.startswith(f"{flag}=")] + [flag, value]
    return shlex.join(["bms", *words]) if mend else ""
