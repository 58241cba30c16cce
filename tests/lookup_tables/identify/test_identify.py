from dataclasses import replace

import numpy as np
import pytest

from lookup_tables.analysis.stretches import legs
from lookup_tables.cell import Hysteresis
from lookup_tables.cell_file import SHIPPED_FOLDER, load_cell, shipped_cells
from lookup_tables.errors import InputError, InputWarning
from lookup_tables.identify import Grade, Source, assess, identify, read_recipe, recipe_for
from lookup_tables.logs import Reading, read_log, write_log
from lookup_tables.model import simulate
from tests.support.cells import held, modelled, plain_cell, town_driving

PULSE_AND_STEP = ((4, 10), (0, 40), (-2, 10), (0, 40), (2, 170), (0, 900))


def pulse_test(cell, noise_v=0.0005, temperature_c=25.0):
    log, _ = modelled(cell, held((0, 60), *PULSE_AND_STEP * 19), temperature_c=temperature_c)
    noise = np.random.default_rng(1).normal(0, noise_v, len(log))
    return replace(log, voltage_v=log.voltage_v + noise)


def inner(cell, values, temperature_c=25):
    """A map's values from 10 to 90 % SOC."""
    return values[
        list(cell.grid.temperature_c).index(temperature_c),
        (cell.grid.soc_pct >= 10) & (cell.grid.soc_pct <= 90),
    ]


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
        assert inner(cell, cell.r0_ohm, temperature_c) == pytest.approx(r_ohm, rel=0.03)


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


def test_a_part_of_a_discharge_does_not_give_the_capacity():
    with pytest.raises(InputError, match="give --capacity-ah"):
        identify([Source(modelled(plain_cell(), town_driving(1500, 1))[0])])


def test_logs_that_cover_little_and_have_no_prior_are_unusable():
    log, _ = modelled(plain_cell(), town_driving(1500, 1))
    with pytest.warns(InputWarning, match="The rest is a guess"):
        fit = identify([Source(log)], 2.0, 1, guess_chemistry=False)
    assert fit.verdict.grade == Grade.UNUSABLE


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
        ("[[logs]]\nfile = 'a.csv'\nunits = { current = 'V' }", "logs.1.: 'V' is not a unit"),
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
    (tmp_path / "photo.jpg").write_text("not a log")
    with pytest.warns(InputWarning, match=r"notes\.txt: not a log"):
        assert [it.log.name for it in recipe_for([tmp_path], "x").read()] == ["pulses"]


def test_a_recipe_says_how_to_read_a_pack_log_and_flags_fill_in_the_rest(tmp_path):
    (tmp_path / "a.csv").write_text("when,load,bus\n0,0,8\n1,-3000,7.8\n2,0,0.1\n3,0,8\n")
    (tmp_path / "cell.toml").write_text(
        'pack = "2s3p"\n[[logs]]\nfile = "a.csv"\nsign = "charge-positive"\ntemperature_c = 5\n'
        'columns = { time = "when", current = "load", voltage = "bus" }\n'
        'units = { current = "mA", voltage = "V" }\n'
    )
    flags = Reading(temperature_c=40, units={"time": "min", "current": "A"})
    log = recipe_for([tmp_path / "cell.toml"], "x", flags).read()[0].log
    rows = np.c_[log.time_s, log.current_a, log.voltage_v, log.temperature_c]
    assert rows.tolist() == [[0, 0, 4, 5], [60, 1, 3.9, 5], [180, 0, 4, 5]]


def test_the_error_left_out_falls_until_the_true_order():
    fit = identify([Source(pulse_test(plain_cell(0.03, ((5.0, 0.02), (150.0, 0.025)))))], 2.0, 2)
    trust = assess(fit)
    none, one, two, three = (it.held_out_mv for it in trust.orders)
    assert none > 2 * one > 6 * two
    assert (two, three) == pytest.approx((0.5, 0.5), abs=0.3)  # the noise that was added
    assert np.count_nonzero(trust.seen_s.any(axis=1)) == 1


def test_a_log_that_is_left_out_has_no_part_in_the_trial():
    alike = [Source(pulse_test(plain_cell()), 100) for _ in range(2)]
    odd, _ = modelled(plain_cell(0.05), held((2, 2000)))
    fit = identify([*alike, Source(replace(odd, name="odd"), 100)], 2.0, 2)
    trust = assess(fit)
    assert trust.held_out_logs == ["odd"]
    # 20 mΩ more at 2 A is 40 mV, of which the log's own drift explains a part.
    assert 2 * fit.logs[2].rmse_mv < trust.orders[2].held_out_mv < 45


def test_charge_pulses_alone_are_enough():
    climb = held((0, 60), *((-2, 180), (0, 600)) * 19)
    log, _ = modelled(plain_cell(0.03, ((25.0, 0.02),)), climb, soc_pct=5)
    cell = identify([Source(log)], pairs=1).cell
    assert cell.capacity_ah == pytest.approx(1.9)
    assert inner(cell, cell.r0_ohm) == pytest.approx(0.03, rel=0.03)


def test_one_slow_discharge_is_enough_for_the_ocv():
    log, _ = modelled(plain_cell(), held((0, 600), (0.1, 72_000), dt_s=60), dt_s=60)
    with pytest.warns(InputWarning, match="one steady current.*Add pulses"):
        cell = identify([Source(log)], guess_chemistry=False).cell
    assert inner(cell, cell.ocv_v - 0.012 * cell.grid.soc_pct) == pytest.approx(3, abs=0.008)


@pytest.mark.parametrize("rate", ["1C", "2C"])
def test_the_leaf_pulse_tests_predict_its_discharges(data, rate):
    cell = load_cell("nissan-leaf")
    log = read_log(next(data.glob(f"nissan_leaf/check/{rate}*")), temperature_c=25)
    whole = [it for it in legs(log, cell.capacity_ah) if it.counted_ah[-1] > 25]
    assert len(whole) >= 4
    for leg in whole:
        on = leg[: np.flatnonzero(leg.current_a > 1)[-1] + 1]
        error_v = simulate(cell, on).voltage_v - on.voltage_v
        assert np.sqrt(np.average(error_v**2, weights=on.dt_s)) < 0.030
        longer, _ = modelled(cell, held((on.current_a[-2], 4000)))
        cut_off = np.argmax(longer.voltage_v < on.voltage_v[-1])
        assert longer.counted_ah[cut_off] == pytest.approx(on.counted_ah[-1], rel=0.03)


@pytest.mark.slow
@pytest.mark.usefixtures("data")
@pytest.mark.parametrize("name", [it for it in shipped_cells() if it != "study-d"])
def test_each_shipped_cell_is_what_its_recipe_makes_from_fit_logs(name):
    recipe = read_recipe(SHIPPED_FOLDER / f"{name}.toml")
    # The Spark's logs are not split, so its scores are not held out.
    assert {path.parent.name for path in recipe.paths} <= {"fit", "charges", "spark_ev", name}
    made, shipped = (recipe.fit if recipe.entries else recipe.fit_datasheet)().cell, load_cell(name)
    current_a = town_driving(6000, made.capacity_ah / 2)
    assert modelled(made, current_a)[0].voltage_v == pytest.approx(
        modelled(shipped, current_a)[0].voltage_v, abs=0.001
    )


def test_a_slow_charge_that_stops_short_is_not_taken_for_full():
    log, _ = modelled(plain_cell(), held((0.1, 72_000), (-0.1, 63_000), dt_s=60), dt_s=60)
    log.voltage_v[-5:] = 4.2
    assert identify([Source(log)], pairs=0).logs[0].start_soc_pct == pytest.approx(100)
