"""Commands that play logs at the gauge."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from cellgauge.cli import check, options
from cellgauge.cli.console import CHECK_FAILED, complain, progress, say
from cellgauge.cli.settings import NO_SETTINGS, Settings
from hil.bench import open_bench, open_player
from hil.diagnosis import flag_notes
from hil.link import DEFAULT_TIMEOUT_S
from hil.memory import check_memory_for
from hil.outcome import Truth, failures_of, grounds_of, range_figures, truth_of, truth_of_drive
from hil.plant import Conditions, drive
from hil.report import write_report
from hil.run import CutShortError
from hil.samples import soc_mpct
from hil.targets import Target
from hil.vehicle import load_vehicle
from lookup_tables.cell_file import load_cell
from lookup_tables.errors import InputError
from lookup_tables.files import refuse_to_overwrite
from lookup_tables.logs import AS_LOGGED, Reading, write_log
from lookup_tables.scaling import with_settings

DEMO_VEHICLE = "leaf-30"
DEMO_MAX_RMSE = 2.0


def replay(
    paths: options.Logs,
    cell_name: options.CellName,
    folder: options.Folder,
    layout: options.Layout = None,
    soc_pct: options.StartSoc = None,
    carry: options.Carry = False,
    reading: Reading = AS_LOGGED,
    offset_a: options.Offset = None,
    bleed_a: options.Bleed = 0.0,
    wh_per_km: options.Consumption = None,
    on_dip: options.Dip = None,
    voltage_error_pct: options.VoltageError = None,
    settings: Settings = NO_SETTINGS,
    ends_empty: Annotated[
        bool, Option("--ends-empty", help="Score the range against the distance to each log's end.")
    ] = False,
    estimator_name: options.EstimatorName = None,
    timeout_s: options.Timeout = DEFAULT_TIMEOUT_S,
    report: Annotated[bool, Option("--report", help="Write the report of bms check too.")] = False,
) -> None:
    """Run the gauge on logs, with no board, and write its results as CSV."""
    cell = with_settings(load_cell(cell_name), settings)
    pack = options.pack_of(layout, offset_a, bleed_a, wh_per_km, on_dip, voltage_error_pct)
    estimator = options.estimator_of(estimator_name)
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
                trace = player.play(log, soc_pct, carry, advance)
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
        from hil.check.verdict import check_traces

        check.tell(check_traces(cell, pack, traces), cell_name, folder, reading)


def run(
    cell_name: options.CellName,
    folder: options.Folder,
    paths: Annotated[
        list[Path] | None, Argument(metavar="[LOG...]", help="Logs, unless there is a --cycle.")
    ] = None,
    port: options.Port = None,
    target: options.TargetName = None,
    cycle: Annotated[
        str | None,
        Option(metavar="C", help="Simulate a drive to cut-off, on a cycle or a route file."),
    ] = None,
    vehicle_name: Annotated[
        str | None, Option("--vehicle", metavar="V", help=f"Its file. Else {DEMO_VEHICLE}.")
    ] = None,
    layout: options.Layout = None,
    soc_pct: options.StartSoc = None,
    true_soc_pct: Annotated[
        float | None,
        Option("--true-soc", metavar="PCT", help="At the start. Not told to the gauge."),
    ] = None,
    max_rmse: Annotated[
        float | None, Option(metavar="POINTS", help="Fail if the SOC error is larger.")
    ] = None,
    max_range_pct: Annotated[
        float | None, Option(help="Fail if the range's RMSE is a larger share of the drive.")
    ] = None,
    aux_w: options.Auxiliaries = None,
    measure_cells: Annotated[
        bool, Option("--measure-cells", help="Simulate a voltage tap on each cell, up to 24.")
    ] = False,
    carry: options.Carry = False,
    reading: Reading = AS_LOGGED,
    offset_a: options.Offset = None,
    bleed_a: options.Bleed = 0.0,
    wh_per_km: options.Consumption = None,
    on_dip: options.Dip = None,
    voltage_error_pct: options.VoltageError = None,
    settings: Settings = NO_SETTINGS,
    engine: options.EngineName = None,
    timeout_s: options.Timeout = DEFAULT_TIMEOUT_S,
    real_time: Annotated[
        bool, Option("--real-time", help="Send each sample when it is due.")
    ] = False,
    speed: Annotated[
        float | None, Option(metavar="N", help="The same, but N times as fast.")
    ] = None,
    estimator_name: options.EstimatorName = None,
) -> None:
    """Play logs, or a simulated drive, at a board over serial, and write a report."""
    where = options.board_of(port, target, engine, Target.MICROPYTHON)
    if bool(paths) == bool(cycle) or (vehicle_name and not cycle):
        raise InputError("Give either logs, or --cycle and --vehicle.")
    if max_rmse is not None and not 0 <= max_rmse < math.inf:
        raise InputError(f"--max-rmse is {max_rmse:g}, where a number of SOC points belongs.")
    if max_range_pct is not None and not (cycle and 0 <= max_range_pct < math.inf):
        raise InputError("--max-range-pct takes a percentage, and needs a --cycle.")
    for start_pct in (soc_pct, true_soc_pct):
        soc_mpct(start_pct)  # refuses a bad one before a board is started
    cell = with_settings(load_cell(cell_name), settings)
    vehicle = load_vehicle(vehicle_name or DEMO_VEHICLE)
    if cycle and not layout:
        layout = str(vehicle.pack_of(cell))
        say(f"For {vehicle.name}, {cell.name} makes a pack of {layout}. --pack sets another.")
    pack = options.pack_of(layout, offset_a, bleed_a, wh_per_km, on_dip, voltage_error_pct)
    report = folder / "report.html"
    if cycle:
        conditions = Conditions(
            Conditions.start_soc_pct if true_soc_pct is None else true_soc_pct,
            Conditions.ambient_c if reading.temperature_c is None else reading.temperature_c,
            aux_w=aux_w,
            measures_cells=measure_cells,
        )
        simulated = drive(vehicle, cycle, cell, pack, conditions)
        logs = {folder / f"{simulated.log.name}.csv": simulated.log}
        truths: list[Truth | None] = [truth_of_drive(simulated)]
    else:
        logs = options.read_logs(paths or [], folder, reading)
        refuse_to_overwrite([report], paths or [])
        check_memory_for(logs.values())
        truths = [truth_of(log, cell, pack, true_soc_pct) for log in logs.values()]

    speed = 1 if real_time and speed is None else speed
    estimator = options.estimator_of(estimator_name)
    with (
        open_bench(where, cell, pack, engine, timeout_s, speed, estimator) as bench,
        progress("Playing", 2 * sum(map(len, logs.values()))) as advance,
    ):
        outcomes = []
        for (output, log), truth in zip(logs.items(), truths, strict=True):
            with _keeping_the_rows(output):
                outcomes.append(bench.play(log, truth, soc_pct, carry, advance))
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


def demo(folder: options.Folder = Path("bms-demo"), target: options.TargetName = None) -> None:
    """Drive a simulated car until it is empty, with the gauge on an emulated board."""
    say(f"Driving a simulated {DEMO_VEHICLE} on WLTC, with the gauge on an emulated board.")
    run("panasonic-18650pf", folder, target=target, cycle="wltc", max_rmse=DEMO_MAX_RMSE)
