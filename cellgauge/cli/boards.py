"""Commands that set up a board, real or emulated."""

import shlex
import time
from contextlib import suppress
from pathlib import Path
from typing import Annotated

from typer import Option

from cellgauge.cli import options
from cellgauge.cli.console import complain, progress, say
from cellgauge.cli.settings import NO_SETTINGS, Settings
from hil import flash as flashing
from hil import owner, targets
from hil.flash.history import note_flags
from hil.flash.suitability import read_config_for
from hil.link import DEFAULT_TIMEOUT_S, Link
from hil.plant import Conditions, drive
from hil.plant.duty import solar_day
from hil.plant.wiring import Wiring
from hil.samples import soc_mpct
from hil.vehicle import load_vehicle
from lookup_tables.cell import Cell
from lookup_tables.cell_file import load_cell
from lookup_tables.errors import InputError
from lookup_tables.logs import Log
from lookup_tables.pack import Pack
from lookup_tables.scaling import with_settings
from lookup_tables.tables import load_image, make_image


def flash(
    port: options.BoardPort,
    cell_name: options.OptionalCell = None,
    tables: Annotated[
        Path | None, Option(metavar="FILE.bin", help="A table image, in place of --cell.")
    ] = None,
    layout: options.Layout = None,
    offset_a: options.Offset = None,
    bleed_a: options.Bleed = 0.0,
    wh_per_km: options.Consumption = None,
    on_dip: options.Dip = None,
    voltage_error_pct: options.VoltageError = None,
    settings: Settings = NO_SETTINGS,
    engine: options.EngineName = None,
    config_path: options.ConfigFile = None,
    keep_main: Annotated[
        bool, Option("--keep-main", help="Install only the library and tables.")
    ] = False,
    force: Annotated[
        bool, Option("--force", help="Rename the board's own files that are in the way.")
    ] = False,
    timeout_s: options.Timeout = DEFAULT_TIMEOUT_S,
    estimator_name: options.EstimatorName = None,
) -> None:
    """Install the firmware and tables on a MicroPython board, verify them and restart it."""
    estimator = options.estimator_of(estimator_name)
    if estimator and not (cell_name or tables):
        cell_name = "panasonic-18650pf"  # for the self-test alone: each run sends its own pack
    if cell_name is not None and tables is None:
        pack = options.pack_of(layout, offset_a, bleed_a, wh_per_km, on_dip, voltage_error_pct)
        image = make_image(with_settings(load_cell(cell_name), settings), pack)
    elif tables is not None and not any(
        (cell_name, layout, offset_a, bleed_a, wh_per_km, on_dip, settings, voltage_error_pct)
    ):
        image = load_image(tables)
    else:
        raise InputError("Give either --cell, with any pack flags, or --tables alone.")
    config = read_config_for(config_path, image) if config_path else None
    with progress("Flashing", 1) as advance:
        done = flashing.flash(
            port, image, engine, timeout_s, keep_main, force, advance, config, estimator
        )
    given = {
        "cell": cell_name,
        "tables": tables,
        "pack": layout,
        "offset_a": offset_a,
        "on_dip": on_dip,
        "voltage_error_pct": voltage_error_pct,
    }
    given |= {"bleed_a": bleed_a or None, "wh_per_km": wh_per_km, **settings}
    words = [
        f"--{name.replace('_', '-')} {shlex.quote(str(value))}"
        for name, value in given.items()
        if value is not None
    ]
    note_flags(done.table_hash, " ".join(words))
    held = f"serving {estimator.name}" if estimator else f"tables {done.table_hash}"
    say(f"{port}: {done.size_bytes} bytes of {done.engine} verified, {held}.")
    if config and (bq := config.get("bq")):
        say(
            f"The {bq['chip'].upper()} drives high-side FETs in {bq['fets']}, "
            f"with {'a' if bq['predischarge_ms'] else 'no'} pre-discharge. If your board differs, "
            "or feeds an inverter, see fets and predischarge_ms in docs/standalone.md."
        )


def set_(
    port: options.BoardPort,
    soc_pct: Annotated[
        float | None, Option("--soc", metavar="PCT", help="The SOC that the pack really has.")
    ] = None,
    forget: Annotated[
        bool, Option("--forget", help="Clear what it has learned, as for a new pack.")
    ] = False,
    timeout_s: options.Timeout = DEFAULT_TIMEOUT_S,
) -> None:
    """Tell a running board its SOC, or have it forget what it has learned."""
    if soc_pct is None and not forget:
        raise InputError("Give --soc, --forget or both.")
    soc_mpct(soc_pct)  # so that a bad one stops the forgetting too
    with Link(port, timeout_s) as link:
        if forget:
            health = owner.forget(link)
        if soc_pct is not None:
            health = owner.set_soc(link, soc_pct)
    say(f"{port}: {health}")


def emulate(
    target: Annotated[targets.Target, Option(help="What to emulate.")] = targets.Target.MICROPYTHON,
    use_socket: Annotated[
        bool, Option("--socket", help="Serve on a loopback socket, not a pty.")
    ] = False,
    config_path: options.ConfigFile = None,
    cell_name: options.CellName = "panasonic-18650pf",
    layout: options.Layout = None,
    vehicle_name: Annotated[
        str | None, Option("--vehicle", metavar="V", help="A name or a file. Else leaf-30.")
    ] = None,
    cycle: Annotated[
        str | None, Option(metavar="C", help="A cycle, or a .csv or .gpx route. Else wltc.")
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
    wiring, flags = None, ["--cell", cell_name, *["--pack", str(layout)] * bool(layout)]
    if config_path:
        cell, pack = load_cell(cell_name), options.pack_of(layout, None, 0, None)
        config = flashing.read_config(config_path, pack.series)
        if solar:
            log = solar_day(cell, pack, soc_pct)
        else:
            log = _drive(vehicle_name or "leaf-30", cycle or "wltc", cell, pack, soc_pct)
        wiring, flags = Wiring(config, log, speed), [*flags, "--config", str(config_path)]
        wiring.run_until(patience_s=None)
    with targets.Emulator(target, use_socket, wiring.answer if wiring else None) as board:
        say(board.port)
        complain(f"Next, in another terminal: bms flash {shlex.join(flags)} --port {board.port}")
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
