"""What a vehicle is made of. docs/vehicles.md has each key of its file."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hil.vehicle.motors import MagnetMotor, MappedMotor
from lookup_tables.cell import Cell
from lookup_tables.logs import Floats
from lookup_tables.pack import Pack

GRAVITY_M_PER_S2 = 9.81
RAD_S_PER_RPM = np.pi / 30


@dataclass(frozen=True)
class Body:
    """On a level road, the force is a + b·v + c·v², with v in m/s at 25 °C."""

    mass_kg: float
    rotating_mass_kg: float
    wheel_radius_m: float
    a_n: float
    b_n_s_per_m: float
    c_n_s2_per_m2: float
    rider_w: float = 0.0
    cold_rolling_pct_per_c: float = 0.0

    def at(self, ambient_c: float) -> Self:
        """Cold air is thicker, and cold tyres and oil are stiffer."""
        stiffness = (1 + self.cold_rolling_pct_per_c / 100) ** (25 - ambient_c)
        return replace(
            self,
            a_n=self.a_n * stiffness,
            b_n_s_per_m=self.b_n_s_per_m * stiffness,
            c_n_s2_per_m2=self.c_n_s2_per_m2 * 298.15 / (273.15 + ambient_c),
        )


@dataclass(frozen=True)
class Drivetrain:
    motor: MappedMotor | MagnetMotor
    gear_ratio: float
    gear_efficiency: float
    inverter_efficiency: float
    max_torque_nm: float
    max_power_w: float
    max_rpm: float
    drag_nm: float = 0.0  # on the motor's shaft whenever it turns

    def most_torque_nm(self, rad_s: Floats) -> Floats:
        by_power_nm = self.max_power_w / np.maximum(rad_s, 1e-9)
        return np.minimum(by_power_nm, self.motor.most_torque_nm(rad_s)).clip(
            max=self.max_torque_nm
        )


@dataclass(frozen=True)
class Regeneration:
    max_w: float  # at the motor's shaft
    share: float  # of any braking
    min_kmh: float
    min_c: float  # of the pack; it fades out over the 10 °C above this


@dataclass(frozen=True)
class Climate:
    ambient_c: Floats
    power_w: Floats

    def at(self, ambient_c: float) -> float:
        return float(np.interp(ambient_c, self.ambient_c, self.power_w))


@dataclass(frozen=True)
class Age:
    months: float = 0.0
    cycles: float = 0.0
    temperature_c: float = 25.0


@dataclass(frozen=True)
class Store:
    """The battery. Spreads are one sigma between cells."""

    cell: Cell
    layout: Pack
    min_soc_pct: float = 0.0
    max_soc_pct: float = 100.0
    capacity_spread_pct: float = 0.0
    resistance_spread_pct: float = 0.0
    soc_spread_pct: float = 0.0
    heat_capacity_j_per_k: float | None = None  # else each cell is as in a test chamber
    cooling_w_per_k: float | None = None
    age: Age = Age()


@dataclass(frozen=True)
class Charger:
    power_w: float  # from the wall
    efficiency: float


@dataclass(frozen=True)
class Supercapacitor:
    capacitance_f: float  # of the whole bank, as are the next three
    rated_v: float
    resistance_ohm: float
    leakage_ohm: float
    converter_w: float
    converter_efficiency: float
    battery_a: float  # beyond this current, or this rate of change, it helps the battery
    battery_a_per_s: float
    min_soc: float
    resting_soc: float


@dataclass(frozen=True)
class BrakeResistor:
    max_w: float
    max_bus_v: float


@dataclass(frozen=True)
class Vehicle:
    name: str
    body: Body
    drivetrain: Drivetrain
    regeneration: Regeneration
    aux_w: float
    climate: Climate
    store: Store
    charger: Charger | None = None
    supercapacitor: Supercapacitor | None = None
    brake_resistor: BrakeResistor | None = None
    cycle: str = "wltc"  # to drive unless another is asked for
    credit: str = ""
    load_share: float = 1.0  # of its power, that a smaller pack on the bench is asked for

    def pack_of(self, cell: Cell) -> Pack:
        """The layout of this cell that comes nearest to the vehicle's voltage and energy."""
        own, layout = self.store.cell, self.store.layout
        series = max(round(layout.series * mean_v(own) / mean_v(cell)), 1)
        own_wh = layout.series * layout.parallel * mean_v(own) * own.capacity_ah
        return Pack(series, max(round(own_wh / (series * mean_v(cell) * cell.capacity_ah)), 1))

    def with_pack(self, cell: Cell, layout: Pack | None = None) -> Self:
        """Another battery in it, with the same warmth for each cell's share of the energy."""
        store, layout = self.store, layout or self.pack_of(cell)
        old_ah, new_ah = (
            it.series * it.parallel * its.capacity_ah
            for it, its in ((store.layout, store.cell), (layout, cell))
        )
        heat, cooling = (
            it and it * new_ah / old_ah
            for it in (store.heat_capacity_j_per_k, store.cooling_w_per_k)
        )
        store = replace(
            store, cell=cell, layout=layout, heat_capacity_j_per_k=heat, cooling_w_per_k=cooling
        )
        return replace(self, store=store)

    def sized_for(self, cell: Cell, pack: Pack) -> Self:
        """The vehicle scaled so that each cell of this pack works as hard as one of its own."""
        own = self.pack_of(cell)
        share = pack.series * pack.parallel / (own.series * own.parallel)
        return replace(self, load_share=share, supercapacitor=None)


def mean_v(cell: Cell) -> float:
    return float(np.trapezoid(cell.ocv_v[-1], cell.grid.soc_pct / 100))
