"""What the releases stored still opens. tests/fixtures/v1 is by 0.1.0, and v2 by 0.2.0."""

import shutil
import subprocess
from array import array
from contextlib import nullcontext
from dataclasses import replace

import pytest

from bms_core import Gauge
from firmware.standalone import store
from firmware.standalone.store import STATE_FILES, Store
from hil.bench.runner import Runner
from hil.c_library import export_c_library
from hil.flash import Repl, flash
from hil.link import Link
from hil.rides import rides_in
from hil.targets import emulate
from lookup_tables.cell import Origin, uncertainty_of
from lookup_tables.cell_file import load_cell, save_cell
from lookup_tables.errors import InputWarning
from lookup_tables.pack import Pack
from lookup_tables.scaling import with_settings
from lookup_tables.tables import make_image
from tests.support.paths import FIXTURES

V1 = FIXTURES / "v1"
CELL = load_cell(V1 / "cell.json")
# What that release's gauge reported when it saved.
CAPACITY_MPCT, RESISTANCE_MPCT, CELL_SOCS_MPCT = 88_971, 139_847, [61_363, 58_357]


def assert_as_saved(gauge):
    gauge.cell_mv[0], gauge.cell_mv[1] = 3857, 3836
    gauge.step(1000, 0, 3857 + 3836, 250)
    health = gauge.capacity_mpct, gauge.resistance_mpct
    assert health == pytest.approx((CAPACITY_MPCT, RESISTANCE_MPCT), abs=50)
    assert [gauge.cell_soc_mpct(it) for it in (0, 1)] == pytest.approx(CELL_SOCS_MPCT, abs=300)


@pytest.mark.parametrize(
    ("name", "origin"), [("cell", Origin.FITTED), ("datasheet", Origin.DATASHEET)]
)
def test_a_cell_keeps_its_tables_when_it_is_saved_again(tmp_path, name, origin):
    cell = load_cell(V1 / f"{name}.json")
    assert uncertainty_of(cell).origin == origin
    save_cell(cell, tmp_path / "a.json")
    assert make_image(load_cell(tmp_path / "a.json")) == make_image(cell)


def test_a_table_image_and_a_memory():
    gauge = Gauge((V1 / "tables.bin").read_bytes(), measured_cells=2)
    gauge.restore(array("i", (V1 / "memory.bin").read_bytes()))
    assert_as_saved(gauge)


@pytest.mark.parametrize("is_remade", [False, True])
def test_a_saved_state_outlives_the_upgrade_and_then_new_limits(tmp_path, monkeypatch, is_remade):
    monkeypatch.chdir(tmp_path)
    shutil.copy(V1 / STATE_FILES[0], tmp_path)
    image = make_image(CELL, Pack(2)) if is_remade else (V1 / "tables.bin").read_bytes()
    gauge = Gauge(image, measured_cells=2)
    keeper = Store(gauge)
    assert keeper.found == store.RESTORED
    assert_as_saved(gauge)
    if is_remade:
        keeper.save()
        stricter = with_settings(CELL, {"max_discharge_a": 50, "full_v": 4.05})
        gauge = Gauge(make_image(stricter, Pack(2)), measured_cells=2)
        assert Store(gauge).found == store.RESTORED
        assert_as_saved(gauge)


@pytest.mark.parametrize(("capacity_share", "is_kept"), [(1.01, True), (1.5, False)])
def test_flashing_a_new_fit_of_the_same_cell_keeps_its_health(
    tmp_path, monkeypatch, capacity_share, is_kept
):
    refit = replace(CELL, ocv_v=CELL.ocv_v + 0.002, capacity_ah=capacity_share * CELL.capacity_ah)
    with emulate() as port:
        flash(port, (V1 / "tables.bin").read_bytes())
        with Repl(port) as repl:
            repl.write(STATE_FILES[0], (V1 / STATE_FILES[0]).read_bytes())
        with nullcontext() if is_kept else pytest.warns(InputWarning, match="too far from"):
            flash(port, make_image(refit, Pack(2)))
        with Repl(port) as repl:
            (tmp_path / STATE_FILES[0]).write_bytes(repl.read(STATE_FILES[0]))
    monkeypatch.chdir(tmp_path)
    gauge = Gauge(make_image(refit, Pack(2)))
    assert Store(gauge).found == (store.RESTORED if is_kept else store.FOREIGN)
    expected_mpct = CAPACITY_MPCT / capacity_share if is_kept else 100_000
    assert gauge.capacity_mpct == pytest.approx(expected_mpct, abs=50)


def test_a_host_can_send_a_board_a_memory_of_that_release():
    with emulate() as port:
        flash(port, make_image(CELL, Pack(2)))
        with Link(port) as link:
            runner = Runner(link, CELL, Pack(2))
            runner.start(None, 0)
            runner.restore((V1 / "memory.bin").read_bytes())
            memory = array("i", runner.memory())
    assert memory[2:4] == array("i", (V1 / "memory.bin").read_bytes())[2:4]


V2 = V1.with_name("v2")
V2_SAVED_MPCT = 77_939, 98_532, 138_496  # the SOC, the capacity and the resistance
V2_NEXT_SAMPLE = 1000, 0, 8022, 250
RESTORE_IN_C = r"""
#include <stdio.h>
#include <string.h>
#include "cellgauge.h"
int main(void) {
    static cellgauge gauge;
    cellgauge_memory memory;
    memset(&memory, 0xA5, sizeof memory);  // whatever follows the shorter record in an EEPROM
    cellgauge_sample sample = {1000, 0, 8022, 250, 0, 0, 0};
    cellgauge_start(&gauge, &cellgauge_pack, -1, 0);
    if (!fread(&memory, 1, sizeof memory, stdin) || !cellgauge_restore(&gauge, &memory)) return 1;
    const cellgauge_outputs *out = cellgauge_step(&gauge, &sample);
    printf("%d %d %d", out->soc_mpct, out->capacity_mpct, out->resistance_mpct);
}
"""


def v2_image(is_remade):
    if is_remade:
        return make_image(load_cell(V2 / "cell.json"), Pack(2))
    return (V2 / "tables.bin").read_bytes()


@pytest.mark.parametrize("is_remade", [False, True])
@pytest.mark.parametrize("is_a_file", [False, True])
def test_version_2_keeps_its_soc_and_health(tmp_path, monkeypatch, is_remade, is_a_file):
    monkeypatch.chdir(tmp_path)
    gauge = Gauge(v2_image(is_remade))
    if is_a_file:
        shutil.copy(V2 / STATE_FILES[0], tmp_path)
        assert Store(gauge).found == store.RESTORED
    else:
        gauge.restore(array("i", (V2 / "memory.bin").read_bytes()))
    gauge.step(*V2_NEXT_SAMPLE)
    held = gauge.soc_mpct, gauge.capacity_mpct, gauge.resistance_mpct
    assert held == pytest.approx(V2_SAVED_MPCT, abs=200)


@pytest.mark.skipif(not shutil.which("cc"), reason="this needs a C compiler")
def test_version_2_of_the_c_librarys_memory(tmp_path):
    export_c_library(v2_image(is_remade=True), tmp_path)
    (tmp_path / "main.c").write_text(RESTORE_IN_C)
    subprocess.run(["cc", *tmp_path.glob("*.c")], cwd=tmp_path, check=True)
    memory = (V2 / "cellgauge_memory.bin").read_bytes()
    held = subprocess.check_output(tmp_path / "a.out", input=memory).split()
    assert tuple(map(int, held)) == pytest.approx(V2_SAVED_MPCT, abs=200)


def test_version_1_of_the_ride_log():
    (ride,) = rides_in((V2 / "rides/00000001.bin").read_bytes())
    assert ride.rows[[0, -1], 1:4].ravel() == pytest.approx(
        [5000, 48_000, 215, 5890, 47_911, 215], abs=10
    )
