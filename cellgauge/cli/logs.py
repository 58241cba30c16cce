"""Commands that work on logs alone."""

from pathlib import Path
from typing import Annotated

import numpy as np
from typer import Argument, Option

from cellgauge.cli import options
from cellgauge.cli.console import progress, say, say_sheet
from hil.report.analysis import write_findings
from lookup_tables import analysis
from lookup_tables.analysis.wear import Economics
from lookup_tables.cell_file import load_cell
from lookup_tables.errors import InputError
from lookup_tables.files import refuse_to_overwrite
from lookup_tables.logs import AS_LOGGED, Reading, joined, read_log, write_bdf, write_log


def convert(
    paths: Annotated[
        list[Path], Argument(metavar="LOG", help="A log, or the files of one test in turn.")
    ],
    output: options.OutputFile,
    bdf: Annotated[
        bool, Option("--bdf", help="Write Battery Data Format, as a name in .bdf.csv does.")
    ] = False,
    reading: Reading = AS_LOGGED,
) -> None:
    """Turn a cycler's or a vehicle's log into our CSV, or into Battery Data Format."""
    refuse_to_overwrite([output], paths)
    if output.suffix.lower() in (".xlsx", ".xls", ".parquet", ".mat", ".json"):
        raise InputError(f"{output}: what is written is a CSV, so let the name end in .csv.")
    log = joined([read_log(path, reading) for path in paths])
    is_bdf = bdf or output.name.lower().endswith((".bdf", ".bdf.csv"))
    (write_bdf if is_bdf else write_log)(output, log)
    moved_ah = log.current_a * log.dt_s / 3600
    say(
        f"Wrote {output}: {len(log):,} rows over {np.ptp(log.time_s) / 3600:.3g} h, "
        f"{moved_ah.clip(min=0).sum():.4g} Ah out and {abs(moved_ah.clip(max=0).sum()):.4g} Ah in."
    )


def analyze(
    *,
    paths: Annotated[
        list[Path], Argument(metavar="LOG", help="Logs, folders of logs, or one recipe .toml.")
    ],
    folder: Annotated[
        Path | None, Option("-o", "--output", metavar="DIR", help="For CSV files and plots.")
    ] = None,
    capacity_ah: Annotated[
        float | None,
        Option(metavar="AH", help="The rated one. Default: the most that any log moves."),
    ] = None,
    cell_name: Annotated[
        str | None, Option("--cell", metavar="CELL", help="Its resistances give charging losses.")
    ] = None,
    economics: Economics,
    reading: Reading = AS_LOGGED,
) -> None:
    """Tabulate the cycles, pulses, rate effects, charging losses and wear in logs."""
    from lookup_tables.identify import recipe_for  # scipy is slow to import

    cell = None if cell_name is None else load_cell(cell_name)
    recipe = recipe_for(paths, "", reading)
    with progress("Reading", len(recipe.entries)) as advance:
        logs = [source.log for source in recipe.read(advance)]
    found = analysis.analyze(
        logs,
        recipe.capacity_ah if capacity_ah is None else capacity_ah,
        cell,
        economics,
    )
    if folder is not None:
        write_findings(folder, found, recipe.paths)
    for sheet in found.sheets():
        say_sheet(sheet, is_saved=folder is not None)
    say(f"Report: {folder / 'report.html'}" if folder else "-o DIR writes every column, and plots.")
