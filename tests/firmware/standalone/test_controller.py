"""From a user's own sensors to the pins, and the CAN controller, in this process."""

from types import SimpleNamespace

import pytest

import bms_core
from firmware.standalone.channel import Saturated
from firmware.standalone.result import LastSound, Result
from lookup_tables.pack import Pack
from tests.support.boards import CELL
from tests.support.in_process import Board

# isort: split
# These need the `machine` module that `in_process` stands in for.
from firmware.standalone import analog, drivers
from firmware.standalone.sensors import Sensors

pytestmark = pytest.mark.safety
OWN = 'own_sensors = ["current", "voltage", "temperature"]\ndischarge_pin = 1\ncharge_pin = 2\n'


def sensor(values, name):
    def read():
        if isinstance(values[name], BaseException):
            raise values[name]
        return values[name]

    return SimpleNamespace(read=read)


def new_board(series=1, text=OWN, **more):
    values = {"current": 1.0, "voltage": 3.6 * series, "temperature": 25.0} | more
    board = Board(text, CELL, Pack(series), **{name: sensor(values, name) for name in values})
    return board, values


def test_the_pins_are_low_until_the_first_sample_and_follow_each_switch():
    board, values = new_board()
    assert (board.levels, board.controller.closed) == ({1: 0, 2: 0}, 0)
    assert (board.run(1).levels, board.controller.closed) == ({1: 1, 2: 1}, 3)
    values["temperature"] = 12
    board.run(1)
    values["temperature"] = -1
    assert (board.run(1).levels, board.controller.closed) == ({1: 1, 2: 0}, 1)
    assert (board.result.may_discharge, board.result.may_charge) == (True, False)


def test_it_starts_with_no_soc_saves_as_it_is_told_and_leaves_a_missing_pin_alone():
    board, _ = new_board(text=OWN.replace("charge_pin = 2", ""))
    assert (board.gauge.soc_mpct, board.controller.store.saving) == (50_000, "never")
    assert board.run(1).levels == {1: 1}


def test_each_cells_pin_bleeds_that_cell():
    board, _ = new_board(3, current=0.0, cells=[3.6, 3.6, 3.7])
    board.controller._pins += [None, *board.pins(7, 8)]
    assert board.run(20).levels == {1: 1, 2: 1, 7: 0, 8: 1}


@pytest.mark.parametrize(
    ("series", "name", "volts"),
    [(96, "cells", [3.6] * 94 + [2.7, 3.7]), (13, "cell_extremes", (2.7, 3.7))],
)
def test_a_pack_of_any_length_opens_for_its_lowest_cell(series, name, volts):
    board, values = new_board(series, **{name: volts})
    result = board.run(2).result
    assert (result.flags, result.lowest_cell_mv, result.highest_cell_mv) == (2, 2700, 3700)
    assert board.levels == {1: 0, 2: 1}
    values[name] = volts[1:]
    assert (board.run(1).result.lowest_cell_mv, result.flags) == (None, 2 | bms_core.SENSOR_FAULT)


def test_the_gauge_gets_every_reading():
    board, _ = new_board(current=0.0125, speed=5.5)
    reading = board.run(0.25).gauge._state.reading
    assert (reading.dt_ms, reading.current_ma, reading.speed_mm_s) == (250, 12, 5500)
    assert (reading.voltage_mv, reading.temperature_dc) == (3600, 250)
    assert board.gauge._state.sample.rate / 2**24 == pytest.approx(0.0125 / 2, rel=1e-3)


def test_two_trips_that_overlap_both_show():
    board, values = new_board()
    board.run(1)
    values["current"] = Saturated(3.0)
    board.run(0.25)
    values["current"] = Saturated(-3.0)
    assert (board.run(0.25).gauge.flags & 255, board.levels) == (4 | 8, {1: 0, 2: 0})


CAN = OWN + "[can]\ncs = 9\ncrystal_mhz = 8\n"


@pytest.mark.parametrize("crystal_mhz", [8, 12, 16, 20])
def test_the_can_controller_is_set_up_once_and_again_after_a_reset(crystal_mhz):
    board, _ = new_board(text=CAN.replace("= 8", f"= {crystal_mhz}"))
    assert board.levels[9] == 1
    board.run(2)
    assert (len(board.can.frames), board.can.resets) == (12, 2)  # one is its power coming on
    board.can.reset()
    assert (len(board.run(1).can.frames), board.can.resets, board.levels[9]) == (18, 4, 1)


def test_a_frame_that_nobody_takes_is_withdrawn_within_3_ms():
    board, _ = new_board(text=CAN)
    board.run(1).can.is_acknowledged = False
    before_s = board.now_s
    with pytest.raises(OSError, match=r"^nothing on the bus acknowledges$"):
        board.run(0.25)
    assert board.now_s - before_s - 0.25 == pytest.approx(0.0025)
    board.can.is_acknowledged = True
    assert len(board.run(1).can.frames) == 12


def test_a_missing_can_controller_is_named(monkeypatch):
    board, _ = new_board(text=CAN)
    monkeypatch.setattr(board.can, "exchange", lambda sent, _: bytes(len(sent)))
    with pytest.raises(OSError, match=r"^the MCP2515 does not answer$"):
        board.run(1)


@pytest.mark.parametrize(
    ("name", "value", "flag"),
    [
        ("voltage", 3.6, bms_core.OVER_VOLTAGE),
        ("cells", [3.6], bms_core.OVER_VOLTAGE),
        ("cell_extremes", [3.6, 3.6], bms_core.OVER_VOLTAGE),
        ("temperature", 25.0, 0),
    ],
)
def test_a_voltage_off_the_scale_is_too_high_and_any_other_reading_has_failed(name, value, flag):
    board, values = new_board(**{name: value})
    board.run(1)
    values[name] = Saturated(9.0)
    assert board.run(0.25).result.flags == flag | bms_core.SENSOR_FAULT
    assert board.troubles.last_failure == f"{name} sensor: Saturated: 9.0"
    assert not board.result.is_sound


@pytest.mark.parametrize(
    ("name", "attribute", "failed"),
    [
        ("current", "current_ma", None),
        ("voltage", "voltage_mv", None),
        ("temperature", "coldest_dc", None),
        ("speed", "speed_mm_s", 0),
        ("cells", "cell_mv", [0]),
    ],
)
@pytest.mark.parametrize("reading", [None, OSError("gone")])
def test_a_failed_reading_shows_as_that_and_only_an_error_is_counted(
    name, attribute, failed, reading
):
    board, values = new_board(current=1.0005, speed=2.0, cells=[3.6])
    assert getattr(board.run(1).result, attribute) not in (None, 0, [0])
    values[name] = reading
    assert getattr(board.run(0.25).result, attribute) == failed
    assert board.sensors.readings[5] == (0 if name == "current" else pytest.approx(500, abs=1))
    assert board.troubles.last_failure == (f"{name} sensor: OSError: gone" if reading else "")


def test_a_wrong_number_of_cells_is_named():
    board, _ = new_board(3, cells=[3.6, 3.6])
    assert board.run(0.25).result.cell_mv == [0, 0, 0]
    assert board.troubles.last_failure == "cells sensor: ValueError: 2 voltages for 3 cells"


@pytest.mark.parametrize(("series", "followed"), [(24, 24), (25, 0)])
def test_up_to_24_cells_are_followed_one_by_one(series, followed):
    assert len(new_board(series, cells=[3.6] * series)[0].run(0.25).result.cell_mv) == followed


def test_the_model_takes_the_mean_temperature_and_25_degrees_if_there_is_no_sensor():
    result = new_board(temperature=[10.0, 20.0, 45.0])[0].run(0.25).result
    assert (result.coldest_dc, result.temperature_dc, result.hottest_dc) == (100, 250, 450)
    values = {"current": 1.0, "voltage": 3.6}
    board = Board(OWN, CELL, Pack(), **{name: sensor(values, name) for name in values})
    result = board.run(0.25).result
    assert (result.coldest_dc, result.temperature_dc, result.hottest_dc) == (250, 250, 250)
    assert (result.lowest_cell_mv, result.highest_cell_mv, result.speed_mm_s) == (None, None, 0)


def test_a_current_that_stays_off_the_scale_is_believed_for_two_seconds_each_time():
    board, values = new_board()
    for _ in range(2):
        values["current"] = Saturated(0.0)
        assert board.run(2).result.current_ma == 0
        assert board.result.flags == bms_core.OVER_DISCHARGE_CURRENT
        assert board.run(0.001, 0.001).result.current_ma is None
        values["current"] = 1.0
        board.run(40)


def test_a_ctrl_c_in_a_sensor_stops_the_firmware_and_it_can_go_on():
    board, values = new_board()
    values["voltage"] = KeyboardInterrupt()
    with pytest.raises(KeyboardInterrupt):
        board.run(0.25)
    values["voltage"] = 3.6
    assert board.run(0.25).result.voltage_mv == 3600


def test_a_chip_that_is_silent_is_counted_and_a_bug_in_its_driver_is_not_hidden():
    board = Board('[bq]\nchip = "bq76952"\nshunt_mohm = 1\n', CELL, Pack(4)).run(2)
    assert board.sensors.start()
    board.is_failing = lambda: True
    assert not board.sensors.start()
    assert board.troubles.last_failure == "sensor chip: OSError: 5"
    board.troubles.last_failure = ""
    board.controller.sample(250)
    assert (board.troubles.last_failure, board.result.voltage_mv) == (
        "sensor chip: OSError: 5",
        None,
    )
    board.is_failing = lambda: 1 / 0
    with pytest.raises(ZeroDivisionError):
        board.controller.sample(250)


def test_analogue_inputs_get_their_points_before_they_are_read():
    board, values = new_board()
    board.sensors.oversampler = SimpleNamespace(top_up=lambda: values.update(current=2.0))
    assert board.run(0.25).result.current_ma == 2000


def test_the_totals_go_on_where_the_gauges_own_roll_over():
    gauge = SimpleNamespace(lifetime_kwh=lambda: (1234, 2345))
    gauge.charged_mwh, gauge.discharged_mwh = 234_999_999, 345_678_901
    result = Result(gauge, new_board()[0].sensors, None)
    assert (result.charged_wh, result.discharged_wh) == (1_234_999, 2_345_678)


def test_both_switches_read_as_open_before_the_first_sample_and_while_a_fault_lasts():
    board, _ = new_board(voltage=None)
    for _ in range(2):
        assert (board.result.may_discharge, board.result.may_charge) == (False, False)
        board.run(1)


def test_the_last_sound_readings_outlast_a_fault():
    board, values = new_board(3, current=0.0, voltage=10.9, temperature=0.0)
    sound = LastSound(3)
    assert set(vars(sound).values()) == {0, 3}
    sound.take(board.run(1).result)
    values["voltage"] = None
    sound.take(board.run(1).result)
    assert (sound.current_ma, sound.voltage_mv, sound.temperature_dc) == (0, 10_900, 0)
    assert (sound.lowest_cell_mv, sound.highest_cell_mv) == (3633, 3633)


def test_one_temperature_is_also_the_coldest_and_the_hottest():
    result = new_board(temperature=31.0)[0].run(0.25).result
    assert (result.coldest_dc, result.temperature_dc, result.hottest_dc) == (310, 310, 310)


def test_what_the_chip_has_tripped_on_is_kept_beside_a_reading_off_the_scale():
    board, _ = new_board(current=Saturated(3.0), voltage=Saturated(9.0))
    board.sensors.chip = SimpleNamespace(update=lambda _: None, flags=bms_core.OVER_TEMPERATURE)
    board.sensors.read(250)
    both = bms_core.OVER_DISCHARGE_CURRENT | bms_core.OVER_VOLTAGE
    assert board.sensors.flags == both | bms_core.OVER_TEMPERATURE


def test_an_analogue_input_is_oversampled_unless_the_users_own_sensor_replaces_it(monkeypatch):
    on_a_pin = SimpleNamespace(read=lambda: 0, gives_integers=True)
    monkeypatch.setattr(drivers, "_on_pins", lambda _: {"current": on_a_pin})
    monkeypatch.setattr(analog, "Oversampler", list)
    config, own = {"current": {}}, {"voltage": on_a_pin}
    assert Sensors(config, own, 1, None).oversampler == [on_a_pin]
    assert Sensors(config, own | {"current": on_a_pin}, 1, None).oversampler is None


def test_a_sensor_that_gives_integers_is_taken_as_it_is():
    values = {"current": 1.0, "voltage": 3.6}
    own = {name: sensor(values, name) for name in values}
    thermistor = SimpleNamespace(read=lambda: 310, gives_integers=True)
    assert Board(OWN, CELL, Pack(), temperature=thermistor, **own).run(1).result.hottest_dc == 310
