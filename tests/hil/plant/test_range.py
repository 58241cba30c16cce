from dataclasses import replace

import numpy as np
import pytest

from hil.plant import driving_range
from hil.plant.ageing import aged, capacity_share
from hil.plant.battery import Battery
from hil.plant.charging import charge
from hil.vehicle import load_route, load_vehicle, shipped_vehicles
from hil.vehicle.parts import Age, Charger, Store
from hil.vehicle.routes import level
from lookup_tables.cell_file import load_cell
from lookup_tables.cells.study_d import study_d_cell
from lookup_tables.errors import InputError, InputWarning
from lookup_tables.pack import Pack
from tests.support.cells import plain_cell

LEAF, STUDY = load_vehicle("leaf-30"), load_vehicle("study-d")
NEDC = load_route("nedc")


def figures(vehicle, route=NEDC, *conditions):
    return driving_range(vehicle, route, *conditions).figures


@pytest.mark.parametrize("ambient_c", [-10, 25])
@pytest.mark.parametrize("name", shipped_vehicles())
def test_the_parts_add_up_to_what_the_cells_gave(name, ambient_c):
    vehicle = load_vehicle(name)
    found = figures(vehicle, load_route(vehicle.cycle), ambient_c)
    assert sum(found["losses_wh"].values()) == pytest.approx(found["chemical_energy_wh"], rel=0.001)


def test_a_steady_drive_on_a_lossless_pack_by_hand():
    store = Store(plain_cell(1e-9, (), 50), Pack(100), min_soc_pct=10, max_soc_pct=90)
    found = figures(replace(STUDY, store=store), level("steady", np.full(100, 72.0)), 25, 500)
    assert found["energy_wh"] == pytest.approx(100 * 3.6 * 40, rel=0.001)
    assert found["losses_wh"]["air"] / found["range_km"] == pytest.approx(0.45 * 400 / 3.6)
    assert found["range_km"] == pytest.approx(72 * found["losses_wh"]["auxiliaries"] / 500)


@pytest.mark.parametrize(
    ("cycle", "ambient_c", "aux_w", "low_km", "high_km"),
    [("nedc", 25, 300, 225, 275), ("wltc", 25, 2000, 160, 200), ("wltc", -5, 6000, 95, 120)],
)
def test_the_leaf_goes_as_far_as_real_ones(cycle, ambient_c, aux_w, low_km, high_km):
    assert low_km <= figures(LEAF, load_route(cycle), ambient_c, aux_w)["range_km"] <= high_km


def test_the_study_cars_climb_takes_its_potential_energy():
    found = figures(STUDY, NEDC.tilted(1.5))
    assert found["losses_wh"]["climbing"] / found["range_km"] / 10 == pytest.approx(7.14, abs=0.01)


def test_the_supercapacitor_lowers_the_peak_and_keeps_its_rules():
    helped, alone = (
        driving_range(it, NEDC).journey for it in (STUDY, replace(STUDY, supercapacitor=None))
    )
    assert helped.flow.current_a.max() < 0.9 * alone.flow.current_a.max()
    soc = helped.supercapacitor_soc
    assert 0.399 < soc.min() < 0.65 < 0.71 < soc.max() <= 1
    assert np.median(soc) == pytest.approx(0.7, abs=0.02)


def test_what_a_full_pack_refuses_goes_to_the_supercapacitor_and_then_the_resistor():
    sines = np.r_[np.full(120, -0.1), np.full(480, 0.05)]
    route = replace(level("pass", np.full(601, 60.0)), slope_sine=sines)
    car = replace(STUDY, brake_resistor=replace(STUDY.brake_resistor, max_bus_v=413))
    run = driving_range(car, route)
    assert run.journey.flow.voltage_v.max() < 413.3
    assert run.journey.supercapacitor_soc[:120].max() == pytest.approx(1)
    assert run.journey.parts_wh["brake_resistor"] > 100
    assert abs(run.figures["balance_error_pct"]) < 0.1


def test_a_cold_pack_leaves_the_braking_to_the_brakes():
    careful = replace(LEAF, regeneration=replace(LEAF.regeneration, min_c=0))
    journey = driving_range(careful, NEDC, -15).journey
    assert journey.flow.current_a[:1180].min() == 0
    assert journey.flow.temperature_c[-1] > -14.5  # it warms itself


def test_the_weakest_cell_ends_the_drive():
    even = replace(LEAF.store, capacity_spread_pct=0, soc_spread_pct=0, resistance_spread_pct=0)
    stores = even, replace(even, capacity_spread_pct=5)
    even_km, uneven_km = (figures(replace(LEAF, store=it))["range_km"] for it in stores)
    assert 0.85 < uneven_km / even_km < 0.95  # the least of 96 pairs is about 9 % short


def test_the_ageing_checks():
    assert 100 * (1 - capacity_share(Age(months=1))) == pytest.approx(1.24, abs=0.005)
    assert 100 * (1 - capacity_share(Age(cycles=500))) == pytest.approx(13.6, abs=0.05)
    assert 1 - capacity_share(Age(0, 100, 50)) == pytest.approx(0.008 + 0.029)
    new = load_cell("study-d")
    assert aged(new, Age(cycles=400)).r0_ohm - new.r0_ohm == pytest.approx(0.03, rel=0.001)
    with pytest.raises(InputError, match="ageing law"):
        aged(new, Age(months=100))


def test_the_shipped_study_cell_is_its_formulas():
    shipped, made = load_cell("study-d"), study_d_cell()
    assert shipped.ocv_v[0, -1] == pytest.approx(4.1038)
    assert shipped.pulse_r_ohm(100) == pytest.approx(made.pulse_r_ohm(100), rel=1e-5)


def test_a_charge_is_constant_current_then_constant_voltage():
    battery = Battery(Store(plain_cell(0.05, ()), Pack(10)), 0, 25)
    done = charge(battery, Charger(84 / 0.8, 0.8))
    # 2 A until the OCV is 4.1 V, and then a taper whose time constant is 300 s.
    assert done.flow.voltage_v.max() == pytest.approx(42, abs=0.01)
    assert done.hours == pytest.approx((3300 + 300 * np.log(24)) / 3600, rel=0.02)
    assert done.battery_loss_wh == pytest.approx(10 * 0.2 * (3300 + 150) / 3600, rel=0.02)
    assert done.charger_loss_wh == pytest.approx(0.2 * done.wall_wh)


def test_a_route_that_only_goes_downhill_ends_with_a_message():
    with pytest.raises(InputError, match="only go downhill"):
        driving_range(LEAF, NEDC.tilted(-5))


def test_a_cycle_that_is_too_fast_is_reported():
    with pytest.warns(InputWarning, match="cannot follow nedc: it falls behind"):
        shortfall = figures(load_vehicle("e-bike"))["shortfall"]
    assert shortfall["worst_kmh"] == pytest.approx(120 - 25.2, abs=0.1)
