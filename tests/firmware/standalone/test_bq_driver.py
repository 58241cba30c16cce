"""The BQ769x2's driver and the controller around it, in this process."""

import numpy as np
import pytest

import bms_core
from firmware.standalone.bq769x2 import Registers, crc8
from hil.plant.chips.bq769x2 import Load, _crc8
from lookup_tables.pack import Pack
from lookup_tables.scaling import with_settings
from tests.support.boards import BOTH_CLOSED, BOTH_OPEN, CELL
from tests.support.in_process import Board

pytestmark = pytest.mark.safety
BQ = '[bq]\nchip = "bq76952"\nshunt_mohm = 1\n'


def new_board(more="", series=16, load=None, cell=CELL, text=BQ):
    return Board(text + more, cell, Pack(series, 2), load)


def test_what_it_writes_to_the_data_memory():
    more = 'thermistors = [1, 3]\npredischarge_ms = 491\nshort_circuit_us = 60\nfets = "parallel"'
    assert new_board(more, 13).bq.memory == {
        "cc_gain": pytest.approx(7.5684),
        "capacity_gain": pytest.approx(7.5684 * 298_261.6178),
        "protections_a": 0x8C,
        "protections_c": 0x02,
        "under_voltage": 53,  # 2.68 V
        "over_voltage": 85,  # 4.30 V
        "short_circuit": 4,  # 80 mV
        "short_circuit_delay": 5,
        "silence_s": 5,
        "ts1": 7,
        "ts2": 0,
        "ts3": 7,
        "units": 0x06,  # 10 mA
        "cell_mode": 0x8FFF,
        "power": 0x28A2,
        "fet_options": 0x3C,
        "predischarge_10ms": 50,
    }
    memory = new_board(text=BQ.replace("= 1", "= 2")).bq.memory
    assert memory["fet_options"] == 0x2D
    assert memory["capacity_gain"] == pytest.approx(7.5684 / 2 * 298_261.6178)


def test_the_chips_own_trips_are_held_within_its_ranges():
    wide = with_settings(CELL, {"min_v": 1.0, "max_v": 5.5, "max_discharge_a": 60})
    memory = new_board(cell=wide, text=BQ.replace("= 1", "= 1.5")).bq.memory
    assert [memory[name] for name in ("under_voltage", "over_voltage", "short_circuit")] == [
        20,
        110,
        15,
    ]


@pytest.mark.parametrize("more", ["", "crc = false\nreversed = true\ninputs = [1, 2, 9, 16]"])
@pytest.mark.parametrize(
    ("shunt_mohm", "unit_ma"), [(0.05, 100), (0.6, 100), (0.62, 10), (6, 10), (6.2, 1), (62, 0.1)]
)
def test_it_reads_in_the_finest_unit_that_holds_the_shunts_range(more, shunt_mohm, unit_ma):
    board = new_board(more, 4, text=BQ.replace("= 1", f"= {shunt_mohm}"))
    board.current_a, board.temperature_c = 1.2344, 7.35
    board.cell_v[:] = 3.601, 3.602, 3.603, 3.604
    readings = board.run(0.25).sensors.readings
    assert readings[1] + readings[5] / 1000 == pytest.approx(
        unit_ma * round(1234.4 / unit_ma), abs=0.002
    )
    assert (readings[2], readings[3], board.result.cell_mv) == (
        14_410,
        74,
        [3601, 3602, 3603, 3604],
    )


@pytest.mark.parametrize(("current_a", "is_off_the_scale"), [(-198.9, False), (-199.1, True)])
def test_a_current_at_the_end_of_the_range_trips_at_once(current_a, is_off_the_scale):
    board = new_board().run(1)
    board.current_a = current_a
    assert board.run(0.25).fets() == (True, not is_off_the_scale)


@pytest.mark.parametrize(
    ("more", "is_closed", "trips"),
    [("", False, 2), ("predischarge_ms = 200", False, 2), ("predischarge_ms = 2500", True, 0)],
)
def test_an_inverters_capacitors_need_the_pre_discharge(more, is_closed, trips):
    board = new_board(more, load=Load(0.001, capacitance_f=0.01))
    for _ in range(160):
        board.run(0.25).fets()
    assert (board.fets()[0], board.bq.inrush_trips) == (is_closed, trips)


@pytest.mark.parametrize(("more", "may_charge"), [('fets = "parallel"', False), ("", True)])
def test_a_load_closes_a_separate_charge_port_unless_the_chip_is_told_of_it(more, may_charge):
    board = new_board(more, load=Load(0.001, has_a_charge_port=True))
    board.temperature_c, board.current_a = -10, 2
    assert board.run(2).fets() == (True, may_charge)


def bleeding_over(board, seconds):
    return [board.run(0.25).bq.bleeding(board.now_s) for _ in range(4 * seconds)]


def test_it_bleeds_the_highest_cells_steadily_and_keeps_to_the_chips_limits():
    board = new_board("most_bleeding = 3", 12)
    board.cell_v[[0, 1, 4, 5, 6, 9, 11]] += 0.06, 0.05, 0.07, 0.1, 0.08, 0.04, 0.09
    bleeding_over(board, 22)
    assert set(bleeding_over(board, 30)) == {0x8021}
    assert (board.gauge.balancing.bit_count(), board.bq.most_bled) == (7, 3)
    board.cell_v[[4, 6]] += 0.05
    assert bleeding_over(board, 12)[-1] == 0x8050
    assert not board.bq.has_bled_neighbours


def test_bleeding_stops_at_once_for_the_cells_that_need_no_more():
    board = new_board(series=4)
    board.cell_v[[0, 2]] += 0.1
    assert bleeding_over(board, 12)[-1] == 0b101
    board.cell_v[0] = 3.6
    assert bleeding_over(board, 1)[-1] == 0b100
    board.controller.drive(0, 0)
    assert (board.bq.bleeding(board.now_s), board.fets()) == (0, BOTH_OPEN)


def test_the_fets_stay_open_until_the_first_sample_and_are_told_again_each_second():
    board = new_board()
    assert board.fets() == BOTH_OPEN
    assert board.run(0.25).fets() == BOTH_CLOSED
    for _ in range(2):
        board.bq._fets_off = 0xF
        assert (board.run(0.75).fets(), board.run(0.25).fets()) == (BOTH_OPEN, BOTH_CLOSED)


def test_a_chip_that_was_reset_is_set_up_again_at_the_cost_of_one_sample():
    board = new_board(series=4)
    board.cell_v[0] += 0.1
    board.run(12).bq.reset(board.now_s)
    assert (board.run(0.25).fets(), board.gauge.flags) == (BOTH_CLOSED, bms_core.SENSOR_FAULT)
    assert board.troubles.last_failure == "sensor chip: OSError: the chip had lost its settings"
    assert (bleeding_over(board, 15)[-1], board.troubles.failures) == (1, 1)


def test_a_board_that_restarts_finds_the_chip_set_up_and_leaves_its_fets_enabled():
    board = new_board().run(1)
    board.sensors.chip._is_set_up = False
    assert (board.sensors.start(), board.sensors.start()) == (False, True)
    assert board.run(0.25).fets() == BOTH_CLOSED


@pytest.mark.parametrize(
    ("cell_v", "current_a", "flag"),
    [
        (4.35, 0, bms_core.OVER_VOLTAGE),
        (2.6, 0, bms_core.UNDER_VOLTAGE),
        (3.6, 90, bms_core.OVER_DISCHARGE_CURRENT),
    ],
)
def test_the_chips_own_trip_shows_at_once_and_for_3_s(cell_v, current_a, flag):
    board = new_board().run(1)
    board.cell_v[2], board.current_a = cell_v, current_a
    board.run(0.25)
    board.cell_v[2], board.current_a = 3.6, 0
    stopped = "charge" if flag == bms_core.OVER_VOLTAGE else "discharge"
    for _ in range(12):
        zeros = [
            name for name in bms_core.OUTPUTS if "limit" in name and not getattr(board.gauge, name)
        ]
        assert (board.gauge.flags & 255, zeros) == (
            flag,
            [f"{stopped}_limit_m{unit}" for unit in "aw"],
        )
        board.run(0.25)
    assert not board.gauge.flags & 255


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("crc", "wrong CRC: check the wires, and the configuration's crc"),
        ("family", "another chip answers, or the configuration's crc is wrong"),
        ("busy", "the chip stays busy"),
        ("stuck", "the chip stays busy"),
    ],
)
def test_a_chip_that_cannot_be_set_up_is_named_and_its_fets_stay_open(monkeypatch, fault, words):
    board = new_board()
    board.bq.reset(board.now_s)
    board.bq.flips_a_bit = fault == "crc"
    if fault == "family":
        monkeypatch.setattr(Registers, "ask", lambda *_: b"\x95\x75")
    elif fault == "busy":
        monkeypatch.setattr(board, "sleep_us", lambda _: None)
    elif fault == "stuck":
        run = board.bq._run
        monkeypatch.setattr(board.bq, "_run", lambda it, now_s: it == 0x90 or run(it, now_s))
    assert board.run(1).troubles.last_failure == f"sensor chip: OSError: {words}"
    assert (board.fets(), board.troubles.failures) == (BOTH_OPEN, 4)


def test_a_failure_at_any_one_transfer_loses_no_supply():
    board = new_board(series=4).run(1)
    board.cell_v[0] += 0.1
    for failing in range(1, 15):
        first = board.transfers
        board.is_failing = lambda: board.transfers == first + failing  # noqa: B023
        assert all(board.run(0.25).fets() == BOTH_CLOSED for _ in range(9))
    assert (board.troubles.failures, board.troubles.last_failure) == (14, "sensor chip: OSError: 5")


def test_the_coldest_and_the_hottest_thermistor_each_count():
    board = new_board("thermistors = [1, 2, 3]")
    board.bq.thermistor_offsets_c = np.array([-26.05, 33.95, 10.05])
    result = board.run(2).result
    assert (result.coldest_dc, result.temperature_dc, result.hottest_dc) == (-10, 310, 590)
    assert (board.fets(), result.discharge_limit_ma) == ((True, False), pytest.approx(4880, abs=9))


def test_with_no_thermistor_it_takes_25_degrees():
    with pytest.warns(match="25 °C is assumed"):
        board = new_board("thermistors = []")
    assert (board.run(1).result.temperature_dc, board.fets()) == (250, BOTH_CLOSED)


def test_the_drivers_crc_is_the_models():
    assert [crc8(byte) for byte in range(256)] == [_crc8(bytes([byte])) for byte in range(256)]


def test_a_chip_that_another_program_set_up_or_that_failed_half_way_is_set_up_anew():
    board = new_board().run(1)
    board.bq.memory["over_voltage"] = 110
    chip = type(board.sensors.chip)(board, board.config["bq"], board.config["pack"])
    assert (chip.start(), board.bq.memory["over_voltage"]) == (False, 85)
    board.bq.reset(board.now_s)
    board.is_failing = lambda: not board.bq._was_reset and not board.bq._is_configuring
    board.run(0.25).is_failing = lambda: False
    assert board.run(0.5).fets() == BOTH_CLOSED


def test_a_cell_that_needs_no_bleeding_gets_none_though_it_reads_highest():
    board = new_board(series=4)
    board.cell_v[0] += 0.003
    assert not any(bleeding_over(board, 12))
    assert board.bq.most_bled == 0


def test_a_reversed_cell_and_an_open_thermistor_read_below_zero():
    board = new_board(series=4)
    board.cell_v[1], board.temperature_c = -0.2, -280.05
    assert (board.run(0.25).result.lowest_cell_mv, board.result.coldest_dc) == (-200, -2800)


def test_a_failure_to_drive_the_fets_is_counted():
    board = new_board().run(1)
    board.is_failing = lambda: True
    board.controller.drive(0, 0)
    assert board.result.troubles.last_failure == "sensor chip: OSError: 5"


def test_it_waits_a_millisecond_after_a_command_and_half_of_one_between_tries(monkeypatch):
    board, waits_us = new_board(), []
    monkeypatch.setattr(board, "sleep_us", waits_us.append)
    with pytest.raises(OSError, match="busy"):
        board.sensors.chip._chip.ask(1)
    assert waits_us == [1000] + [500] * 20
