"""What got better or worse since an earlier run, and a summary of that in Markdown."""

import re
from dataclasses import dataclass, field

from hil.campaign.case import Result
from hil.campaign.verdict import AT_LEAST

USUAL_TOLERANCE_PCT = 10.0
# The figures that are compared, with a change that is too small to matter in each.
_SMALLEST_CHANGES = {
    "rmse": 0.05, "worst": 0.1, "within_3_sigma_pct": 1.0, "display_rmse": 0.1, "display_leap": 0.2,
    "range_rmse_pct": 0.2, "beyond_limits_v": 0.005, "spread_pct": 0.1, "mismatch_s": 60.0,
    "trip_s": 0.001, "recover_s": 0.1, "false_trips": 0.0, "trips": 1.0, "work_pct": 1.0,
    "discharged_ah": 0.0, "charged_ah": 0.0,
}  # fmt: skip
_MOST_ROWS = 100


@dataclass(frozen=True)
class Changes:
    """Each has a sentence for each case, by its name."""

    worse: dict[str, str] = field(default_factory=dict)
    better: dict[str, str] = field(default_factory=dict)
    still_failing: dict[str, str] = field(default_factory=dict)
    not_run: list[str] = field(default_factory=list)


def changes_since(
    baseline: list[Result], results: list[Result], tolerance_pct: float = USUAL_TOLERANCE_PCT
) -> Changes:
    """A case is worse if it has begun to fail, is no longer checked, or has a worse figure."""
    before, names = {result.name: result for result in baseline}, {it.name for it in results}
    changes = Changes(not_run=[name for name in before if name not in names])
    for result in results:
        name, reasons = result.name, " ".join(result.reasons)
        old = before.get(name, Result(name, "new"))
        worse, better = _moved(old.figures, result.figures, tolerance_pct / 100)
        lost = set(result.skipped_checks) - set(old.skipped_checks) if name in before else set()
        has_stopped = bool(old.figures) and not result.figures
        is_unchecked = result.status == "skipped" and old.status not in ("skipped", "new")
        has_lost_its_pass = old.status == "passed" and result.status != "passed"
        if (result.is_bad and not old.is_bad) or has_stopped or is_unchecked or has_lost_its_pass:
            changes.worse[name] = f"From {old.status} to {result.status}. {reasons}"
        elif worse or lost:
            changes.worse[name] = " ".join([*worse, *sorted(lost)])
        elif result.is_bad:
            changes.still_failing[name] = reasons
        elif old.is_bad or better:
            changes.better[name] = " ".join(better) or f"From {old.status} to {result.status}."
    return changes


def _moved(old: dict[str, float], new: dict[str, float], share: float) -> tuple[list[str], ...]:
    worse: list[str] = []
    better: list[str] = []
    for key, smallest in _SMALLEST_CHANGES.items():
        if key in old and key in new:
            # What counts of a share of the time is the part that is missing.
            size = 100 - old[key] if key == "within_3_sigma_pct" else abs(old[key])
            loss = (new[key] - old[key]) * (-1 if key in AT_LEAST else 1)
            if abs(loss) > max(smallest, share * size) + 1e-9:
                sentence = f"{key} went from {old[key]:.3g} to {new[key]:.3g}."
                (worse if loss > 0 else better).append(sentence)
    return worse, better


def summary_of(name: str, results: list[Result], changes: Changes) -> str:
    passed = sum(result.status == "passed" for result in results)
    lines = [
        f"## {_escaped(name)}: {len(changes.worse) or 'nothing'} worse than the baseline",
        "",
        f"{passed} of {len(results)} cases pass. "
        f"{len(changes.not_run)} of the baseline's did not run.",
    ]
    for title, sentences in (
        ("Worse", changes.worse),
        ("Better", changes.better),
        ("Failing as before", changes.still_failing),
    ):
        rows = [f"| {_escaped(case)} | {_escaped(text)} |" for case, text in sentences.items()]
        if rows:
            lines += ["", f"### {title}", "", "| Case | What |", "|---|---|", *rows[:_MOST_ROWS]]
        if len(rows) > _MOST_ROWS:
            lines.append(f"| and {len(rows) - _MOST_ROWS} more | |")
    commands = [it.shrunk or it.command for it in results if it.name in changes.worse]
    if commands := [command for command in commands[:_MOST_ROWS] if command]:
        lines += ["", "### To repeat them", ""]
        lines += [f"    {line}" for command in commands for line in command.splitlines()]
    return "\n".join([*lines, ""])


def _escaped(text: str) -> str:
    """Neither a name nor what a firmware says may become markup, a link or a mention."""
    plain = re.sub(r"([\\`*_\[\]<>|&~!$#])", r"\\\1", " ".join(text.split()))
    return plain.replace("@", "@\u200b").replace("://", ":\u200b//")
