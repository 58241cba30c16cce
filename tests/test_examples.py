"""The examples, as they are, on real MicroPython with their chips' models."""

import re
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import serial

from hil.flash import Repl
from hil.plant import drive
from hil.targets import emulate
from hil.vehicle import load_vehicle
from lookup_tables.pack import Pack
from lookup_tables.scaling import resized
from tests.support.boards import BOTH_CLOSED, PICO_PATH, ROOT, heard, troubles_of
from tests.support.broker import PASSWORD
from tests.support.cells import held, modelled
from tests.support.command import bms, refused


def example(name):
    return [
        (ROOT / "examples" / name / file).read_text("utf-8") for file in ("board.toml", "main.py")
    ]


class Ssd1306:
    """Enough of the display to know whether it is lit, and what it shows."""

    def __init__(self):
        self.commands = self.pixels = b""

    def write(self, control, data, _):
        if control == 0x00:
            self.commands = data
        elif control == 0x40:
            self.pixels = data

    def row(self, page):
        is_lit = all(command in self.commands for command in (b"\x8d\x14", b"\x20\x00", b"\xaf"))
        return self.pixels[128 * page : 128 * (page + 1)] if is_lit else b""


def rendered(text):
    draw = f"framebuf.FrameBuffer(row, 128, 8, 0).text({text!r}, 0, 0)"
    code = f"import framebuf; row = bytearray(128); {draw}; print(row.hex())"
    return bytes.fromhex(
        subprocess.check_output([sys.executable, "-m", "micropython_unix", "-c", code], text=True)
    )


@pytest.mark.slow
def test_the_e_bike_shows_its_charge_and_range(bench_for, panasonic):
    (text, main), pack, display = example("e_bike"), Pack(13, 4), Ssd1306()
    log = drive(load_vehicle("e-bike"), "commute", panasonic, pack).log
    with bench_for(text, log, panasonic, pack, main=main, i2c_chips={0x3C: display}) as (
        board,
        wiring,
    ):
        outputs = [snapshot.outputs for snapshot in heard(board, wiring, 120)]
        assert display.row(0) in {
            rendered(f"{out['display_soc_mpct'] // 1000} %") for out in outputs[::8]
        }
        assert display.row(4) in {rendered(f"{out['range_m'] // 1000} km") for out in outputs[::8]}
        assert 20_000 < outputs[-1]["range_m"] < 200_000
        del wiring.i2c_chips[0x3C]
        wiring.run_until(125)
        assert troubles_of(board).last_failure.startswith("callback: OSError")
        assert wiring.switches()[0]


def test_the_store_tells_its_inverter_and_its_broker_and_heats_water(
    bench_for, broker, a123, monkeypatch
):
    text, main = example("solar_store")
    text = text.replace('"192.168.1.20"', f'"127.0.0.1"\nport = {broker.port}')
    monkeypatch.setenv("WIFI_PASSWORD", "none")
    monkeypatch.setenv("MQTT_PASSWORD", PASSWORD)
    cell = resized(a123, 10)
    log = modelled(cell, held((0, 3000)), 100)[0]
    log = replace(log, voltage_v=16 * log.voltage_v)
    with bench_for(text, log, cell, Pack(16), main=main, speed=10) as (board, wiring):
        wiring.run_until(patience_s=None)
        state = broker.state("store")
        assert (state["soc_pct"] > 90, state["may_discharge"], wiring.levels[14]) == (True, True, 1)
        assert state["lowest_cell_v"] == pytest.approx(log.voltage_v[0] / 16, abs=0.001)
        soc_frame = [frame for frame in list(wiring.can.frames) if frame.identifier == 0x355][-1]
        assert soc_frame.data[0] == pytest.approx(state["soc_pct"], abs=1)
        assert troubles_of(board).failures == 0
        with Repl(board.port):
            assert (wiring.levels[14], wiring.switches() == BOTH_CLOSED) == (0, False)


class Tmp102:
    def read(self, *_):
        return (25 * 256).to_bytes(2)


def test_the_sleeping_sensor_counts_the_bursts_that_it_sleeps_through(bench_for, panasonic):
    text, main = example("deep_sleep")
    log, soc_pct = modelled(panasonic, held(*[(0, 300), (2, 20), (0, 280)] * 40, dt_s=10), 80, 10)
    with (
        bench_for(text, log, panasonic, main=main, i2c_chips={0x48: Tmp102()}) as (board, wiring),
        serial.Serial(board.port, timeout=10) as wire,
    ):
        wiring.run_until()
        lines = [wire.readline().decode() for _ in range(39)]
    said_pct = np.array([int(re.search(r"250 dC, (\d+) mpct", line)[1]) for line in lines]) / 1000
    assert np.ptp(soc_pct) > 14
    assert said_pct == pytest.approx(soc_pct[::60][1:40], abs=1.5)


@pytest.mark.slow
@pytest.mark.parametrize("flags", [[], ["--arch", "x64"]], ids=["bytecode", "machine code"])
def test_mip_installs_the_exported_package(tmp_path, flags):
    bms(
        "export",
        "--cell",
        "lg-hg2",
        "--pack",
        "4s",
        "--format",
        "micropython",
        *flags,
        "-o",
        tmp_path,
    )
    with emulate() as port:
        mpremote = [sys.executable, "-m", "mpremote", "connect", port]
        subprocess.run(
            [*mpremote, "mip", "install", tmp_path / "package.json"],
            check=True,
            capture_output=True,
        )
        with Repl(port) as repl:
            step = "Gauge(read_tables()).step(1000, 0, 4 * 4190, 250)"
            code = f"from bms_core import Gauge\nfrom firmware import read_tables\nprint({step})"
            assert 95_000 < int(repl.run(code)) <= 100_000


@pytest.mark.slow
def test_an_export_replaces_only_an_earlier_export(tmp_path):
    command = "export", "--cell", "lg-hg2", "--format", "micropython", "-o", tmp_path
    bms(*command, "--config", PICO_PATH)
    bms(*command, "--arch", "armv6m")
    assert not (tmp_path / "bms_config.py").exists()
    assert [path.name for path in (tmp_path / "bms_core").iterdir()] == ["__init__.mpy"]
    bms(*command)
    (tmp_path / "bms_core/filter/notes.txt").write_text("mine")
    bms(*command, "--arch", "armv6m")
    assert (tmp_path / "bms_core/filter/notes.txt").read_text() == "mine"
    (tmp_path / "package.json").write_text('{"name": "mine"}')
    assert "would be lost" in refused(*command)
