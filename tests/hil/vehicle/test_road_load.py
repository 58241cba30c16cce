from dataclasses import replace

import numpy as np
import pytest

from hil.vehicle import demand_of, load_route, load_vehicle
from hil.vehicle.motors import MappedMotor
from hil.vehicle.routes import DATA_FOLDER, level
from hil.vehicle.transient import simulate_transient
from lookup_tables.errors import InputError, InputWarning

STUDY, MAPPED = load_vehicle("study-d"), load_vehicle("leaf-30")
FLAT = MappedMotor(np.zeros(1), np.zeros(1), np.array([[0.92]]))
LEAF = replace(MAPPED, drivetrain=replace(MAPPED.drivetrain, motor=FLAT))
CHAIN = 0.97 * 0.97 * 0.92
AIR_N, WEIGHT_N = 0.5 * 1.1845 * 0.28 * 2.34117 * 25**2, 1545 * 9.81


def steady(kmh, slope_deg=0):
    return level("steady", np.full(3, float(kmh))).tilted(slope_deg)


@pytest.mark.parametrize("slope_deg", [0, 3, -3])
def test_a_steady_speed_on_a_constant_slope_by_hand(slope_deg):
    angle = np.radians(slope_deg)
    wheel_w = 25 * (AIR_N + WEIGHT_N * (0.008 * np.cos(angle) + np.sin(angle)))
    expected_w = (wheel_w / CHAIN if wheel_w > 0 else wheel_w * CHAIN) + 300
    assert demand_of(LEAF, steady(90, slope_deg)).bus_w == pytest.approx(expected_w)


def test_cold_air_and_tyres_drag_more_and_the_cabin_is_heated():
    parts_w = demand_of(LEAF, steady(90), -5).parts_w
    assert (parts_w["air"][0], parts_w["climate"][0]) == pytest.approx(
        (25 * AIR_N * 298.15 / 268.15, 4000)
    )
    assert parts_w["rolling"] == pytest.approx(25 * 0.008 * WEIGHT_N * 1.0086**30)
    assert not demand_of(LEAF, steady(90), -5, 1000).parts_w["climate"].any()


def test_speeding_up_moves_the_rotating_mass_too():
    parts_w = demand_of(LEAF, level("up", np.linspace(0, 72, 21))).parts_w
    assert parts_w["motion"].sum() == pytest.approx((1545 + 45) * 20**2 / 2)


def test_the_brakes_take_what_regeneration_cannot():
    demand = demand_of(LEAF, steady(90, -15), 25, 0)
    assert demand.bus_w == pytest.approx(-30_000 * 0.92 * 0.97)
    assert sum(demand.parts_w.values()) == pytest.approx(demand.bus_w)
    assert demand_of(LEAF, steady(4, -15), 25, 0).bus_w == pytest.approx(0)


def test_the_map_is_read_at_the_motors_torque_and_speed():
    loss_w = MAPPED.drivetrain.motor.loss_w(np.array([60.0, -60]), np.full(2, 200 * np.pi))
    assert loss_w == pytest.approx(60 * 200 * np.pi * np.array([1 / 0.96 - 1, 0.04]))


def test_a_vehicle_that_falls_behind_does_its_best_and_catches_up():
    demand = demand_of(LEAF, level("leap", np.r_[0, np.full(30, 100.0)]))
    pull_n = 254 * 9.4 * 0.97 / 0.3234 - 0.008 * WEIGHT_N
    assert demand.route.speed_kmh[1] == pytest.approx(3.6 * pull_n / 1590, rel=0.005)
    assert demand.route.speed_kmh[-1] == pytest.approx(100)
    assert 8 <= demand.shortfall.seconds <= 10
    assert demand.bus_w.max() == pytest.approx(80_000 / 0.92 / 0.97 + 300, rel=0.005)
    assert demand_of(LEAF, load_route("wltc")).shortfall is None


def test_the_magnet_motor_weakens_its_field_only_at_speed():
    motor, rad_s = STUDY.drivetrain.motor, np.array([50.0, 500])
    d_a, q_a = motor.currents_a(np.full(2, 60.0), rad_s)
    assert 6 * (0.3 * q_a - 0.00308 * d_a * q_a) == pytest.approx(60)
    # The most torque per ampere, in its closed form.
    assert d_a[0] == pytest.approx(48.7013 - np.hypot(48.7013, q_a[0]), abs=0.01)
    assert motor.voltage_v(d_a, q_a, rad_s)[1] == pytest.approx(0.95 * 400 / 3**0.5, abs=0.05)
    most_nm = motor.most_torque_nm(np.array([1.0, 300]))
    assert (most_nm > [400, 50_000 / 300]).all()


@pytest.mark.parametrize("kmh", [30, 110])
def test_the_steady_state_agrees_with_motulators_pwm_drive(kmh):
    # A heavy road load, so that the currents are well above the ripple.
    train = replace(STUDY.drivetrain, inverter_efficiency=1)
    car = replace(STUDY, drivetrain=train, body=replace(STUDY.body, a_n=500))
    run = simulate_transient(car, (kmh, kmh), 0.04, (400, 0.001), 100)
    demand = demand_of(car, steady(kmh))
    assert np.mean(run.current_a * run.voltage_v) == pytest.approx(demand.bus_w[0], rel=0.01)
    rad_s = np.array([kmh / 3.6 * 3.58 / 0.317])
    d_a, q_a = train.motor.currents_a(run.torque_nm.mean(keepdims=True), rad_s)
    assert (run.d_a.mean(), run.q_a.mean()) == pytest.approx((d_a[0], q_a[0]), rel=0.02)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("= 1545", "= -1", "body.mass_kg is -1, where 0.1 to"),
        ("gear_efficiency = 0.97", "gear_efficiency = 97", "gear_efficiency is 97, where 0.1 to 1"),
        ("aux_w", "aux_kw", "aux_kw is not a known key. Did you mean aux_w"),
        ("wheel_radius_m", "wheel_radius_mm", "wheel_radius_m is missing. Is wheel_radius_mm"),
        ("[0, 20, 60,", "[20, 60,", "efficiency needs a row for each torque_nm"),
        ("96s2p", "96x2", "pack.layout must be like"),
        ("max_soc_pct = 96", "max_soc_pct = 5", "max_soc_pct is 5, where 7 to 100"),
    ],
)
def test_a_bad_vehicle_names_its_key(tmp_path, old, new, message):
    (tmp_path / "a.toml").write_text((DATA_FOLDER / "leaf-30.toml").read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        load_vehicle(tmp_path / "a.toml")


def test_a_guess_at_a_files_code_page_is_reported(tmp_path):
    text = (DATA_FOLDER / "leaf-30.toml").read_text().replace("Nissan", "Ниссан")
    (tmp_path / "a.toml").write_bytes(text.encode("cp1251"))
    with pytest.warns(InputWarning, match="Save it as UTF-8"):
        assert load_vehicle(tmp_path / "a.toml").body == MAPPED.body
