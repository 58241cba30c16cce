"""The command that writes a cell, or a whole gauge, for another program to take in."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Option

from cellgauge.cli import options
from cellgauge.cli.console import say
from cellgauge.cli.settings import NO_SETTINGS, Settings
from hil.c_library import USUAL_NAME, export_c_library
from hil.esphome_component import EXAMPLE, export_esphome_component
from hil.flash import export_package
from hil.flash.suitability import read_config_for
from lookup_tables.cell import Cell
from lookup_tables.cell_file import load_cell
from lookup_tables.errors import InputError
from lookup_tables.export import flattened, flattening_error_v, save_for_thevenin
from lookup_tables.files import refuse_to_overwrite
from lookup_tables.scaling import with_settings
from lookup_tables.tables import make_image


class Format(StrEnum):
    THEVENIN = "thevenin"
    MICROPYTHON = "micropython"
    C = "c"
    ESPHOME = "esphome"


def export(
    cell_name: options.CellName,
    output: Annotated[
        Path, Option("-o", "--output", metavar="PATH", help="A .yaml for thevenin. Else a folder.")
    ],
    form: Annotated[Format, Option("--format", help="What to write.")] = Format.THEVENIN,
    c_rate: Annotated[float, Option(help="The load at which thevenin should match best.")] = 1.0,
    temperature_c: Annotated[
        float, Option("--temperature", metavar="DEGC", help="Of thevenin's air, and of its OCV.")
    ] = 25.0,
    architecture: Annotated[
        str | None,
        Option(
            "--arch", metavar="ARCH", help="Machine code for it, such as armv6m. Else bytecode."
        ),
    ] = None,
    name: Annotated[
        str, Option("--name", metavar="NAME_pack", help="Of the tables in C, for a second pack.")
    ] = USUAL_NAME,
    config_path: options.ConfigFile = None,
    layout: options.Layout = None,
    offset_a: options.Offset = None,
    bleed_a: options.Bleed = 0.0,
    wh_per_km: options.Consumption = None,
    on_dip: options.Dip = None,
    voltage_error_pct: options.VoltageError = None,
    settings: Settings = NO_SETTINGS,
) -> None:
    """Write the gauge for C, MicroPython or ESPHome, or a cell for NREL's thevenin."""
    cell = with_settings(load_cell(cell_name), settings)
    if form != Format.MICROPYTHON and (architecture or config_path):
        raise InputError("--arch and --config belong to --format micropython.")
    if form != Format.C and name != USUAL_NAME:
        raise InputError("--name belongs to --format c.")
    if form == Format.THEVENIN:
        if any((layout, offset_a, bleed_a, wh_per_km, on_dip, voltage_error_pct)):
            raise InputError(
                "thevenin takes one cell. Leave out the pack's flags, or give --format."
            )
        refuse_to_overwrite([output], [Path(cell_name)])
        _for_thevenin(cell, output, c_rate, temperature_c)
        return
    pack = options.pack_of(layout, offset_a, bleed_a, wh_per_km, on_dip, voltage_error_pct)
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
