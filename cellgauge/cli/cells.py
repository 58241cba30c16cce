"""Commands that list the cells, try a model, and turn it into tables."""

from pathlib import Path
from typing import Annotated

import numpy as np
from typer import Argument, Option

from cellgauge.cli import options
from cellgauge.cli.console import say, say_table
from cellgauge.cli.flags.battery import BatteryFlags, TableFlags
from lookup_tables import model
from lookup_tables.cell_file import load_cell
from lookup_tables.cells.library import LISTINGS
from lookup_tables.chemistries import KINDS, load_template, shipped_spread
from lookup_tables.errors import InputError
from lookup_tables.files import refuse_to_overwrite
from lookup_tables.logs import AS_LOGGED, Reading, write_columns
from lookup_tables.scaling import resized
from lookup_tables.tables import make_image, quantisation, save_image, table_hash


def cells(
    name: Annotated[
        str | None, Argument(metavar="NAME", help="One of them, for its limits and its credit.")
    ] = None,
) -> None:
    """List the chemistries and the shipped cells."""
    if name:
        _say_one(name)
        return
    families = shipped_spread().families
    rows = [
        [name, it.words, f"{it.min_v:g} to {it.max_v:g}", str(len(families[it.family].cells))]
        for name, it in KINDS.items()
    ]
    say("Chemistries, for bms identify --like:\n")
    say_table([["name", "is", "usual limits, V", "cells in its mean"], *rows], text_columns=2)
    rows = []
    for name, listing in LISTINGS.items():
        cell = load_cell(name)
        rows.append(
            [name, listing.chemistry, listing.measured, listing.borrowed, f"{cell.capacity_ah:g}"]
        )
    say("\nCells, for --cell or --like:\n")
    say_table([["name", "kind", "measured", "borrowed", "Ah"], *rows], text_columns=4)
    say("\nbms cells NAME gives one's limits and its credit.")


def _say_one(name: str) -> None:
    cell = load_template(name)
    limits = cell.limits
    say(f"{cell.name}: {limits.min_v:g} to {limits.max_v:g} V.")
    if name.lower() not in KINDS:
        currents = f"{limits.max_discharge_a:g} A out, {limits.max_charge_a:g} A in"
        say(f"{cell.capacity_ah:g} Ah, {currents}.")
    if listing := LISTINGS.get(name):
        say(f"Measured: {listing.measured}. Borrowed: {listing.borrowed}.")
    say(cell.credit)


def simulate(
    paths: options.Logs,
    battery: BatteryFlags,
    folder: options.Folder,
    soc_pct: Annotated[float, Option("--soc", metavar="PCT", help="At the first row.")] = 100.0,
    reading: Reading = AS_LOGGED,
) -> None:
    """Show the voltage that the model predicts for each log's current."""
    if not 0 <= soc_pct <= 100:
        raise InputError(f"--soc is {soc_pct:g}, where 0 to 100 % belongs.")
    project = battery.project()
    cell, pack = project.make_cell(), project.make_pack()
    for output, log in options.read_logs(paths, folder, reading).items():
        response = model.simulate(resized(cell, cell.capacity_ah * pack.parallel), log, soc_pct)
        model_v = pack.series * response.voltage_v
        columns = {"time_s": log.time_s, "current_a": log.current_a, "voltage_v": log.voltage_v}
        write_columns(output, columns | {"model_voltage_v": model_v, "soc_pct": response.soc_pct})
        say(f"{output}: RMSE {1000 * np.sqrt(np.mean((model_v - log.voltage_v) ** 2)):.1f} mV")


def tables(battery: TableFlags, output: options.OutputFile) -> None:
    """Write the tables that a board runs on, as .bin, .py or a C .h."""
    project = battery.project()
    cell = project.make_cell()
    image = make_image(cell, project.make_pack())
    refuse_to_overwrite([output], [Path(project.cell or "")])
    save_image(image, output)
    error = quantisation(cell, image)
    say(
        f"Wrote {output}: {len(image)} bytes, hash {table_hash(image)}.\nLargest quantisation "
        f"error: {error.ocv_mv:.3f} mV of OCV, {error.drop_at_1c_mv:.3f} mV of the drop at 1C."
    )
