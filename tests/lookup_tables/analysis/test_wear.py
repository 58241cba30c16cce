from dataclasses import replace

import numpy as np
import pytest

from lookup_tables.analysis import analyze
from lookup_tables.analysis.wear import (
    Economics,
    Point,
    WearModel,
    load_wear_model,
    save_wear_model,
)
from lookup_tables.logs import read_log
from tests.support.cells import log_of


def wear_test(*capacities_ah):
    """Capacity tests at 1 A, with four cycles of 1 Ah at 4 A before each but the first."""
    stretches = []
    for number, ah in enumerate(capacities_ah):
        stretches += [(4, (4.0, 3.6), 0.25), (-2, 4, 0.5)] * 4 * bool(number)
        stretches += [(1, (4.2, 3.0), ah), (-1, 4, ah)]
    return log_of(*stretches)


def test_wear_its_cost_and_the_life_by_hand(tmp_path):
    (test,) = analyze([wear_test(2, 1.9, 1.88)], 2, economics=Economics(10, 2, 80)).wear
    assert [it.is_counted for it in test.metacycles] == [False, True]
    rate = 1 / (100 * 5.88 / 1.89)  # one point of health, for the second metacycle's discharges
    assert (test.point.rate, test.point.c_rate, test.point.depth_pct) == pytest.approx(
        (rate, 2, 50)
    )
    assert test.cycles_in_a_life == pytest.approx(20 / (rate * 50))
    assert test.cost_per_kwh == pytest.approx(8 / 20 / (4 * 3.8 + 1.88 * 3.6) * 1000, rel=0.002)
    save_wear_model([test], tmp_path / "a.json")
    assert load_wear_model(tmp_path / "a.json").points == [test.point]


def test_a_cell_that_recovers_costs_nothing_and_lasts_for_ever():
    (test,) = analyze([wear_test(2, 1.9, 1.95)], 2, economics=Economics(10)).wear
    assert (test.cost_per_kwh, test.cycles_in_a_life) == (0, np.inf)


def test_the_model_adds_each_conditions_difference_from_the_median():
    rows = [(2, 50, 20, 0.981), (1, 50, 20, 0.511), (3.5, 50, 20, 0.012), (2, 80, 20, 1.333)]
    rows += [(2, 10, 20, -0.547), (2, 50, 0, 1.416), (2, 50, 40, 0.152)]
    model = WearModel([Point(*it) for it in rows])
    assert model.rate(2, 50, 20) == pytest.approx(0.981)
    assert model.rate(1.5, 80, 0) == pytest.approx(0.981 - 0.235 + 0.352 + 0.435)
    assert model.rate(3.5, 10, 40) == 0


@pytest.mark.slow
def test_the_calce_cell_wears_faster_late_in_life(data):
    names = "9_8_10", "12_23_10", "1_28_11"
    logs = [read_log(data / f"calce_cs2_35/CS2_35_{it}.xlsx", temperature_c=25) for it in names]
    early, _, late = analyze(logs, 1.1).wear
    assert 0 < 2 * early.point.rate < late.point.rate < 0.005
    assert late.metacycles[-1].soh_pct < 60


def test_no_life_is_stated_from_noise():
    found = analyze([wear_test(2, 1.99, 1.97, 1.995, 1.975, 1.985)], 2)
    assert np.isnan(found.wear[0].cycles_in_a_life)
    assert "may be only noise" in found.sheets()[-1].note


def test_a_module_beside_its_cells_has_a_capacity_of_its_own():
    cell = wear_test(2, 1.9, 1.88)
    module = replace(
        cell, name="module", current_a=2 * cell.current_a, voltage_v=2 * cell.voltage_v
    )
    found = analyze([module, cell])
    assert [test.point.c_rate for test in found.wear] == pytest.approx([2, 2], rel=0.01)
    assert "module is another battery, of 4 Ah" in found.sheets()[0].note
