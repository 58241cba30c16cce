"""The files that owners of home batteries, cars, radios and robots export."""

import csv
import warnings
from datetime import datetime, timedelta

import numpy as np
import pytest

from lookup_tables.errors import InputError, InputWarning
from lookup_tables.logs import Reading, read_log, write_log

pytestmark = pytest.mark.filterwarnings("ignore::lookup_tables.errors.InputWarning")
START = datetime(2026, 1, 31, 23, 50)
# Seconds, amperes of discharge, and volts.
ROWS = [(60 * n, a, round(52 - 0.05 * a, 3)) for n, a in enumerate([0, 4, 4, 9, -6, -6, 2, 0] * 3)]


def at(seconds, form="%Y-%m-%dT%H:%M:%SZ"):
    return (START + timedelta(seconds=seconds)).strftime(form)


def block(volts, amperes):
    text = f"\r\nV\t{1000 * volts:.0f}\r\nI\t{-1000 * amperes}\r\nSOC\t876\r\nChecksum\t".encode()
    return text + bytes([-sum(text) % 256])


def read(folder, content, **reading):
    (folder / "log.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    return read_log(folder / "log.csv", Reading(**reading))


def table(header, row, rows=ROWS):
    return "\n".join([header, *(row(*it) for it in rows)]) + "\n"


FILES = {
    "prefixes": table(
        "last_changed,sensor.shed_battery_current,sensor.pv_current,sensor.shed_battery_voltage",
        lambda t, a, v: f"{at(t)},{-a},7,{v}",
    ).replace("last_changed", "timestamp"),
    "camel case": table("timeStamp,packCurrent,packVoltage", lambda t, a, v: f"{at(t)},{a},{v}"),
    "newest first": table(
        "Date,Current (A),Voltage (V)", lambda t, a, v: f"{at(t)},{a},{v}", ROWS[::-1]
    ),
    "packed digits": table(
        "time,Current (A),Voltage (V)", lambda t, a, v: f"{at(t, '%m%d%H%M%S')},{a},{v}"
    ),
    "hours and minutes": table(
        "time,Current (A),Voltage (V)", lambda t, a, v: f"{at(t, '%H:%M')},{a},{v}"
    ),
    "two header rows": table(
        "Time,Solar,Solar,Battery,Battery\n(s),Voltage (V),Current (A),Voltage (V),Current (A)",
        lambda t, a, v: f"{t},90,3,{v},{a}",
    ),
    "power": table("Time (s),Power (W),Voltage (V)", lambda t, a, v: f"{t},{a * v},{v}"),
    "InfluxDB": table(
        "#datatype,string,long,dateTime:RFC3339,double,string\n,result,table,_time,_value,_field",
        lambda t, a, v: f",,0,{at(t)},{a},current\n,,1,{at(t)},{v},voltage",
    ),
    "Car Scanner": table(
        '"SECONDS";"PID";"VALUE";"UNITS"',
        lambda t, a, v: f'"{t}";"Battery current";"{a}";"A"\n"{t}";"Battery voltage";"{v}";"V"',
    ),
    "ROS": table(
        "%time,field.voltage,field.current", lambda t, a, v: f"{17 * 10**17 + t * 10**9},{v},{-a}"
    ),
}


@pytest.mark.parametrize("kind", FILES)
def test_each_kind_gives_the_same_log(tmp_path, kind):
    log = read(tmp_path, FILES[kind])
    found = np.c_[log.time_s - log.time_s[0], log.current_a, log.voltage_v]
    assert found == pytest.approx(np.array(ROWS), abs=1e-3)


def test_a_home_assistant_state_holds_until_the_next_and_an_outage_is_a_rest(tmp_path):
    states = {
        "current": [(0, -2), (3600, "unavailable"), (5400, -10), (7200, 0)],
        "voltage": [(0, 52.4), (3600, "unknown"), (5400, 52.0), (7200, 52.5), (7260, 52.5)],
        "soc": [(0, 80), (5400, 78)],
    }
    lines = [f"sensor.battery_{name},{it},{at(t)}" for name in states for t, it in states[name]]
    log = read(tmp_path, "\n".join(["entity_id,state,last_changed", *lines]))
    assert log.counted_ah[-1] == pytest.approx(2 + 5)
    write_log(tmp_path / "ours.csv", log)
    assert read_log(tmp_path / "ours.csv").own_soc_pct[[0, -1]].tolist() == [80, 78]


def test_a_number_in_a_long_table_that_cannot_be_read_is_not_dropped(tmp_path):
    with pytest.raises(InputError, match=r"row 11: the value is '6-'"):
        read(tmp_path, FILES["InfluxDB"].replace(",-6,", ",6-,"))


def test_a_damaged_ve_direct_block_is_left_out(tmp_path):
    blocks = [block(v, a) for _, a, v in ROWS]
    blocks[3] = blocks[3].replace(b"-9000", b"-1000")
    with pytest.warns(InputWarning, match="wrong checksum"):
        log = read(tmp_path, b"".join(blocks))
    assert log.current_a.tolist() == [a for n, (_, a, _) in enumerate(ROWS) if n != 3]
    assert log.own_soc_pct[0] == pytest.approx(87.6)


def test_a_time_that_may_be_minutes_or_hours_is_asked_about(tmp_path):
    text = table(
        "time,Current (A),Voltage (V)", lambda t, a, v: f"{t // 600}:{t // 10 % 60},{a},{v}"
    )
    with pytest.raises(InputError, match="--unit time=min"):
        read(tmp_path, text)
    assert read(tmp_path, text, units={"time": "min"}).time_s[1] == 6


def test_a_wheel_that_brakes_with_no_sign_is_warned_of(tmp_path):
    header = "date,time,speed,voltage,phase_current,current,power,battery_level,distance,"
    header += "totaldistance,system_temp"
    rows = [(t, 30 - 5 * (t % 6), 2 + t % 3) for t in range(60)]
    text = table(
        header,
        lambda t, kmh, a: f"{at(t, '%Y-%m-%d,%H:%M:%S.000')},{kmh},{80 - a / 10},9,{a},9,70,1,1,30",
        rows,
    )
    with pytest.warns(InputWarning, match="braking counts as discharge"):
        read(tmp_path, text)


def test_the_owners_files_give_their_expected_values(data):
    folder = data / "owner_logs"
    with (folder / "expected.tsv").open() as file:
        expected = list(csv.reader(file, delimiter="\t"))[1:]
    assert len(expected) == 15
    for name, *figures, _ in expected:
        with warnings.catch_warnings(action="ignore"):
            log = read_log(folder / name)
        found = np.ptp(log.time_s), log.current_a.min(), log.current_a.max(), log.voltage_v.min()
        assert found == pytest.approx(list(map(float, figures)), rel=1e-3), name
