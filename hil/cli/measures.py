"""Commands that measure the gauge: its error, and its cost."""

import json
from collections import defaultdict
from typing import Annotated

from typer import Option

from hil import benchmark as benchmarking
from hil import score as scoring
from hil.benchmark.measure import STAGES
from hil.cli import options
from hil.cli.console import progress, say, say_table
from hil.link import DEFAULT_TIMEOUT_S
from hil.targets import Target
from lookup_tables.cell_file import load_cell
from lookup_tables.logs import AS_LOGGED, Reading, read_log

_TEMPERATURE_STEP_C = 5
_OWN_COLUMNS = {
    "within_3_sigma_pct": "within 3σ, %",
    "sigma": "mean σ",
    "voltage_mv": "model, mV",
    "energy_pct": "energy, %",
}


def score(
    paths: options.Logs,
    cell_name: options.CellName,
    textbook_name: Annotated[
        str | None,
        Option("--textbook-cell", metavar="CELL", help="A fit with --rc 1, for a textbook EKF."),
    ] = None,
    reading: Reading = AS_LOGGED,
    as_json: options.AsJson = False,
) -> None:
    """Score the gauge and its rivals on discharges that start from full."""
    cell = load_cell(cell_name)
    textbook_cell = None if textbook_name is None else load_cell(textbook_name)
    logs = [read_log(path, reading) for path in paths]
    scores = []
    with progress("Scoring", len(logs)) as advance:
        for log in logs:
            scores.append(scoring.score(cell, log, textbook_cell))
            advance()
    overall = scoring.means([it.figures for it in scores])
    if as_json:
        print(json.dumps({"logs": [vars(it) for it in scores], "mean": overall}, indent=1))
        return
    groups = defaultdict(list)
    for it in sorted(scores, key=lambda it: -it.temperature_c):
        rounded_c = _TEMPERATURE_STEP_C * round(it.temperature_c / _TEMPERATURE_STEP_C)
        groups[f"{rounded_c} °C"].append(it.figures)
    rows = {name: scoring.means(figures) for name, figures in groups.items()} | {"all": overall}

    def shown(figures: scoring.Figures, *keys: str) -> str:
        return " / ".join(f"{figures[key]:.2f}" if key in figures else "-" for key in keys)

    rivals = ["textbook", "counter"] if textbook_cell else ["counter"]
    gauges = ("", *(f"{name} " for name in rivals))
    say(f"SOC error in points RMS: cellgauge / {' / '.join(rivals)}\n")
    body = [
        [name, *(shown(figures, *(it + case for it in gauges)) for case in scoring.SCENARIOS)]
        for name, figures in rows.items()
    ]
    say_table([["start", *scoring.SCENARIOS], *body])
    say("")
    body = [
        [name, *(shown(figures, key) for key in _OWN_COLUMNS)] for name, figures in rows.items()
    ]
    say_table([["start", *_OWN_COLUMNS.values()], *body])


def benchmark(
    target: options.TargetName = None,
    port: options.Port = None,
    cell_name: options.CellName = "panasonic-18650pf",
    engine: options.EngineName = None,
    timeout_s: options.Timeout = DEFAULT_TIMEOUT_S,
    as_json: options.AsJson = False,
) -> None:
    """Measure a step's time and memory, beside the same gauge in floats. Else on cortex-m."""
    where = options.board_of(port, target, engine, Target.CORTEX_M)
    with progress("Measuring", STAGES) as advance:
        figures = benchmarking.benchmark(where, load_cell(cell_name), engine, timeout_s, advance)
    if as_json:
        print(json.dumps(figures, indent=1))
        return
    rows = [
        [name, it if isinstance(it, str) else f"{it:,.7g}"]
        for name, it in figures.items()
        if it is not None
    ]
    say_table([["figure", "measured" if port else "emulated"], *rows])
