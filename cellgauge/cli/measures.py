"""Commands that measure the gauge: its error, and its cost."""

import json
from collections import defaultdict
from functools import partial
from typing import Annotated

from typer import Option

from cellgauge.cli import options
from cellgauge.cli.console import progress, say, say_table
from cellgauge.cli.flags.battery import USUAL_CELL, TableFlags
from cellgauge.cli.flags.board import (
    BoardFlags,
    EstimatorName,
    Port,
    Timeout,
    estimator_of,
)
from hil import benchmark as benchmarking
from hil import score as scoring
from hil.bench import open_player
from hil.benchmark.measure import STAGES
from hil.link import DEFAULT_TIMEOUT_S
from hil.targets import Target
from lookup_tables.cell_file import load_cell
from lookup_tables.logs import AS_LOGGED, Reading, read_log

_TEMPERATURE_STEP_C = 5
_OTHER_TABLES = {
    "SOC error over several cycles, in points RMS": {
        "first": "first",
        "learned": "learned",
        "cheap": "cheap",
    },
    "With an offset that appears after 300 s": {
        "late_offset": "SOC error, points RMS",
        "late_within_3_sigma_pct": "within 3σ, %",
    },
    "The gauge's sigma, and the model's error": {
        "within_3_sigma_pct": "within 3σ, %",
        "sigma": "mean σ",
        "voltage_mv": "model, mV",
    },
    "The displayed SOC, in points": {
        "display_rmse": "RMS error, on cycles to cut-off",
        "display_leap": "largest leap",
    },
    "Errors on discharges to cut-off, in % of the whole": {
        "energy_pct": "energy",
        "stranded": "shown at cut-off",
        "range_rmse_pct": "range",
        "range_bias_pct": "its mean error",
        "range_within_bounds_pct": "time inside bounds",
        "range_bounds_width_pct": "their width",
    },
}


def score(
    paths: options.Logs,
    battery: TableFlags,
    textbook_name: Annotated[
        str | None,
        Option("--textbook-cell", metavar="CELL", help="A fit with --rc 1, for a textbook EKF."),
    ] = None,
    true_capacity_ah: Annotated[
        float | None, Option(metavar="AH", help="One cell's, at C/20, if it is not the model's.")
    ] = None,
    ends_empty: Annotated[
        bool,
        Option("--ends-empty", help="Score energy and range, though a log stops above cut-off."),
    ] = False,
    reading: Reading = AS_LOGGED,
    as_json: options.AsJson = False,
    estimator_name: EstimatorName = None,
    timeout_s: Timeout = DEFAULT_TIMEOUT_S,
    port: Port = None,
) -> None:
    """Measure the gauge's error on logs that start from a full charge."""
    project = battery.project()
    cell, pack = project.make_cell(), project.make_pack()
    textbook_cell = None if textbook_name is None else load_cell(textbook_name)
    estimator = estimator_of(estimator_name)
    score_log = partial(
        scoring.score,
        pack=pack,
        true_capacity_ah=true_capacity_ah,
        ends_empty=ends_empty,
    )
    logs = [read_log(path, reading) for path in paths]
    scores = []
    with (
        open_player(cell, pack, estimator, timeout_s, port) as player,
        progress("Scoring", len(logs)) as advance,
    ):
        for log in logs:
            scores.append(
                score_log(cell, log, textbook_cell, play=player.play if estimator or port else None)
            )
            advance()
    overall = scoring.means([score.figures for score in scores])
    if as_json:
        each = [{key: it for key, it in vars(one).items() if key != "curves"} for one in scores]
        print(json.dumps({"logs": each, "mean": overall}, indent=1))
        return
    groups = defaultdict(list)
    for it in sorted(scores, key=lambda it: -it.temperature_c):
        rounded_c = _TEMPERATURE_STEP_C * round(it.temperature_c / _TEMPERATURE_STEP_C)
        groups[f"{rounded_c} °C"].append(it.figures)
    rows = {name: scoring.means(figures) for name, figures in groups.items()} | {"all": overall}
    if "full" in overall:
        rivals = [it for it in ("textbook", "counter") if f"{it} full" in overall]
        columns = {it: [it, *(f"{name} {it}" for name in rivals)] for it in scoring.SCENARIOS}
        names = " / ".join([estimator.name if estimator else port or "cellgauge", *rivals])
        _say_scores(f"SOC error in points RMS: {names}", columns, rows)
    for title, headings in _OTHER_TABLES.items():
        if columns := {heading: [key] for key, heading in headings.items() if key in overall}:
            _say_scores(title, columns, rows)


def _say_scores(
    title: str, columns: dict[str, list[str]], rows: dict[str, scoring.Figures]
) -> None:
    """`columns` has the keys of the figures that stand under each heading."""

    def shown(figures: scoring.Figures, keys: list[str]) -> str:
        return " / ".join(f"{figures[key]:.2f}" if key in figures else "-" for key in keys)

    say(f"{title}\n")
    body = [[name, *(shown(row, keys) for keys in columns.values())] for name, row in rows.items()]
    say_table([["logs at", *columns], *body])
    say("")


def benchmark(
    board: BoardFlags,
    cell_name: Annotated[
        str,
        Option("--cell", metavar="CELL", help="The cell that a board was flashed with, as 1s1p."),
    ] = USUAL_CELL,
    as_json: options.AsJson = False,
    has_baselines: Annotated[
        bool, Option("--baselines/--no-baselines", help="Also in floats and in C.")
    ] = True,
) -> None:
    """Measure the time and memory of a step and of a whole sample, on a board or a target."""
    where = board.where(Target.CORTEX_M)
    with progress("Measuring", STAGES) as advance:
        figures = benchmarking.benchmark(
            where, load_cell(cell_name), board.engine, board.timeout_s, advance, has_baselines
        )
    if as_json:
        print(json.dumps(figures, indent=1))
        return
    rows = [
        [name, figure if isinstance(figure, str) else f"{figure:,.7g}"]
        for name, figure in figures.items()
        if figure is not None
    ]
    say_table([["figure", "measured" if board.port else "emulated"], *rows])
