"""The command that writes a cell, or a whole gauge, for another program to take in."""

from dataclasses import asdict
from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Option

from cellgauge.cli import options
from cellgauge.cli.console import say
from cellgauge.cli.flags.battery import TableFlags
from hil.c_library import USUAL_NAME, export_c_library
from hil.c_library.esphome import EXAMPLE, export_esphome_component
from hil.flash import export_package
from hil.flash.suitability import read_config_for
from lookup_tables.cell import Cell
from lookup_tables.errors import InputError
from lookup_tables.export import flattened, flattening_error_v, save_for_thevenin
from lookup_tables.files import refuse_to_overwrite
from lookup_tables.tables import make_image


class Format(StrEnum):
    THEVENIN = "thevenin"
    MICROPYTHON = "micropython"
    C = "c"
    ESPHOME = "esphome"


def export(
    battery: TableFlags,
    output: Annotated[
        Path,
        Option("-o", "--output", metavar="PATH", help="A folder, or for thevenin a .yaml file."),
    ],
    form: Annotated[
        Format, Option("--format", metavar="NAME", help=f"One of {', '.join(Format)}.")
    ] = Format.THEVENIN,
    c_rate: Annotated[
        float, Option(metavar="C", help="The load at which thevenin should match best.")
    ] = 1.0,
    temperature_c: Annotated[
        float, Option("--temperature", metavar="DEGC", help="Of thevenin's air, and of its OCV.")
    ] = 25.0,
    architecture: Annotated[
        str | None,
        Option(
            "--arch", metavar="ARCH", help="Machine code for it, such as armv6m. Default: bytecode."
        ),
    ] = None,
    name: Annotated[
        str, Option("--name", metavar="NAME_pack", help="Of the tables in C, for a second pack.")
    ] = USUAL_NAME,
    config_path: options.ConfigFile = None,
) -> None:
    """Write the gauge for C, MicroPython or ESPHome, or a cell for NREL's thevenin."""
    project = battery.project()
    cell = project.make_cell()
    if form != Format.MICROPYTHON and (architecture or config_path):
        raise InputError("--arch and --config belong to --format micropython.")
    if form != Format.C and name != USUAL_NAME:
        raise InputError("--name belongs to --format c.")
    if form == Format.THEVENIN:
        if battery.pack or any(asdict(battery.sensors).values()):
            raise InputError(
                "thevenin takes one cell. Leave out the pack's flags, or give --format."
            )
        refuse_to_overwrite([output], [Path(project.cell or "")])
        _for_thevenin(cell, output, c_rate, temperature_c)
        return
    pack = project.make_pack()
    if form == Format.ESPHOME:
        export_esphome_component(cell, pack, output)
        say(f"Wrote {output}. Next: edit {output / EXAMPLE}, and give it to esphome run.")
        return
    image = make_image(cell, pack)
    if form == Format.C:
        export_c_library(image, output, name)
        say(f"Wrote {output}. Next: read {output / 'cellgauge.h'}")
        return
    config = read_config_for(config_path, image) if config_path else None
    engine = export_package(image, output, architecture, config)
    say(f"Wrote {output}, as {engine}. Next: mpremote mip install {output / 'package.json'}")


def _for_thevenin(cell: Cell, output: Path, c_rate: float, temperature_c: float) -> None:
    plain = flattened(cell, c_rate, temperature_c)
    save_for_thevenin(plain, output, temperature_c)
    error_v = flattening_error_v(cell, plain, c_rate, temperature_c)
    say(
        f"Wrote {output}. On pulses of {c_rate:g}C at {temperature_c:g} °C, it is "
        f"{1000 * error_v:.1f} mV RMS from the whole model."
    )
