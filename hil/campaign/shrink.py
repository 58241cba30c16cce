"""Cutting a failed random life down to the fewest faults and the shortest time that still fail."""

import math
import re
import shlex
from collections.abc import Collection
from dataclasses import replace

from hil.campaign.case import Case, Result
from hil.campaign.judge import Setup, run_case
from hil.plant.life import Life
from hil.plant.life_plan import DAY_S

_TENTHS = 10  # of a day, to which the length is found
_MOST_HALVINGS = 8


def cut_down(case: Case, without: Collection[str] = (), days: float | None = None) -> Case:
    source = case.source
    if days is not None and isinstance(source, Life):
        source = replace(source, duration_s=min(days * DAY_S, source.duration_s))
    faults = tuple(fault for fault in case.faults if fault.name not in without)
    return replace(case, source=source, faults=faults)


def shrunk(case: Case, result: Result, setup: Setup) -> Result:
    """It must go on failing for the same first reason, whatever the figures in that are."""
    assert isinstance(case.source, Life)
    quiet, wanted = replace(setup, keeps_evidence=False), _kind_of(result.reasons[0])

    def fails(without: list[str], tenths: int) -> bool:
        trial = run_case(cut_down(case, without, tenths / _TENTHS), quiet)
        return wanted in map(_kind_of, trial.reasons)

    names = list(dict.fromkeys(fault.name for fault in case.faults))
    without: list[str] = []
    tenths = math.ceil(_TENTHS * case.source.duration_s / DAY_S)
    for _ in range(2):  # a shorter life may need fewer faults, and then be shorter again
        for name in names:
            if name not in without and fails([*without, name], tenths):
                without.append(name)
        passing = 0
        for _ in range(_MOST_HALVINGS):
            if (middle := (passing + tenths) // 2) == passing:
                break
            passing, tenths = (passing, middle) if fails(without, middle) else (middle, tenths)
    days, left = f"{tenths / _TENTHS:g}", [name for name in names if name not in without]
    words = ["--days", days, *(word for name in without for word in ("--without", name))]
    faults = f"only {', '.join(left)}" if left else "no fault"
    return replace(
        result,
        reasons=[*result.reasons, f"It also fails in {days} days with {faults}."],
        shrunk=f"{result.command} {shlex.join(words)}",
    )


def _kind_of(reason: str) -> str:
    return re.sub(r"(?<![\w])-?\d[\d.,e+-]*", "", reason)
