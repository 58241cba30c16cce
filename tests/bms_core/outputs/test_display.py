"""The display's contract, and the cut-off that it and the energy follow."""

import numpy as np
import pytest

from bms_core import MISMATCH, Gauge
from hil.replay import replay
from hil.score import score
from lookup_tables.cell_file import load_cell
from lookup_tables.identify.datasheet.fit import from_datasheet
from lookup_tables.logs import read_log
from lookup_tables.model import worn
from lookup_tables.tables import make_image
from tests.support.cells import held, modelled
from tests.support.closed_loop import Rig


def random_use(rig, one_c, random):
    """Rides, charges and rests in any weather, with restarts. Yields after each."""
    plant = rig.plants[0]
    for _ in range(14):
        plant.ambient_c = random.uniform(-15, 35)
        kind = random.choice(["ride", "ride", "charge", "rest"])
        if kind == "rest":
            rig.hold(0, random.uniform(600, 14_400), 60)
        elif kind == "charge":
            plant.ambient_c = max(plant.ambient_c, 15)
            rig.hold(0, 3600, 60)
            rig.charge(random.uniform(0.2, 0.6) * one_c, one_c / 50, dt_s=60)
        else:
            mean_a = random.uniform(0.2, 1) * one_c
            for _ in range(random.integers(5, 40)):
                current_a = mean_a * random.choice([-0.3, 0.3, 0.5, 1, 1, 2.5])
                next_v = plant.preview(np.array([current_a]), 30)[0].voltage_v[0]
                if next_v < rig.limits.min_v or plant.soc_pct < 1:
                    break
                rig.hold(current_a if next_v < rig.limits.max_v else 0, 30, 5)
        if random.random() < 0.5:
            rig.gauge.restore(rig.gauge.memory())
        yield


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    ("name", "chemistry"), [("panasonic-18650pf", None), ("lg-hg2", "nca"), ("a123-26650", "lfp")]
)
def test_the_contract_holds_on_random_loads_temperatures_and_restarts(name, chemistry, seed):
    random, true_cell = np.random.default_rng(seed), load_cell(name)
    one_c = true_cell.capacity_ah
    model = from_datasheet(chemistry, one_c) if chemistry else true_cell
    true_cell = worn(true_cell, random.uniform(0.93, 1), random.uniform(0.8, 1.4))
    rig = Rig(model, 100, true_cell=true_cell)
    rig.hold(0, 300, 10)
    rig.shown.clear()
    for _ in random_use(rig, one_c, random):
        assert rig.gauge.flags & MISMATCH == 0
    current_a, shown_pct = np.transpose(rig.shown)
    moved_pct, current_a = np.diff(shown_pct), current_a[1:]
    assert np.ptp(shown_pct) > 20
    assert moved_pct[current_a > 0].max() <= 0
    assert moved_pct[current_a < 0].min() >= 0
    is_at_an_end = (shown_pct[1:] < 10) | (shown_pct[1:] > 97)
    assert np.abs(moved_pct[(current_a == 0) & ~is_at_an_end]).sum() < 0.5
    assert np.abs(moved_pct).max() < 3  # in a step of up to a minute


def test_it_holds_at_rest_while_the_cold_takes_the_energy(panasonic):
    rig = Rig(panasonic, 100)
    for _ in range(40):
        rig.hold(1, 50, 5)
        rig.hold(8, 10, 5)
    rig.hold(0, 600, 10)
    shown, energy = rig.gauge.display_soc_mpct, rig.gauge.energy_mwh
    rig.plants[0].ambient_c = -20
    rig.hold(0, 6 * 3600, 60)
    assert rig.gauge.display_soc_mpct == shown
    assert rig.gauge.energy_mwh < 0.8 * energy


def test_it_rises_all_through_a_charge_on_a_flat_curve():
    true_cell = load_cell("a123-26650")
    rig = Rig(from_datasheet("lfp", 2.3, 0.034), 100, true_cell=true_cell)
    rig.discharge(8)
    rig.hold(0, 600, 10)
    rig.shown.clear()
    rig.charge(1.2, 0.05)
    current_a, shown_pct = np.transpose(rig.shown)
    steady_pct = shown_pct[current_a == -1.2]
    assert np.diff(steady_pct[::15]).min() > 1  # of the 4 points that five minutes put in
    assert shown_pct[0] < 1 < 99 < shown_pct[-1]


def cycle(rig, restarts):
    """The error of the energy a tenth of the way down, as a share of all that then came out."""
    rig.hold(2, 500, 5)
    promised_wh, given_wh = rig.gauge.energy_mwh / 1000, 0.0
    while (volts := rig.hold(2, 20, 20).min()) > rig.limits.min_v:
        given_wh += volts * 2 * 20 / 3600
    if restarts:
        rig.gauge.restore(rig.gauge.memory())
    rig.hold(0, 600, 20)
    rig.charge(1.5, 0.05, dt_s=60)
    rig.hold(0, 600, 20)
    return promised_wh / given_wh - 1


@pytest.mark.slow
@pytest.mark.parametrize("restarts", [False, True])
def test_real_cut_offs_teach_it_even_if_each_switches_the_board_off(panasonic, restarts):
    model = from_datasheet("nmc", 3.0, 0.037, {"min_v": 3.0})
    rig = Rig(model, 100, true_cell=worn(panasonic, 1, 1.8), ambient_c=10)
    errors = [cycle(rig, restarts) for _ in range(4)]
    assert errors[0] > 0.1
    assert abs(errors[-1]) < 0.03


def test_a_pack_that_outlives_its_expected_cut_off_is_not_shown_empty():
    true_cell = load_cell("a123-26650")
    log, soc_pct = modelled(true_cell, held(*((2, 25), (15, 5)) * 55))
    trace = replay(from_datasheet("lfp", 2.5, 0.05), log)
    assert log.voltage_v.min() > 2.7
    assert np.all(trace["display_soc_pct"] > soc_pct / 2)


def test_a_told_soc_is_shown_after_a_restart():
    gauge = Gauge(make_image(load_cell("a123-26650")))
    for _ in range(300):
        gauge.step(1000, 0, 3290, 250)
    gauge.set_soc(35_000)
    gauge.restore(gauge.memory())
    gauge.step(1000, 0, 3290, 250)
    assert gauge.display_soc_mpct == pytest.approx(35_000, abs=3000)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("folder", "name", "sheet"),
    [
        ("panasonic_18650pf", "panasonic-18650pf", ("nca", 2.9, 0.037, {"min_v": 2.5})),
        ("lg_hg2", "lg-hg2", ("nca", 3.0, 0.025, {"min_v": 2.8})),
        ("a123_26650", "a123-26650", ("lfp", 2.5, 0.017, {"min_v": 2.0})),
    ],
)
def test_on_real_logs(data, folder, name, sheet):
    paths = sorted([*data.glob(f"{folder}/check/*"), *data.glob(f"{folder}/days/*")])
    shipped = load_cell(name)
    for cell, most_rmse in ((shipped, 2.5), (from_datasheet(*sheet), 4)):
        rows = [
            score(cell, read_log(it), true_capacity_ah=shipped.capacity_ah).figures for it in paths
        ]
        assert max(row["display_leap"] for row in rows) <= 10
        assert np.mean([row["display_rmse"] for row in rows if "display_rmse" in row]) <= most_rmse
