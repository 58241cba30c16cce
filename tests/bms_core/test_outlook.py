"""What the gauge says of the future: the display, energy, times, range and health."""

from dataclasses import replace

import numpy as np
import pytest

from bms_core import NEVER_S
from hil.plant import Conditions, drive
from hil.replay import replay
from hil.vehicle import load_vehicle
from lookup_tables.cell_file import load_cell
from lookup_tables.logs import read_log
from lookup_tables.model import worn
from lookup_tables.pack import Pack
from tests.support.cells import held, modelled, town_driving
from tests.support.closed_loop import Rig


@pytest.mark.parametrize("name", ["panasonic-18650pf", "a123-26650", "nissan-leaf"])
def test_the_display_reaches_both_ends_and_never_jumps_or_goes_against_the_current(name):
    cell = load_cell(name)
    one_c = cell.capacity_ah
    rig = Rig(cell, 70, true_cell=worn(cell, 0.92, 1.2), offset_a=one_c / 100)
    rig.hold(0, 200)
    rig.shown.clear()
    for _ in range(2):
        rig.discharge(one_c / 2)
        rig.hold(0, 120)
        assert (rig.gauge.is_empty, rig.gauge.display_soc_mpct, rig.gauge.energy_mwh) == (1, 0, 0)
        rig.charge(one_c / 2, one_c / 50)
        rig.hold(0, 120)
        assert (rig.gauge.is_full, rig.gauge.display_soc_mpct) == (1, 100_000)
    current_a, shown_pct = np.transpose(rig.shown)
    assert np.all(np.diff(shown_pct) * current_a[1:] <= 0)
    assert np.abs(np.diff(shown_pct)).max() < 1.5  # in a step of up to 20 s


@pytest.mark.parametrize(("capacity", "resistance"), [(1, 1), (0.8, 1.6)])
def test_learns_capacity_and_resistance(panasonic, capacity, resistance):
    rig = Rig(panasonic, 100, true_cell=worn(panasonic, capacity, resistance))
    for _ in range(3):
        while rig.socs_pct[0] > 20:
            rig.hold(3, 20, 2)
            rig.hold(0.3, 20, 2)
        rig.hold(0, 1800, 60)
        rig.charge(1.5, 0.06)
    assert rig.gauge.capacity_mpct / 1e5 == pytest.approx(capacity, abs=0.03)
    assert rig.gauge.resistance_mpct / 1e5 == pytest.approx(resistance, rel=0.1)


def to_cut_off(cell, current_a, temperature_c=25):
    log, _ = modelled(cell, current_a, temperature_c=temperature_c)
    log = log[: np.argmax(log.voltage_v < cell.limits.min_v)]
    delivered_wh = np.cumsum(log.current_a * log.voltage_v) / 3600
    return replay(cell, log), delivered_wh[-1] - delivered_wh


@pytest.mark.parametrize("temperature_c", [-10, 25])
@pytest.mark.parametrize("load", [((1.5, 60),), ((1, 50), (7, 10))], ids=["steady", "peaks"])
def test_energy_is_what_comes_out_before_cut_off(panasonic, temperature_c, load):
    trace, left_wh = to_cut_off(panasonic, held(*load * 130), temperature_c)
    excess = (trace["energy_wh"] - left_wh)[900:] / left_wh[0]
    assert excess.max() < 0.03
    # In the cold the peaks' voltage is nearly level, so a few mV move the cut-off far.
    assert excess.min() > (-0.2 if temperature_c < 0 and len(load) > 1 else -0.03)


def test_time_to_empty(panasonic):
    trace, _ = to_cut_off(panasonic, held((1.5, 8000)))
    left_s = trace.log.time_s[-1] - trace.log.time_s
    assert trace["time_to_empty_s"][600:] == pytest.approx(left_s[600:], abs=200)
    assert trace["time_to_full_s"][600] == NEVER_S


@pytest.mark.parametrize(
    ("name", "pattern"),
    [
        ("panasonic-18650pf", "panasonic_18650pf/one_c/03*Charge*"),
        ("a123-26650", "a123_26650/charge/*1C*"),
        ("a123-26650", "a123_26650/charge/*4C*"),
    ],
)
def test_a_real_charge_ends_full_and_on_time(data, name, pattern):
    cell, log = load_cell(name), read_log(next(data.glob(pattern)))
    trace, charging = replay(cell, log), np.flatnonzero(log.current_a < -cell.capacity_ah / 20)
    start_s, end_s = log.time_s[charging[[0, -1]]]
    rows = charging[log.time_s[charging] > start_s + 300]
    miss_s = trace["time_to_full_s"][rows] - (end_s - log.time_s[rows])
    assert np.abs(miss_s).mean() < 0.1 * (end_s - start_s)
    assert np.all(trace["time_to_empty_s"][rows] == NEVER_S)
    assert (trace["is_full"][-1], trace["soc_pct"][-1]) == (1, pytest.approx(100, abs=0.2))


@pytest.mark.parametrize(("cycle", "ambient_c"), [("wltc", 25), ("nedc", -5)])
def test_the_range_bounds_hold_the_distance_that_is_driven(panasonic, cycle, ambient_c):
    # The gauge answers for the present temperature, so this pack is kept near the air's.
    pack, car = Pack(96, 28), load_vehicle("leaf-30")
    car = replace(car, store=replace(car.store, cooling_w_per_k=None))
    log = drive(car, cycle, panasonic, pack, Conditions(95, ambient_c, aux_w=300)).log
    trace, driven_km = replay(panasonic, log, pack), np.cumsum(log.speed_kmh) / 3600
    to_go_km = driven_km[-1] - driven_km
    assert np.mean((trace["range_low_km"] <= to_go_km) & (to_go_km <= trace["range_high_km"])) > 0.9
    assert np.abs(trace["range_km"] - to_go_km)[3600:].mean() < 0.05 * driven_km[-1]


@pytest.mark.parametrize(("current_a", "speed_kmh"), [(0, 0), (0.1, 0), (0, 40), (-1, 40)])
def test_the_range_is_finite_at_a_standstill_and_downhill(panasonic, current_a, speed_kmh):
    log, _ = modelled(panasonic, held((1.5, 2400), (current_a, 1800)))
    speeds_kmh = held((25, 2400), (speed_kmh, 1800))
    range_km = replay(panasonic, replace(log, speed_kmh=speeds_kmh))["range_km"]
    assert range_km[2400] == pytest.approx(25 * 1.2, rel=0.1)
    assert 0.9 < range_km[-1] / range_km[2400] < (6 if speed_kmh else 1.1)


def test_an_expected_consumption_gives_a_range_before_the_first_metre(panasonic):
    log, _ = modelled(panasonic, town_driving(5, 0.1), 80)
    trace = replay(panasonic, replace(log, speed_kmh=0 * log.time_s), Pack(wh_per_km=0.2))
    assert trace["range_km"] == pytest.approx(trace["energy_wh"] / 0.2, rel=0.01)
