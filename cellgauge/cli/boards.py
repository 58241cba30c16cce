"""Commands that set up a board, real or emulated."""

import shlex
import time
from contextlib import suppress
from pathlib import Path
from typing import Annotated

from typer import Option

from cellgauge.cli import options
from cellgauge.cli.console import complain, progress, say
from cellgauge.cli.flags.battery import USUAL_CELL, BatteryFlags, TableFlags
from cellgauge.cli.flags.board import (
    EngineName,
    EstimatorName,
    RequiredPort,
    TargetName,
    Timeout,
    estimator_of,
)
from cellgauge.cli.flags.run import (
    USUAL_VEHICLE,
)
from hil import flash as flashing
from hil import targets
from hil.flash.history import note_flags
from hil.flash.suitability import read_config_for
from hil.link import DEFAULT_TIMEOUT_S, Link
from hil.monitor.health import forget as forget_health
from hil.monitor.health import set_soc
from hil.plant import Conditions, drive
from hil.plant.duty import solar_day
from hil.plant.wiring import Wiring
from hil.replay.samples import soc_mpct
from hil.vehicle import load_vehicle
from lookup_tables.cell import Cell
from lookup_tables.errors import InputError
from lookup_tables.logs import Log
from lookup_tables.pack import Pack
from lookup_tables.tables import load_image, make_image


def flash(
    port: RequiredPort,
    battery: TableFlags,
    tables: Annotated[
        Path | None, Option(metavar="FILE.bin", help="A table image, in place of --cell.")
    ] = None,
    engine: EngineName = None,
    config_path: options.ConfigFile = None,
    keep_main: Annotated[
        bool, Option("--keep-main", help="Install only the library and tables.")
    ] = False,
    force: Annotated[
        bool, Option("--force", help="Rename the board's own files that are in the way.")
    ] = False,
    timeout_s: Timeout = DEFAULT_TIMEOUT_S,
    estimator_name: EstimatorName = None,
) -> None:
    """Install the firmware and tables on a MicroPython board, verify them and restart it."""
    estimator = estimator_of(estimator_name)
    if tables is None:
        # An estimator needs a cell only for the self-test, since each run sends its own pack.
        project = battery.project(USUAL_CELL if estimator else None)
        image, flags = make_image(project.make_cell(), project.make_pack()), project.as_flags()
    elif any(battery.typed.given().values()) or battery.project_path:
        raise InputError("Give either --cell, with any pack flags, or --tables alone.")
    else:
        image, flags = load_image(tables), shlex.join(["--tables", str(tables)])
    config = read_config_for(config_path, image) if config_path else None
    with progress("Flashing", 1) as advance:
        done = flashing.flash(
            port, image, engine, timeout_s, keep_main, force, advance, config, estimator
        )
    note_flags(done.table_hash, flags)
    held = f"serving {estimator.name}" if estimator else f"tables {done.table_hash}"
    say(f"{port}: {done.size_bytes} bytes of {done.engine} verified, {held}.")
    if config and (bq := config.get("bq")):
        say(
            f"The {bq['chip'].upper()} drives high-side FETs in {bq['fets']}, "
            f"with {'a' if bq['predischarge_ms'] else 'no'} pre-discharge. If your board differs, "
            "or feeds an inverter, see fets and predischarge_ms in docs/standalone.md."
        )


def set_(
    port: RequiredPort,
    soc_pct: Annotated[
        float | None, Option("--soc", metavar="PCT", help="The SOC that the pack really has.")
    ] = None,
    forget: Annotated[
        bool, Option("--forget", help="Clear what it has learned, as for a new pack.")
    ] = False,
    timeout_s: Timeout = DEFAULT_TIMEOUT_S,
) -> None:
    """Tell a running board its SOC, or have it forget what it has learned."""
    if soc_pct is None and not forget:
        raise InputError("Give --soc, --forget or both.")
    soc_mpct(soc_pct)  # so that a bad one stops the forgetting too
    with Link(port, timeout_s) as link:
        if forget:
            health = forget_health(link)
        if soc_pct is not None:
            health = set_soc(link, soc_pct)
    say(f"{port}: {health}")


def emulate(
    battery: BatteryFlags,
    target: TargetName = None,
    use_socket: Annotated[
        bool, Option("--socket", help="Serve on a loopback socket, not a pty.")
    ] = False,
    config_path: options.ConfigFile = None,
    vehicle_name: Annotated[
        str | None, Option("--vehicle", metavar="V", help="A name or a file. Default: leaf-30.")
    ] = None,
    cycle: Annotated[
        str | None, Option(metavar="C", help="A cycle, or a .csv or .gpx route. Default: wltc.")
    ] = None,
    solar: Annotated[
        bool, Option("--solar", help="A day and night of a solar store, in place of a drive.")
    ] = False,
    soc_pct: Annotated[
        float | None, Option("--soc", metavar="PCT", min=0, max=100, help="At the start.")
    ] = None,
    speed: Annotated[float, Option(min=0.01, metavar="N", help="Times real time.")] = 1.0,
) -> None:
    """Start an empty emulated board, print its port, and wait for Ctrl-C.

    With --config, its pins are wired to a simulated --cell and --pack, on a drive or in a store.
    """
    if not config_path and (vehicle_name or cycle or solar or soc_pct is not None):
        raise InputError("A simulated pack needs sensors to read it. Give --config.")
    if solar and (vehicle_name or cycle):
        raise InputError("Give either --solar, or --vehicle and --cycle.")
    project = battery.project(USUAL_CELL)
    wiring, flags = None, project.as_flags()
    if config_path:
        cell, pack = project.make_cell(), project.make_pack()
        config = flashing.read_config(config_path, pack.series)
        if solar:
            log = solar_day(cell, pack, soc_pct)
        else:
            log = _drive(vehicle_name or USUAL_VEHICLE, cycle or "wltc", cell, pack, soc_pct)
        wiring = Wiring(config, log, speed)
        flags += " " + shlex.join(["--config", str(config_path)])
        wiring.run_until(patience_s=None)
    target = target or targets.Target.MICROPYTHON
    with targets.Emulator(target, use_socket, wiring.answer if wiring else None) as board:
        say(board.port)
        complain(f"Next, in another terminal: bms flash {flags} --port {board.port}")
        with suppress(KeyboardInterrupt):
            if wiring:
                wiring.has_arrived.wait()
                complain(f"The simulation has ended, after {wiring.now_s:.0f} s. Its clock stands.")
            while True:
                time.sleep(3600)


def _drive(vehicle_name: str, cycle: str, cell: Cell, pack: Pack, soc_pct: float | None) -> Log:
    vehicle = load_vehicle(vehicle_name).sized_for(cell, pack)
    conditions = Conditions() if soc_pct is None else Conditions(soc_pct)
    return drive(vehicle, cycle, cell, pack, conditions).log
