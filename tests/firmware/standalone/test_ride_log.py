"""The ride log: its writer on files of its own, and the loop from a ride to a better model."""

import os
from array import array
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from firmware.standalone import ride_files
from firmware.standalone.ride_log import FAILED, RideLog
from hil.plant import Conditions, Sensors, drive
from hil.rides import download, rides_in, save_ride
from hil.vehicle import load_vehicle
from lookup_tables.cell_file import load_cell, save_cell
from lookup_tables.chemistries import load_template
from lookup_tables.errors import InputWarning
from lookup_tables.logs import Log, read_log
from lookup_tables.model import simulate
from lookup_tables.pack import Pack
from lookup_tables.scaling import like
from tests.support.boards import with_ina
from tests.support.command import bms


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def new_log(size_kb=256, sensors=("temperature", "speed")):
    return RideLog(
        {"size_bytes": 1024 * size_kb, "interval_ms": 1000}, {"capacity_ah": 10}, sensors
    )


def feed(log, seconds, mean_ma=5000, seed=0):
    """Returns the readings, which are a second apart."""
    random = np.random.default_rng(seed)
    current_ma = (mean_ma * random.uniform(0.5, 1.5, seconds)).astype(int)
    rows = np.column_stack(
        [current_ma, 48_000 - current_ma // 8, np.full(seconds, -35), current_ma]
    )
    for row in rows.tolist():
        log.take(None, array("i", [1000, *row, 0]))
    return rows


def fetched(log):
    link = SimpleNamespace(
        request=lambda _, place: log.piece(*np.frombuffer(place, "<i4").tolist())
    )
    return download(link)


def files():
    return sorted(Path("rides").iterdir())


def test_rides_come_back_as_they_were_read_and_parking_costs_nothing():
    log = new_log()
    feed(log, 5000, 0)
    assert files() == []
    first = feed(log, 900)
    feed(log, 5000, 0)
    feed(log, 200, seed=1)
    rides = fetched(log)
    assert [len(ride.rows) for ride in rides] == [1 + 900 + 600, 1 + 200]
    assert np.array_equal(rides[0].rows[:, 0], 1000 * np.arange(1501))
    assert np.array_equal(rides[0].rows[1:901, 1:4], first[:, :3])
    assert rides[0].rows[:, 4].sum() == pytest.approx(first[:, 3].sum() / 10, abs=1)
    assert sum(path.stat().st_size for path in files()) < 8 * 1702


def test_a_current_between_two_milliamperes_loses_no_charge():
    log = new_log(sensors=())
    for _ in range(3000):
        log.take(None, array("i", [100, 200, 3700, 250, 0, 300]))
    (ride,) = fetched(log)
    assert ride.rows[:, 1].mean() == pytest.approx(200.3, abs=0.005)
    assert ride.csv().startswith("time_s,current_a,voltage_v\n0.0,0.2,3.7\n")


def test_it_stays_within_its_size_and_its_writes(monkeypatch):
    writes, append = [], ride_files.RideFiles.append
    monkeypatch.setattr(
        ride_files.RideFiles, "append", lambda *given: writes.append(append(*given))
    )
    log = new_log(16)
    last = feed(log, 7200)
    assert len(writes) == 120
    assert len(files()) == 4
    assert max(path.stat().st_size for path in files()) <= 4096
    assert np.array_equal(fetched(log)[0].rows[-1000:, 1], last[-1000:, 0])
    writes.clear()
    for _ in range(100):  # a loose sensor, which keeps ending the ride
        feed(log, 33)
        log.take(None, array("i", [3000, FAILED, 0, 250, 0, 0]))
    assert len(writes) <= 1


def test_a_full_disk_costs_the_oldest_rides_and_leaves_room_for_the_state(monkeypatch):
    def free_blocks(_):
        return (4096, 4096, 12, 12 - len(files()))

    monkeypatch.setattr(os, "statvfs", free_blocks)
    feed(new_log(), 7200)
    assert free_blocks("")[3] * 4096 == ride_files.RESERVE_BYTES


def test_a_power_cut_at_any_byte_loses_only_the_last_chunk():
    rows = feed(new_log(), 180)
    whole = files()[0].read_bytes()
    feed(new_log(), 60, seed=1)
    after = files()[1].read_bytes()
    for length in range(whole.rindex(b"CR\x01") + 1, len(whole)):
        with pytest.warns(InputWarning, match="damaged"):
            cut, later = rides_in(whole[:length] + after)
        assert np.array_equal(cut.rows[:, 1], rows[:120, 0])
        assert (cut.number, later.number, len(later.rows)) == (1, 2, 60)


def test_a_lost_chunk_splits_the_ride_and_no_download_loses_an_earlier_ones_rows():
    log = new_log()
    feed(log, 100)
    assert save_ride(fetched(log)[0], "out") == (Path("out/ride-00001.csv"), True)
    feed(log, 200)
    assert save_ride(fetched(log)[0], "out") == (Path("out/ride-00001.csv"), True)
    content = bytearray(files()[0].read_bytes())
    content[len(content) // 2] ^= 1
    with pytest.warns(InputWarning, match="damaged"):
        parts = rides_in(bytes(content))
    assert [save_ride(part, "out")[1] for part in parts] == [False, False]
    another_boards = replace(parts[0], rows=parts[0].rows + 1)
    assert save_ride(another_boards, "out") == (Path("out/ride-00001-2.csv"), True)
    assert len(read_log("out/ride-00001.csv")) == 300


def test_downloads_of_a_ride_that_outgrows_the_ring_join_up_with_no_row_twice():
    log = new_log(size_kb=16)
    for _ in range(6):
        feed(log, 1000)
        [ride] = fetched(log)
        save_ride(ride, "out")
    assert len(ride.rows) < 5000
    [path] = Path("out").iterdir()
    assert read_log(path).time_s.tolist() == list(range(6000))


def error_mv(cell, log):
    return 1000 * np.sqrt(np.mean((simulate(cell, log, 100).voltage_v - log.voltage_v) ** 2))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:leaf-30 cannot follow")
def test_three_rides_on_a_datasheet_model_halve_its_error(bench_for, panasonic):
    """The pack is a worn Panasonic, the model another maker's cell, and the check another route."""
    pack, datasheet = Pack(13, 2), like(load_template("nmc"), 2.9, None, {"max_discharge_a": 15})
    car = load_vehicle("leaf-30").sized_for(panasonic, pack)

    def ride(route, start_pct):
        conditions = Conditions(start_pct, 25, sensors=Sensors(0, 0, 0, 0, 0))
        return drive(car, route, panasonic, pack, conditions).log

    logs = [ride("us06", 90)[:600], ride("us06", 55)[:600], ride("us06", 100)]
    names = ("current_a", "voltage_v", "temperature_c")
    columns = [np.concatenate([getattr(log, name) for log in logs]) for name in names]
    day = Log("day", np.arange(len(columns[0]), dtype=float), *columns)
    text = "period_ms = 1000\n" + with_ina("ina228").split("[wheel]")[0] + "[rides]\n"
    with bench_for(text, day, datasheet, pack) as (board, wiring):
        for end_s in (599, 1199):
            wiring.run_until(end_s)
            board.power_off()
            wiring.answer("spin 1000000")
            wiring.cut_power()
            board.power_on()
        wiring.run_until()
        bms("download", "--port", board.port, "-o", "out")
        assert wiring.switches()[1]  # it has not stopped
    assert len(list(Path("out").iterdir())) == 3
    save_cell(datasheet, "datasheet.json")
    bms(
        "identify",
        "--like",
        "datasheet.json",
        "--pack",
        "13s2p",
        "out",
        "-o",
        "a.json",
        "--no-report",
    )
    refined, check = load_cell("a.json"), pack.cell_log(ride("hwfet", 100))
    assert error_mv(refined, check) <= error_mv(datasheet, check) / 2
    assert refined.limits == datasheet.limits
