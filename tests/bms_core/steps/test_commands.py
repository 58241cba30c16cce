"""Telling the gauge its SOC, having it forget, and its lifetime totals, in each form."""

import shutil
import subprocess
from array import array

import numpy as np
import pytest

from bms_core import Gauge
from firmware.standalone.store import CLOCK_BYTES, HEADER_BYTES, STATE_FILES
from hil.c_library import export_c_library
from hil.flash import Repl
from hil.replay import replay
from lookup_tables.model import worn
from lookup_tables.pack import Pack
from lookup_tables.scaling import resized
from lookup_tables.tables import make_image
from tests.support.boards import CELL, PICO, heard, steady
from tests.support.cells import cycled, held, modelled
from tests.support.command import bms, refused
from tests.support.staging import Service

IN_C = r"""
#include <stdio.h>
#include "cellgauge.h"
int main(void) {
    static cellgauge gauge;
    cellgauge_sample sample = {60000, 500, 3300, 250, 0, 0, 0};
    cellgauge_start(&gauge, &cellgauge_pack, -1, 0);
    for (int step = 0; step < 9; step++) cellgauge_step(&gauge, &sample);
    if (cellgauge_set_soc(&gauge, 100001) || !cellgauge_set_soc(&gauge, 45000)) return 1;
    cellgauge_forget(&gauge);
    fwrite(cellgauge_step(&gauge, &sample), sizeof(cellgauge_outputs), 1, stdout);
    return cellgauge_charged_kwh(&gauge) + cellgauge_discharged_kwh(&gauge);
}
"""


def test_a_told_soc_holds_on_the_plateau_and_over_a_restart(a123):
    service, (log, _) = Service(a123), modelled(a123, held((0, 600)), 55)
    service.play(log)
    service.gauge.set_soc(45_000)
    assert service.gauge.soc_mpct == pytest.approx(45_000, abs=2)
    trace = service.rebooted().play(log)
    assert trace["soc_pct"] == pytest.approx(45, abs=0.5)
    assert trace["soc_sigma_pct"][-1] < 3


def test_a_told_soc_that_the_voltage_contradicts_does_not_last(panasonic):
    service, (log, _) = Service(panasonic), modelled(panasonic, held((0, 600)), 30)
    service.play(log)
    service.gauge.set_soc(90_000)
    assert service.play(log)["soc_pct"][-1] == pytest.approx(30, abs=3)


def test_forgetting_keeps_the_soc_and_the_totals(panasonic):
    service = Service(panasonic)
    service.play(cycled(worn(panasonic, 0.85, 1.4), 4)[0])
    gauge = service.gauge
    kept = gauge.soc_mpct, gauge.charged_mwh, gauge.discharged_mwh, gauge.cycles_milli
    assert gauge.capacity_mpct < 92_000 < 100_000 < gauge.resistance_mpct
    gauge.forget()
    assert (gauge.capacity_mpct, gauge.resistance_mpct) == (100_000, 100_000)
    assert (gauge.soc_mpct, gauge.charged_mwh, gauge.discharged_mwh, gauge.cycles_milli) == kept


@pytest.mark.parametrize(("capacity_ah", "series"), [(0.5, 1), (500, 200)])
def test_the_totals_are_the_logs_through_restarts_and_a_rollover(panasonic, capacity_ah, series):
    cell = resized(panasonic, capacity_ah)
    log, _ = cycled(cell, 2)
    log.voltage_v[:] *= series
    service = Service(cell, Pack(series))
    for _ in range(3):
        service.play(log)
        service = service.rebooted()
    wh = 3 * log.current_a * log.voltage_v * log.dt_s / 3600
    gauge = service.gauge
    counted_wh = [
        1000 * kwh + mwh % 1_000_000 / 1000
        for kwh, mwh in zip(
            gauge.lifetime_kwh(), (gauge.charged_mwh, gauge.discharged_mwh), strict=True
        )
    ]
    assert counted_wh == pytest.approx([-wh[wh < 0].sum(), wh[wh > 0].sum()], rel=0.005)
    assert gauge.cycles_milli == pytest.approx(6 * 700, rel=0.005)


def test_a_sensors_noise_at_rest_is_not_counted_as_use(panasonic):
    log, _ = modelled(panasonic, held((0, 20_000)), 50)
    log.current_a[:] = np.random.default_rng(0).normal(0, 0.02, len(log))
    assert replay(panasonic, log)["discharged_wh"][-1] < 0.02  # its positive half is 0.16


def test_bms_set_reaches_a_board_that_stands_alone_and_is_saved(bench_for):
    with bench_for(PICO, steady()) as (board, wiring):
        wiring.run_until(5)
        assert "SOC 51.5 %" in bms("set", "--port", board.port, "--soc", 51.5, "--forget").stdout
        last = heard(board, wiring, 8)[-1]
        assert last.outputs["soc_mpct"] == pytest.approx(51_500, abs=300)
        assert last.health.capacity_sigma_mpct > 0
        assert "0 to 100" in refused("set", "--port", board.port, "--soc", 101)
        assert "--soc" in refused("set", "--port", board.port)
        wiring.run_until(9)
        with Repl(board.port) as repl:
            gauge = Gauge(make_image(CELL))
            gauge.restore(array("i", repl.read(STATE_FILES[0])[HEADER_BYTES : -2 - CLOCK_BYTES]))
    assert gauge.soc_mpct == pytest.approx(51_500, abs=300)


@pytest.mark.skipif(not shutil.which("cc"), reason="this needs a C compiler")
def test_the_c_library_has_the_same_calls(tmp_path, a123):
    export_c_library(make_image(a123), tmp_path)
    (tmp_path / "main.c").write_text(IN_C)
    subprocess.run(["cc", *tmp_path.glob("*.c")], cwd=tmp_path, check=True)
    gauge = Gauge(make_image(a123))
    for _ in range(9):
        gauge.step(60_000, 500, 3300, 250)
    gauge.set_soc(45_000)
    gauge.forget()
    gauge.step(60_000, 500, 3300, 250)
    assert subprocess.check_output(tmp_path / "a.out") == bytes(gauge.outputs)
