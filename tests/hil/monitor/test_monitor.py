"""Watching a board that stands alone."""

import json
import subprocess
from types import SimpleNamespace

import numpy as np
import pytest

from hil.monitor import watch
from hil.plant.duty import solar_day
from lookup_tables.logs import Reading, read_log
from lookup_tables.pack import Pack
from tests.support.boards import (
    PICO_PATH,
)
from tests.support.command import BMS, bms, refused, table


@pytest.mark.parametrize(
    ("before_ms", "after_ms", "restarts"),
    [(5000, 300, 1), (7 * 86_400_000, 300, 1), (2**30 - 200, 100, 0)],
)
def test_the_monitor_tells_a_restart_from_a_wrap(before_ms, after_ms, restarts):
    frames = [
        (it, np.array([ms, *[0] * 29], "<i4").tobytes())
        for it, ms in enumerate((before_ms, after_ms))
    ]
    link = SimpleNamespace(request=lambda _: None, telemetry=lambda _: frames, timeout_s=9)
    link.hello = lambda: SimpleNamespace(is_revised=False)
    snapshots = watch(link)
    last = [next(snapshots) for _ in frames][-1]
    assert (last.restarts, last.time_s) == (restarts, 0.3)


@pytest.mark.slow
def test_monitor_records_a_log_that_replays(tmp_path):
    cell, config = ("--cell", "panasonic-18650pf"), ("--config", PICO_PATH)
    command = [
        *BMS,
        "emulate",
        *config,
        "--speed",
        "40",
        "--vehicle",
        "e-bike",
        "--cycle",
        "commute",
    ]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as emulator:
        try:
            port, output = ("--port", emulator.stdout.readline().strip()), tmp_path / "a.csv"
            bms("flash", *cell, *port)
            assert "it has no sensors" in refused("monitor", *port, "-o", output)
            bms("flash", *cell, *port, *config)
            assert "SOC 9" in bms("monitor", *port, "-o", output, "--duration", 60).stdout
            lines = bms(
                "monitor", *port, "--json", "--duration", 1, cwd=tmp_path
            ).stdout.splitlines()
            last = json.loads(lines[-1])
            assert (last["flag_names"], last["may_discharge"], last["late_samples"]) == (
                [],
                True,
                0,
            )
            assert 50 < last["soc_pct"] < 100
            piped = bms("monitor", *port, "-o", "-", "--duration", 1, cwd=tmp_path).stdout
            assert piped.splitlines()[0] == output.read_text().splitlines()[0]
            assert np.ptp(table(piped.splitlines())["time_s"]) >= 1
            assert list(tmp_path.iterdir()) == [output]
            assert "no ride log" in refused("download", *port, "-o", tmp_path)
            assert "File exists" in refused("monitor", *port, "-o", output)
        finally:
            emulator.terminate()
    bms("replay", *cell, output, "-o", tmp_path / "out")
    # The minute may be one of steady cruising, whose noise says nothing of the current's sign.
    assert read_log(output, Reading(sign="discharge-positive")).time_s[-1] >= 60
    assert table(tmp_path / "out/a.csv")["soc_pct"][-1] == pytest.approx(
        table(output)["board_soc_pct"][-1], abs=2
    )


def test_a_solar_day_charges_by_day_and_gives_by_night(a123):
    log = solar_day(a123, Pack(16, 2))
    hours = (log.time_s - log.time_s[0]) / 3600
    assert hours[-1] == pytest.approx(24, abs=0.01)
    assert log.current_a[hours < 11.9].max() <= 0 > log.current_a.min()
    assert log.current_a[hours > 12.1].min() >= 0 < log.current_a.max()
    assert log.voltage_v == pytest.approx(16 * 3.3, abs=2)
