"""The command that makes a cell's model."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from hil.cli import options
from hil.cli.console import progress, say, say_table
from lookup_tables.cell import MAX_PAIRS, Cell
from lookup_tables.cell_file import load_cell, save_cell
from lookup_tables.errors import InputError
from lookup_tables.files import refuse_to_overwrite
from lookup_tables.logs import AS_LOGGED, Reading
from lookup_tables.pack import Pack
from lookup_tables.scaling import like


def identify(
    output: options.OutputFile,
    paths: Annotated[
        list[Path] | None,
        Argument(metavar="[LOG...]", help="Logs, folders of logs, or one recipe .toml."),
    ] = None,
    capacity_ah: Annotated[
        float | None, Option(help="At C/20 and 25 °C. Else the most that any log moves.")
    ] = None,
    rc: Annotated[int | None, Option(metavar="N", help="RC pairs, 0 to 3. Else 3.")] = None,
    min_v: Annotated[float | None, Option(help="The cut-off. Else as in the logs.")] = None,
    max_v: Annotated[float | None, Option(help="The charge voltage. Else as in the logs.")] = None,
    layout: options.Layout = None,
    report: Annotated[bool, Option(help="Write an .html beside the cell file.")] = True,
    like_name: Annotated[
        str | None, Option("--like", metavar="CELL", help="With no logs: the cell to scale.")
    ] = None,
    resistance_mohm: Annotated[
        float | None, Option(help="With --like: the DC resistance over 10 s, half full at 25 °C.")
    ] = None,
    reading: Reading = AS_LOGGED,
) -> None:
    """Fit a cell's model to its logs, or scale a like cell to its datasheet."""
    limits = {name: it for name, it in (("min_v", min_v), ("max_v", max_v)) if it is not None}
    if like_name is not None:
        if paths or capacity_ah is None or rc is not None or layout or reading != AS_LOGGED:
            raise InputError(
                "--like takes --capacity-ah and --resistance-mohm, and no logs or their flags."
            )
        refuse_to_overwrite([output], [Path(like_name)])
        r_ohm = None if resistance_mohm is None else resistance_mohm / 1000
        _save(
            replace(like(load_cell(like_name), capacity_ah, r_ohm, limits), name=output.stem),
            output,
        )
        return
    if not paths or resistance_mohm is not None:
        raise InputError("Give logs, or else --like CELL --capacity-ah X --resistance-mohm R.")
    # scipy is slow to import.
    from hil.report.fit import write_fit_report
    from lookup_tables.identify import STEPS, assess, recipe_for

    recipe = recipe_for(paths, output.stem, reading)
    recipe = replace(
        recipe,
        capacity_ah=recipe.capacity_ah if capacity_ah is None else capacity_ah,
        pairs=recipe.pairs if rc is None else rc,
        limits=recipe.limits | limits,
        pack=Pack.parse(layout) if layout else recipe.pack,
    )
    page = output.parent / f"{output.name.removesuffix('.json')}.html"
    refuse_to_overwrite([output, page], paths + recipe.paths)
    with progress("Fitting", len(recipe.entries) + STEPS + report * (MAX_PAIRS + 1)) as advance:
        fit = recipe.fit(advance)
        trust = assess(fit, advance) if report else None
    rows = [[it.name, f"{it.start_soc_pct:.1f}", f"{it.rmse_mv:.1f}"] for it in fit.logs]
    say_table([["log", "start SOC, %", "RMSE, mV"], *rows])
    say("")
    _save(fit.cell, output)
    if trust:
        write_fit_report(page, fit, trust)
        error_mv = trust.orders[len(fit.cell.pairs)].held_out_mv
        say(f"On data left out of a trial fit, the RMSE is {error_mv:.1f} mV. Report: {page}")


def _save(cell: Cell, output: Path) -> None:
    save_cell(cell, output)
    seen_c = cell.grid.temperature_c
    say(
        f"Wrote {output}: {cell.capacity_ah:.4g} Ah, {cell.limits.min_v:g} to "
        f"{cell.limits.max_v:g} V, {seen_c[0]:g} to {seen_c[-1]:g} °C, {len(cell.pairs)} RC pairs."
        '\nCheck its "limits" against the datasheet: they set the protection flags.'
    )
