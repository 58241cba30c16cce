"""The report's words and figures. The template escapes all that it is given."""

from pathlib import Path

import jinja2
import numpy as np

from hil.bench import Bench, Described
from hil.outcome import Figures, Outcome, failures_of, grounds_of
from hil.report.plots import plot_data
from hil.score.diagnosis import flag_shares, is_serious, likely_cause
from hil.trace import FLAG_WORDS
from lookup_tables.files import StrPath, write_atomically


def write_report(
    path: StrPath,
    bench: Bench,
    outcomes: list[Outcome],
    max_rmse: float | None = None,
    max_range_pct: float | None = None,
) -> None:
    verdict = grounds_of(outcomes, max_rmse, bench.runner.is_foreign)
    failures = failures_of(outcomes, max_rmse, max_range_pct)
    write_page(path, report_page(bench, outcomes, failures, verdict))


def plotly_js() -> str:
    from plotly.offline import get_plotlyjs  # slow to import

    return str(get_plotlyjs())


def render(template: str, **values: object) -> str:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    return environment.get_template(template).render(**values)


def write_page(path: StrPath, page: str) -> None:
    # A file's name may hold bytes that are no text at all.
    write_atomically(path, page.encode(errors="replace"))


def report_page(
    bench: Described,
    outcomes: list[Outcome],
    failures: list[str],
    verdict: str,
    plotly_url: str = "",
    case: dict[str, object] | None = None,
    more_to_plot: dict[str, object] | None = None,
) -> str:
    """`verdict` is shown if nothing failed. With no `plotly_url`, the page holds all of Plotly.

    The last two are for a campaign's case.
    """
    runs = [
        {
            "name": outcome.trace.log.name,
            "outcome": outcome,
            "figures": outcome.figures,
            "flags": _flags_raised(outcome),
            "cause": _cause(bench, outcome),
            "plot": plot_data(outcome) | (more_to_plot or {}),
        }
        for outcome in outcomes
    ]
    scored = [outcome.figures for outcome in outcomes if outcome.truth]
    return render(
        "page.html",
        bench=bench,
        runs=runs,
        case=case,
        failures=failures,
        verdict=verdict,
        is_simulated=any(outcome.truth and outcome.truth.is_simulated for outcome in outcomes),
        scored_logs=len(scored),
        overall=_overall(scored) if scored else {},
        plotly_url=plotly_url,
        plotly_js="" if plotly_url else plotly_js(),
    )


def _overall(scored: list[Figures]) -> dict[str, float]:
    columns = {key: [it[key] for it in scored if key in it] for score in scored for key in score}
    return {
        key: max(column) if key in ("worst", "display_leap") else float(np.mean(column))
        for key, column in columns.items()
    }


def _cause(bench: Described, outcome: Outcome) -> str:
    is_wrong = is_serious(flag_shares(outcome.trace))
    return likely_cause(outcome.trace.log, bench.cell, bench.pack) if is_wrong else ""


def _flags_raised(outcome: Outcome) -> list[str]:
    flags, time_s = outcome.trace["flags"], outcome.trace.log.time_s
    minutes = (time_s - time_s[0]) / 60
    raised = {words: np.flatnonzero(flags & bit) for bit, words in FLAG_WORDS.items()}
    return [
        f"{words} in {len(rows):,} of the rows, first at {minutes[rows[0]]:.1f} min"
        for words, rows in raised.items()
        if len(rows)
    ]
