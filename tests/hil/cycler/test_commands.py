"""Whole tests, through the command, real sockets, a real pty and real MicroPython."""

import json
import os
import pty
import signal
import subprocess
import time
from contextlib import contextmanager

import numpy as np
import pytest

from hil.cycler.flash import flash_guard
from hil.cycler.simulated import SimulatedBench
from hil.cycler.simulated.server import serve
from hil.score import score
from hil.targets import Target
from hil.targets.emulator import Emulator
from lookup_tables.cell_file import load_cell
from lookup_tables.logs import read_log
from tests.support.command import BMS, bms, refused, table
from tests.support.station import CELL, assert_is_safe

SIMULATE = "--simulate", "panasonic-18650pf"
LONG = 'sample_s = 0.1\nsteps = [{ kind = "current", c_rate = 1 }]'


@contextmanager
def started(*arguments, **options):
    with subprocess.Popen([*BMS, "cycler", *map(str, arguments)], text=True, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_for(condition, process):
    while not condition():
        assert process.poll() is None
        time.sleep(0.02)


def rows_in(path):
    return path.read_text().count("\n") if path.exists() else 0


@pytest.mark.slow
def test_a_killed_test_resumes_whole_and_gives_a_model_of_the_real_cell(tmp_path, request):
    command, second = ("run", "resistance-ocv", *SIMULATE, "-o", tmp_path), "02-pulses-25C.csv"
    with started(*command) as process:
        wait_for(lambda: rows_in(tmp_path / second) > 4000, process)
        process.send_signal(signal.SIGSTOP)
        assert "a test is running" in refused("cycler", *command)
    before = {it.name: it.read_text() for it in tmp_path.glob("*.csv")}
    assert "The test is done" in bms("cycler", *command).stdout
    assert all((tmp_path / name).read_text().startswith(text) for name, text in before.items())
    assert table(tmp_path / "04-pulses-40C.csv")["step"][-1] == 692
    assert np.diff(table(tmp_path / second)["time_s"]).max() == pytest.approx(3600)

    cell = load_cell(tmp_path / "results/cell.json")
    slow_ah = read_log(tmp_path / "01-slow.csv").discharged_ah
    assert cell.capacity_ah == pytest.approx(slow_ah[-1] - slow_ah.min(), rel=0.002)
    assert cell.capacity_ah == pytest.approx(2.997, rel=0.02)  # its cut-off comes before 0 %
    for path in request.getfixturevalue("data").glob("panasonic_18650pf/check/* 25degC*"):
        assert score(cell, read_log(path)).figures["full"] <= 1.5


@pytest.mark.slow
def test_complex_recovers_the_wear_rate_and_range_prices_it(tmp_path):
    bms("cycler", "run", "complex", *SIMULATE, "--wear-rate", 0.001, "-o", tmp_path, timeout=600)
    results = tmp_path / "results"
    assert table(results / "wear.csv")["rate"] == pytest.approx([0.001] * 4, rel=0.1)
    new, worn = (load_cell(results / f"{it}-cell.json").capacity_ah for it in ("new", "worn"))
    assert 0.94 < worn / new < 0.97
    flags = "--vehicle", "e-bike", "--wear", results / "wear.json", "--price", 400, "--json"
    found = json.loads(bms("range", *flags).stdout)
    lost_pct = 0.001 * (100 - found["end_soc_pct"])
    assert found["wear"]["cost"] == pytest.approx(400 * lost_pct / 20, rel=0.1)


def test_a_dry_run_prints_the_steps_and_opens_nothing(tmp_path):
    with serve(SimulatedBench(CELL)) as served:
        (tmp_path / "a.toml").write_text(served.station_text())
        printed = bms(
            "cycler", "run", "charge-pulses", "--station", "a.toml", "--dry-run", cwd=tmp_path
        )
        (tmp_path / "b.toml").write_text('steps = [{ kind = "current", c_rate = 9 }]')
        assert "over the cell's" in refused(
            "cycler", "run", "b.toml", "--station", "a.toml", "-o", "o", cwd=tmp_path
        )
        assert served._bench.now_s() == 0
    assert "    charge at 2 A to 4.2 V, or for 3 min" in printed.stdout
    assert 55 < float(printed.stdout.split()[-2]) < 70  # hours
    assert sorted(it.name for it in tmp_path.iterdir()) == ["a.toml", "b.toml"]


@pytest.mark.slow
@pytest.mark.parametrize("by", [signal.SIGTERM, signal.SIGKILL])
def test_a_host_that_is_stopped_or_killed_leaves_the_cell_safe(tmp_path, by):
    (tmp_path / "long.toml").write_text(LONG)
    with serve(SimulatedBench(CELL)) as served:
        (tmp_path / "a.toml").write_text(served.station_text())
        with started(
            "run",
            "long.toml",
            "--station",
            "a.toml",
            "-o",
            "o",
            cwd=tmp_path,
            stderr=subprocess.PIPE,
        ) as process:
            wait_for(lambda: rows_in(tmp_path / "o/01-test.csv") > 4, process)
            process.send_signal(by)
            said = process.communicate()[1]
        with served.now() as bench:
            if by == signal.SIGKILL:
                assert bench.cells.current_a == 2  # until the guard's patience ends
                bench.sleep(15)
            else:
                assert "The outputs are off" in said
            assert_is_safe(bench)


@pytest.mark.slow
def test_the_guard_runs_on_micropython_behind_a_pty_and_drops_a_killed_host(tmp_path):
    board = {"ms": 0, "is_racing": False}

    def answer(request):
        name, *numbers = request.split()
        if name == "network":
            return 0
        if name in ("port", "now", "ticks"):
            return 0 if name == "port" else 1000 * board["ms"]
        if name == "sleep":
            board["ms"] += 100 * board["is_racing"]
            time.sleep(0.001)
            return -1
        if name == "drive":
            board[int(numbers[0])], board["changed_ms"] = int(numbers[1]), board["ms"]
            with served.now() as bench:
                bench.guard, bench.is_closed = type(bench.guard)(lambda _: None), bool(board[15])
        return int(numbers[-1])

    (tmp_path / "long.toml").write_text(LONG)
    with serve(SimulatedBench(CELL)) as served, Emulator(Target.MICROPYTHON, answer=answer) as it:
        flash_guard(it.port, 15)
        served.addresses["contactor"] = f"ASRL{it.port}::INSTR"
        (tmp_path / "a.toml").write_text(served.station_text())
        with started("run", "long.toml", "--station", "a.toml", "-o", "o", cwd=tmp_path) as process:
            wait_for(lambda: rows_in(tmp_path / "o/01-test.csv") > 4, process)
        assert board[15] == 1
        time.sleep(0.2)  # for its last beat to arrive
        board["is_racing"] = True
        while board[15]:
            assert board["ms"] < 20_000
            time.sleep(0.01)
        assert board["changed_ms"] == 15_000
        with served.now() as bench:
            assert_is_safe(bench)


@pytest.mark.slow
def test_the_live_view_on_a_terminal_and_the_emulated_station(tmp_path):
    (tmp_path / "short.toml").write_text('steps = [{ kind = "current", c_rate = 1, for_s = 1.5 }]')
    screen, terminal = pty.openpty()
    with started(
        "emulate", "--cell", "a123-26650", "--cells", 2, "-o", "a.toml", cwd=tmp_path
    ) as station:
        wait_for((tmp_path / "a.toml").exists, station)
        command = "run", "short.toml", "--station", "a.toml", "-o", "o", "--no-evaluate"
        with started(
            *command, cwd=tmp_path, stdout=terminal, env=os.environ | {"TERM": "xterm"}
        ) as process:
            assert process.wait(60) == 0
    shown = os.read(screen, 100_000).decode()
    for end in (screen, terminal):
        os.close(end)
    assert "Step 1 of 1" in shown
    assert "discharge at 2.578 A" in shown
    assert read_log(tmp_path / "o/01-test.csv").cell_v.shape[1] == 2
