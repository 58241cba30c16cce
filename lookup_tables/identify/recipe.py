"""Recipes: TOML files that list a cell's logs, with what the logs do not say."""

import glob
import re
from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from pathlib import Path

from lookup_tables.cell import MAX_PAIRS, Cell, Limits
from lookup_tables.cell_file import shipped_cells
from lookup_tables.chemistries import CHEMISTRIES, load_template
from lookup_tables.data import expanded
from lookup_tables.errors import InputError, NotALogError, warn
from lookup_tables.files import StrPath
from lookup_tables.files.fields import Fields, read_toml
from lookup_tables.identify.datasheet import DatasheetFit, OcvTable, fit_datasheet
from lookup_tables.identify.datasheet.read import is_headed_as_ocv, read_ocv
from lookup_tables.identify.fit import Fit, identify, may_show_the_capacity
from lookup_tables.identify.records import Source
from lookup_tables.logs import AS_LOGGED, Reading, joined, read_log
from lookup_tables.logs.reading import reading_in
from lookup_tables.pack import Pack
from lookup_tables.scaling import ALONE

VERSION = 1
# Maccor numbers its files by channel.
_LOG_ENDING = re.compile(
    r"\.(csv|tsv|txt|dat|gz|mat|xlsx|parquet|bdf|mp[tr]|ndax?|ulg|log|\d{3})", re.I
)


_SAME_CELL_SHARE = 0.3  # of the capacity


@dataclass(frozen=True)
class Entry:
    path: Path
    reading: Reading = AS_LOGGED
    start_soc_pct: float | None = None
    weight: float = 1.0
    may_be_a_note: bool = False  # it was only found in a folder
    goes_on_in: tuple[Path, ...] = ()  # the later files of the same test

    def read(self, pack: Pack | None = None) -> Source | None:
        try:
            log = joined([read_log(it, self.reading) for it in (self.path, *self.goes_on_in)])
        except InputError as error:
            if _is_an_ocv_table(self.path):
                warn(f"{self.path}: it is a table of the OCV, so it is left out. --ocv takes it.")
                return None
            if not (self.may_be_a_note and isinstance(error, NotALogError)):
                raise
            warn(f"{self.path}: not a log, so it is left out.")
            return None
        log = replace(log, name=f"{log.name} {self.reading.part}") if self.reading.part else log
        return Source(pack.cell_log(log) if pack else log, self.start_soc_pct, self.weight)


def _is_an_ocv_table(path: Path) -> bool:
    return is_headed_as_ocv(path)


@dataclass(frozen=True)
class Recipe:
    name: str
    entries: list[Entry]
    capacity_ah: float | None = None
    pairs: int = MAX_PAIRS
    limits: dict[str, float] = field(default_factory=dict)
    credit: str = ""
    pack: Pack | None = None  # if the logs are a pack's
    like: str | None = None  # a chemistry or a cell to refine, or ALONE
    resistance_ohm: float | None = None  # with `like`: the datasheet's
    ocv: Path | None = None  # a table of the datasheet's
    curves: tuple[Path, ...] = ()  # The datasheet's discharge curves.
    ocv_sigma_v: float | None = None  # of that table, if it is less sure than most
    ocv_is_mean: bool = False  # of a charge and a discharge

    @property
    def paths(self) -> list[Path]:
        logs = [path for entry in self.entries for path in (entry.path, *entry.goes_on_in)]
        return [*logs, *filter(None, [self.ocv]), *self.curves]

    def fit_datasheet(self) -> DatasheetFit:
        """The cell that it gives without its logs."""
        fit = fit_datasheet(
            self.like,
            self.capacity_ah,
            self.resistance_ohm,
            self.limits,
            ocv=self._ocv_table(),
            curves=self.curves,
        )
        return replace(fit, cell=self._named(fit.cell))

    def _ocv_table(self) -> OcvTable | None:
        if self.ocv is None:
            return None
        table = read_ocv(self.ocv)
        return replace(table, sigma_v=self.ocv_sigma_v or table.sigma_v, is_mean=self.ocv_is_mean)

    def _named(self, cell: Cell) -> Cell:
        return replace(cell, name=self.name, credit=f"{self.credit} {cell.credit}".strip())

    def read(self, on_step: Callable[[], None] = lambda: None) -> list[Source]:
        sources = []
        for entry in self.entries:
            if source := entry.read(self.pack):
                sources.append(source)
            on_step()
        if not sources:
            raise InputError(f"{self.entries[0].path.parent}: there is no log in it.")
        return sources

    def fit(self, on_step: Callable[[], None] = lambda: None) -> Fit:
        """Read the logs and fit them, calling `on_step` after each log and each round."""
        template = None if self.like in (None, ALONE) else load_template(self.like or "")
        sources, capacity_ah = self.read(on_step), self.capacity_ah
        # A user's own file, given with no other capacity, is most likely a model of this very cell.
        is_a_file = self.like not in (*CHEMISTRIES, *shipped_cells())
        own = template if is_a_file and capacity_ah is None else None
        if own and not may_show_the_capacity(sources):
            capacity_ah = own.capacity_ah
        fit = identify(
            *(sources, capacity_ah, self.pairs, self.limits, on_step),
            like=template,
            resistance_ohm=self.resistance_ohm,
            guess_chemistry=self.like != ALONE,
            ocv=self._ocv_table(),
            curves=self.curves,
        )
        cell = self._named(fit.cell)
        if own and abs(cell.capacity_ah / own.capacity_ah - 1) < _SAME_CELL_SHARE:
            cell = replace(cell, limits=replace(own.limits, **self.limits), charger=own.charger)
        return replace(fit, cell=cell)


def recipe_for(paths: list[Path], name: str, reading: Reading = AS_LOGGED) -> Recipe:
    """The recipe in one .toml file, or else one that lists these logs and folders of logs."""
    if any(path.suffix.lower() == ".toml" for path in paths):
        if len(paths) > 1:
            raise InputError("A recipe lists its own logs, so give it alone.")
        recipe = read_recipe(paths[0])
    else:
        recipe = Recipe(name, [entry for path in paths for entry in _entries_at(path)])
    entries = [replace(entry, reading=entry.reading.over(reading)) for entry in recipe.entries]
    return replace(recipe, entries=entries)


def _entries_at(path: Path) -> list[Entry]:
    """A log, or the logs in a folder."""
    if not path.is_dir():
        return [Entry(path)]
    files = sorted(it for it in path.glob("[!.~]*") if _LOG_ENDING.fullmatch(it.suffix))
    if not files:
        raise InputError(f"{path}: no file in this folder ends like a log. Name the files.")
    return [Entry(file, may_be_a_note=file.suffix.lower() in (".txt", ".log")) for file in files]


def read_recipe(path: StrPath) -> Recipe:
    path = Path(path)
    top = read_toml(path)
    top.check_version(VERSION, default=VERSION)
    folder = Path(expanded(top.text("folder", "."))).expanduser()
    limits = top.section("limits")
    given = {field.name: limits.optional_number(field.name) for field in fields(Limits)}
    ocv_sigma_mv = top.optional_number("ocv_sigma_mv", above=0)
    resistance_mohm = top.optional_number("resistance_mohm", above=0)
    recipe = Recipe(
        top.text("name", path.stem),
        [entry for table in top.tables("logs") for entry in _entries(table, path.parent / folder)],
        top.optional_number("capacity_ah", above=0),
        top.whole_number("rc_pairs", MAX_PAIRS),
        {name: value for name, value in given.items() if value is not None},
        top.text("credit", ""),
        Pack.parse(top.text("pack")) if top.has("pack") else None,
        _like(top.text("like"), path.parent) if top.has("like") else None,
        None if resistance_mohm is None else resistance_mohm / 1000,
        path.parent / folder / top.text("ocv") if top.has("ocv") else None,
        tuple(path.parent / folder / name for name in top.texts("curves", [])),
        None if ocv_sigma_mv is None else ocv_sigma_mv / 1000,
        top.boolean("ocv_is_mean", False),
    )
    top.refuse_the_rest()
    if not recipe.paths:
        raise InputError(f"{path}: it lists no logs. Add a [[logs]] table with a file.")
    return recipe


def _like(name: str, folder: Path) -> str:
    return str(folder / name) if name.endswith(".json") else name


def _entries(table: Fields, folder: Path) -> list[Entry]:
    pattern = table.text("file")
    names = [pattern] if (folder / pattern).exists() else glob.glob(pattern, root_dir=folder)  # noqa: PTH207
    if not names:
        cure = "Set the variable in its folder." if "$" in str(folder) else "Check the folder."
        raise table.error("file", f"matches nothing in {folder}. {cure}")
    start_pct = table.optional_number("start_soc_pct")
    if start_pct is not None and not 0 <= start_pct <= 100:
        raise table.error("start_soc_pct", "must be from 0 to 100.")
    reading, weight = reading_in(table), table.number("weight", 1, above=0)
    paths = [folder / name for name in sorted(names)]
    if table.boolean("join", False):
        return [Entry(paths[0], reading, start_pct, weight, goes_on_in=tuple(paths[1:]))]
    return [Entry(path, reading, start_pct, weight) for path in paths]
