"""A campaign's results.json and index.html."""

import json
from contextlib import suppress
from dataclasses import fields
from pathlib import Path

from hil.campaign.case import Result
from hil.campaign.file import Campaign
from hil.campaign.fleet_report import write_fleet_report
from hil.campaign.host import HOST
from hil.campaign.judge import Setup
from hil.plant.trial import Trial
from hil.report.page import render, write_page
from hil.targets import Target
from lookup_tables.errors import InputError
from lookup_tables.files import StrPath, decode, read_bytes, write_atomically

RESULTS_FILE = "results.json"
_OF_THE_SOC = (
    ("RMS error", "rmse", "%.2f"),
    ("Worst", "worst", "%.2f"),
    ("Within 3σ, %", "within_3_sigma_pct", "%.1f"),
    ("Built-in counter, RMS", "counter_rmse", "%.2f"),
    ("Display, RMS", "display_rmse", "%.1f"),
    ("Display, largest leap", "display_leap", "%.1f"),
    ("Retries", "retries", "%d"),
)
_OF_A_TRIAL = (
    ("To trip, s", "trip_s", "%.3g"),
    ("To recover, s", "recover_s", "%.3g"),
    ("Tripped beyond the limit, mV", "tripped_beyond_mv", "%.0f"),
    ("Or °C", "tripped_beyond_c", "%.1f"),
    ("Trips", "trips", "%d"),
    ("False", "false_trips", "%d"),
    ("Work, %", "work_pct", "%.0f"),
)


def write_overview(
    folder: Path,
    campaign: Campaign,
    setup: Setup,
    results: list[Result],
    worse: dict[str, str] | None = None,
) -> None:
    """After a comparison with a baseline, `worse` says why each such case is, and alone decides."""
    saved = [{key: it for key, it in vars(each).items() if key != "curves"} for each in results]
    write_atomically(folder / RESULTS_FILE, json.dumps(saved, indent=1))
    are_trials = [isinstance(case.source, Trial) for case in campaign.cases]
    if campaign.draw_command and not any(are_trials):
        write_fleet_report(folder / "index.html", campaign, setup, results)
        return
    page = render(
        "overview.html",
        name=campaign.name,
        results=results,
        bad={it.name: " ".join(it.reasons) for it in results if it.is_bad}
        if worse is None
        else worse,
        has_baseline=worse is not None,
        passed=sum(result.status == "passed" for result in results),
        columns=_OF_THE_SOC * (not all(are_trials)) + _OF_A_TRIAL * any(are_trials),
        has_errors=not all(are_trials),
        has_requirements=any(result.requirement for result in results),
        setup=setup,
        is_emulated=isinstance(setup.where, Target),
        is_host=setup.where == HOST,
    )
    write_page(folder / "index.html", page)


def read_results(path: StrPath) -> list[Result]:
    """From the results.json of this release, or of an earlier one."""
    text, known = decode(read_bytes(Path(path))), {field.name for field in fields(Result)}
    with suppress(ValueError, TypeError, AttributeError, RecursionError):
        results = [Result(**{key: it[key] for key in it.keys() & known}) for it in json.loads(text)]
        figures = [figure for result in results for figure in result.figures.values()]
        words = [text for result in results for text in (result.name, result.status)]
        are_numbers = all(isinstance(figure, int | float) for figure in figures)
        if results and are_numbers and all(isinstance(text, str) for text in words):
            return results
    raise InputError(f"{path}: it is not the {RESULTS_FILE} of a campaign.")
