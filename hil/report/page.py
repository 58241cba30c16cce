"""The report's words and figures. The template escapes all that it is given."""

from pathlib import Path

import jinja2
import numpy as np

import bms_core
from hil.bench import Bench
from hil.outcome import Outcome
from hil.report.plots import plot_data
from lookup_tables.files import StrPath, write_atomically

_FLAG_WORDS = {
    bms_core.OVER_VOLTAGE: "over-voltage",
    bms_core.UNDER_VOLTAGE: "under-voltage",
    bms_core.OVER_DISCHARGE_CURRENT: "discharge over-current",
    bms_core.OVER_CHARGE_CURRENT: "charge over-current",
    bms_core.OVER_TEMPERATURE: "too hot",
    bms_core.UNDER_TEMPERATURE: "too cold",
    bms_core.COLD_CHARGE: "charging when too cold",
    bms_core.SENSOR_FAULT: "sensor fault",
    bms_core.OUTLIER: "outlier set aside",
}


def write_report(
    path: StrPath, bench: Bench, outcomes: list[Outcome], max_rmse: float | None = None
) -> None:
    from plotly.offline import get_plotlyjs  # slow to import

    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    runs = [
        {
            "name": it.trace.log.name,
            "outcome": it,
            "figures": it.figures,
            "failures": it.failures(max_rmse),
            "flags": _flags_raised(it),
            "plot": plot_data(it),
        }
        for it in outcomes
    ]
    scored = [it.figures for it in outcomes if it.truth]
    page = environment.get_template("page.html").render(
        bench=bench,
        runs=runs,
        max_rmse=max_rmse,
        has_failed=any(run["failures"] for run in runs),
        is_simulated=any(it.truth and it.truth.is_simulated for it in outcomes),
        rows=sum(len(it.trace.log) for it in outcomes),
        scored_logs=len(scored),
        overall=_overall(scored) if scored else {},
        plotly_js=get_plotlyjs(),
    )
    # A file's name may hold bytes that are no text at all.
    write_atomically(path, page.encode(errors="replace"))


def _overall(scored: list[dict[str, float]]) -> dict[str, float]:
    means = {key: float(np.mean([it[key] for it in scored])) for key in scored[0]}
    return means | {"worst": max(it["worst"] for it in scored)}


def _flags_raised(outcome: Outcome) -> list[str]:
    flags, time_s = outcome.trace["flags"], outcome.trace.log.time_s
    minutes = (time_s - time_s[0]) / 60
    raised = {words: np.flatnonzero(flags & bit) for bit, words in _FLAG_WORDS.items()}
    return [
        f"{words} in {len(rows):,} of the rows, first at {minutes[rows[0]]:.1f} min"
        for words, rows in raised.items()
        if len(rows)
    ]
