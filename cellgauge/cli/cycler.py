"""The commands of the cell test station."""

import itertools
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Annotated

from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text
from typer import Argument, Exit, Option

from cellgauge.cli import options
from cellgauge.cli.console import CHECK_FAILED, complain, say, say_sheet
from cellgauge.cli.flags.board import (
    RequiredPort,
    Timeout,
)
from hil.cycler import (
    SafetyError,
    Scheme,
    Station,
    Status,
    load_scheme,
    load_station,
    open_station,
    run_scheme,
)
from hil.cycler.flash import flash_guard
from hil.cycler.journal import EVENTS
from hil.cycler.runner import OnSample
from hil.cycler.simulated import SimulatedBench
from hil.cycler.simulated.server import serve
from hil.cycler.steps import duration_text, expected_s
from hil.link import DEFAULT_TIMEOUT_S
from lookup_tables.analysis.wear import Economics
from lookup_tables.cell_file import load_cell
from lookup_tables.errors import InputError
from lookup_tables.files import write_atomically

Series = Annotated[int, Option("--cells", metavar="N", help="Simulated cells in series, up to 6.")]
StartSoc = Annotated[float, Option("--soc", metavar="PCT", help="Of the simulated cell.")]
_REDRAW_S = 0.2


def run(
    *,
    scheme_name: Annotated[str, Argument(metavar="SCHEME", help="A shipped name, or a .toml.")],
    folder: Annotated[
        Path | None, Option("-o", "--output", metavar="DIR", help="For the logs. It resumes here.")
    ] = None,
    station_path: Annotated[
        Path | None, Option("--station", metavar="FILE.toml", help="The real bench, and its cell.")
    ] = None,
    cell_name: Annotated[
        str | None, Option("--simulate", metavar="CELL", help="Test a simulated cell instead.")
    ] = None,
    dry_run: Annotated[bool, Option("--dry-run", help="Check and print the steps only.")] = False,
    evaluates: Annotated[bool, Option("--evaluate/--no-evaluate", help="At the end.")] = True,
    series: Series = 1,
    soc_pct: StartSoc = 50.0,
    wear_rate: Annotated[
        float,
        Option(
            metavar="N", help="Simulated health lost for each point of SOC discharged, like 0.001."
        ),
    ] = 0.0,
    economics: Economics,
) -> None:
    """Run a scheme of steps, or resume it, and evaluate its logs."""
    simulated = None
    if cell_name and not station_path:
        simulated = SimulatedBench(load_cell(cell_name), series, soc_pct, wear_rate)
        station = simulated.station
    elif station_path and not cell_name and (series, soc_pct, wear_rate) == (1, 50, 0):
        station = load_station(station_path)
    else:
        raise InputError("Give either --station FILE.toml, or --simulate CELL and its flags.")
    scheme = load_scheme(scheme_name, station)
    length = duration_text(sum(expected_s(scheme.steps, station.ratings)))
    if dry_run:
        say(
            "\n".join(scheme.outline) + f"\n\nUp to {len(scheme.steps):,} steps, in about {length}."
        )
        return
    if folder is None:
        raise InputError("Give -o DIR for the logs, or --dry-run.")
    label = f"{'a simulated ' * bool(simulated)}{station.ratings.label}"
    say(f"{scheme.name} on {label}: about {length}.")
    try:
        with ExitStack() as stack:
            bench = simulated.opened() if simulated else stack.enter_context(open_station(station))
            has_run = run_scheme(scheme, bench, folder, stack.enter_context(_view(scheme, station)))
    except InputError as error:
        raise InputError("\n".join([str(error), *_unconfirmed_outputs(error)])) from None
    except SafetyError as error:
        _complain_of_stop(str(error), _unconfirmed_outputs(error))
        raise Exit(CHECK_FAILED) from None
    except SystemExit as error:
        _complain_of_stop("It was interrupted.", _unconfirmed_outputs(error))
        raise
    say(f"The test is {'' if has_run else 'already '}done. Its logs are in {folder}.")
    if (events := folder / EVENTS).exists():
        count = events.read_bytes().count(b"\n")
        say(f"Events, such as a skipped step or a stop: {count}. They are listed in {events}.")
    if evaluates and any(step.current_a(1) for step in scheme.steps):
        _evaluate(folder, economics)


def _unconfirmed_outputs(error: BaseException) -> list[str]:
    """What the shutdown could not confirm to be off."""
    return getattr(error, "__notes__", [])


def _complain_of_stop(why: str, unconfirmed: list[str]) -> None:
    state = unconfirmed or ["The outputs are off. Mend the cause, and the same command resumes."]
    complain("\n".join([f"stopped: {why}", *state]))


def evaluate(
    *,
    folder: Annotated[Path, Argument(metavar="DIR", help="A test's folder.")],
    economics: Economics,
) -> None:
    """Write a test's tables, cell files and wear model, into DIR/results."""
    _evaluate(folder, economics)


def _evaluate(folder: Path, economics: Economics) -> None:
    from hil.cycler import evaluate as evaluation  # scipy is slow to import

    done = evaluation.evaluate(folder, economics)
    for sheet in done.findings.sheets():
        if sheet.name in ("cycles", "wear"):
            say_sheet(sheet)
    say("\n".join(f"Wrote {it}" for it in done.written))


def flash(
    port: RequiredPort,
    pin: Annotated[
        int, Option(min=0, metavar="N", help="The pin that is high while the contactor is closed.")
    ],
    force: Annotated[bool, Option("--force", help="Rename the board's own main.py.")] = False,
    timeout_s: Timeout = DEFAULT_TIMEOUT_S,
) -> None:
    """Make a MicroPython board drop the contactor when the host falls silent."""
    flash_guard(port, pin, force, timeout_s)
    say(f"{port} now guards the contactor, on pin {pin}.")


def emulate(
    cell_name: Annotated[str, Option("--cell", metavar="CELL", help="A shipped cell, or a file.")],
    output: options.OutputFile,
    series: Series = 1,
    soc_pct: StartSoc = 50.0,
) -> None:
    """Serve simulated instruments on loopback, in real time, and write their station file."""
    if output.exists():
        raise InputError(f"{output}: it exists, and would be lost. Choose another -o.")
    with serve(SimulatedBench(load_cell(cell_name), series, soc_pct)) as served:
        write_atomically(output, served.station_text())
        say(f"Serving the station in {output}, until Ctrl-C.")
        try:
            with suppress(KeyboardInterrupt):
                while True:
                    time.sleep(1)
        finally:
            output.unlink(missing_ok=True)  # its ports will pass to other programs


@contextmanager
def _view(scheme: Scheme, station: Station) -> Iterator[OnSample]:
    """A table that is redrawn on a terminal, and elsewhere a line for each log."""
    ends_s = [0.0, *itertools.accumulate(expected_s(scheme.steps, station.ratings))]
    shown_s, shown_log = 0.0, ""

    def announce(status: Status) -> None:
        nonlocal shown_log
        if status.place.log != shown_log:
            shown_log = status.place.log
            say(f"Step {status.place.step + 1} of {len(scheme.steps)}: writing {shown_log}.csv")

    def draw(status: Status) -> None:
        nonlocal shown_s
        if time.monotonic() - shown_s < _REDRAW_S:
            return
        shown_s, place, sample = time.monotonic(), status.place, status.sample
        done_s = min(ends_s[place.step] + place.step_s, ends_s[place.step + 1])
        table = Table.grid(padding=(0, 2))
        table.add_row(
            f"{duration_text(ends_s[-1] - done_s)} left", ProgressBar(ends_s[-1], done_s, width=40)
        )
        lines = {
            f"Step {place.step + 1} of {len(scheme.steps)}": str(status.step),
            "So far": f"{duration_text(place.step_s)}, {place.step_ah:.4f} Ah",
            "Now": f"{sample.current_a:.3f} A, {sample.temperature_c:.1f} °C",
            "Cells": "  ".join(f"{volts:.3f} V" for volts in sample.cell_v),
            "Log": f"{place.log}.csv",
        }
        for label, text in lines.items():
            table.add_row(label, Text(text))
        live.update(table, refresh=True)

    if not sys.stdout.isatty():
        yield announce
        return
    with Live(auto_refresh=False) as live:
        yield draw
