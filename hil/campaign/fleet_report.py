"""The overview of a campaign of random cases: the spread of its errors, and its worst cases."""

from collections import defaultdict
from collections.abc import Callable

import numpy as np

from hil.campaign.case import Case, Result
from hil.campaign.file import Campaign
from hil.campaign.judge import Setup
from hil.campaign.overall import OVERALL, SHARES, overall_figures
from hil.plant.life import Life
from hil.report.document import BLUE, INK, ORANGE, Section, chart, line, write_document
from lookup_tables.files import StrPath

_WORST_SHOWN = 10
_NORMAL_PCT = (68.3, 95.4, 99.7)
_SHARE_HEADS = ["Within 1σ, %", "Within 2σ, %", "Within 3σ, %"]


def write_fleet_report(
    path: StrPath, campaign: Campaign, setup: Setup, results: list[Result]
) -> None:
    bad = [result for result in results if result.is_bad]
    results = [result for result in results if result.name != OVERALL]
    scored = [result for result in results if "rmse" in result.figures]
    passed, overall = sum(result.status == "passed" for result in results), overall_figures(results)
    command = setup.command
    headline = {}
    sections = [_listing("What failed", "", bad, command)] if bad else []
    if overall:
        headline["SOC error, points RMS"] = f"{overall['rmse']:.2f}"
        for count, (key, normal) in enumerate(zip(SHARES, _NORMAL_PCT, strict=True), 1):
            if key in overall:
                headline[f"within {count}σ ({normal} % is ideal)"] = f"{overall[key]:.1f} %"
        sections += [_spread(scored), _groups(campaign.cases, scored), *_worst(scored, command)]
    write_document(
        path,
        f"{'Failed' if bad else 'Passed' if passed else 'Nothing was checked'}: {campaign.name}",
        f"{passed} of {len(results)} random cases passed, over {overall.get('days', 0):,.0f} days. "
        "Each counts by its length. A case on a life or a cycle is simulated.",
        headline,
        sections,
        f"To repeat it all: {command}",
    )


def _spread(scored: list[Result]) -> Section:
    def column(key: str) -> list[float]:
        return [result.figures[key] for result in scored if key in result.figures]

    def ranked(*series: tuple[str, str, str]) -> list[dict[str, object]]:
        return [
            line(name, np.linspace(0, 100, len(values)), sorted(values), colour, "lines+markers")
            for name, key, colour in series
            if (values := column(key))
        ]

    errors = ranked(("RMS", "rmse", BLUE), ("worst", "worst", ORANGE))
    shares = ranked(*zip(("1σ", "2σ", "3σ"), SHARES, (INK, ORANGE, BLUE), strict=True))
    charts = [
        chart("Cases, %", "SOC error, points", errors),
        chart("Cases, %", "Time within, %", shares),
    ]
    if shown := ranked(("RMS", "display_rmse", BLUE), ("largest leap", "display_leap", ORANGE)):
        charts.append(chart("Cases, %", "Display's error, points", shown))
    true_pct, learned_pct = column("true_capacity_pct"), column("capacity_pct")
    if len(true_pct) == len(learned_pct) > 0:
        extremes = [min(true_pct), max(true_pct)]
        dots = [
            line("cases", true_pct, learned_pct, BLUE, "markers"),
            line("right", extremes, extremes, INK),
        ]
        charts.append(chart("True capacity at the end, %", "Learned capacity, %", dots))
    middle, high = np.percentile(column("rmse"), [50, 95])
    words = f"Half of the cases are within {middle:.1f} points RMS, and 95 % within {high:.1f}."
    if leaps := column("display_leap"):
        middle, high = np.percentile(leaps, [50, 95])
        words += f" For the display's largest leap, those are {middle:.1f} and {high:.1f}."
    return Section("The spread of the error", words, charts)


def _groups(cases: list[Case], scored: list[Result]) -> Section:
    by_name, groups = {case.name: case for case in cases}, defaultdict(list)
    for result in scored:
        for order, label in enumerate(_labels(by_name[result.name])):
            groups[order, label].append(result)
    rows = [
        [label, str(len(members)), *_cells(overall_figures(members))]
        for (_, label), members in sorted(groups.items())
    ]
    return Section("By kind", "", table=[["Kind", "Cases", "RMS error", *_SHARE_HEADS], *rows])


def _labels(case: Case) -> list[str]:
    labels, life = [case.name.partition("/")[0]], case.source
    if isinstance(life, Life):
        pace = "under 2" if life.period_s < 2 else "2 to 20" if life.period_s < 20 else "over 20"
        labels += [life.duty, f"{'point' if life.is_point_sampled else 'mean'} samples, {pace} s"]
    return labels


def _cells(figures: dict[str, float], *more: str) -> list[str]:
    return [f"{figures[key]:.1f}" if key in figures else "–" for key in ("rmse", *SHARES, *more)]


def _worst(scored: list[Result], command: str) -> list[Section]:
    def first(badness: Callable[[dict[str, float]], float]) -> list[Result]:
        return sorted(scored, key=lambda result: -badness(result.figures))[:_WORST_SHOWN]

    return [
        _listing(
            "The most often wrong and sure",
            "Each command repeats one case, and draws it over time.",
            first(lambda figures: -figures.get(SHARES[2], 100)),
            command,
        ),
        _listing("The largest errors", "", first(lambda figures: figures["rmse"]), command),
        _listing(
            "The largest leaps of the display",
            "",
            first(lambda figures: figures.get("display_leap", 0)),
            command,
        ),
    ]


def _listing(title: str, words: str, results: list[Result], command: str) -> Section:
    rows = [
        [
            " ".join([result.name, *result.reasons]),
            *_cells(result.figures, "display_leap"),
            result.shrunk
            or command + ("" if result.name == OVERALL else f" --only '#{result.name[-5:]}'"),
        ]
        for result in results
    ]
    return Section(
        title,
        words,
        table=[["Case", "RMS error", *_SHARE_HEADS, "Leap", "Command"], *rows],
        is_prose=True,
    )
