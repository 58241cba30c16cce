"""What an inverter is told, for readings that are given. The pack is 16 cells of 100 Ah."""

from types import SimpleNamespace

import cantools
import numpy as np
import pytest

from bms_core import MISMATCH, OUTPUTS
from firmware.standalone.charge_control import ABSORPTION, BULK, FLOAT, ChargeControl
from firmware.standalone.discharge_control import DischargeControl
from lookup_tables.pack import Pack
from lookup_tables.scaling import with_settings
from tests.support.boards import ROOT
from tests.support.cells import plain_cell
from tests.support.in_process import Board

pytestmark = pytest.mark.safety
DATABASE = cantools.database.load_file(ROOT / "docs" / "pylontech.dbc")
CELL = with_settings(plain_cell(), {"full_v": 4.1, "max_charge_a": 1, "max_discharge_a": 2})
CONFIG = """[bq]
chip = "bq76952"
shunt_mohm = 0.5
[can]
cs = 17
crystal_mhz = 8
"""
PACK = {
    "series": 16, "capacity_ah": 100.0, "min_cell_v": 2.5, "max_cell_v": 3.65, "full_cell_v": 3.55,
    "max_charge_a": 48.0,
}  # fmt: skip
SETTINGS = {
    "float_cell_v": 3.4, "absorption_ms": 7_200_000, "rebulk_mpct": 90_000,
    "request_charge_mpct": 5000,
}  # fmt: skip
ALARMS = [signal.name for signal in DATABASE.get_message_by_frame_id(0x359).signals][:-2]


def new_board(more=""):
    return Board(CONFIG + more, CELL, Pack(16, 50))


def heard(board):
    signals = {}
    for frame in board.can.frames:
        assert len(frame.data) == DATABASE.get_message_by_frame_id(frame.identifier).length
        signals |= DATABASE.decode_message(frame.identifier, frame.data)
    return signals


def directions(signals):
    allowed = signals["DischargeEnable"], signals["ChargeEnable"]
    assert allowed == (signals["DischargeCurrentLimit"] > 0, signals["ChargeCurrentLimit"] > 0)
    return allowed


def test_the_frames_byte_for_byte():
    board = new_board()
    board.current_a, board.temperature_c, board.cell_v[0] = -12.36, 21.35, 3.606
    board.run(1.25)
    assert [(frame.identifier, frame.data.hex(" ")) for frame in board.can.frames][-6:] == [
        (0x351, "90 02 f4 01 e8 03 c0 01"),  # 65.6 V, 50 A, 100 A and 44.8 V
        (0x355, f"{round(board.gauge.display_soc_mpct / 1000):02x} 00 64 00"),
        (0x356, "81 16 7c 00 d6 00"),  # 57.61 V, 12.4 A and 21.4 °C
        (0x359, "00 00 00 00 01 50 4e"),
        (0x35C, "c0 00"),
        (0x35E, "50 59 4c 4f 4e 20 20 20"),
    ]


@pytest.mark.parametrize(
    ("fault", "alarm", "allowed"),
    [
        ({"cell_v": 4.27}, "OverVoltage", (1, 0)),
        ({"cell_v": 2.74}, "UnderVoltage", (0, 1)),
        ({"current_a": 110}, "DischargeOverCurrent", (0, 1)),
        ({"current_a": -55}, "ChargeOverCurrent", (1, 0)),
        ({"temperature_c": 62}, "OverTemperature", (0, 0)),
        ({"temperature_c": -22}, "UnderTemperature", (0, 0)),
        ({"temperature_c": -5, "current_a": -10}, "Warnings", (1, 0)),
        ({"temperature_c": 300}, "SystemError", (0, 0)),
    ],
)
def test_a_fault_stops_only_the_direction_that_offends(fault, alarm, allowed):
    board = new_board()
    board.cell_v[3] = fault.get("cell_v", 3.6)
    board.current_a, board.temperature_c = fault.get("current_a", 0), fault.get("temperature_c", 25)
    signals = heard(board.run(6))
    assert ([name for name in ALARMS if signals[name]], directions(signals)) == ([alarm], allowed)
    assert signals["Warnings"] in (0, 16)


@pytest.mark.parametrize(("half", "pct"), [(0, 49), (1, 50)])
def test_figures_are_rounded_to_the_nearest(half, pct):
    board = new_board().run(1)
    for output in ("display_soc_mpct", "capacity_mpct"):
        board.gauge.outputs[OUTPUTS.index(output)] = 49_499 + half
    board.link._sound.voltage_mv, board.link._sound.current_ma = 50_004 + half, 1051 - half
    board.link.stop(board.result)
    names = "StateOfCharge StateOfHealth Voltage Current"
    expected = [pct, pct, 50 + half / 100, -1.1 + half / 10]
    assert [heard(board)[name] for name in names.split()] == pytest.approx(expected)
    board.gauge.outputs[OUTPUTS.index("capacity_mpct")] = 104_000
    board.link.stop(board.result)
    assert heard(board)["StateOfHealth"] == 100


def test_a_brief_sensor_fault_is_no_system_error_in_a_cold_pack():
    board = new_board()
    board.temperature_c = -5
    board.run(2).is_failing = lambda: True
    assert (heard(board.run(2))["SystemError"], directions(heard(board))) == (0, (1, 0))


def test_a_hot_pack_at_over_voltage_tells_of_both_and_asks_for_nothing():
    board = new_board()
    board.temperature_c, board.cell_v[0] = 65, 4.27
    signals = heard(board.run(2))
    assert [name for name in ALARMS if signals[name]] == ["OverVoltage", "OverTemperature"]
    assert board.can.frames[-2].data == bytes(2)


def test_after_a_peak_the_discharge_resumes_in_30_s():
    board = new_board().run(2)
    board.cell_v[0] = 2.89
    assert directions(heard(board.run(1)))[0] == 0
    board.cell_v[0] = 3.6
    assert [directions(heard(board.run(seconds)))[0] for seconds in (28, 3)] == [0, 1]


def test_a_mismatch_is_a_warning_and_stops_neither():
    board = new_board().run(1)
    board.gauge._state.mismatch.is_raised = 1
    signals = heard(board.run(0.25))
    assert ([name for name in ALARMS if signals[name]], directions(signals)) == (
        ["Warnings"],
        (1, 1),
    )


def test_frames_go_each_second_and_at_once_when_a_switch_opens():
    board = new_board().run(3.25, 0.05)
    assert np.diff([frame.time_s for frame in board.can.frames][::6]) == pytest.approx(
        [1] * 3, abs=0.1
    )
    board.current_a = 500  # off the scale
    assert directions(heard(board.run(0.05, 0.05))) == (0, 1)


def test_a_dead_sensor_is_ridden_through_for_5_s_on_the_last_readings():
    board = new_board()
    board.current_a = 7
    before = heard(board.run(3))
    board.is_failing = lambda: True
    assert heard(board.run(4.75)) == before
    after = heard(board.run(0.25))
    assert (after["SystemError"], directions(after), after["Voltage"]) == (1, (0, 0), 57.6)
    assert after["ChargeVoltage"] == pytest.approx(57.5)


def test_it_is_silent_for_5_s_if_no_reading_has_come_and_then_stops_both():
    board = new_board()
    board.is_failing = lambda: True
    assert not board.run(4.75).can.frames
    signals = heard(board.run(1.25))
    assert [frame.identifier for frame in board.can.frames] == [0x351, 0x359, 0x35C, 0x35E] * 2
    assert (signals["SystemError"], directions(signals)) == (1, (0, 0))
    board.is_failing = lambda: False
    assert directions(heard(board.run(2))) == (1, 1)


def test_a_sofar_is_told_a_tenth_of_an_ampere_for_nothing():
    board = new_board('inverter = "sofar"').run(2)
    board.controller.drive(0, 0)
    board.link.stop(board.result)
    names = "ChargeCurrentLimit DischargeCurrentLimit ChargeEnable DischargeEnable"
    assert [heard(board)[name] for name in names.split()] == pytest.approx([0.1, 0.1, 0, 0])


@pytest.mark.parametrize(("temperature_c", "is_asked"), [(25, 1), (-5, 0)])
def test_an_empty_pack_asks_for_a_charge_if_it_may_take_one(temperature_c, is_asked):
    board = new_board()
    board.cell_v[:], board.temperature_c = 2.89, temperature_c
    signals = heard(board.run(2))
    assert (signals["ForceCharge1"], signals["ForceCharge2"]) == (is_asked,) * 2
    assert directions(signals) == (0, is_asked)


def test_figures_beyond_a_frame_are_held_at_its_ends():
    big = with_settings(CELL, {"max_discharge_a": 10})
    board = Board(CONFIG.replace("0.5", "0.01"), big, Pack(16, 1000))
    assert heard(board.run(1))["DischargeCurrentLimit"] == pytest.approx(3276.7)
    board.link._sound.current_ma = 3_300_000
    board.link.stop(board.result)
    assert heard(board)["Current"] == pytest.approx(-3276.8)


def told(control, dt_ms=1000, **changes):
    """One update, with a pack at rest at 95 % but for the changes."""
    values = {
        "may_charge": True, "may_discharge": True, "charge_limit_ma": 48_000, "flags": 0,
        "discharge_limit_ma": 90_000, "display_soc_mpct": 95_000, "is_full": 0, "balancing": 0,
        "voltage_mv": 53_000, "current_ma": 0, "lowest_cell_mv": 3300, "highest_cell_mv": 3320,
    }  # fmt: skip
    both = SimpleNamespace(**values | changes)
    control.update(dt_ms, both, both)
    return control


TOP = {"highest_cell_mv": 3525}


@pytest.mark.parametrize(
    "story",
    [
        [({"highest_cell_mv": 3524}, BULK), (TOP, ABSORPTION), (TOP | {"is_full": 1}, FLOAT)],
        [
            (TOP, ABSORPTION),
            (TOP | {"is_full": 1, "balancing": 1, "dt_ms": 7_199_000}, ABSORPTION),
            ({"dt_ms": 9_000_000, "is_full": 1}, ABSORPTION),  # a cloud
            (TOP | {"dt_ms": 999}, ABSORPTION),
            (TOP | {"dt_ms": 1}, FLOAT),
            ({"dt_ms": 604_799_000}, FLOAT),
            ({"dt_ms": 999}, FLOAT),
            ({"dt_ms": 1}, BULK),
        ],
        [
            (TOP, ABSORPTION),
            ({"display_soc_mpct": 90_000}, ABSORPTION),
            ({"display_soc_mpct": 89_999}, BULK),
            (TOP, ABSORPTION),
            (TOP | {"is_full": 1, "display_soc_mpct": 50_000}, FLOAT),
            (TOP | {"display_soc_mpct": 50_000}, FLOAT),
            ({"display_soc_mpct": 89_999}, BULK),
        ],
    ],
    ids=["by the current", "by the time", "by the charge used"],
)
def test_the_stages(story):
    control = ChargeControl(SETTINGS, PACK)
    for changes, stage in story:
        assert told(control, **changes).stage == stage
        assert control.voltage_mv == (54_400 if stage == FLOAT else 56_800) or stage == BULK


def test_the_current_tapers_with_the_highest_cell_and_rises_slowly():
    control = ChargeControl(SETTINGS, PACK)
    highest_mv = (3400, 3475, 3549, 3550, 3320, 3320)
    currents_ma = [told(control, highest_cell_mv=mv).current_ma for mv in highest_mv]
    assert currents_ma == [48_000, 24_000, 320, 100, 1600, 3100]
    odd = ChargeControl(SETTINGS, PACK | {"max_charge_a": 50.0})
    told(odd, highest_cell_mv=3556)
    told(odd, 1001, highest_cell_mv=3549)
    assert (odd.current_ma, odd.voltage_mv) == (333, 53_001)  # whole numbers, which a frame needs
    assert told(control, charge_limit_ma=50).current_ma == 50
    told(control, **TOP, is_full=1)
    assert told(control, 60_000, highest_cell_mv=3375).current_ma == 24_000  # in float


def test_a_cell_that_is_full_at_its_limit_is_held_20_mv_under_it():
    control = ChargeControl(SETTINGS | {"float_cell_v": 3.65}, PACK | {"full_cell_v": 3.65})
    assert told(control, highest_cell_mv=3630).voltage_mv == 16 * 3630
    told(control, highest_cell_mv=3630, is_full=1)
    assert (control.stage, control.voltage_mv, control.current_ma) == (FLOAT, 16 * 3630, 100)


def test_the_voltage_falls_if_the_charger_ignores_the_current():
    control = ChargeControl(SETTINGS, PACK)
    highest_mv = (3555, 3556, 3575, 3555, 3515, 3406, 3405)
    voltages_mv = [told(control, 4000, highest_cell_mv=mv).voltage_mv for mv in highest_mv]
    assert voltages_mv == [56_800, 52_999, 52_979, 52_979, 53_019, 53_168, 56_800]
    assert told(control, highest_cell_mv=4000, voltage_mv=40_100).voltage_mv == 40_000


def test_a_pack_that_may_not_be_charged_is_held_at_the_voltage_of_no_current():
    control = ChargeControl(SETTINGS, PACK)
    for changes, voltage_mv in [
        ({"dt_ms": 59_000}, 52_900),
        ({"current_ma": -500}, 52_900),
        ({"current_ma": -501}, 52_800),
        ({"current_ma": -501, "voltage_mv": 52_700}, 52_600),
        ({"current_ma": 501, "dt_ms": 59_999}, 52_600),
        ({"current_ma": 501, "dt_ms": 1}, 52_700),
        ({"current_ma": 501, "dt_ms": 59_999}, 52_700),
        ({"current_ma": 500, "dt_ms": 1}, 52_700),
        ({"voltage_mv": 51_000}, 51_100),
        ({"voltage_mv": 30_000}, 40_000),
    ]:
        told(control, may_charge=False, **changes)
        assert (control.voltage_mv, control.current_ma) == (voltage_mv, 0)
    assert told(control, highest_cell_mv=3500).voltage_mv == 56_800
    assert told(control, may_charge=False, voltage_mv=56_000).voltage_mv == 54_400


LOW = {"lowest_cell_mv": 2600, "display_soc_mpct": 0}


@pytest.mark.parametrize(
    "story",
    [
        [
            ({"lowest_cell_mv": 2601}, 90_000),
            ({"may_discharge": False}, 0),
            (LOW, 0),
            ({"dt_ms": 29_999, "display_soc_mpct": 10_000}, 0),
            ({"dt_ms": 1, "display_soc_mpct": 10_000}, 90_000),
            (LOW, 0),
            ({"dt_ms": 60_000, "display_soc_mpct": 9999}, 0),
            ({"flags": MISMATCH}, 0),
            ({}, 90_000),
        ],
        [
            (LOW, 0),
            ({"display_soc_mpct": 0, "current_ma": -2000, "dt_ms": 3_600_000}, 0),
            (LOW, 0),
            ({"display_soc_mpct": 0, "current_ma": 5000, "dt_ms": 3_600_000}, 0),
            ({"display_soc_mpct": 0, "current_ma": -3000, "dt_ms": 3_599_000}, 0),
            ({"display_soc_mpct": 0, "current_ma": -1, "dt_ms": 2_999_999}, 0),
            ({"display_soc_mpct": 0, "current_ma": -1, "dt_ms": 1}, 90_000),
        ],
    ],
    ids=["after a peak", "after 3 points of charge"],
)
def test_the_discharge_stops_short_of_the_cut_off_and_resumes(story):
    control = DischargeControl(SETTINGS, PACK)
    assert (control.current_ma, control.requests_charge) == (0, False)
    assert [told(control, **changes).current_ma for changes, _ in story] == [ma for _, ma in story]


def test_a_charge_is_asked_for_from_5_to_10_percent_or_when_stopped():
    control = DischargeControl(SETTINGS, PACK)
    for changes, is_asked in [
        ({"display_soc_mpct": 5000}, False),
        ({"display_soc_mpct": 4999, "flags": MISMATCH}, False),
        ({"display_soc_mpct": 4999}, True),
        ({"display_soc_mpct": 9999}, True),
        ({"display_soc_mpct": 10_000}, False),
        ({"lowest_cell_mv": 2600}, True),
    ]:
        assert told(control, **changes).requests_charge == is_asked
    for request_mpct in (0, 1):
        control = DischargeControl(SETTINGS | {"request_charge_mpct": request_mpct}, PACK)
        assert told(control, **LOW).requests_charge == request_mpct
