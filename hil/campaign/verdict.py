"""A case's figures, and the limits and the user's checks that they fail."""

import sys
import traceback
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from bms_core import MISMATCH, OUTLIER
from hil.campaign.case import Case, Check, PassLimits
from hil.campaign.played import Played
from hil.campaign.sources import true_cell_of
from hil.outcome import Figures, NotGivenError, Outcome
from hil.plant.life import Life
from hil.trace import FLAG_BITS, FLAG_WORDS
from lookup_tables.logs import Log

AT_LEAST = ("within_3_sigma_pct", "shown_full_pct", "discharged_ah", "charged_ah", "work_pct")
_OF_THE_SWITCHES = {
    "trip_s": "Its switch stayed closed for {:.3g} s when it had to be open. The limit is {:g} s.",
    "recover_s": "Its switch stayed open for {:.3g} s with the pack sound. The limit is {:g} s.",
    "false_trips": "False trips, with the pack well inside its limits: {:g}. The limit is {:g}.",
    "trips": "Its switch opened {:g} times. The limit is {:g}.",
}
_SHOWN_AFTER_S = 120.0  # the display may glide for this long after a charger stops
_NOT_ALWAYS_SCORED = {
    "range_rmse_pct": "It did not drive to cut-off, so the range cannot be scored.",
    "display_rmse": "No discharge ended at cut-off, so the display's error cannot be scored.",
    "display_leap": "It ended within five minutes, so the display's leaps cannot be scored.",
}


def _learning_figures(case: Case, outcome: Outcome) -> dict[str, float]:
    trace, source = outcome.trace, case.source
    figures = {"days": float(np.ptp(trace.log.time_s)) / 86_400}
    if trace.gives("flags"):
        figures["mismatch_s"] = float(trace.log.dt_s @ (trace["flags"] & MISMATCH > 0))
    for name in ("capacity", "capacity_sigma"):
        if trace.gives(f"{name}_mpct"):
            figures[f"{name}_pct"] = float(trace[f"{name}_pct"][-1])
    if not isinstance(source, Log):
        share = true_cell_of(case, source).capacity_ah / case.cell.capacity_ah
        worn_to = source.final_capacity_share if isinstance(source, Life) else 1
        figures["true_capacity_pct"] = 100 * share * worn_to
    return figures


def _work_figures(played: Played) -> dict[str, float]:
    moved_ah = played.truth.current_a * played.truth.dt_s / 3600
    figures = {
        "discharged_ah": float(moved_ah.clip(min=0).sum()),
        "charged_ah": float(abs(moved_ah.clip(max=0).sum())),
    }
    if played.demanded_ah is not None:
        asked_ah = played.demanded_ah
        figures["work_pct"] = 100 * sum(figures.values()) / asked_ah if asked_ah else 100
    return figures


def figures_of(case: Case, played: Played) -> Figures:
    limits, outcome, cell_v = case.cell.limits, played.outcome, played.truth.cell_v
    assert outcome.truth
    assert cell_v is not None
    beyond_v = max(cell_v.max() - limits.max_v, limits.min_v - cell_v.min(), 0)
    time_s, shown_pct = outcome.trace.log.time_s, outcome.trace["display_soc_pct"]
    fulls_pct = np.interp(np.add(played.charge_ends_s, _SHOWN_AFTER_S), time_s, shown_pct)
    shown = {"shown_full_pct": float(fulls_pct.min())} if len(fulls_pct) else {}
    shown["display_gap"] = float(abs(shown_pct[-1] - outcome.truth.soc_pct[-1]))
    return Figures(
        outcome.figures
        | _work_figures(played)
        | (played.duty.figures() if played.duty else {})
        | outcome.sigma_shares
        | _learning_figures(case, outcome)
        | (shown if outcome.trace.gives("display_soc_mpct") else {})
        | {
            "beyond_limits_v": float(beyond_v),
            "spread_pct": float(np.ptp(played.final_soc_pct)),
            "rows": len(outcome.trace.log),
            "retries": outcome.timing.retries,
        }
    )


def failures_of(limits: PassLimits, played: Played) -> Iterator[str]:
    figures, outcome = played.figures, played.outcome
    for key in ("rmse", "worst", "beyond_limits_v", "spread_pct", "display_gap", "mismatch_s"):
        if (most := getattr(limits, key)) is not None and figures[key] > most:
            yield f"{key} is {figures[key]:.3g}, over the limit of {most:g}."
    for key, sentence in _OF_THE_SWITCHES.items():
        if (most := getattr(limits, key)) is not None and figures[key] > most:
            yield sentence.format(figures[key], most)
    for key in ("discharged_ah", "charged_ah", "work_pct"):
        if (least := getattr(limits, key)) is not None and figures[key] < least:
            yield f"{key} is {figures[key]:.3g}, under the limit of {least:g}."
    if limits.quiet_s is not None:
        early = outcome.trace["flags"][played.log.time_s < limits.quiet_s]
        raised = np.bitwise_or.reduce(early) & ~OUTLIER
        if names := [words for bit, words in FLAG_WORDS.items() if raised & bit]:
            yield f"In the first {limits.quiet_s:g} s, it raised {', '.join(names)}."
    most = limits.capacity_pct if figures.get("true_capacity_pct", 100) <= 100 else None
    if most is not None and figures[key := "capacity_pct"] > most:
        yield f"{key} is {figures[key]:.4g}, over the limit of {most:g}."
    for key, obstacle in _NOT_ALWAYS_SCORED.items():
        if (most := getattr(limits, key)) is None:
            continue
        if key not in figures:
            yield f"{obstacle} Raise duration_s."
        elif figures[key] > most:
            yield f"{key} is {figures[key]:.3g}, over the limit of {most:g}."
    if figures.get(key := "within_3_sigma_pct", 0) < (limits.within_3_sigma_pct or 0) - 1e-9:
        yield f"{key} is {figures[key]:.3g}, under the limit of {limits.within_3_sigma_pct:g}."
    if limits.identical and outcome.differing_rows:
        yield f"{outcome.differing_rows} rows differ from the gauge on the host."
    for name in limits.flags:
        if not np.any(outcome.trace["flags"] & FLAG_BITS[name]):
            yield f"The flag {name} was never raised."
    for name in limits.absent_flags:
        if np.any(outcome.trace["flags"] & FLAG_BITS[name]):
            yield f"The flag {name} was raised."
    if limits.shown_full_pct is not None:
        if (key := "shown_full_pct") not in figures:
            yield "No charger stopped, so the display cannot be checked. Raise duration_s."
        elif figures[key] < limits.shown_full_pct:
            yield f"{key} is {figures[key]:.3g}, under the limit of {limits.shown_full_pct:g}."
    if played.unreached:
        yield "It ended before one of its faults was due."


def run_checks(checks: tuple[Check, ...], played: Played) -> tuple[list[str], list[str]]:
    """Returns the failures, and a sentence on each check that was skipped."""
    failures, skipped = [], []
    for check in checks:
        try:
            problem = _called(check, played)
        except NotGivenError as error:
            skipped.append(f"{check.function} is skipped: {error.args[0]}.")
        except (Exception, SystemExit) as error:
            failures.append(f"{check.function} {_failure_of(check, error)}")
        else:
            if isinstance(problem, str) and problem:
                failures.append(f"{check.function} says: {problem}")
            elif isinstance(problem, bool | np.bool_) and not problem:
                failures.append(f"{check.function} returned False.")
    return failures, skipped


def _called(check: Check, played: Played) -> object:
    names, folder = {"__file__": check.path, "__name__": "checks"}, str(Path(check.path).parent)
    sys.path.append(folder)  # for its own modules
    try:
        exec(compile(check.source, check.path, "exec"), names)
        return names[check.function](played)  # type: ignore[operator]
    finally:
        with suppress(ValueError):
            sys.path.remove(folder)


def _failure_of(check: Check, error: BaseException) -> str:
    frames = [it for it in traceback.extract_tb(error.__traceback__) if it.filename == check.path]
    number = (frames[-1].lineno or 1) if frames else 1
    place = f"{Path(check.path).name}, line {number}"
    if isinstance(error, AssertionError):
        return f"failed at {place}: {str(error) or check.source.splitlines()[number - 1].strip()}"
    return f"raised at {place}: {type(error).__name__}: {error}"
