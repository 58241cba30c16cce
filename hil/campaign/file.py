"""Reading a campaign's TOML into its cases."""

import hashlib
import shlex
import zlib
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from hil.campaign.case import Case, OverallLimits
from hil.campaign.draws import drawn, has_draws
from hil.campaign.matrix import MOST_CASES, matrix_cases
from lookup_tables.errors import InputError
from lookup_tables.files import StrPath, shipped_or_given
from lookup_tables.files.fields import Fields, read_toml

VERSION = 1
_SHIPPED_FOLDER = Path(__file__).parent
_USUAL_SAMPLES = 20


@dataclass(frozen=True)
class Campaign:
    name: str
    cases: list[Case]
    all_cases: list[Case] | None = None  # if `cases` are only some of the file's
    overall: OverallLimits | None = None
    draw_command: str = ""  # that draws the same cases again, if they are random
    command: str = ""  # that loads the same cases again
    seed: int = 0
    file_hash: str = ""
    shrinks: bool = True  # its lives that fail


def load_campaign(
    name_or_path: StrPath, samples: int | None = None, seed: int | None = None
) -> Campaign:
    """Load a shipped campaign by its name, or any from its file.

    If it has ranges or choices, its matrices are drawn from in turn, `samples` times in all.
    `samples` and `seed` take the place of the file's.
    """
    path = shipped_or_given(name_or_path, _SHIPPED_FOLDER.glob("*.toml"), "campaign")
    top = read_toml(path)
    top.check_version(VERSION, default=VERSION)
    own_seed, own_samples = top.whole_number("seed", 0), top.whole_number("samples", 0)
    seed = own_seed if seed is None else seed
    overall = _overall_limits(top.table("overall"))
    shared = {key: top.unread(key, {}) for key in ("faults", "limits", "life")}
    matrices, defaults = top.unread("matrix", []), top.unread("defaults", {})
    command = shlex.join(["bms", "campaign", str(name_or_path), "--seed", str(seed)])
    top.refuse_the_rest()
    if not isinstance(matrices, list) or not matrices:
        raise InputError(f"{path}: it has no cases. Add a [[matrix]] with cycles or logs.")
    if not isinstance(defaults, dict):
        raise top.error("defaults", "must be a table of keys for every [[matrix]].")
    matrices = [defaults | matrix if isinstance(matrix, dict) else matrix for matrix in matrices]
    if is_drawn := has_draws([*shared.values(), matrices]):
        samples = samples or own_samples or _USUAL_SAMPLES
        if not 0 < samples <= MOST_CASES:
            raise top.error("samples", f"is {samples}, where 1 to {MOST_CASES} belongs.")
        cases = _drawn_cases(path, shared, matrices, samples, seed)
        command += f" --samples {samples}"
    elif samples or own_samples:
        raise InputError(f"{path}: it has no ranges or choices, so there is nothing to sample.")
    else:
        cases = [
            replace(case, seed=_seed_of(str(seed)))
            for place, matrix in enumerate(matrices)
            for case in matrix_cases(path, shared, matrix, place)
        ]
    name, count = Counter(case.name for case in cases).most_common(1)[0]
    if count > 1:
        raise InputError(f"{path}: two cases are called {name}. Give each [[matrix]] its own name.")
    file_hash = hashlib.sha256(path.read_bytes()).hexdigest()[:16]
    return Campaign(path.stem, cases, None, overall, command * is_drawn, command, seed, file_hash)


def _seed_of(text: str) -> int:
    """No name goes into it, so a case that is renamed keeps its noise."""
    return zlib.crc32(text.encode(errors="replace"))


def _drawn_cases(
    path: Path, shared: dict[str, Any], matrices: list[Any], samples: int, seed: int
) -> list[Case]:
    """A draw depends only on the seed and on its number, so any one can be repeated."""
    cases = []
    for number in range(1, samples + 1):
        random = np.random.default_rng([_seed_of(str(seed)), number])
        place = (number - 1) % len(matrices)
        content = {key: drawn(value, random, str(path), key) for key, value in shared.items()}
        matrix = drawn(matrices[place], random, str(path), f"matrix[{place + 1}]")
        cases += [
            replace(case, name=f"{case.name}#{number:05}", seed=_seed_of(f"{seed} {number}"))
            for case in matrix_cases(path, content, matrix, place, random)
        ]
    return cases


def _overall_limits(table: Fields | None) -> OverallLimits | None:
    if table is None:
        return None
    key = "within_1_sigma_pct"
    bounds = table.rising(key) if table.has(key) else (0, 100)
    if len(bounds) != 2:
        raise table.error(key, "must be the least and the most, like [55, 90].")
    return OverallLimits(table.within("within_3_sigma_pct", 0, 100, 0), (bounds[0], bounds[1]))
