"""The range, on simulated vehicles."""

from dataclasses import replace

import numpy as np
import pytest

from hil.plant import Conditions, Sensors, drive
from hil.replay import replay
from hil.score.figures import range_figures
from hil.vehicle import load_vehicle
from hil.vehicle.routes import level
from lookup_tables.cell_file import load_cell
from lookup_tables.pack import Pack
from tests.support.cells import held, modelled, town_driving
from tests.support.staging import Service

LEAF = load_vehicle("leaf-30")
LEAF_CELL, LEAF_PACK = LEAF.store.cell, LEAF.store.layout


@pytest.fixture(scope="module")
def wltc():
    return drive(LEAF, "wltc", LEAF_CELL, LEAF_PACK).log


@pytest.mark.filterwarnings("ignore:leaf-30 cannot follow us06")
@pytest.mark.parametrize("ambient_c", [25, -5])
@pytest.mark.parametrize(
    ("name", "cycle"),
    [("leaf-30", "wltc"), ("leaf-30", "us06"), ("spark-ev", "udds"), ("e-bike", "commute")],
)
def test_the_range_on_a_route_that_repeats(name, cycle, ambient_c):
    vehicle = load_vehicle(name)
    cell = load_cell(vehicle.store.cell.name)
    pack = vehicle.pack_of(cell)  # as `bms run --cycle` has it
    trace = replay(cell, drive(vehicle, cycle, cell, pack, Conditions(95, ambient_c)).log, pack)
    figures, width_km = range_figures(trace), trace["range_high_km"] - trace["range_low_km"]
    assert figures["range_rmse_pct"] <= 3
    assert abs(figures["range_bias_pct"]) <= 2
    assert figures["range_within_bounds_pct"] >= 90
    quarters_km = [it.mean() for it in np.array_split(width_km, 4)]
    assert quarters_km == sorted(quarters_km, reverse=True)


def test_a_cold_pack_is_expected_to_warm_itself(panasonic):
    pack = LEAF.pack_of(panasonic)
    log = drive(LEAF, "wltc", panasonic, pack, Conditions(95, -5)).log
    assert log.temperature_c[-1] > 15
    assert abs(range_figures(replay(panasonic, log, pack))["range_bias_pct"]) < 4


def trip(*stretches, cell):
    """From (amperes, km/h, seconds)."""
    log, _ = modelled(cell, held(*((it[0], it[2]) for it in stretches)))
    return replace(log, speed_kmh=held(*(it[1:] for it in stretches)))


@pytest.mark.parametrize(("current_a", "speed_kmh"), [(0, 0), (0.1, 0), (0, 40), (-1, 40)])
def test_the_range_is_finite_at_a_standstill_and_downhill(panasonic, current_a, speed_kmh):
    log = trip((1.5, 25, 2400), (current_a, speed_kmh, 1800), cell=panasonic)
    range_km = replay(panasonic, log)["range_km"]
    # 1.15 hours are left, at 3.55 V, where the consumption was learned at 3.9 V.
    assert range_km[2400] == pytest.approx(25 * 1.15 * 3.55 / 3.9, rel=0.05)
    assert 0.9 < range_km[-1] / range_km[2400] < (6 if speed_kmh else 1.1)


def km_per_wh_of(trace):
    return trace["range_km"] / np.maximum(trace["energy_wh"], 1e-9)


def test_a_stop_or_a_jam_with_the_heater_on_does_not_swing_the_range(panasonic):
    town = [(1.5, 40, 100), (0.5, 0, 20)]
    jam = [(0.6, 5, 20), (0.5, 0, 20)]
    log = trip(*town * 20, (0.5, 0, 600), *jam * 5, cell=panasonic)
    km_per_wh = km_per_wh_of(replay(panasonic, log))
    assert km_per_wh[2400:3000] == pytest.approx(km_per_wh[2400], rel=0.005)
    assert km_per_wh[3000:] == pytest.approx(km_per_wh[2400], rel=0.04)


def test_a_heater_that_is_switched_on_is_costed_within_a_few_stops(panasonic):
    mild, cold = [(1, 40, 100), (0.05, 0, 20)], [(1.5, 40, 100), (0.55, 0, 20)]
    switched = km_per_wh_of(replay(panasonic, trip(*mild * 25, *cold * 6, cell=panasonic)))[-1]
    always = km_per_wh_of(replay(panasonic, trip(*cold * 22, cell=panasonic)))[-1]
    assert switched == pytest.approx(always, rel=0.08)  # it was 1.6 times that


def test_earlier_trips_are_remembered(wltc):
    service = Service(LEAF_CELL, LEAF_PACK)
    first = service.play(wltc[:9000])
    again = service.rebooted().play(wltc[9000:9600])
    assert km_per_wh_of(again) == pytest.approx(km_per_wh_of(first)[-1], rel=0.03)


@pytest.mark.parametrize("read_kmh", [0, 3, 50, 130, 700])
def test_a_speed_sensor_that_sticks_gives_wide_bounds_and_no_wild_range(wltc, read_kmh):
    broken = replace(wltc, speed_kmh=np.where(wltc.time_s < 6000, wltc.speed_kmh, read_kmh))
    sound, trace = (replay(LEAF_CELL, it, LEAF_PACK) for it in (wltc, broken))
    later = slice(7800, 12_000)
    assert trace["range_km"][later] == pytest.approx(sound["range_km"][later], rel=0.3)
    assert np.all(trace["range_low_km"][later] < 0.3 * trace["range_km"][later])
    assert np.all(trace["range_high_km"][later] > sound["range_km"][later])


def test_a_speed_sensor_that_reads_noise_gives_wider_bounds(wltc):
    noise_kmh = np.random.default_rng(0).uniform(0, 700, len(wltc))
    broken = replace(wltc, speed_kmh=np.where(wltc.time_s < 6000, wltc.speed_kmh, noise_kmh))
    sound, trace = (replay(LEAF_CELL, it, LEAF_PACK) for it in (wltc, broken))
    later = slice(7800, 12_000)
    assert trace["range_km"][later] == pytest.approx(sound["range_km"][later], rel=0.6)
    assert np.all(trace["range_low_km"][later] < sound["range_km"][later])


def test_an_expected_consumption_gives_a_range_before_the_first_metre(panasonic):
    log, _ = modelled(panasonic, town_driving(5, 0.1), 80)
    trace = replay(panasonic, replace(log, speed_kmh=0 * log.time_s), Pack(wh_per_km=0.2))
    assert trace["range_km"] == pytest.approx(trace["energy_wh"] / 0.2, rel=0.01)


@pytest.mark.parametrize("speed_kmh", [50, 90, 120])
def test_the_range_at_a_steady_speed(speed_kmh):
    exact = Conditions(95, 25, 1, 1, Sensors(0, 0, 0, 0, 0))
    ride, service = drive(LEAF, "wltc", LEAF_CELL, LEAF_PACK, exact), Service(LEAF_CELL, LEAF_PACK)
    assert service.gauge.range_at_speed_m(10_000) == 0
    service.play(ride.log[:3600])
    steady, start = level("steady", np.full(601, float(speed_kmh))), ride.soc_pct[3600]
    log = drive(LEAF, steady, LEAF_CELL, LEAF_PACK, replace(exact, start_soc_pct=start)).log
    told_km = service.gauge.range_at_speed_m(round(speed_kmh / 0.0036)) / 1000
    assert told_km == pytest.approx(log.speed_kmh.sum() / 3600, rel=0.15)
    gauge = service.gauge
    assert gauge.range_at_consumption_m(150_000) == pytest.approx(gauge.energy_mwh / 150, abs=1)
