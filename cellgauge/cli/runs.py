"""Commands that play logs at the gauge."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from cellgauge.cli import check, options
from cellgauge.cli.console import CHECK_FAILED, complain, progress, say
from cellgauge.cli.flags.battery import USUAL_CELL, TableFlags
from cellgauge.cli.flags.board import (
    BoardFlags,
    EstimatorName,
    PaceFlags,
    TargetName,
    Timeout,
    estimator_of,
)
from cellgauge.cli.flags.run import (
    USUAL_VEHICLE,
    DriveFlags,
    PassFlags,
    StartFlags,
)
from hil.bench import open_bench, open_player
from hil.bench.memory import check_memory_for
from hil.bench.runner import CutShortError
from hil.link import DEFAULT_TIMEOUT_S
from hil.outcome import Truth, failures_of, grounds_of, truth_of, truth_of_drive
from hil.plant import drive
from hil.report import write_report
from hil.score.diagnosis import flag_notes
from hil.score.figures import range_figures
from hil.targets import Target
from hil.vehicle import load_vehicle
from lookup_tables.errors import InputError
from lookup_tables.files import refuse_to_overwrite
from lookup_tables.logs import AS_LOGGED, Reading, write_log
from lookup_tables.tables.project import NO_PROJECT

DEMO_MAX_RMSE = 2.0


def replay(
    paths: options.Logs,
    folder: options.Folder,
    battery: TableFlags,
    start: StartFlags,
    reading: Reading,
    ends_empty: Annotated[
        bool, Option("--ends-empty", help="Score the range against the distance to each log's end.")
    ] = False,
    estimator_name: EstimatorName = None,
    timeout_s: Timeout = DEFAULT_TIMEOUT_S,
    report: Annotated[bool, Option("--report", help="Write the report of bms check too.")] = False,
) -> None:
    """Run the gauge on logs, with no board, and write its results as CSV."""
    project = battery.project()
    cell, pack = project.make_cell(), project.make_pack()
    estimator = estimator_of(estimator_name)
    if report and estimator:
        raise InputError("--report checks our gauge's model. For an --estimator, use bms run.")
    logs, traces = options.read_logs(paths, folder, reading), []
    refuse_to_overwrite([folder / check.REPORT] * report, paths)
    if estimator:
        check_memory_for([max(logs.values(), key=len)])
    with (
        open_player(cell, pack, estimator, timeout_s) as player,
        progress("Replaying", sum(map(len, logs.values()))) as advance,
    ):
        for output, log in logs.items():
            with _keeping_the_rows(output):
                trace = player.play(log, start.soc_pct, start.carry, advance)
            trace.write_csv(output)
            traces += [trace] * report
            say(f"{output}: {trace.summary()}")
            for note in flag_notes(trace, cell, pack):
                say(f"  {note}")
            if ends_empty and (figures := range_figures(trace)):
                inside_pct = figures.get("range_within_bounds_pct")
                say(
                    f"  After the first quarter, the range is within "
                    f"{figures['range_rmse_pct']:.1f} % RMS of the whole distance. "
                    + (
                        f"Its bounds hold {inside_pct:.0f} % of the time."
                        if inside_pct is not None
                        else ""
                    )
                )
    if report:
        from hil.score.check.verdict import check_traces

        check.tell(check_traces(cell, pack, traces), project.cell or "", folder, reading)


def run(
    *,
    paths: Annotated[
        list[Path] | None, Argument(metavar="LOG", help="Logs, unless there is a --cycle.")
    ] = None,
    folder: options.Folder,
    battery: TableFlags,
    board: BoardFlags,
    estimator_name: EstimatorName = None,
    pace: PaceFlags = PaceFlags(),
    start: StartFlags = StartFlags(),
    route: DriveFlags,
    limits: PassFlags,
    reading: Reading = AS_LOGGED,
) -> None:
    """Play logs, or a simulated drive, at a board over serial, and write a report."""
    where, cycle = board.where(Target.MICROPYTHON), route.cycle
    max_rmse, max_range_pct = limits.max_rmse, limits.max_range_pct
    if bool(paths) == bool(cycle) or (route.vehicle_name and not cycle):
        raise InputError("Give either logs, or --cycle and --vehicle.")
    if max_range_pct is not None and not (cycle and 0 <= max_range_pct < math.inf):
        raise InputError("--max-range-pct takes a percentage, and needs a --cycle.")
    project = battery.project()
    cell, vehicle = project.make_cell(), load_vehicle(route.vehicle_name or USUAL_VEHICLE)
    if cycle and not project.pack:
        project = replace(project, pack=str(vehicle.pack_of(cell)))
        say(f"For {vehicle.name}, {cell.name} makes a pack of {project.pack}. --pack sets another.")
    pack = project.make_pack()
    report = folder / "report.html"
    if cycle:
        conditions = route.conditions(limits.true_soc_pct, reading.temperature_c)
        simulated = drive(vehicle, cycle, cell, pack, conditions)
        logs = {folder / f"{simulated.log.name}.csv": simulated.log}
        truths: list[Truth | None] = [truth_of_drive(simulated)]
    else:
        logs = options.read_logs(paths or [], folder, reading)
        refuse_to_overwrite([report], paths or [])
        check_memory_for(logs.values())
        truths = [truth_of(log, cell, pack, limits.true_soc_pct) for log in logs.values()]

    estimator = estimator_of(estimator_name)
    with (
        open_bench(
            where, cell, pack, board.engine, board.timeout_s, pace.times_real, estimator
        ) as bench,
        progress("Playing", 2 * sum(map(len, logs.values()))) as advance,
    ):
        outcomes = []
        for (output, log), truth in zip(logs.items(), truths, strict=True):
            with _keeping_the_rows(output):
                outcomes.append(bench.play(log, truth, start.soc_pct, start.carry, advance))
            outcomes[-1].trace.write_csv(output)
            if cycle:  # so that the drive can be played again
                write_log(folder / "sensors" / output.name, log)
    write_report(report, bench, outcomes, max_rmse, max_range_pct)
    for output, outcome in zip(logs, outcomes, strict=True):
        say(f"{output}: {outcome.summary()}\n  {outcome.timing}")
        for note in flag_notes(outcome.trace, cell, pack):
            say(f"  {note}")
    say(f"Report: {report}")
    if failures := failures_of(outcomes, max_rmse, max_range_pct):
        complain("\n".join(f"failed: {failure}" for failure in failures))
        raise Exit(CHECK_FAILED)
    say(f"Passed. {grounds_of(outcomes, max_rmse, bench.runner.is_foreign)}")


@contextmanager
def _keeping_the_rows(output: Path) -> Iterator[None]:
    try:
        yield
    except CutShortError as error:
        if error.trace is None:
            raise
        partial = output.with_suffix(".partial.csv")
        error.trace.write_csv(partial)
        raise InputError(f"{error}\nThe rows before it are in {partial}.") from None


def demo(folder: options.Folder = Path("bms-demo"), target: TargetName = None) -> None:
    """Drive a simulated car until it is empty, with the gauge on an emulated board."""
    say(f"Driving a simulated {USUAL_VEHICLE} on WLTC, with the gauge on an emulated board.")
    run(
        folder=folder,
        battery=TableFlags(USUAL_CELL, project_path=NO_PROJECT),
        board=BoardFlags(target=target),
        route=DriveFlags("wltc"),
        limits=PassFlags(max_rmse=DEMO_MAX_RMSE),
    )
