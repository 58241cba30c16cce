from dataclasses import replace

import numpy as np
import pytest

from hil.cycler import load_scheme, load_station, open_station
from hil.cycler.instruments import load_profile
from hil.cycler.scheme import shipped_schemes
from hil.cycler.simulated import SimulatedBench, station_for
from hil.cycler.simulated.server import serve
from hil.cycler.station import Connection
from hil.cycler.steps import Kind, expected_s
from lookup_tables.errors import InputError, InputWarning
from tests.support.exports import EXPORTS
from tests.support.station import CELL, run, scheme_of

STATION = station_for(CELL)


@pytest.mark.parametrize(
    ("step", "column", "end"),
    [
        ('kind = "current", current_a = 2, until_v = 3.4', "voltage_v", 3.4),
        ('kind = "current", c_rate = 1, until_ah = 0.3', "charge_ah", 0.3),
        ('kind = "current", c_rate = -0.5, until_pct = 10', "charge_ah", -0.2),
        ('kind = "current", c_rate = -0.5, until_v = 3.9', "voltage_v", 3.9),
        ('kind = "power", power_w = 5, for_s = 100', "time_s", 100),
        ('kind = "rest", for_s = 61', "time_s", 61),
    ],
)
def test_each_step_ends_where_it_says(tmp_path, step, column, end):
    assert run(tmp_path, f"{{ {step} }}")[column][-1] == pytest.approx(end, abs=0.004)


def test_a_charge_ends_just_under_its_end_current(tmp_path):
    last = run(tmp_path, '{ kind = "cccv", c_rate = 1, until_a = 0.2 }')[-1]
    assert 0.19 < -last["current_a"] < 0.2
    assert last["voltage_v"] == pytest.approx(4.2, abs=0.001)


def test_constant_power_holds_as_the_voltage_falls(tmp_path):
    rows = run(tmp_path, '{ kind = "power", power_w = 10 }')[3:]
    assert rows["current_a"] * rows["voltage_v"] == pytest.approx(10, rel=0.005)
    assert np.ptp(rows["current_a"]) > 0.4


def test_a_profile_is_played_and_a_loop_is_left_when_the_cell_is_empty(tmp_path):
    steps = '{ kind = "profile", file = "profile.csv", scale = 2 }, { kind = "log", name = "b" },'
    steps += '{ kind = "loop", times = 99, until_empty = true, steps = ['
    steps += '{ kind = "current", c_rate = 1, until_pct = 15 }, { kind = "rest", for_s = 9 } ] }'
    rows = run(tmp_path, steps)
    levels_a = [rows["current_a"][rows["step"] == it][-1] for it in (1, 2, 3, 4)]
    assert levels_a == pytest.approx([4, -2, 0, 2], abs=0.01)
    assert rows["step"].max() == 9
    assert [it.name for it in sorted(tmp_path.glob("out/*.csv"))] == ["01-test.csv", "02-b.csv"]


def test_a_cyclers_log_is_played_in_its_own_direction(tmp_path):
    (tmp_path / "arbin.csv").write_text(EXPORTS["arbin"])
    scheme = scheme_of(tmp_path, STATION, '{ kind = "profile", file = "arbin.csv" }')
    assert [it.level for it in scheme.steps] == [0, 1.8, 0, -0.9, 0]


def test_a_station_that_is_in_use_is_refused(tmp_path):
    with serve(SimulatedBench(CELL)) as served:
        (tmp_path / "a.toml").write_text(served.station_text())
        station = load_station(tmp_path / "a.toml")
        with open_station(station), pytest.raises(InputError, match="another test is using it"):
            open_station(station).__enter__()


def test_the_real_instruments_profiles_drive_the_simulated_ones(tmp_path):
    bench = SimulatedBench(CELL)
    for role, name in (("source", "rigol-dp800"), ("load", "agilent-6051a")):
        bench.station.connections[role] = Connection(load_profile(role, name))
    rows = run(tmp_path, '{ kind = "pulses", c_rates = [1, -1] }', bench)
    assert (rows["current_a"].min(), rows["current_a"].max()) == pytest.approx((-2, 2), abs=0.01)


def test_the_expected_duration_is_near_the_true_one(tmp_path):
    bench = SimulatedBench(CELL)
    run(tmp_path, '{ kind = "include", scheme = "single-cycle" }', bench)
    expected = sum(expected_s(load_scheme("single-cycle", STATION).steps, STATION.ratings))
    assert bench.now_s() == pytest.approx(expected, rel=0.1)


@pytest.mark.parametrize("name", shipped_schemes())
def test_a_shipped_scheme_adapts_to_a_small_station(name):
    small = replace(STATION, source_a=0.5, load_w=4.2, thermostat_c=None)
    with pytest.warns(InputWarning):
        steps = load_scheme(name, small).steps
    assert Kind.TEMPERATURE not in {it.kind for it in steps}
    assert -0.5 == min(it.level for it in steps) < max(it.level for it in steps) <= 1


@pytest.mark.parametrize(
    ("steps", "station", "message"),
    [
        (
            '{ kind = "current", c_rate = 6 }',
            {},
            r"steps\[1\].c_rate takes 12 A, over the cell's 10",
        ),
        ('{ kind = "cccv", current_a = 3 }', {"source_a": 2}, "over the source's 2 A"),
        ('{ kind = "pulses", c_rates = [1, 4] }', {"load_w": 21}, "over the load's 5 A"),
        ('{ kind = "power", power_w = 40 }', {}, "power_w takes 13.33 A"),
        ('{ kind = "profile", file = "profile.csv", scale = 9 }', {}, "file takes 18 A"),
        ('{ kind = "cccv", c_rate = 1, until_v = 4.3 }', {}, "until_v is 4.3, where 3 to 4.2"),
        ('{ kind = "rest", for_s = 1 }', {"source_v": 4}, "over the source's or load's max_v"),
        ('{ kind = "temperature", celsius = 58 }', {}, "allow -15 to 55"),
        ('{ kind = "temperature", celsius = 20 }', {"thermostat_c": None}, "needs a thermostat"),
        (
            '{ kind = "loop", each_celsius = [20, -5], steps = [{ kind = "temperature" }, '
            '{ kind = "cccv", c_rate = 1 }] }',
            {},
            "charges at -5 °C",
        ),
        ('{ kind = "current", c_rate = 1, untill_v = 3.5 }', {}, "Did you mean until_v"),
        ('{ kind = "pulses", c_rates = [1], for_s = 0.1 }', {}, "for_s is 0.1, where 0.5 to"),
        ('{ kind = "current", c_rate = 1, until_v = 4.2 }', {}, "wrong end"),
        ('{ kind = "charge" }', {}, "kind is 'charge'"),
        ('{ kind = "log", name = "../a" }', {}, "only letters"),
        ('{ kind = "include", scheme = "scheme.toml" }', {}, "loops deep"),
        ("", {}, "no steps"),
    ],
)
def test_a_scheme_past_the_limits_is_refused_as_it_is_read(tmp_path, steps, station, message):
    with pytest.raises(InputError, match=message):
        scheme_of(tmp_path, replace(STATION, **station), steps)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("max_c = 60.0", "", "cell.max_c is missing"),
        ("max_v = 4.2", "max_v = 42", "cell.max_v is 42"),
        ("[contactor]\naddress", "[contactor]\n#", "contactor.address is missing"),
        ("[contactor]\naddress", "[contactor]\naddress = '?*::INSTR'\n#", "one whole VISA address"),
        ("[load]", "[load]\nprofile = 'rigol-dp800'", "role is 'source'"),
        ("[101]", "[1, 2, 3, 4, 5, 6, 7]", "1 to 6 different channels"),
        ("[load]", "[load]\nprofile = 'mine.toml'", "set must be a command.* for {amperes}"),
    ],
)
def test_a_bad_station_names_its_key(tmp_path, old, new, message):
    with serve(SimulatedBench(CELL)) as served:
        (tmp_path / "a.toml").write_text(served.station_text().replace(old, new))
    keys = "".join(f"{it} = 'X'\n" for it in ("on", "off", "is_on", "amperes", "volts"))
    (tmp_path / "mine.toml").write_text(f"role = 'load'\n[commands]\n{keys}set = '{{a.real}}'")
    with pytest.raises(InputError, match=message):
        load_station(tmp_path / "a.toml")


def test_a_torn_row_is_dropped_and_another_test_is_kept_out(tmp_path):
    step = '{ kind = "current", c_rate = 1, for_s = 300 }'
    with pytest.raises(ZeroDivisionError):
        run(tmp_path, step, on_sample=lambda it: it.place.step_s > 100 and 1 / 0)
    path = tmp_path / "out/01-test.csv"
    whole = path.read_text()
    path.write_text(whole + "109.1,2.0")
    with pytest.raises(InputError, match="another test"):
        run(tmp_path, step.replace("300", "301"))
    with pytest.raises(InputError, match="another cell"):
        run(tmp_path, step, SimulatedBench(replace(CELL, name="its twin")))
    assert run(tmp_path, step)["charge_ah"][-1] == pytest.approx(2 * 300 / 3600, abs=1e-4)
    assert path.read_text().startswith(whole)
