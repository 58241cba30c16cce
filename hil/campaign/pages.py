"""A case's own page: its limits beside its figures, its faults' windows, and what it printed."""

import html
from dataclasses import fields

import numpy as np

from hil.bench import Described
from hil.campaign.case import Case, PassLimits, Result
from hil.campaign.played import Played
from hil.campaign.verdict import AT_LEAST
from hil.report.page import render, report_page
from hil.report.plots import encoded

PLOTLY_FILE = "plotly.js"  # beside the pages, which would each be 5 MB with their own
_CURVE_POINTS = 600
_HEADLINES = {
    "trip_s": ("{:.3g} s", "closed when it had to be open"),
    "recover_s": ("{:.3g} s", "open with the pack sound"),
    "trips": ("{:g}", "trips"),
    "false_trips": ("{:g}", "false trips"),
    "work_pct": ("{:.0f} %", "of the load's charge flowed"),
}


def case_page(case: Case, bench: Described, played: Played, result: Result) -> str:
    skipped = result.skipped_checks
    verdict = f"It is inside {'the other' if skipped else 'each of its'} limits."
    headline = [
        (form.format(result.figures[key]), words)
        for key, (form, words) in _HEADLINES.items()
        if key in result.figures
    ]
    extras = {"result": result, "limits": _limit_rows(case, result), "headline": headline}
    return report_page(
        bench,
        [played.outcome],
        result.reasons,
        " ".join([verdict, *skipped]),
        PLOTLY_FILE,
        extras,
        _more_to_plot(case, played),
    )


def stopped_page(result: Result) -> str:
    return render("stopped.html", result=result)


def curves_of(played: Played) -> dict[str, list[float]]:
    """What a comparison draws: in a trial the current that flowed, and else the SOC's error."""
    time_s = played.log.time_s
    rows = np.unique(np.linspace(0, len(time_s) - 1, _CURVE_POINTS).astype(int))
    name, values = "SOC error, points", played["soc_pct"] - played.true_soc_pct
    if played.duty:
        name, values = "Current, A", played.truth.current_a
    return {"Time, s": time_s[rows].tolist(), name: values[rows].round(3).tolist()}


def _limit_rows(case: Case, result: Result) -> list[tuple[str, str, str]]:
    rows, unset = [], PassLimits()
    for key in (field.name for field in fields(PassLimits)):
        limit = getattr(case.limits, key)
        if limit == getattr(unset, key) or key == "identical":
            continue
        figure = f"{result.figures[key]:.3g}" if key in result.figures else "–"
        if isinstance(limit, tuple):
            rows.append((key, ", ".join(limit), figure))
        elif key in ("settle_s", "quiet_s"):
            rows.append((key, f"{limit:g}", figure))
        else:
            rows.append((key, f"at {'least' if key in AT_LEAST else 'most'} {limit:g}", figure))
    return rows + [(check.function, "your own check", "–") for check in case.checks]


def _more_to_plot(case: Case, played: Played) -> dict[str, object]:
    end_s, limits = float(played.log.time_s[-1]), case.cell.limits
    more: dict[str, object] = {
        "windows": [
            [window[0] / 60, min(window[1], end_s) / 60, html.escape(fault.name or fault.kind)]
            for fault in case.faults
            if (window := fault.window_s) and window[0] <= end_s
        ]
    }
    if played.duty and (cell_v := played.truth.cell_v) is not None:
        more |= {
            "lowest_cell": encoded(cell_v.min(axis=1)),
            "highest_cell": encoded(cell_v.max(axis=1)),
        }
        more["cell_limits"] = [limits.min_v, limits.max_v]
        more["duties"] = {
            "must be open": encoded(played.duty.must_trip),
            "must be closed": encoded(played.duty.must_work),
        }
    return more
