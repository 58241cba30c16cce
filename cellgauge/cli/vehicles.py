"""Commands that simulate a vehicle."""

import itertools
import json
from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from cellgauge.cli import options
from cellgauge.cli.console import complain, progress, say, say_sheet
from cellgauge.cli.flags.run import (
    AUXILIARIES_HELP,
)
from hil.plant import driving_range
from hil.plant.arrival import Arrival, arrival
from hil.plant.surge import surge
from hil.report.arrival import HARD_DAY, arrival_sheet, write_arrival_report
from hil.report.driving_range import energy_sheet, summary_sheet, write_range_report
from hil.vehicle import calibrate as calibration
from hil.vehicle import load_route, load_vehicle
from lookup_tables.analysis.wear import Economics, load_wear_model
from lookup_tables.cell_file import load_cell
from lookup_tables.errors import InputError
from lookup_tables.files import refuse_to_overwrite
from lookup_tables.logs import AS_LOGGED, Reading, joined, read_log, write_log
from lookup_tables.pack import Pack

VehicleName = Annotated[
    str, Option("--vehicle", metavar="V", help="A shipped vehicle's name, or a vehicle file.")
]
_SWEEP_C = [-10.0, 0.0, 10.0, 25.0, 35.0]


def range_(
    *,
    vehicle_name: VehicleName,
    cycles: Annotated[
        list[str] | None,
        Option("--cycle", metavar="C", help="A cycle, or a .csv or .gpx route. May be repeated."),
    ] = None,
    temperatures_c: Annotated[
        list[float] | None,
        Option("--temperature", metavar="DEGC", help="Of the air. Default: 25. May be repeated."),
    ] = None,
    sweep: Annotated[bool, Option("--sweep", help="Five temperatures from -10 to 35 °C.")] = False,
    soc_pct: Annotated[
        float | None, Option("--soc", metavar="PCT", help="At the start. Default: its usual full.")
    ] = None,
    once: Annotated[
        bool, Option("--once", help="Drive the route once, and give the SOC on arrival.")
    ] = False,
    aux_w: Annotated[float | None, Option(metavar="W", help=AUXILIARIES_HELP)] = None,
    slope_deg: Annotated[float, Option(metavar="DEG", help="Tilt the whole route uphill.")] = 0.0,
    track_kmh: Annotated[
        float | None, Option(metavar="KMH", help="The speed on a GPX track.")
    ] = None,
    cell_name: Annotated[
        str | None, Option("--cell", metavar="CELL", help="In place of the vehicle's own.")
    ] = None,
    layout: Annotated[
        str | None, Option("--pack", metavar="96s2p", help="In place of the vehicle's own.")
    ] = None,
    age_months: Annotated[float | None, Option(metavar="N", help="The pack's age.")] = None,
    age_cycles: Annotated[
        float | None, Option(metavar="N", help="Full cycles that it has had.")
    ] = None,
    supercapacitor: Annotated[bool, Option(help="Use the vehicle's, if it has one.")] = True,
    wear_path: Annotated[
        Path | None, Option("--wear", metavar="wear.json", help="State the drive's wear, by this.")
    ] = None,
    economics: Economics,
    folder: Annotated[
        Path | None, Option("-o", "--output", metavar="DIR", help="For a report and a CSV.")
    ] = None,
    as_json: options.AsJson = False,
) -> None:
    """Simulate how far a vehicle goes on one charge, and where the energy goes."""
    vehicle = load_vehicle(vehicle_name)
    model = load_wear_model(wear_path) if wear_path else None
    if economics.new_price is not None and model is None:
        raise InputError("--price is for the cost of wear, so it needs --wear.")
    if once and model:
        raise InputError("--wear is for a whole discharge, so it does not go with --once.")
    if cell_name or layout:
        cell = load_cell(cell_name) if cell_name else vehicle.store.cell
        vehicle = vehicle.with_pack(cell, Pack.parse(layout) if layout else None)
        if not layout:
            tell = complain if as_json else say
            made = vehicle.store.layout
            tell(f"For {vehicle.name}, {cell.name} makes a pack of {made}. --pack sets another.")
    given = {
        key: it for key, it in (("months", age_months), ("cycles", age_cycles)) if it is not None
    }
    store = replace(vehicle.store, age=replace(vehicle.store.age, **given))
    vehicle = replace(
        vehicle, store=store, supercapacitor=vehicle.supercapacitor if supercapacitor else None
    )
    names = cycles or [vehicle.cycle]
    routes = [load_route(name, track_kmh, not once).tilted(slope_deg) for name in names]
    cases = list(itertools.product(routes, temperatures_c or (_SWEEP_C if sweep else [25.0])))
    if folder:
        refuse_to_overwrite([folder / "range.csv", folder / "arrival.csv"], list(map(Path, names)))
    if once:
        arrivals = [arrival(vehicle, route, soc_pct, case, aux_w) for route, case in cases]
        _tell_arrivals(arrivals, folder, as_json)
        return
    runs = []
    with progress("Driving", len(cases)) as advance:
        for route, ambient_c in cases:
            runs.append(driving_range(vehicle, route, ambient_c, aux_w, model, economics, soc_pct))
            advance()
    if as_json:
        _print_json([run.figures for run in runs])
    else:
        say_sheet(summary_sheet(runs))
        if len(runs) == 1:
            say_sheet(energy_sheet(runs[0]))
    if folder:
        summary_sheet(runs).write_csv(folder / "range.csv")
        write_range_report(folder / "report.html", runs)
        (complain if as_json else say)(f"Report: {folder / 'report.html'}")


def _tell_arrivals(arrivals: list[Arrival], folder: Path | None, as_json: bool) -> None:
    if as_json:
        _print_json([arrival.figures for arrival in arrivals])
    else:
        say("\n".join([*map(str, arrivals), f"This is simulated. {HARD_DAY}"]))
    if folder:
        arrival_sheet(arrivals).write_csv(folder / "arrival.csv")
        write_arrival_report(folder / "report.html", arrivals)
        (complain if as_json else say)(f"Report: {folder / 'report.html'}")


def _print_json(figures: list[dict[str, object]]) -> None:
    print(json.dumps(figures if len(figures) > 1 else figures[0], indent=1))


def calibrate(
    paths: Annotated[
        list[Path], Argument(metavar="LOG", help="One drive on the level, with its speed.")
    ],
    vehicle_name: VehicleName,
    reading: Reading = AS_LOGGED,
) -> None:
    """Fit a vehicle's drivetrain losses to a real drive."""
    vehicle = load_vehicle(vehicle_name)
    found = calibration.calibrate(vehicle, joined([read_log(path, reading) for path in paths]))
    say("\n".join(f"{key} = {round(value, 6):.4g}" for key, value in found.keys.items()))
    say(
        f"# Measured {found.measured_wh:,.0f} Wh and modelled {found.modelled_wh:,.0f} Wh. "
        f"The power is within {found.rmse_w:,.0f} W RMS."
    )


def transient(
    vehicle_name: VehicleName,
    output: options.OutputFile,
    from_kmh: Annotated[float, Option(metavar="KMH", help="The speed at the start.")] = 0.0,
    to_kmh: Annotated[float, Option(metavar="KMH", help="The speed at the end.")] = 10.0,
    seconds: Annotated[float, Option(metavar="S", help="The time between the two.")] = 1.0,
    soc_pct: Annotated[float, Option("--soc", metavar="PCT", help="The pack's SOC.")] = 80.0,
    temperature_c: Annotated[
        float, Option("--temperature", metavar="DEGC", help="The pack's temperature.")
    ] = 25.0,
    rate_hz: Annotated[float, Option(metavar="HZ", help="Rows a second.")] = 1000.0,
) -> None:
    """Simulate a moment of driving in fine detail, and write the pack's log."""
    refuse_to_overwrite([output], [Path(vehicle_name)])
    vehicle = load_vehicle(vehicle_name)
    with progress("Switching", seconds) as advance:
        log = surge(vehicle, (from_kmh, to_kmh), seconds, soc_pct, temperature_c, rate_hz, advance)
    write_log(output, log)
    say(
        f"Wrote {output}: {len(log):,} simulated rows, from {log.current_a.min():.4g} to "
        f"{log.current_a.max():.4g} A."
    )
