"""Models from a datasheet, logs that refine them, and the verdict on each."""

from dataclasses import replace

import numpy as np
import pytest

from lookup_tables.analysis.stretches import legs
from lookup_tables.cell import Origin
from lookup_tables.cell_file import load_cell
from lookup_tables.chemistries import CHEMISTRIES, load_template, shipped_spread
from lookup_tables.errors import InputWarning
from lookup_tables.identify import Grade, Source, identify
from lookup_tables.identify.families import measure_spread
from lookup_tables.logs import read_log, write_log
from lookup_tables.model import simulate, worn
from lookup_tables.scaling import dc_resistance_ohm, like
from tests.support.cells import held, modelled, town_driving
from tests.support.command import bms, refused, table


@pytest.fixture(scope="module")
def lg():
    return load_cell("lg-hg2")


def ride(cell, soc_pct, seconds, seed=0, name="ride"):
    current_a = town_driving(seconds, cell.capacity_ah / 2, seed)
    return replace(modelled(cell, current_a, soc_pct)[0], name=name)


@pytest.mark.slow
def test_the_shipped_uncertainty_is_the_measured_spread_between_cells(data):
    measured, shipped = measure_spread(data), shipped_spread()
    assert measured.capacity_pct == pytest.approx(shipped.capacity_pct, abs=0.2)
    assert measured.resistance_pct == pytest.approx(shipped.resistance_pct, rel=0.05)
    for name, family in shipped.families.items():
        assert measured.families[name].cells == family.cells
        assert measured.families[name].curve_v == pytest.approx(family.curve_v, abs=0.001)
        assert measured.families[name].soc_pct == pytest.approx(family.soc_pct, abs=0.1)
        assert not {"samsung-30q", "plett-a123"} & {*family.cells}  # their licences forbid it


@pytest.mark.parametrize("chemistry", CHEMISTRIES)
def test_a_chemistry_needs_only_a_capacity(tmp_path, chemistry):
    said = bms("identify", "--like", chemistry, "--capacity-ah", 20, "-o", tmp_path / "a.json")
    assert "20 A out, 10 A in" in said.stdout
    assert "Verdict: rough" in said.stdout
    uncertainty = load_cell(tmp_path / "a.json").doubt
    assert (uncertainty.origin, uncertainty.capacity_pct) == (
        Origin.DATASHEET,
        shipped_spread().capacity_pct,
    )


@pytest.mark.slow
def test_limits_and_the_charger_have_flags(tmp_path):
    command = "identify", "--like", "nmc", "--capacity-ah", 3, "-o", tmp_path / "a.json"
    bms(*command, "--max-discharge-a", 15, "--max-charge-a", 4, "--full-v", 4.1, "--full-a", 0.5)
    cell = load_cell(tmp_path / "a.json")
    assert (cell.limits.max_discharge_a, cell.limits.max_charge_a) == (15, 4)
    assert (cell.limits.max_v, cell.charger.full_v, cell.charger.full_a) == (4.2, 4.1, 0.5)
    assert "for one cell" in refused(*command, "--full-v", 54.6)
    assert "positive current" in refused(*command, "--max-charge-a", -1)


def test_a_dc_resistance_leaves_diffusion_nearly_alone(panasonic):
    usual = like(panasonic, 3)
    doubled = like(panasonic, 3, 2 * dc_resistance_ohm(usual))
    assert np.median(doubled.r0_ohm / (usual.r0_ohm + 1e-12)) > 2
    assert np.median(doubled.pairs[-1].r_ohm / (usual.pairs[-1].r_ohm + 1e-12)) < 1.3


@pytest.mark.slow
def test_a_partial_ride_is_placed_by_its_voltage_and_sets_no_limit(tmp_path, lg):
    write_log(tmp_path / "a.csv", ride(lg, 70, 2800))
    flags = "--capacity-ah", 3, "--no-report", "-o", tmp_path / "a.json"
    assert "nearest chemistry" in bms("identify", tmp_path / "a.csv", *flags).stdout
    cell = load_cell(tmp_path / "a.json")
    assert cell.limits.min_v <= 3.0
    assert (cell.limits.max_v, cell.limits.max_discharge_a, cell.limits.max_charge_a) == (
        4.2,
        3,
        1.5,
    )
    fit = identify([Source(ride(lg, 70, 2800))], 3.0, like=load_template("nmc"))
    assert fit.logs[0].start_soc_pct == pytest.approx(70, abs=8)


@pytest.mark.slow
def test_the_uncertainty_is_least_where_the_logs_were(lg):
    cell = identify([Source(ride(lg, 100, 3000))], 3.0, like=load_template("nca")).cell
    prior = like(load_template("nca"), 3.0)

    def sigma_v(of, soc_pct, temperature_c):
        row = np.argmin(np.abs(of.grid.temperature_c - temperature_c))
        return np.interp(soc_pct, of.grid.soc_pct, of.doubt.ocv_v[row])

    assert sigma_v(cell, 80, 25) < 0.7 * sigma_v(prior, 80, 25)
    assert sigma_v(cell, 80, 25) < min(sigma_v(cell, 20, 25), sigma_v(cell, 80, -20))


@pytest.mark.slow
def test_a_log_that_contradicts_the_others_is_left_out_and_named(lg):
    rides = [ride(lg, 100, 5500, seed, f"good{seed}") for seed in range(3)]
    loose = ride(worn(lg, 1, 12), 100, 900, name="loose-contact")
    with pytest.warns(InputWarning, match="loose-contact contradicts"):
        fit = identify([Source(it) for it in (*rides, loose)], 2.78, like=load_template("nmc"))
    assert [name for name, _ in fit.left_out] == ["loose-contact"]
    assert "loose-contact is left out" in str(fit.verdict)
    assert fit.verdict.grade != Grade.UNUSABLE


@pytest.mark.slow
def test_an_unusable_fit_exits_1_and_writes_only_its_report(tmp_path, lg):
    log = ride(lg, 100, 5500)
    noise_v = np.repeat(np.random.default_rng(0).normal(0, 0.25, len(log) // 3 + 1), 3)
    write_log(tmp_path / "a.csv", replace(log, voltage_v=log.voltage_v + noise_v[: len(log)]))
    flags = "--like", "nmc", "--capacity-ah", 3, "-o", tmp_path / "a.json"
    said = bms("identify", tmp_path / "a.csv", *flags, status=1).stdout
    assert "Verdict: unusable. It misses the logs by" in said
    assert sorted(it.name for it in tmp_path.iterdir()) == ["a.csv", "a.html"]


@pytest.mark.slow
def test_the_whole_leaf_folder_fits_without_its_odd_log(tmp_path, data):
    flags = "--no-report", "-o", tmp_path / "a.json"
    said = bms("identify", data / "nissan_leaf/fit", *flags).stdout
    assert "Cycling-10C-24C-40C is left out" in said
    cell = load_cell(tmp_path / "a.json")
    log = read_log(next(data.glob("nissan_leaf/check/1C*")), temperature_c=25)
    leg = next(it for it in legs(log, cell.capacity_ah) if it.counted_ah[-1] > 25)
    leg = leg[: np.flatnonzero(leg.current_a > 1)[-1] + 1]
    error_v = simulate(cell, leg).voltage_v - leg.voltage_v
    assert np.sqrt(np.average(error_v**2, weights=leg.dt_s)) < 0.040


def test_simulate_takes_a_pack(tmp_path, lg):
    log, _ = modelled(lg, held((2, 600)), 90)
    write_log(tmp_path / "a.csv", replace(log, current_a=4 * log.current_a))
    flags = "--cell", "lg-hg2", "--pack", "13s4p", "--soc", 90, "-o", tmp_path / "out"
    bms("simulate", tmp_path / "a.csv", *flags)
    modelled_v = table(tmp_path / "out/a.csv")["model_voltage_v"]
    assert modelled_v == pytest.approx(13 * log.voltage_v, abs=0.002)


@pytest.mark.parametrize(("name", "start_pct"), [("lg-hg2", 94), ("panasonic-18650pf", 95)])
def test_a_gentle_ride_from_short_of_full_is_not_taken_for_the_whole_capacity(name, start_pct):
    cell = load_cell(name)
    pulses = [(cell.capacity_ah / 3, 300), (0, 300)] * 30
    log = modelled(cell, held(*pulses, dt_s=5), start_pct, 5)[0]
    fitted = identify([log], cell.capacity_ah, like=cell).cell
    error_pct = 100 * abs(fitted.capacity_ah / cell.capacity_ah - 1)
    assert error_pct < min(2 * fitted.doubt.capacity_pct, 5)
