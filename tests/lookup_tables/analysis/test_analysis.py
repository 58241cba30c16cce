import csv
from dataclasses import replace

import numpy as np
import pytest

from lookup_tables.analysis import analyze
from lookup_tables.analysis.pulses import parallel_form
from lookup_tables.cell import Grid
from lookup_tables.errors import InputError
from lookup_tables.files.sheet import Sheet
from lookup_tables.logs import read_log
from tests.support.cells import held, log_of, modelled, plain_cell, town_driving


def test_the_worked_parallel_form():
    series, damping, farads = parallel_form(0.7e-3, 0.47e-3, 204_255)
    assert (round(1000 * series, 2), round(1000 * damping, 2)) == (1.17, 1.74)
    assert farads == pytest.approx(32_960, rel=0.001)


def test_the_worked_efficiencies():
    log = log_of((50.97, 192.68 / 50.97, 1), (-26.32, 207.51 / 52.64, 2))
    (cycle,) = analyze([log], 50).cycles
    assert (cycle.out_ah, cycle.out_wh) == pytest.approx((50.97, 192.68))
    assert (cycle.in_ah, cycle.in_wh, cycle.out_ah_pct) == pytest.approx((52.64, 207.51, 101.94))
    assert (round(cycle.coulombic_pct, 2), round(cycle.energy_pct, 2)) == (96.83, 92.85)
    assert (cycle.mean_charge_a, cycle.peak_discharge_a) == pytest.approx((26.32, 50.97))


def test_a_first_top_up_stands_alone_and_has_no_efficiency():
    cycles = analyze([log_of((-1, 4, 0.5), *[(2, 3.6, 1), (-1, 4, 2)] * 2)]).cycles
    assert [it.energy_pct for it in cycles] == pytest.approx([np.nan, 90, 90], nan_ok=True)


def test_regeneration_does_not_start_a_cycle():
    log, _ = modelled(plain_cell(), town_driving(5000, 1))
    (cycle,) = analyze([log]).cycles
    assert cycle.in_ah > 0.05


def test_each_measured_cell_has_its_own_row():
    log = log_of((2, 7.2, 1), (-2, 8, 1))
    shares = np.where(log.current_a > 0, 3.5 / 7.2, 0.5)
    log = replace(log, cell_v=np.c_[shares, 1 - shares] * log.voltage_v[:, None])
    found = [(it.cell, it.discharge_end_v, it.energy_pct) for it in analyze([log]).cycles]
    np.testing.assert_allclose(found, [(0, 7.2, 90), (1, 3.5, 87.5), (2, 3.7, 92.5)])


@pytest.mark.parametrize(("length_s", "dt_s"), [(5, 0.1), (180, 1)])
def test_pulses_give_back_a_known_pair_in_each_direction(length_s, dt_s):
    cell = replace(plain_cell(0.03, ((8.0, 0.02),)), r0_charge_ohm=np.full((1, 2), 0.04))
    currents_a = held((0, 5), (2, length_s), (0, 400), (-2, length_s), (0, 30), dt_s=dt_s)
    out, back = analyze([modelled(cell, currents_a, 60, dt_s)[0]], 2).pulses
    assert (out.direction, back.direction) == ("discharge", "charge")
    assert (out.r0_mohm, out.r1_mohm, out.c1_f) == pytest.approx((30, 20, 400), rel=0.01)
    assert (back.r0_mohm, back.r1_mohm, back.c1_f) == pytest.approx((40, 20, 400), rel=0.01)
    rested = out.rest_r0_mohm, out.rest_r1_mohm, out.rest_c1_f
    assert rested == pytest.approx((30, 20, 400), rel=0.01)
    assert (out.parallel_rs_mohm, out.parallel_rd_mohm) == pytest.approx((50, 75), rel=0.01)
    assert np.isnan(back.rest_r1_mohm)  # 30 s is too short a rest


def test_peukerts_exponent_comes_from_whole_discharges_alone():
    logs = [log_of((it, (4.1, 3), 2 * (2 / it) ** 0.1 / it)) for it in (0.5, 2, 6)]
    (law,) = analyze([*logs, log_of((10, (4.1, 3.5), 0.1))], 2).peukert
    assert (law.exponent, law.one_c_ah) == pytest.approx((1.1, 2))


def test_the_temperature_correction_finds_the_cores_heating():
    knots_c = np.arange(-15.0, 60, 5)
    cell = replace(
        plain_cell(pairs=()),
        grid=Grid(np.array([0.0, 100]), knots_c),
        ocv_v=np.full((len(knots_c), 2), 3.7),
        r0_ohm=np.outer(0.03 * np.exp(-knots_c / 50), [1, 1]),
        core_heating_c=1.25,
    )
    currents_a = held((0, 5), (2, 5), (0, 30), (10, 5), (0, 30), (18, 5), (0, 30))
    logs = [modelled(cell, currents_a, temperature_c=it)[0] for it in (-15, 10, 35)]
    line = analyze(logs, 2).correction
    assert line.hotter_c == pytest.approx([0, 5, 10], abs=0.05)
    assert line.slope_c == pytest.approx(1.25, abs=0.01)


@pytest.mark.parametrize("source", ["plain", "pulses", "first step"])
def test_charging_loss_is_the_square_of_the_current_in_r0(source):
    cell = plain_cell(0.03, ((8.0, 0.02),))
    logs = [modelled(cell, held((0, 5), (-2, 3000)), 5)[0]]
    if source == "pulses":
        logs.append(modelled(cell, held((0, 5), *[(-2, 180), (0, 600)] * 5), 50)[0])
    (charge,) = analyze(logs, 2, cell if source == "plain" else None).charges
    assert charge.resistance_from == source
    assert charge.r0_loss_wh == pytest.approx(0.1, rel=0.1 if source == "first step" else 0.01)
    assert charge.efficiency_pct == pytest.approx(100 - 100 * charge.r0_loss_wh / 6.1, abs=0.01)
    pair_wh = np.nan if source == "first step" else 0.0665
    assert charge.pair_loss_wh == pytest.approx(pair_wh, rel=0.01, nan_ok=True)


@pytest.mark.parametrize("has_cell", [False, True])
def test_the_a123_charges_lose_more_as_the_current_rises(data, a123, has_cell):
    logs = [read_log(it) for it in sorted(data.glob("a123_26650/charge/*"))]
    charges = analyze(logs, 2.5, a123 if has_cell else None).charges
    assert [round(it.c_rate) for it in charges] == [1, 2, 3, 4]
    assert all(np.diff([it.efficiency_pct for it in charges]) < -0.2)


def test_a_log_with_no_current_is_refused():
    with pytest.raises(InputError, match="No current"):
        analyze([log_of((0, 4, 1))])


def test_a_name_stays_text_in_a_spreadsheet(tmp_path):
    rows = [{"log": it, "a": -1.5, "b": np.nan} for it in ("=1+1", " @x", 'a,"b\r=c')]
    Sheet("", "", rows).write_csv(tmp_path / "a.csv")
    with (tmp_path / "a.csv").open(newline="") as file:
        found = list(csv.reader(file))[1:]
    assert found == [[it, "-1.5", ""] for it in ("'=1+1", "' @x", 'a,"b\r=c')]
