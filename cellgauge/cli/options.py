"""The flags that several commands share, and what they stand for."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from hil.estimator import Estimator, load_estimator
from hil.flash import Engine
from hil.targets import Target
from lookup_tables.errors import InputError
from lookup_tables.files import refuse_to_overwrite
from lookup_tables.logs import Log, Reading, read_log
from lookup_tables.pack import OnDip, Pack


def _engine_named(name: str) -> Engine:
    """Unlike a plain choice, this also takes the names of earlier releases."""
    try:
        return Engine(name)
    except ValueError:
        raise InputError(f"--engine is {name!r}. Use one of {', '.join(Engine)}.") from None


Logs = Annotated[list[Path], Argument(metavar="LOG...", help="Cycler or vehicle logs.")]
CellName = Annotated[
    str, Option("--cell", metavar="CELL", help="A shipped cell's name, or a cell file.")
]
OptionalCell = Annotated[
    str | None, Option("--cell", metavar="CELL", help="A shipped cell's name, or a cell file.")
]
EstimatorName = Annotated[
    str | None,
    Option(
        "--estimator",
        "--adapter",
        metavar="FILE",
        help="In place of our gauge: your .py, .c, .cpp or folder, or an adapter to your firmware.",
    ),
]
Folder = Annotated[Path, Option("-o", "--output", metavar="DIR", help="The folder for results.")]
OutputFile = Annotated[Path, Option("-o", "--output", metavar="FILE", help="The file to write.")]
AsJson = Annotated[bool, Option("--json", help="Print the figures as JSON.")]
StartSoc = Annotated[
    float | None, Option("--soc", metavar="PCT", help="A saved SOC to start from, if there is one.")
]
Carry = Annotated[
    bool, Option("--carry", help="Keep the learned health and consumption from log to log.")
]
Port = Annotated[
    str | None, Option("--port", metavar="PORT", help="A serial port, or a pyserial URL.")
]
BoardPort = Annotated[str, Option("--port", metavar="PORT", help="A serial port or pyserial URL.")]
ConfigFile = Annotated[
    Path | None,
    Option(
        "--config", metavar="FILE.toml", help="The sensors and pins of a board that stands alone."
    ),
]
TargetName = Annotated[Target | None, Option("--target", help="An emulated board.")]
EngineName = Annotated[
    Engine | None,
    Option(
        "--engine",
        parser=_engine_named,
        metavar="|".join(Engine),
        help="The form of the code. Else the fastest that loads.",
    ),
]
Timeout = Annotated[
    float, Option("--timeout", metavar="S", help="How long to wait for the board to answer.")
]
Layout = Annotated[
    str | None, Option("--pack", metavar="96s2p", help="Voltage and current are this pack's.")
]
Offset = Annotated[
    float | None, Option("--offset-a", help="One sigma of the current sensor's offset, or C/32.")
]
Auxiliaries = Annotated[
    float | None, Option("--aux-w", help="All but the wheels' load, heating and cooling included.")
]
Price = Annotated[float | None, Option("--price", help="Of the new battery, for the wear's cost.")]
OldPrice = Annotated[float, Option("--old-price", help="What it fetches at the end of its life.")]
OldHealth = Annotated[float, Option("--old-soh", metavar="PCT", help="Where its life ends.")]
Bleed = Annotated[float, Option("--bleed-a", help="What one balancing resistor draws.")]
Consumption = Annotated[
    float | None, Option("--wh-per-km", help="The consumption to expect until it is learned.")
]
VoltageError = Annotated[
    float | None,
    Option("--voltage-error-pct", help="One sigma of the voltage sensor's gain error, or 0.5."),
]
Dip = Annotated[
    OnDip | None,
    Option(
        "--on-dip",
        help="What your load does when a peak reaches cut-off. Else auto: "
        "it is taken to stop, until it has outlived a dip.",
    ),
]


def board_of(
    port: str | None, target: Target | None, engine: Engine | None, default: Target
) -> Target | str:
    if port is not None and target is not None:
        raise InputError("Give --port for a board or --target for an emulator, not both.")
    if port is not None and engine:
        raise InputError("A board runs what it was flashed with. Give --engine to bms flash.")
    return (target or default) if port is None else port


def estimator_of(name: str | None) -> Estimator | None:
    return None if name is None else load_estimator(name)


def pack_of(
    layout: str | None,
    offset_a: float | None,
    bleed_a: float,
    wh_per_km: float | None,
    on_dip: OnDip | None = None,
    voltage_error_pct: float | None = None,
) -> Pack:
    pack = Pack() if layout is None else Pack.parse(layout)
    if voltage_error_pct is not None:
        pack = replace(pack, voltage_error_pct=voltage_error_pct)
    return replace(
        pack, offset_a=offset_a, bleed_a=bleed_a, wh_per_km=wh_per_km, on_dip=on_dip or OnDip.AUTO
    )


def read_logs(paths: list[Path], folder: Path, reading: Reading) -> dict[Path, Log]:
    """Each log by the path of its result. All are read first, so a bad one stops all output."""
    claimed: dict[str, Path] = {}
    for path in paths:
        if path.stem.casefold() in claimed:
            first = claimed[path.stem.casefold()]
            raise InputError(f"{first} and {path} would both write {path.stem}.csv. Rename one.")
        claimed[path.stem.casefold()] = path
    results = [folder / f"{path.stem}.csv" for path in paths]
    refuse_to_overwrite(results, paths)
    logs = [read_log(path, reading) for path in paths]
    return dict(zip(results, logs, strict=True))


def with_flag_group(
    command: Callable[..., None], argument: str, build: Callable[..., object]
) -> Callable[..., None]:
    """Show one of a command's arguments, if it has it, as the flags that `build` makes it from."""
    own = dict(inspect.signature(command).parameters)
    if own.pop(argument, None) is None:
        return command
    flags = inspect.signature(build).parameters

    @functools.wraps(command)
    def wrapped(**given: object) -> None:
        built = build(**{name: given.pop(name) for name in flags})
        command(**given, **{argument: built})

    parameters = [*own.values(), *flags.values()]
    wrapped.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    wrapped.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return wrapped
