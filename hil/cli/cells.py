"""Commands that make a cell's model, try it, and turn it into tables."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import numpy as np
from typer import Argument, Option

from hil.cli import options
from hil.cli.console import progress, say, say_table
from lookup_tables import model
from lookup_tables.cell_file import load_cell, save_cell
from lookup_tables.errors import InputError
from lookup_tables.files import refuse_to_overwrite
from lookup_tables.logs import write_columns
from lookup_tables.tables import make_image, quantisation, save_image, table_hash

OutputFile = Annotated[Path, Option("-o", "--output", metavar="FILE", help="The file to write.")]


def identify(
    paths: Annotated[
        list[Path], Argument(metavar="LOG...", help="Logs, folders of logs, or one recipe .toml.")
    ],
    output: OutputFile,
    capacity_ah: Annotated[
        float | None, Option(help="At C/20 and 25 °C. Else the most that any log moves.")
    ] = None,
    rc: Annotated[int | None, Option(metavar="N", help="RC pairs, 0 to 3. Else 3.")] = None,
    temperature_c: options.Temperature = None,
    min_v: Annotated[float | None, Option(help="The cut-off. Else as in the logs.")] = None,
    max_v: Annotated[float | None, Option(help="The charge voltage. Else as in the logs.")] = None,
) -> None:
    """Fit a cell's model to its logs."""
    from lookup_tables.identify import STEPS, recipe_for  # scipy is slow to import

    recipe = recipe_for(paths, output.stem, temperature_c)
    limits = {name: it for name, it in (("min_v", min_v), ("max_v", max_v)) if it is not None}
    recipe = replace(
        recipe,
        capacity_ah=recipe.capacity_ah if capacity_ah is None else capacity_ah,
        pairs=recipe.pairs if rc is None else rc,
        limits=recipe.limits | limits,
    )
    refuse_to_overwrite([output], paths + [entry.path for entry in recipe.entries])
    with progress("Fitting", len(recipe.entries) + STEPS) as advance:
        fit = recipe.fit(advance)
    save_cell(fit.cell, output)
    rows = [[it.name, f"{it.start_soc_pct:.1f}", f"{it.rmse_mv:.1f}"] for it in fit.logs]
    say_table([["log", "start SOC, %", "RMSE, mV"], *rows])
    cell, seen_c = fit.cell, fit.cell.grid.temperature_c
    say(
        f"\nWrote {output}: {cell.capacity_ah:.4g} Ah, {cell.limits.min_v:g} to "
        f"{cell.limits.max_v:g} V, {seen_c[0]:g} to {seen_c[-1]:g} °C, {len(cell.pairs)} RC pairs."
        '\nCheck its "limits" against the datasheet: they set the protection flags.'
    )


def simulate(
    paths: options.Logs,
    cell_name: options.CellName,
    folder: options.Folder,
    soc_pct: Annotated[float, Option("--soc", metavar="PCT", help="At the first row.")] = 100.0,
    temperature_c: options.Temperature = None,
) -> None:
    """Run the float model open loop on each log's current."""
    if not 0 <= soc_pct <= 100:
        raise InputError(f"--soc is {soc_pct:g}, where 0 to 100 % belongs.")
    cell = load_cell(cell_name)
    for output, log in options.read_logs(paths, folder, temperature_c).items():
        response = model.simulate(cell, log, soc_pct)
        model_v = response.voltage_v
        columns = {"time_s": log.time_s, "current_a": log.current_a, "voltage_v": log.voltage_v}
        write_columns(output, columns | {"model_voltage_v": model_v, "soc_pct": response.soc_pct})
        say(f"{output}: RMSE {1000 * np.sqrt(np.mean((model_v - log.voltage_v) ** 2)):.1f} mV")


def tables(
    cell_name: options.CellName,
    output: OutputFile,
    layout: options.Layout = None,
    offset_a: options.Offset = None,
    bleed_a: options.Bleed = 0.0,
    wh_per_km: options.Consumption = None,
) -> None:
    """Write a cell's table image as .bin, .py or a C .h."""
    cell = load_cell(cell_name)
    image = make_image(cell, options.pack_of(layout, offset_a, bleed_a, wh_per_km))
    refuse_to_overwrite([output], [Path(cell_name)])
    save_image(image, output)
    error = quantisation(cell, image)
    say(
        f"Wrote {output}: {len(image)} bytes, hash {table_hash(image)}.\nLargest quantisation "
        f"error: {error.ocv_mv:.3f} mV of OCV, {error.drop_at_1c_mv:.3f} mV of the drop at 1C."
    )
