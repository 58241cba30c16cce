from dataclasses import replace

import numpy as np
import pytest

from lookup_tables.cell import Hysteresis
from lookup_tables.cell_file import SHIPPED_FOLDER, load_cell
from lookup_tables.errors import InputError, InputWarning
from lookup_tables.identify import Source, identify, read_recipe, recipe_for
from lookup_tables.logs import write_log
from tests.support.cells import held, modelled, plain_cell, town_driving

PULSE_AND_STEP = ((4, 10), (0, 40), (-2, 10), (0, 40), (2, 170), (0, 900))


def pulse_test(cell, noise_v=0.0005, temperature_c=25.0):
    log, _ = modelled(cell, held((0, 60), *PULSE_AND_STEP * 19), temperature_c=temperature_c)
    noise = np.random.default_rng(1).normal(0, noise_v, len(log))
    return replace(log, voltage_v=log.voltage_v + noise)


def inner(cell, values):
    """A map's values from 10 to 90 % SOC."""
    return values[:, (cell.grid.soc_pct >= 10) & (cell.grid.soc_pct <= 90)]


@pytest.mark.parametrize("pairs", [(), ((25.0, 0.02),), ((7.0, 0.015), (150.0, 0.025))])
def test_recovers_a_known_cell_within_3_percent(pairs):
    cell = identify([Source(pulse_test(plain_cell(0.03, pairs)))], 2.0, len(pairs)).cell
    assert inner(cell, cell.r0_ohm) == pytest.approx(0.03, rel=0.03)
    for pair, (tau_s, r_ohm) in zip(cell.pairs, pairs, strict=True):
        assert inner(cell, pair.r_ohm) == pytest.approx(r_ohm, rel=0.03)
        assert pair.tau_s == pytest.approx(tau_s, rel=0.03)
    assert inner(cell, cell.ocv_v - 0.012 * cell.grid.soc_pct) == pytest.approx(3, abs=0.002)
    assert (cell.saturation, cell.hysteresis, cell.r0_charge_ohm, cell.depletion) == (None,) * 4


def test_recovers_the_resistance_at_each_temperature():
    truths = {0.0: 0.06, 25.0: 0.03}
    logs = [pulse_test(plain_cell(r, ((25.0, r),)), temperature_c=it) for it, r in truths.items()]
    cell = identify([Source(log) for log in logs], 2.0, 1).cell
    for temperature_c, r_ohm in truths.items():
        row = list(cell.grid.temperature_c).index(temperature_c)
        assert inner(cell, cell.r0_ohm)[row] == pytest.approx(r_ohm, rel=0.03)


def test_finds_charge_resistance_and_hysteresis_where_they_exist():
    flat = np.ones((1, 2))
    truth = replace(
        plain_cell(pairs=((25.0, 0.02),)),
        r0_charge_ohm=0.04 * flat,
        hysteresis=Hysteresis(3.0, 0.015 * flat),
    )
    climb = [(-current_a, seconds) for current_a, seconds in PULSE_AND_STEP]
    log, _ = modelled(truth, held(*PULSE_AND_STEP * 19, *climb * 19))
    cell = identify([Source(log, 100)], 2.0, 1).cell
    assert inner(cell, cell.r0_charge_ohm) == pytest.approx(0.04, rel=0.03)
    assert inner(cell, cell.hysteresis.half_gap_v) == pytest.approx(0.015, abs=0.002)


def test_the_noise_settings_follow_the_residuals():
    quiet, noisy = (
        identify([Source(pulse_test(plain_cell(), noise_v))], 2.0, 2).cell.noise
        for noise_v in (0.001, 0.03)
    )
    assert np.median(noisy.floor_v) > 3 * np.median(quiet.floor_v)


def test_places_a_log_that_starts_part_way_down():
    partial, _ = modelled(plain_cell(), town_driving(1500, 1), soc_pct=62)
    fit = identify([Source(pulse_test(plain_cell())), Source(partial)], 2.0, 2)
    assert fit.logs[1].start_soc_pct == pytest.approx(62, abs=0.3)


def test_warns_when_the_logs_cover_little():
    log, _ = modelled(plain_cell(), town_driving(1500, 1))
    with pytest.warns(InputWarning, match="The rest is a guess"):
        identify([Source(log)], 2.0, 1)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda log: log[:5], "too short"),
        (lambda log: replace(log, current_a=-log.current_a), "Make discharge positive"),
        (lambda log: replace(log, current_a=0 * log.current_a), "No current"),
        (lambda log: replace(log, voltage_v=1000 * log.voltage_v), "one cell, in volts"),
        (lambda log: replace(log, current_a=1000 * log.current_a), "cannot be right"),
    ],
)
def test_refuses_logs_that_cannot_be_fitted(spoil, message):
    with pytest.raises(InputError, match=message):
        identify([Source(spoil(pulse_test(plain_cell())))], 2.0)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("name = ", "not valid TOML"),
        ("name = 'x'", "lists no logs"),
        ("version = 2", "Upgrade cellgauge"),
        ("[[logs]]\nfile = 'other.csv'", "matches nothing"),
        ("[[logs]]\nfile = 'a.csv'\nstart_soc = 5", "Did you mean start_soc_pct"),
        ("[[logs]]\nfile = 'a.csv'\nstart_soc_pct = 120", "from 0 to 100"),
    ],
)
def test_a_bad_recipe_names_its_fault(tmp_path, text, message):
    (tmp_path / "a.csv").touch()
    (tmp_path / "cell.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        read_recipe(tmp_path / "cell.toml")


def test_a_folder_stands_for_its_logs(tmp_path):
    write_log(tmp_path / "pulses.csv", pulse_test(plain_cell()))
    (tmp_path / "notes.txt").write_text("not a log")
    assert [it.path.name for it in recipe_for([tmp_path], "x").entries] == ["pulses.csv"]


@pytest.mark.usefixtures("data")
@pytest.mark.parametrize("name", ["panasonic-18650pf", "a123-26650", "nissan-leaf"])
def test_each_shipped_cell_is_what_its_recipe_makes_from_fit_logs(name):
    recipe = read_recipe(SHIPPED_FOLDER / f"{name}.toml")
    assert {entry.path.parent.name for entry in recipe.entries} == {"fit"}
    made, shipped = recipe.fit().cell, load_cell(name)
    current_a = town_driving(6000, made.capacity_ah / 2)
    assert modelled(made, current_a)[0].voltage_v == pytest.approx(
        modelled(shipped, current_a)[0].voltage_v, abs=0.001
    )
