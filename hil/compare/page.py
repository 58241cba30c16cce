"""The table and the page of `bms compare`."""

import html
from collections import defaultdict

from hil.compare import Entry
from hil.report.document import BLUE, INK, ORANGE, Section, chart, line, write_document
from lookup_tables.files import StrPath

_MOST_TRACES = 120
_COLOURS = (BLUE, ORANGE, INK, "#13733a", "#8e44ad", "#b3261e")
_SCENARIO_WORDS = (
    "Full starts on a full cell. Boot starts part of the way through, under load. Offset adds C/20 "
    "to the current. In a log of several cycles, first is the first cycle, learned is after the "
    "second, and cheap is that with a poor current sensor."
)
_CAMPAIGN_WORDS = (
    "A scenario is one matrix of the campaign. Its figure is the mean error, or the longest time "
    "to trip, over the cases that the estimator could run."
)


def comparison_table(entries: list[Entry]) -> list[list[str]]:
    """A column for each estimator, under a row of their names."""
    rows = [
        [f"{name}, points RMS", *(_shown(entry.by_scenario.get(name)) for entry in entries)]
        for name in _scenarios(entries)
    ]
    if rows:
        inside = (_shown(entry.within_3_sigma_pct, ".1f") for entry in entries)
        rows.append(["within 3σ, %", *inside])
    for name in dict.fromkeys(name for entry in entries for name in entry.trip_s):
        times = (_shown(entry.trip_s.get(name), ".3g") for entry in entries)
        rows.append([f"{name}, s to trip", *times])
    if any(entry.cases for entry in entries):
        rows.append(["passed / failed / skipped", *(entry.cases for entry in entries)])
    if any(entry.step_instructions for entry in entries):
        costs = (_shown(entry.step_instructions, ",") for entry in entries)
        rows.append(["instructions a step, emulated", *costs])
    return [["scenario", *(entry.name for entry in entries)], *rows]


def write_comparison(path: StrPath, entries: list[Entry], subject: str) -> None:
    """`subject` names the logs' cell, or the campaign."""
    names, is_campaign = _scenarios(entries), any(entry.cases for entry in entries)
    bars = [
        {
            "type": "bar",
            "name": html.escape(entry.name),
            "x": list(map(html.escape, names)),
            "y": [entry.by_scenario.get(name) for name in names],
            "marker": {"color": _COLOURS[place % len(_COLOURS)]},
        }
        for place, entry in enumerate(entries)
    ]
    runs = dict.fromkeys(
        (run, key) for entry in entries for run, errors in entry.by_run.items() for key in errors
    )
    details = [
        [run if is_campaign else f"{run}, {key}"]
        + [_shown(entry.by_run.get(run, {}).get(key)) for entry in entries]
        for run, key in runs
    ]
    kind = "case" if is_campaign else "log"
    sections = [
        *(Section(f"{entry.name} failed", entry.problem) for entry in entries if entry.problem),
        Section(
            "By scenario",
            _CAMPAIGN_WORDS if is_campaign else _SCENARIO_WORDS,
            [chart("", "SOC error, points RMS", bars, wide=True)] if names else [],
            comparison_table(entries),
        ),
    ]
    if details:
        table = [[kind, *(entry.name for entry in entries)], *details]
        sections.append(Section(f"By {kind}", "The SOC error in points RMS.", table=table))
    sections += _traces(entries)
    introduction = (
        "A case on a cycle is simulated." if is_campaign else "The truth is each log's own count."
    )
    write_document(
        path,
        f"Estimators on {subject}",
        f"{introduction} A dash means that a case was skipped, or gave no such figure.",
        {},
        sections,
    )


def _traces(entries: list[Entry]) -> list[Section]:
    """A section for each matrix, or one for the logs, with a chart for each run."""
    charts = defaultdict(list)
    runs = dict.fromkeys(run for entry in entries for run, curves in entry.curves.items() if curves)
    for run in list(runs)[:_MOST_TRACES]:
        given = [(place, entry) for place, entry in enumerate(entries) if entry.curves.get(run)]
        x_title, y_title = given[0][1].curves[run]
        lines = []
        for place, entry in given:
            curves, colour = entry.curves[run], _COLOURS[place % len(_COLOURS)]
            lines.append(line(entry.name, curves[x_title], curves[y_title], colour))
        matrix = run.partition("/")[0] if "/" in run else "Over time, from a full start"
        charts[matrix].append(chart(f"{x_title}: {html.escape(run)}", y_title, lines))
    return [Section(title, charts=drawn) for title, drawn in charts.items()]


def _scenarios(entries: list[Entry]) -> list[str]:
    return list(dict.fromkeys(name for entry in entries for name in entry.by_scenario))


def _shown(figure: float | None, form: str = ".2f") -> str:
    return "-" if figure is None else format(figure, form)
