"""A simulated pack behind the BQ76952's register model, with the board's FETs and bleeding."""

from dataclasses import replace

import numpy as np
import pytest

from bms_core import OVER_DISCHARGE_CURRENT, SENSOR_FAULT, UNDER_VOLTAGE
from hil.flash import Repl
from hil.plant import PlantCell
from hil.plant.chips.bq769x2 import _crc8
from hil.plant.terminals import SwitchedTerminals
from lookup_tables.pack import Pack
from tests.support.boards import BOTH_CLOSED, BOTH_OPEN, CELL, heard, steady, troubles_of
from tests.support.cells import held, modelled

BQ = """period_ms = 500
[bq]
chip = "bq76952"
sda = 4
scl = 5
shunt_mohm = 1
thermistors = [1, 3]
"""


def last(board, wiring, time_s):
    return heard(board, wiring, time_s, samples=1)[0]


def in_series(log, offsets_v):
    cell_v = log.voltage_v[:, None] + offsets_v
    return replace(log, voltage_v=cell_v.sum(axis=1), cell_v=cell_v)


@pytest.mark.slow
def test_a_16s_pack_balances(bench_for):
    """Neighbours cannot bleed together, so the gauge is told half of a resistor's current."""
    pack = Pack(16, bleed_a=0.8)
    starts_pct = 60 + np.array([0, 4, 4, 3, 0, 0, 2, 0, 0, 0, 0, 0, 4, 0, 2, 3])
    cells = [PlantCell(CELL, soc_pct) for soc_pct in starts_pct]
    terminals = SwitchedTerminals(modelled(CELL, held((0, 960), dt_s=3), dt_s=3)[0], cells, pack)
    with bench_for(BQ, terminals, pack=replace(pack, bleed_a=0.4)) as (board, wiring):
        assert last(board, wiring, 60).outputs["balancing"] == sum(
            1 << cell for cell in np.flatnonzero(starts_pct > 60)
        )
        assert last(board, wiring, 950).outputs["balancing"] == 0
    ends_pct = np.array([cell.soc_pct for cell in cells])
    assert np.ptp(ends_pct) < 1.5  # the gauge puts 2 mV of each cell down to the monitor
    assert ends_pct[starts_pct == 60] == pytest.approx(60)
    assert not wiring.bq.has_bled_neighbours


def test_one_low_cell_of_16_opens_the_discharge_fet(bench_for):
    cells = [PlantCell(CELL, 3 if place == 10 else 50) for place in range(16)]
    terminals = SwitchedTerminals(modelled(CELL, held((8, 60)))[0], cells, Pack(16))
    with bench_for(BQ, terminals, pack=Pack(16)) as (board, wiring):
        wiring.run_until(1)
        assert wiring.switches() == BOTH_CLOSED
        while wiring.switches()[0]:
            assert wiring.now_s < 50
            wiring.run_until(wiring.now_s + 0.5)
        said = last(board, wiring, wiring.now_s + 1)
        assert (said.outputs["flags"] & 255, said.outputs["weakest_cell"]) == (UNDER_VOLTAGE, 11)
        wiring.run_until(wiring.now_s + 5)
        assert wiring.switches() == (False, True)
    log, row = terminals.log, terminals.row(wiring.now_s)
    assert log.current_a[row] == 0
    assert log.voltage_v[: row + 1].min() > 16 * 3.1  # so the pack's voltage showed nothing
    assert 2.65 < log.cell_v[: row + 1, 10].min() < 2.75


@pytest.mark.parametrize(
    ("change", "series", "cell_mode"),
    [("", 13, 0x8FFF), ("crc = false\nreversed = true\ninputs = [1, 2, 9, 16]", 4, 0x8103)],
)
def test_it_reads_each_wired_cell_the_current_and_the_temperature(
    bench_for, change, series, cell_mode
):
    log = modelled(CELL, held((3.217, 5), (-1.044, 5)), 50, temperature_c=7.3)[0]
    log = in_series(log, 0.003 * np.arange(series))
    with bench_for(BQ + change, log, pack=Pack(series)) as (board, wiring):
        for time_s in (4, 9):
            _, current_ma, voltage_mv, temperature_dc, _, _, *cell_mv = last(
                board, wiring, time_s
            ).readings
            assert current_ma == pytest.approx(1000 * log.current_a[time_s], abs=10)
            assert cell_mv == pytest.approx(1000 * log.cell_v[time_s], abs=0.5)
            assert voltage_mv == sum(cell_mv)
            assert temperature_dc == pytest.approx(73, abs=1)
        assert wiring.bq.memory["cell_mode"] == cell_mode


def test_a_wrong_crc_is_a_fault_and_a_chip_that_was_reset_is_set_up_again(bench_for):
    with bench_for(BQ, in_series(steady(), np.zeros(4)), pack=Pack(4)) as (board, wiring):
        wiring.run_until(5)
        wiring.bq.flips_a_bit = True
        assert last(board, wiring, 15).outputs["flags"] == SENSOR_FAULT
        assert (wiring.switches(), "wrong CRC" in troubles_of(board).last_failure) == (
            BOTH_OPEN,
            True,
        )
        wiring.bq.flips_a_bit = False
        wiring.bq.reset(wiring.now_s)
        assert last(board, wiring, 50).outputs["flags"] == 0
        assert wiring.switches() == BOTH_CLOSED


def test_the_fets_open_when_the_board_stops_and_when_it_dies(bench_for):
    with bench_for(BQ, in_series(steady(), np.zeros(4)), pack=Pack(4)) as (board, wiring):
        wiring.run_until(5)
        with Repl(board.port):
            assert wiring.switches() == BOTH_OPEN
        wiring.run_until(10)
        board.power_off()
        assert wiring.bq.closed(wiring.now_s + 4) == BOTH_CLOSED
        assert wiring.bq.closed(wiring.now_s + 6) == BOTH_OPEN


def test_the_chips_own_trip_is_above_the_limit_and_shows_as_a_flag(bench_for):
    log = in_series(steady(current_a=10.5), np.zeros(4))  # over its threshold after a reset
    log.current_a[11:] = 70
    with bench_for(BQ, log, pack=Pack(4)) as (board, wiring):
        wiring.run_until(10)
        assert wiring.switches() == BOTH_CLOSED
        assert last(board, wiring, 11).outputs["flags"] & 255 == OVER_DISCHARGE_CURRENT


def test_the_models_crc_has_the_published_check_value():
    assert _crc8(b"123456789") == 0xF4
