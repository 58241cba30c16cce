"""Recipes: TOML files that list a cell's logs, with what the logs do not say."""

import glob
import os
from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from pathlib import Path

from lookup_tables.cell import MAX_PAIRS, Limits
from lookup_tables.errors import InputError
from lookup_tables.fields import Fields, read_toml
from lookup_tables.files import StrPath
from lookup_tables.identify.fit import Fit, identify
from lookup_tables.identify.records import Source
from lookup_tables.logs import read_log

VERSION = 1
_LOG_ENDINGS = (".csv", ".mat", ".xlsx")


@dataclass(frozen=True)
class Entry:
    path: Path
    part: str | None = None
    temperature_c: float | None = None
    start_soc_pct: float | None = None
    weight: float = 1.0

    def read(self) -> Source:
        log = read_log(self.path, temperature_c=self.temperature_c, part=self.part)
        log = replace(log, name=f"{log.name} {self.part}") if self.part else log
        return Source(log, self.start_soc_pct, self.weight)


@dataclass(frozen=True)
class Recipe:
    name: str
    entries: list[Entry]
    capacity_ah: float | None = None
    pairs: int = MAX_PAIRS
    limits: dict[str, float] = field(default_factory=dict)
    credit: str = ""

    def fit(self, on_step: Callable[[], None] = lambda: None) -> Fit:
        """Read the logs and fit them, calling `on_step` after each log and each round."""
        sources = []
        for entry in self.entries:
            sources.append(entry.read())
            on_step()
        fit = identify(sources, self.capacity_ah, self.pairs, self.limits, on_step)
        return replace(fit, cell=replace(fit.cell, name=self.name, credit=self.credit))


def recipe_for(paths: list[Path], name: str, temperature_c: float | None = None) -> Recipe:
    """The recipe in one .toml file, or else one that lists these logs and folders of logs."""
    if any(path.suffix.lower() == ".toml" for path in paths):
        if len(paths) > 1:
            raise InputError("A recipe lists its own logs, so give it alone.")
        recipe = read_recipe(paths[0])
    else:
        recipe = Recipe(name, [Entry(file) for path in paths for file in _files_in(path)])
    entries = [
        replace(it, temperature_c=temperature_c) if it.temperature_c is None else it
        for it in recipe.entries
    ]
    return replace(recipe, entries=entries)


def _files_in(path: Path) -> list[Path]:
    if not path.is_dir():
        return [path]
    files = sorted(it for it in path.glob("[!.]*") if it.suffix.lower() in _LOG_ENDINGS)
    if not files:
        raise InputError(f"{path}: no file in this folder ends in {', '.join(_LOG_ENDINGS)}.")
    return files


def read_recipe(path: StrPath) -> Recipe:
    path = Path(path)
    top = read_toml(path)
    top.check_version(VERSION, default=VERSION)
    folder = Path(os.path.expandvars(top.text("folder", "."))).expanduser()
    limits = top.table("limits") or Fields({}, "")
    given = {it.name: limits.optional_number(it.name) for it in fields(Limits)}
    recipe = Recipe(
        top.text("name", path.stem),
        [entry for table in top.tables("logs") for entry in _entries(table, path.parent / folder)],
        top.optional_number("capacity_ah", above=0),
        top.whole_number("rc_pairs", MAX_PAIRS),
        {name: value for name, value in given.items() if value is not None},
        top.text("credit", ""),
    )
    top.refuse_the_rest()
    if not recipe.entries:
        raise InputError(f"{path}: it lists no logs. Add a [[logs]] table with a file.")
    return recipe


def _entries(table: Fields, folder: Path) -> list[Entry]:
    pattern = table.text("file")
    names = [pattern] if (folder / pattern).exists() else glob.glob(pattern, root_dir=folder)  # noqa: PTH207
    if not names:
        cure = "Set the variable in its folder." if "$" in str(folder) else "Check the folder."
        raise table.error("file", f"matches nothing in {folder}. {cure}")
    part, temperature_c = table.text("part", "") or None, table.optional_number("temperature_c")
    start_pct = table.optional_number("start_soc_pct")
    if start_pct is not None and not 0 <= start_pct <= 100:
        raise table.error("start_soc_pct", "must be from 0 to 100.")
    weight = table.optional_number("weight", above=0) or 1.0
    return [Entry(folder / name, part, temperature_c, start_pct, weight) for name in sorted(names)]
