"""One case as a plain call, for a user's own tests."""

from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

from hil.bench import Bench
from hil.campaign.judge import player_of
from hil.campaign.matrix import matrix_cases
from hil.campaign.needs import obstacle_to
from hil.campaign.played import Played
from hil.campaign.verdict import figures_of
from hil.faults import FaultyLine
from hil.faults.kinds import LINE_KINDS
from hil.outcome import NotGivenError
from lookup_tables.errors import InputError


def play_case(bench: Bench, *faults: dict[str, Any], seed: int = 0, **keys: object) -> Played:
    """`keys` are those of a campaign's [[matrix]], and each fault is as in its [faults].

    The cell and the pack are the bench's.
    """
    if fixed := keys.keys() & {"cell", "pack", "faults", "checks", "limits"}:
        raise InputError(f"play_case takes no {', '.join(sorted(fixed))}.")
    named = {f"fault{number}": fault for number, fault in enumerate(faults, 1)}
    shared = {"faults": named, "limits": {}, "life": {}}
    matrix = {"name": "case", "faults": ["+".join(named) or "none"]} | keys
    cases = matrix_cases(Path("play_case"), shared, matrix, 0, None, (bench.cell, bench.pack))
    if len(cases) > 1:
        raise InputError(f"play_case plays one case, and these keys give {len(cases)}.")
    case = replace(cases[0], seed=seed)
    if obstacle := obstacle_to(case, bench.runner):
        raise NotGivenError(obstacle)
    line = FaultyLine(case.faults, seed)
    with bench.link.tampered(line) if case.faults_of(*LINE_KINDS) else nullcontext():
        played = player_of(case, bench, line).play()
    return replace(played, figures=figures_of(case, played))
