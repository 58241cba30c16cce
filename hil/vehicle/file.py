"""Vehicles as TOML files. Each key ends in its unit, so an error that names it names that too."""

from pathlib import Path

import numpy as np

from hil.vehicle import parts
from hil.vehicle.motors import MagnetMotor, MappedMotor
from hil.vehicle.parts import GRAVITY_M_PER_S2, RAD_S_PER_RPM, Vehicle
from hil.vehicle.routes import CYCLES, DATA_FOLDER
from lookup_tables.cell_file import load_cell, shipped_cells
from lookup_tables.errors import InputError
from lookup_tables.files import StrPath, shipped_or_given
from lookup_tables.files.fields import Fields, read_toml
from lookup_tables.pack import Pack
from lookup_tables.scaling import resized

VERSION = 1
_EFFICIENCY = (0.1, 1.0)


def shipped_vehicles() -> list[str]:
    return sorted(path.stem for path in DATA_FOLDER.glob("*.toml"))


def load_vehicle(name_or_path: StrPath) -> Vehicle:
    """Load a shipped vehicle by its name, or any vehicle from its file."""
    path = shipped_or_given(name_or_path, DATA_FOLDER.glob("*.toml"), "vehicle")
    top = read_toml(path)
    top.check_version(VERSION, default=VERSION)
    braking, charger, resistor = (
        top.section("regeneration"),
        top.table("charger"),
        top.table("brake_resistor"),
    )
    bank, cycle = top.table("supercapacitor"), top.text("cycle", "wltc")
    vehicle = Vehicle(
        path.stem,
        _body(top.section("body")),
        _drivetrain(top.section("drivetrain"), top.section("motor")),
        parts.Regeneration(
            braking.within("max_w", 0, 1e7, 0),
            braking.within("share", 0, 1, 1),
            braking.within("min_kmh", 0, 500, 0),
            braking.within("min_c", -100, 60, -100),
        ),
        top.within("aux_w", 0, 1e6, 0),
        _climate(top.table("climate")),
        _store(top.section("pack"), path.parent),
        parts.Charger(charger.within("power_w", 1, 1e7), charger.within("efficiency", *_EFFICIENCY))
        if charger
        else None,
        _supercapacitor(bank) if bank else None,
        parts.BrakeResistor(resistor.within("max_w", 0, 1e7), resistor.within("max_bus_v", 1, 5000))
        if resistor
        else None,
        cycle if cycle in CYCLES else str(path.parent / cycle),
        top.text("credit", ""),
    )
    top.refuse_the_rest()
    return vehicle


def _body(table: Fields) -> parts.Body:
    mass_kg = table.within("mass_kg", 0.1, 1e6)
    if coast := table.table("coast_down"):
        road = (
            coast.within("a_n", 0, 1e5),
            3.6 * coast.within("b_n_per_kmh", -100, 1000),
            3.6**2 * coast.within("c_n_per_kmh2", 0, 10),
        )
        for key in ("drag_coefficient", "frontal_area_m2", "rolling_coefficient"):
            if table.has(key):
                raise table.error(key, "cannot stand beside coast_down. Give one or the other.")
    else:
        area_m2 = table.within("drag_coefficient", 0, 3) * table.within("frontal_area_m2", 0, 30)
        road = (
            table.within("rolling_coefficient", 0, 0.5) * mass_kg * GRAVITY_M_PER_S2,
            0.0,
            table.within("air_kg_per_m3", 0.3, 2, 1.1845) * area_m2 / 2,
        )
    return parts.Body(
        mass_kg,
        table.within("rotating_mass_kg", 0, mass_kg, 0),
        table.within("wheel_radius_m", 0.005, 2),
        *road,
        table.within("rider_w", 0, 2000, 0),
        table.within("cold_rolling_pct_per_c", 0, 3, 0.86),
    )


def _drivetrain(table: Fields, motor: Fields) -> parts.Drivetrain:
    is_mapped = motor.choice("kind", ("map", "magnet"), "map") == "map"
    return parts.Drivetrain(
        _mapped(motor) if is_mapped else _magnet(motor),
        table.within("gear_ratio", 0.1, 500),
        table.within("gear_efficiency", *_EFFICIENCY),
        table.within("inverter_efficiency", *_EFFICIENCY),
        motor.within("max_torque_nm", 1e-3, 1e5),
        motor.within("max_power_w", 0.1, 1e7),
        motor.within("max_rpm", 1, 2e5),
        motor.within("drag_nm", 0, 1000, 0),
    )


def _mapped(table: Fields) -> MappedMotor:
    efficiency = table.array("efficiency")
    rpm, torque_nm = np.zeros(1), np.zeros(1)
    if efficiency.ndim:
        rpm, torque_nm = table.rising("rpm"), table.rising("torque_nm")
        if efficiency.shape != (len(torque_nm), len(rpm)):
            raise table.error("efficiency", "needs a row for each torque_nm, over each rpm.")
    if not _EFFICIENCY[0] <= efficiency.min() <= efficiency.max() <= _EFFICIENCY[1]:
        raise table.error("efficiency", "is a share, so 0.1 to 1 belongs.")
    copper = table.within("copper_w_per_nm2", 0, 1e5, 0)
    return MappedMotor(RAD_S_PER_RPM * rpm, torque_nm, np.atleast_2d(efficiency), copper)


def _magnet(table: Fields) -> MagnetMotor:
    pole_pairs, ld_mh = table.whole_number("pole_pairs"), table.within("ld_mh", 1e-4, 1000)
    table.within("pole_pairs", 1, 100)
    return MagnetMotor(
        pole_pairs,
        table.within("rs_ohm", 1e-5, 100),
        ld_mh / 1000,
        table.within("lq_mh", ld_mh, 1000) / 1000,
        table.within("flux_wb", 1e-5, 10),
        table.within("max_current_a", 0.1, 1e4),
        table.within("bus_v", 1, 5000),
    )


def _climate(table: Fields | None) -> parts.Climate:
    if table is None:
        return parts.Climate(np.zeros(1), np.zeros(1))
    ambient_c, power_w = table.rising("ambient_c"), table.array("power_w")
    if power_w.shape != ambient_c.shape or not 0 <= power_w.min() <= power_w.max() <= 1e6:
        raise table.error("power_w", "needs a value from 0 to 1e6 for each ambient_c.")
    return parts.Climate(ambient_c, power_w)


def _store(table: Fields, folder: Path) -> parts.Store:
    name, low_pct = table.text("cell"), table.within("min_soc_pct", 0, 99, 0)
    try:
        layout = Pack.parse(table.text("layout"))
    except InputError as error:
        raise table.error("layout", "must be like 13s4p.") from error
    is_warm = table.has("heat_capacity_j_per_k") | table.has("cooling_w_per_k")
    cell = load_cell(name if name in shipped_cells() else folder / name)
    return parts.Store(
        resized(cell, table.within("cell_capacity_ah", 1e-3, 16_000, cell.capacity_ah)),
        layout,
        low_pct,
        table.within("max_soc_pct", low_pct + 1, 100, 100),
        table.within("capacity_spread_pct", 0, 15, 0),
        table.within("resistance_spread_pct", 0, 30, 0),
        table.within("soc_spread_pct", 0, 15, 0),
        table.within("heat_capacity_j_per_k", 0.1, 1e9) if is_warm else None,
        table.within("cooling_w_per_k", 1e-4, 1e6) if is_warm else None,
        parts.Age(
            table.within("age_months", 0, 1000, 0),
            table.within("age_cycles", 0, 1e5, 0),
            table.within("age_temperature_c", -40, 70, 25),
        ),
    )


def _supercapacitor(table: Fields) -> parts.Supercapacitor:
    series, low = table.within("series", 1, 1000), table.within("min_soc", 0.1, 0.9, 0.4)
    return parts.Supercapacitor(
        table.within("cell_f", 0.01, 1e6) / series,
        table.within("cell_v", 0.1, 1000) * series,
        table.within("cell_mohm", 1e-3, 1e4) * series / 1000,
        table.within("cell_leakage_ohm", 0.1, 1e9) * series,
        table.within("converter_w", 0, 1e7),
        table.within("converter_efficiency", *_EFFICIENCY),
        table.within("battery_a", 0, 1e5),
        table.within("battery_a_per_s", 1e-3, 1e6),
        low,
        table.within("resting_soc", low, 1, 0.7),
    )
