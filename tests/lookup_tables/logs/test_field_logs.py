"""The logs that riders, pilots and hobby chargers make."""

import csv
import warnings
from dataclasses import replace

import numpy as np
import pytest

from hil.vehicle import load_route
from lookup_tables.errors import InputError, InputWarning
from lookup_tables.logs import Reading, read_log
from lookup_tables.logs.field_loggers import FIELD_LOGGERS
from lookup_tables.logs.headings import QUANTITIES
from lookup_tables.logs.vendors import VENDORS
from tests.support.command import bms
from tests.support.exports import SAVED_AS, assert_is_the_test
from tests.support.field_logs import FIELD_LOGS, POSITION, SPEED_KMH, VIN, ulog

pytestmark = pytest.mark.filterwarnings("ignore::lookup_tables.errors.InputWarning")


def read(folder, content, **reading):
    (folder / "log.dat").write_bytes(content)
    return read_log(folder / "log.dat", Reading(**reading))


def assert_has(log, parts):
    assert_is_the_test(replace(log, voltage_v=log.voltage_v / 2), "t" in parts)
    assert (log.temperature_source == "cell") == ("t" in parts)
    assert log.speed_kmh == (pytest.approx(SPEED_KMH) if "s" in parts else None)
    assert log.cell_v == (
        pytest.approx(np.c_[log.voltage_v, log.voltage_v] / 2) if "c" in parts else None
    )


@pytest.mark.parametrize("tool", FIELD_LOGS)
def test_each_tool_gives_the_same_log_however_it_was_saved(tmp_path, tool):
    parts, text = FIELD_LOGS[tool]
    for form, save in SAVED_AS.items():
        print(form)
        assert_has(read(tmp_path, save(text)), parts)


@pytest.mark.parametrize(
    "tool", ["float-control", "px4", "betaflight", "airdata", "leafspy", "pec"]
)
def test_a_european_spreadsheet_changes_nothing(tmp_path, tool):
    parts, text = FIELD_LOGS[tool]
    assert_has(read(tmp_path, text.replace(",", ";").replace(".", ",").encode()), parts)


def test_a_px4_log_names_its_batteries(tmp_path):
    with pytest.warns(InputWarning, match="the batteries 0, 1"):
        assert read(tmp_path, ulog()).voltage_v == pytest.approx(24)
    assert_has(read(tmp_path, ulog(), part="1"), "")
    with pytest.raises(InputError, match="no battery is numbered '2'"):
        read(tmp_path, ulog(), part="2")


@pytest.mark.parametrize("period_s", [1, 0.2, 0.1])
def test_a_cycle_analysts_rate_comes_from_its_charge(tmp_path, period_s):
    header = "Ah\tV\tA\tS\tD\tDeg\tRPM\tFlgs\n"
    rows = [
        f"{5 + 10 * period_s * n / 3600:.4f}\t{50 - n / 99:.2f}\t10\t20\t1\t70\t0\t1A\n"
        for n in range(300)
    ]
    text = "".join([header, *rows[:99], header, *rows[99:]]).encode()
    with pytest.warns(InputWarning, match=f"a row is {period_s} s"):
        log = read(tmp_path, text)
    assert (log.time_s[-1], log.current_a[9], log.temperature_c[9]) == (
        pytest.approx(299 * period_s),
        10,
        25,
    )
    parked = (header + "5\t50\t0\t0\t1\t70\t0\t1\n" * 9).encode()
    with pytest.raises(InputError, match=r"Give --period 1 or 0\.2 or 0\.1"):
        read(tmp_path, parked)
    assert read(tmp_path, parked, period_s=0.5).time_s[-1] == 4


@pytest.mark.slow
def test_no_position_or_vehicle_number_reaches_an_output(tmp_path):
    (tmp_path / "a.csv").write_text(FIELD_LOGS["leafspy"][1])
    flags = "--cell", "lg-hg2", "--pack", "2s", "-o", tmp_path / "out"
    said = [
        bms("convert", tmp_path / "a.csv", "-o", tmp_path / "out/b.csv"),
        bms("run", tmp_path / "a.csv", *flags),
    ]
    said.append(
        bms(
            "convert",
            tmp_path / "a.csv",
            "--column",
            "current=x",
            "-o",
            tmp_path / "c.csv",
            status=2,
        )
    )
    texts = [path.read_text() for path in (tmp_path / "out").iterdir()]
    everything = "".join([*texts, *(done.stdout + done.stderr for done in said)])
    assert (len(texts), POSITION in everything, VIN in everything) == (3, False, False)


def test_real_files_give_their_expected_values(data):
    with (data / "user_logs/expected.tsv").open() as file:
        rows = list(csv.DictReader(file, delimiter="\t"))
    logs = {row["file"].split(".")[0]: read_log(data / "user_logs" / row["file"]) for row in rows}
    for row, log in zip(rows, logs.values(), strict=True):
        found = np.ptp(log.time_s), log.current_a.min(), log.current_a.max(), log.voltage_v.min()
        assert found == pytest.approx(
            [float(value) for value in list(row.values())[1:5]], rel=1e-3
        ), row
    cells = {name: log.cell_v.shape[1] for name, log in logs.items() if log.cell_v is not None}
    assert cells == {"icharger": 6, "px4_battery_status": 6, "airdata_drone": 3}
    moving = {name for name, log in logs.items() if log.speed_kmh is not None}
    assert moving == {"vesc_tool", "wheellog", "float_control", "airdata_drone", "leafspy"}
    assert [logs[name].speed_kmh[0] for name in moving] == pytest.approx([20] * 5, abs=0.1)
    measured = {name for name, log in logs.items() if log.temperature_source != "assumed"}
    assert measured == {"neware_bts9", "pec", "ardupilot_bat", "airdata_drone", "leafspy"}


def test_a_real_loggers_file_with_no_units_converts(data):
    with warnings.catch_warnings(record=True, action="always") as said:
        log = read_log(data / "lead_acid/telemetry.csv")
    assert "the current as amperes and the voltage as volts" in str(said[0].message)
    assert np.corrcoef(log.current_a, log.voltage_v)[0, 1] < 0
    assert log.temperature_c.min() == pytest.approx(18.2, abs=0.1)


def test_the_jump_between_two_tracks_is_not_ridden(tmp_path):
    def track(first_degrees, minute, height_m):
        points = "".join(
            f'<trkpt lat="{first_degrees + n * 0.0001:.4f}" lon="10"><ele>{height_m}</ele>'
            f"<time>2024-05-04T09:{minute + n // 30}:{2 * n % 60:02}Z</time></trkpt>"
            for n in range(91)
        )
        return f"<trk><trkseg>{points}</trkseg></trk>"

    (tmp_path / "a.gpx").write_text(
        f'<gpx version="1.1">{track(45, 30, 0)}{track(45.04, 40, 300)}</gpx>'
    )
    with pytest.warns(InputWarning, match="m between its tracks"):
        route = load_route(tmp_path / "a.gpx")
    assert route.speed_kmh.sum() / 3600 == pytest.approx(2, abs=0.01)
    assert np.abs(route.slope_sine).max() < 0.001


@pytest.mark.parametrize("vendor", [*FIELD_LOGGERS, *VENDORS], ids=lambda vendor: vendor.name)
def test_a_vendor_names_only_units_that_the_readers_know(vendor):
    by_pattern = [(name, it) for name, columns in vendor.columns.items() for it in columns.values()]
    for name, units in [*vendor.units.items(), *by_pattern]:
        for unit in units.split():
            assert unit in QUANTITIES["voltage" if name == "cell" else name].units
