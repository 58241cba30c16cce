import os
import subprocess
from dataclasses import replace

import pytest

from lookup_tables.cell_file import load_cell
from lookup_tables.logs import write_log
from tests.support.cells import modelled, plain_cell, town_driving
from tests.support.command import BMS, bms, refused, table

CELL = ("--cell", "panasonic-18650pf")


@pytest.fixture
def log_path(tmp_path, panasonic):
    log, _ = modelled(panasonic, town_driving(600, 2))
    write_log(tmp_path / "ride.csv", replace(log, charge_ah=log.counted_ah))
    return tmp_path / "ride.csv"


@pytest.mark.slow
def test_the_real_us06_run_on_micropython_is_accurate_and_equals_replay(tmp_path, us06_path):
    bms("run", *CELL, "--target", "micropython", us06_path, "-o", tmp_path / "a", "--max-rmse", 1)
    bms("replay", *CELL, us06_path, "-o", tmp_path / "b")
    name = f"{us06_path.stem}.csv"
    assert (tmp_path / "a" / name).read_bytes() == (tmp_path / "b" / name).read_bytes()
    assert len(table(tmp_path / "a" / name)) == 48_061


NO_PRIOR = "--like", "none"  # a textbook cell is of no chemistry


@pytest.mark.slow
def test_from_own_logs_to_a_board(tmp_path):
    log, soc_pct = modelled(plain_cell(), town_driving(6000, 1.1))
    write_log(tmp_path / "a.csv", log)
    cell = ("--cell", tmp_path / "mine.json")
    bms("identify", tmp_path / "a.csv", "-o", cell[1], "--capacity-ah", 2, "--rc", 2, *NO_PRIOR)
    assert len(load_cell(cell[1]).pairs) == 2
    assert "quantisation" in bms("tables", *cell, "-o", tmp_path / "tables.h").stdout
    bms("simulate", *cell, "--soc", 100, tmp_path / "a.csv", "-o", tmp_path / "model")
    modelled_v = table(tmp_path / "model/a.csv")["model_voltage_v"]
    assert modelled_v == pytest.approx(log.voltage_v, abs=0.005)

    with subprocess.Popen([*BMS, "emulate"], stdout=subprocess.PIPE, text=True) as emulator:
        try:
            port = ("--port", emulator.stdout.readline().strip())
            assert "verified" in bms("flash", *cell, *port).stdout
            bms("run", *cell, *port, tmp_path / "a.csv", "-o", tmp_path / "run")
            assert "other tables" in refused(
                "run", *CELL, *port, tmp_path / "a.csv", "-o", tmp_path / "x"
            )
        finally:
            emulator.terminate()
    assert table(tmp_path / "run/a.csv")["soc_pct"] == pytest.approx(soc_pct, abs=0.5)
    assert not (tmp_path / "x").exists()


@pytest.mark.slow
def test_a_simulated_drive_gives_a_range_and_can_be_replayed(tmp_path):
    pack = ("--pack", "96s8p")
    bms("run", *CELL, *pack, "--cycle", "nedc", "--vehicle", "leaf-30", "-o", tmp_path)
    bms("replay", *CELL, *pack, tmp_path / "sensors/leaf-30-nedc.csv", "-o", tmp_path / "again")
    result = tmp_path / "leaf-30-nedc.csv"
    assert result.read_bytes() == (tmp_path / "again" / result.name).read_bytes()
    assert 25 < table(result)["range_km"][1200] < 70


def test_a_missed_limit_is_exit_status_1(tmp_path, log_path):
    done = bms(
        "run", *CELL, log_path, "--true-soc", 90, "--max-rmse", 1, "-o", tmp_path / "a", status=1
    )
    assert "over the limit" in done.stderr
    assert ">Failed<" in (tmp_path / "a/report.html").read_text()


def test_each_log_starts_with_no_memory(tmp_path, log_path):
    twin = log_path.with_name("twin.csv")
    twin.write_bytes(log_path.read_bytes())
    bms("replay", *CELL, log_path, twin, "-o", tmp_path / "a")
    assert (tmp_path / "a/ride.csv").read_bytes() == (tmp_path / "a/twin.csv").read_bytes()


@pytest.mark.parametrize("command", ["replay", "run", "simulate"])
def test_one_bad_log_stops_all_output(tmp_path, log_path, command):
    (tmp_path / "bad.csv").write_text("time_s,current_a,temperature_c\n0,0,25\n")
    message = refused(command, *CELL, log_path, tmp_path / "bad.csv", "-o", tmp_path / "a")
    assert "bad.csv, row 1: no column for the voltage" in message
    assert not (tmp_path / "a").exists()


@pytest.mark.parametrize("command", ["replay", "run", "simulate"])
def test_an_input_is_never_overwritten(tmp_path, log_path, command):
    before = log_path.read_bytes()
    assert "would be lost" in refused(command, *CELL, log_path, "-o", tmp_path)
    assert log_path.read_bytes() == before


@pytest.mark.parametrize(("command", "output"), [("analyze", "."), ("identify", "cycles.csv")])
def test_a_later_file_of_a_joined_test_is_never_overwritten(tmp_path, log_path, command, output):
    folder, before = tmp_path / "test", log_path.read_bytes()
    folder.mkdir()
    for name in ("begin.csv", "cycles.csv"):
        (folder / name).write_bytes(before)
    (folder / "recipe.toml").write_text('[[logs]]\nfile = "*.csv"\njoin = true\n')
    assert "would be lost" in refused(command, folder / "recipe.toml", "-o", folder / output)
    assert (folder / "cycles.csv").read_bytes() == before


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--soc", "101"), "0 to 100"),
        (("--soc", "nan"), "0 to 100"),
        (("--pack", "many"), "not a pack"),
        (("--cycle", "wltc"), "either logs, or --cycle"),
        (("--port", "x", "--target", "cpython"), "not both"),
        (("--timeout", "0"), "above 0"),
    ],
)
def test_bad_flags_are_refused(tmp_path, log_path, flags, message):
    assert message in refused("run", *CELL, log_path, *flags, "-o", tmp_path / "a")


def test_a_corrupt_image_is_not_flashed(tmp_path):
    bms("tables", *CELL, "-o", tmp_path / "a.bin")
    (tmp_path / "a.bin").write_bytes((tmp_path / "a.bin").read_bytes()[:-1])
    assert "corrupt" in refused("flash", "--tables", tmp_path / "a.bin", "--port", tmp_path / "p")


def test_a_files_name_cannot_drive_the_terminal(tmp_path):
    assert "\x1b" not in refused("replay", *CELL, tmp_path / "\x1b[2J.csv", "-o", tmp_path / "a")


def test_progress_shows_only_on_a_terminal(tmp_path, log_path):
    arguments = ["replay", *CELL, log_path, "-o", tmp_path / "a"]
    assert bms(*arguments).stderr == ""
    ours, theirs = os.openpty()
    subprocess.run(
        [*BMS, *arguments], stderr=theirs, env=os.environ | {"TERM": "xterm"}, check=True
    )
    assert b"Replaying" in os.read(ours, 4096)
    os.close(ours)
    os.close(theirs)
