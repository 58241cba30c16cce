"""A vehicle on a level road, with one efficiency for its whole drivetrain."""

from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Self

import numpy as np

from hil.vehicle.cycles import DATA_FOLDER
from lookup_tables.cell import Cell
from lookup_tables.errors import InputError
from lookup_tables.fields import read_toml
from lookup_tables.files import StrPath
from lookup_tables.logs import Floats
from lookup_tables.pack import Pack

VERSION = 1
AIR_KG_PER_M3 = 1.1845
GRAVITY_M_PER_S2 = 9.81
_MAY_BE_ZERO = ("max_regeneration_w", "aux_w")


@dataclass(frozen=True)
class Vehicle:
    name: str
    mass_kg: float
    drag_coefficient: float
    frontal_area_m2: float
    rolling_coefficient: float
    drivetrain_efficiency: float
    max_regeneration_w: float
    aux_w: float
    pack_v: float
    pack_kwh: float

    def power_w(self, speed_kmh: Floats) -> Floats:
        """What the pack gives, on average, in each second between two speeds."""
        speed_m_s = speed_kmh / 3.6
        mean_m_s = (speed_m_s[1:] + speed_m_s[:-1]) / 2
        drag_n = AIR_KG_PER_M3 / 2 * self.drag_coefficient * self.frontal_area_m2 * mean_m_s**2
        inertia_and_rolling = np.diff(speed_m_s) + self.rolling_coefficient * GRAVITY_M_PER_S2
        wheel_w = (drag_n + self.mass_kg * inertia_and_rolling) * mean_m_s
        braking_w = np.maximum(wheel_w * self.drivetrain_efficiency, -self.max_regeneration_w)
        return np.where(wheel_w > 0, wheel_w / self.drivetrain_efficiency, braking_w) + self.aux_w

    def sized_for(self, cell: Cell, pack: Pack) -> Self:
        """The vehicle scaled so that each cell of this pack works as hard as one of its own."""
        own = self.pack_of(cell)
        share = pack.series * pack.parallel / (own.series * own.parallel)
        names = ("mass_kg", "frontal_area_m2", "max_regeneration_w", "aux_w")
        return replace(self, **{name: share * getattr(self, name) for name in names})

    def pack_of(self, cell: Cell) -> Pack:
        """The layout of this cell that comes nearest to the vehicle's voltage and energy."""
        cell_v = float(np.trapezoid(cell.ocv_v[-1], cell.grid.soc_pct / 100))
        series = max(round(self.pack_v / cell_v), 1)
        parallel = round(1000 * self.pack_kwh / (series * cell_v * cell.capacity_ah))
        return Pack(series, max(parallel, 1))


def load_vehicle(name_or_path: StrPath) -> Vehicle:
    """Load a shipped vehicle by its name, or any vehicle from its file."""
    shipped = {path.stem: path for path in DATA_FOLDER.glob("*.toml")}
    path = shipped.get(str(name_or_path), Path(name_or_path))
    if not path.exists():
        raise InputError(f"{path}: no such vehicle file. Shipped vehicles: {', '.join(shipped)}.")
    top = read_toml(path)
    top.check_version(VERSION, default=VERSION)
    values = {
        it.name: top.number(it.name) if it.name in _MAY_BE_ZERO else top.number(it.name, above=0)
        for it in fields(Vehicle)[1:]
    }
    top.refuse_the_rest()
    for key in _MAY_BE_ZERO:
        if values[key] < 0:
            raise top.error(key, "must not be negative.")
    if values["drivetrain_efficiency"] > 1:
        raise top.error("drivetrain_efficiency", "is a share, so it must be at most 1.")
    return Vehicle(path.stem, **values)
