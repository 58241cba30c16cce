"""The command that makes a cell's model."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from cellgauge.cli import options
from cellgauge.cli.console import CHECK_FAILED, progress, say, say_table
from cellgauge.cli.flags.battery import LimitFlags
from lookup_tables.cell import MAX_PAIRS, Cell
from lookup_tables.cell_file import save_cell
from lookup_tables.chemistries import CHEMISTRIES
from lookup_tables.errors import InputError
from lookup_tables.files import refuse_to_overwrite
from lookup_tables.logs import AS_LOGGED, Reading
from lookup_tables.pack import Pack
from lookup_tables.scaling import ALONE, with_settings
from lookup_tables.tables import make_image

if TYPE_CHECKING:
    from lookup_tables.identify import Recipe, Verdict
    from lookup_tables.identify.datasheet import DatasheetFit


def identify(
    *,
    output: options.OutputFile,
    paths: Annotated[
        list[Path] | None,
        Argument(metavar="LOG", help="Logs, folders of logs, or one recipe .toml."),
    ] = None,
    like_name: Annotated[
        str | None,
        Option(
            "--like",
            metavar="CELL",
            help=f"The prior: {', '.join(CHEMISTRIES)} or a cell, which logs refine. Or none.",
        ),
    ] = None,
    capacity_ah: Annotated[
        float | None,
        Option(
            metavar="AH", help="One cell's, at C/20 and 25 °C. Default: from the logs or curves."
        ),
    ] = None,
    curves: Annotated[
        list[Path] | None,
        Option(
            metavar="FILE", help="A datasheet's discharge curves, or a folder. May be repeated."
        ),
    ] = None,
    ocv: Annotated[Path | None, Option(metavar="FILE", help="A table of soc_pct,ocv_v.")] = None,
    resistance_mohm: Annotated[
        float | None,
        Option(
            metavar="MOHM", help="With --like: the DC resistance over 10 s, half full at 25 °C."
        ),
    ] = None,
    min_v: Annotated[float | None, Option(metavar="V", help="One cell's cut-off.")] = None,
    max_v: Annotated[float | None, Option(metavar="V", help="One cell's highest voltage.")] = None,
    settings: LimitFlags,
    rc: Annotated[int | None, Option(metavar="N", help="RC pairs, 0 to 3. Default: 3.")] = None,
    layout: Annotated[
        str | None, Option("--pack", metavar="13s4p", help="If the logs are a pack's.")
    ] = None,
    report: Annotated[bool, Option(help="Write an .html beside the cell file.")] = True,
    reading: Reading = AS_LOGGED,
) -> None:
    """Make a cell's model from its datasheet, its rides or its cycler logs."""
    from lookup_tables.identify import Recipe, recipe_for

    limits = {name: it for name, it in (("min_v", min_v), ("max_v", max_v)) if it is not None}
    recipe = recipe_for(paths, output.stem, reading) if paths else Recipe(output.stem, [])
    recipe = replace(
        recipe,
        capacity_ah=recipe.capacity_ah if capacity_ah is None else capacity_ah,
        pairs=recipe.pairs if rc is None else rc,
        limits=recipe.limits | limits,
        pack=Pack.parse(layout) if layout else recipe.pack,
        like=like_name or recipe.like,
        resistance_ohm=recipe.resistance_ohm if resistance_mohm is None else resistance_mohm / 1000,
        ocv=ocv or recipe.ocv,
        curves=tuple(curves or recipe.curves),
    )
    has_points = bool(recipe.ocv or recipe.curves)
    page = output.parent / f"{output.name.removesuffix('.json')}.html"
    refuse_to_overwrite([output], [Path(like_name)] if like_name else [])
    refuse_to_overwrite([output, page], (paths or []) + recipe.paths)
    if not recipe.entries:
        if not has_points and (like_name is None or capacity_ah is None):
            raise InputError("Give logs, --curves, or else --like CELL and --capacity-ah X.")
        if rc is not None or layout or reading != AS_LOGGED:
            raise InputError("With no logs, give one cell's figures, and no flags for logs.")
        _from_a_datasheet(recipe, settings, output, page if report and has_points else None)
    elif recipe.resistance_ohm is not None and recipe.like is None and not has_points:
        raise InputError("--resistance-mohm goes with --like. Logs show the resistance themselves.")
    else:
        _from_logs(recipe, settings, output, page if report else None)


def _from_a_datasheet(
    recipe: "Recipe", settings: LimitFlags, output: Path, page: Path | None
) -> None:
    fit = recipe.fit_datasheet()
    fit = replace(fit, cell=with_settings(fit.cell, asdict(settings)))
    _say_the_points(fit, is_guessed=recipe.like is None)
    _save(fit.cell, fit.verdict, output)
    if page:
        from hil.report.datasheet import write_datasheet_report

        write_datasheet_report(page, fit)
        say(f"Report: {page}")
    _end_with(fit.verdict)


def _say_the_points(fit: "DatasheetFit", is_guessed: bool) -> None:
    if fit.curves:
        say_table(fit.table())
        say("")
    if is_guessed and fit.like == ALONE:
        say("The points are like no chemistry of ours, so they alone make the model.")
    elif is_guessed:
        say(f"The points are nearest to {fit.like}, so that is the template. --like names another.")


def _end_with(verdict: "Verdict") -> None:
    say(f"\n{verdict}")
    if not verdict.is_usable:
        raise Exit(CHECK_FAILED)


def _from_logs(recipe: "Recipe", settings: LimitFlags, output: Path, page: Path | None) -> None:
    from hil.report.fit import write_fit_report
    from lookup_tables.identify import STEPS, assess

    rounds = len(recipe.entries) + STEPS + (MAX_PAIRS + 1 if page else 0)
    with progress("Fitting", rounds) as advance:
        fit = recipe.fit(advance)
        fit = replace(fit, cell=with_settings(fit.cell, asdict(settings)))
        trust = assess(fit, advance) if page else None
    if fit.datasheet:
        _say_the_points(fit.datasheet, is_guessed=recipe.like is None)
    say_table(fit.table())
    say("")
    if fit.prior.template and recipe.like is None and not fit.datasheet:
        say(
            f"These logs cannot show a whole model, so they refine the nearest chemistry, "
            f"{fit.prior.template.name}. --like names another."
        )
    _save(fit.cell, fit.verdict, output)
    if page and trust:
        write_fit_report(page, fit, trust)
        error_mv = trust.orders[len(fit.cell.pairs)].held_out_mv
        say(f"On data left out of a trial fit, the RMSE is {error_mv:.1f} mV. Report: {page}")
    _end_with(fit.verdict)


def _save(cell: Cell, verdict: "Verdict", output: Path) -> None:
    if not verdict.is_usable:
        say(f"{output} is not written.")
        return
    make_image(cell)  # which refuses, with the reason, limits that the gauge cannot take
    save_cell(cell, output)
    limits = cell.limits
    stored = f", which stores {100 * cell.charge_efficiency:.0f} % of a charge"
    stored *= cell.charge_efficiency < 1
    say(
        f"Wrote {output}: a cell of {cell.capacity_ah:.4g} Ah{stored}.\n"
        f"Its limits are {limits.min_v:g} to {limits.max_v:g} V, {limits.max_discharge_a:g} A out, "
        f"{limits.max_charge_a:g} A in, and {limits.min_c:g} to {limits.max_c:g} °C. They set the "
        "protection flags, so check them against the datasheet.\n"
        "--min-v, --max-v, --max-discharge-a and --max-charge-a change them.\n"
        f"The display shows 100 % once the charger holds {cell.charger.full_v or limits.max_v:g} V "
        f"and is down to {cell.charger.full_a or cell.capacity_ah / 20:.2g} A. "
        "--full-v and --full-a change that."
    )
