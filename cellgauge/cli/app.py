"""The commands in their groups, with an example of each."""

import signal
import sys
from typing import Annotated, Any

import typer

from cellgauge.cli import (
    boards,
    campaigns,
    cells,
    check,
    compare,
    cycler,
    data,
    exports,
    identify,
    logs,
    measures,
    monitor,
    rides,
    runs,
    serve,
    vehicles,
)
from cellgauge.cli.console import complain, shown_warnings
from cellgauge.cli.flags import economics, reading  # noqa: F401  (they register their groups)
from cellgauge.cli.flags.groups import with_groups_expanded
from cellgauge.cli.help import Command, Group
from firmware.version import VERSION
from lookup_tables.errors import InputError

BAD_INPUT = 2
# Each command's example follows `bms` and its name.
_GROUPS: dict[str, dict[Any, str]] = {
    "Start here": {runs.demo: ""},
    "Make a model of your cell": {
        cells.cells: "molicel-p42a",
        identify.identify: "--like nmc --capacity-ah 3.0 -o mycell.json",
        logs.convert: "vesc.csv -o ride.csv",
        check.check: "rides/ --cell mycell.json --pack 13s4p -o out",
        logs.analyze: "logs/ -o out",
        cells.simulate: "ride.csv --cell mycell.json --soc 100 -o out",
    },
    "Put the gauge on a board": {
        boards.flash: "--cell mycell.json --pack 13s4p --port /dev/ttyACM0",
        monitor.monitor: "--port /dev/ttyACM0 -o ride.csv",
        boards.set_: "--port /dev/ttyACM0 --soc 100",
        rides.download: "--port /dev/ttyACM0 -o rides",
        exports.export: "--cell mycell.json --pack 13s4p --format c -o cellgauge",
        cells.tables: "--cell mycell.json --pack 13s4p -o tables.bin",
        boards.emulate: "--config board.toml --pack 13s4p --vehicle e-bike",
    },
    "Use the BMS or the shunt that you have": {
        serve.serve: "--cell mycell.json --pack 16s --state state.json --broker mqtt://localhost "
        "--current bms/current --sign charge-positive --voltage bms/voltage",
    },
    "Test a gauge": {
        runs.replay: "ride.csv --cell mycell.json --pack 13s4p -o out",
        runs.run: "--cell mycell.json --cycle wltc -o out",
        measures.score: "drive.csv --cell mycell.json",
        campaigns.campaign: "standard --junit results.xml",
        compare.compare: "--estimator mine.py --campaign standard",
        measures.benchmark: "--port /dev/ttyACM0 --cell mycell.json",
    },
    "Simulate a vehicle": {
        vehicles.range_: "--vehicle e-bike --cycle tour.gpx --soc 60 --once",
        vehicles.calibrate: "ride.csv --vehicle mybike.toml",
        vehicles.transient: "--vehicle study-d --to-kmh 5 -o surge.csv",
    },
}

_DATA_COMMANDS: dict[Any, str] = {data.get: "panasonic_18650pf", data.list_: "", data.path: ""}
_CYCLER_COMMANDS: dict[Any, str] = {
    cycler.run: "resistance-ocv --station bench.toml -o mycell",
    cycler.evaluate: "mycell",
    cycler.flash: "--port /dev/ttyACM0 --pin 15",
    cycler.emulate: "--cell lg-hg2 -o bench.toml",
}


def _add(to: typer.Typer, words: str, examples: dict[Any, str], group: str | None = None) -> None:
    for command, flags in examples.items():
        name = command.__name__.rstrip("_")
        example = f"Example: {words} {name} {flags}"
        register = to.command(name, cls=Command, epilog=example, rich_help_panel=group)
        register(with_groups_expanded(command))


def _add_family(name: str, group: str, examples: dict[Any, str], text: str) -> None:
    first, flags = next(iter(examples.items()))
    example = f"Example: bms {name} {first.__name__} {flags}"
    family = typer.Typer(cls=Group, no_args_is_help=True, help=text, epilog=example)
    _add(family, f"bms {name}", examples)
    app.add_typer(family, name=name, rich_help_panel=group)


app = typer.Typer(cls=Group, no_args_is_help=True, pretty_exceptions_enable=False)
for group, examples in _GROUPS.items():
    _add(app, "bms", examples, group)
_add_family("data", "Test a gauge", _DATA_COMMANDS, "Download public measurements of real cells.")
_add_family(
    "cycler",
    "Measure a cell on a bench",
    _CYCLER_COMMANDS,
    "Test a real cell on a bench supply and a load.",
)


def _print_version(is_asked: bool) -> None:
    if is_asked:
        print(f"cellgauge {VERSION}")
        raise typer.Exit


@app.callback(
    epilog="bms COMMAND --help gives a command's flags and an example. A cellgauge.toml in this "
    "folder can hold --cell, --pack and the charger's flags for all of them."
)
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """A battery gauge for small boards, and the testbed that proves it."""


def run() -> None:
    # Ending by an exception lets emulators and half-written files be cleared away.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        with shown_warnings():
            app(prog_name="bms")
    except InputError as error:
        complain(f"error: {error}")
        sys.exit(BAD_INPUT)
    except MemoryError:
        complain("error: This computer ran out of memory. Give fewer or shorter logs at a time.")
        sys.exit(BAD_INPUT)
