"""The exported component, checked by ESPHome itself and built for its host platform."""

import io
import os
import re
import shutil
import subprocess

import numpy as np
import pytest

from hil.replay import replay
from lookup_tables.cell_file import save_cell
from lookup_tables.identify.datasheet.fit import from_datasheet
from lookup_tables.logs import read_log
from lookup_tables.pack import Pack
from tests.support.command import bms
from tests.support.paths import FIXTURES

pytestmark = pytest.mark.slow
SILENT = 999
SOC, SHOWN, ENERGY, ENERGY_OUT, BAD, FAULT, SIGMA = range(7)
CLOCK = """
#include <cstdlib>
#include <ctime>
extern "C" int __wrap_clock_gettime(clockid_t, timespec *now) {
  long long ms = getenv("NOW_MS") ? atof(getenv("NOW_MS")) : 0;
  *now = {ms / 1000, ms % 1000 * 1000000};
  return 0;
}
"""


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, timeout=400, **options)
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
    return done.stdout


def exported(folder):
    save_cell(from_datasheet("lfp", 50), folder / "cell.json")
    flags = "--cell", "cell.json", "--pack", "15s", "--format", "esphome", "-o", "."
    bms("export", *flags, cwd=folder)
    return folder


def test_the_example_is_valid_for_an_esp32_and_outlasts_a_new_export(esphome, tmp_path):
    """The JK's own component would have to be downloaded, so template sensors stand in for it."""
    example = exported(tmp_path) / "jk-bms.yaml"
    text = re.sub(
        r"  - source: github.*\n|jk_\w+:\n|  - platform: jk_bms\n", "", example.read_text()
    )
    text = re.sub(r"    \w+: \{(id: \w+, name)", r"  - {platform: template, \1", text)
    example.write_text(text)
    (tmp_path / "secrets.yaml").write_text("wifi_ssid: home\nwifi_password: eight letters\n")
    assert "stale_after: 2min" in run(esphome, "config", example)
    assert (exported(tmp_path) / "jk-bms.yaml").read_text() == text


def test_on_the_host_it_follows_a_real_log_through_restarts_and_bad_inputs(esphome, data, tmp_path):
    program = built(esphome, exported(tmp_path))
    log = read_log(data / "home_store/summer.csv")[:8000]
    log = log[: np.argmax(np.r_[log.dt_s, np.inf] > 120)]
    assert len(log) > 2000
    rows = np.c_[1000 * (log.time_s - log.time_s[0]), -log.current_a, log.voltage_v]
    rows = np.c_[rows, log.temperature_c]

    def play(rows, home, **more):
        lines = "".join(f"{ms - rows[0, 0]} {a} {v} {c}\n" for ms, a, v, c in rows)
        environment = os.environ | {"HOME": str(tmp_path / home)} | more
        return np.loadtxt(io.StringIO(run(program, input=lines, env=environment)))

    trace, whole = replay(from_datasheet("lfp", 50), log, Pack(15)), play(rows, "whole")
    assert np.abs(whole[:, SOC] - trace["soc_pct"]).max() < 0.01
    assert np.abs(whole[:, SHOWN] - trace["display_soc_pct"]).max() < 0.01
    assert whole[:, ENERGY] == pytest.approx(trace["energy_wh"], abs=1)
    assert whole[:, ENERGY_OUT] == pytest.approx(trace["discharged_wh"] / 1000, abs=1e-4)

    for home, more, lost_pct in (("update", {"SHUTS_DOWN": "1"}, 0.1), ("power cut", {}, 2)):
        play(rows[:1500], home, **more)
        after = play(rows[1499:1600], home)
        assert after[-1, SOC] == pytest.approx(whole[1599, SOC], abs=lost_pct)
        assert after[-1, ENERGY_OUT] > 0.9 * whole[1599, ENERGY_OUT] > 0
    assert play(rows[1499:1600], "new")[-1, ENERGY_OUT] < 0.5 * whole[1599, ENERGY_OUT]

    play(rows[:25], "early")  # under 15 minutes, so it has not yet written to flash
    assert play(rows[:3], "early")[:, SOC].tolist() == whole[:3, SOC].tolist()

    spoilt = rows[:400].copy()
    spoilt[:2, 2], spoilt[100, 1:], spoilt[150, 1], spoilt[200:220, 1] = (
        np.nan,
        np.nan,
        np.inf,
        SILENT,
    )
    result = play(spoilt, "spoilt")
    assert np.isnan(result[:2, SOC]).all()
    assert result[-1, BAD] == 6
    assert result[90:200, FAULT].tolist() == whole[90:200, FAULT].tolist()
    assert (result[206:220, FAULT].min(), result[-1, FAULT]) == (1, 0)
    assert result[-1, SOC] == pytest.approx(whole[399, SOC], abs=result[-1, SIGMA])


def built(esphome, folder):
    shutil.copy(FIXTURES / "esphome_host.yaml", folder)
    run(esphome, "compile", "--only-generate", "esphome_host.yaml", cwd=folder)
    source = folder / ".esphome/build/host/src"
    (source / "clock.cpp").write_text(CLOCK)
    run("gcc", "-c", *source.rglob("*.c"), cwd=folder)
    flags = "-std=gnu++20", "-DUSE_HOST", f"-I{source}", "-Wl,--wrap=clock_gettime"
    run("g++", *flags, *source.rglob("*.cpp"), *folder.glob("*.o"), "-o", "host", cwd=folder)
    return folder / "host"
