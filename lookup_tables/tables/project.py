"""A project file: the cell, the pack and the charger that decide one battery's tables."""

import shlex
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, Self

from lookup_tables.cell import Cell
from lookup_tables.cell_file import load_cell, shipped_cells
from lookup_tables.chemistries import CHEMISTRIES
from lookup_tables.errors import InputError
from lookup_tables.files import StrPath
from lookup_tables.files.fields import read_toml
from lookup_tables.pack import OnDip, Pack
from lookup_tables.scaling import with_settings

PROJECT_FILE = "cellgauge.toml"
NO_PROJECT = "none"
VERSION = 1
_PACK_NUMBERS = ("offset_a", "bleed_a", "wh_per_km", "voltage_error_pct")
CELL_NUMBERS = ("max_discharge_a", "max_charge_a", "full_v", "full_a")


@dataclass(frozen=True)
class Project:
    """Each field is as the flag of its name. None is a value that was not given."""

    cell: str | None = None
    pack: str | None = None
    offset_a: float | None = None
    bleed_a: float | None = None
    wh_per_km: float | None = None
    on_dip: OnDip | None = None
    voltage_error_pct: float | None = None
    max_discharge_a: float | None = None
    max_charge_a: float | None = None
    full_v: float | None = None
    full_a: float | None = None

    def given(self, *names: str) -> dict[str, Any]:
        """The fields that have a value, among those named or else among all."""
        values = asdict(self)
        return {name: values[name] for name in names or values if values[name] is not None}

    def over(self, other: Self) -> Self:
        """Our values, and the other's where we have none."""
        return replace(other, **self.given())

    def make_cell(self) -> Cell:
        """The cell's model, with these limits and this charger."""
        if self.cell is None:
            raise InputError(f"Give --cell, or use a {PROJECT_FILE} that names the cell.")
        if self.cell in CHEMISTRIES and not Path(self.cell).exists():
            raise InputError(
                f"{self.cell} is a chemistry, and not a cell. Make a cell of it with: "
                f"bms identify --like {self.cell} --capacity-ah AH -o mycell.json"
            )
        return with_settings(load_cell(self.cell), self.given(*CELL_NUMBERS))

    def make_pack(self) -> Pack:
        layout = Pack() if self.pack is None else Pack.parse(self.pack)
        return replace(layout, **self.given(*_PACK_NUMBERS, "on_dip"))

    def as_flags(self) -> str:
        """The words of a command line that say the same."""
        pairs = ((f"--{name.replace('_', '-')}", str(it)) for name, it in self.given().items())
        return shlex.join(word for pair in pairs for word in pair)


def load_project(path: StrPath = PROJECT_FILE) -> Project:
    """A cell file's path is taken from the project file's own folder."""
    path = Path(path)
    top = read_toml(path)
    top.check_version(VERSION, default=VERSION)
    cell, pack = (top.text(key) if top.has(key) else None for key in ("cell", "pack"))
    if cell is not None and cell not in (*shipped_cells(), *CHEMISTRIES):
        cell = str(path.parent / cell)
    on_dip = OnDip(top.choice("on_dip", list(OnDip))) if top.has("on_dip") else None
    numbers = {key: top.optional_number(key) for key in (*_PACK_NUMBERS, *CELL_NUMBERS)}
    top.refuse_the_rest()
    project = Project(cell, pack, on_dip=on_dip, **numbers)
    try:
        project.make_pack()
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return project


def find_project(named: str | None, folder: Path = Path()) -> tuple[Path, Project]:
    """The file that is named, or else the folder's own. With neither, the project is empty."""
    path = folder / PROJECT_FILE if named is None else Path(named)
    is_absent = named == NO_PROJECT or (named is None and not path.exists())
    return path, Project() if is_absent else load_project(path)
