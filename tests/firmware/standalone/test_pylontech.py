"""What an inverter hears from the MCP2515's model, decoded by cantools with our DBC file."""

import cantools
import pytest

from hil.flash import Repl
from lookup_tables.pack import Pack
from lookup_tables.scaling import with_settings
from tests.support.boards import CELL, PICO, ROOT, heard, steady, troubles_of

DATABASE = cantools.database.load_file(ROOT / "docs" / "pylontech.dbc")
CAN = PICO + "[can]\nsck = 18\nmosi = 19\nmiso = 20\ncs = 21\ncrystal_mhz = 8\n"
ON_8S = {"cell": with_settings(CELL, {"full_v": 4.1}), "pack": Pack(8)}


def eight_in_series(current_a=1.26):
    log = steady(current_a=current_a)
    log.voltage_v[:] *= 8
    return log


def decoded(wiring):
    signals = {}
    for frame in list(wiring.can.frames)[-6:]:
        assert len(frame.data) == DATABASE.get_message_by_frame_id(frame.identifier).length
        signals |= DATABASE.decode_message(frame.identifier, frame.data)
    return signals


def limits(wiring):
    names = ("ChargeCurrentLimit", "DischargeCurrentLimit", "ChargeEnable", "DischargeEnable")
    return [decoded(wiring)[name] for name in names]


@pytest.mark.parametrize("crystal_mhz", [8, 12, 16, 20])
def test_the_frames_hold_the_gauges_values(bench_for, crystal_mhz):
    text = CAN.replace("mhz = 8", f"mhz = {crystal_mhz}")
    with bench_for(text, eight_in_series(), **ON_8S) as (board, wiring):
        said = heard(board, wiring, 10)[-1]
    signals, outputs = decoded(wiring), said.outputs
    assert [frame.identifier for frame in wiring.can.frames] == 10 * [
        0x351,
        0x355,
        0x356,
        0x359,
        0x35C,
        0x35E,
    ]
    assert signals.pop("Name").to_bytes(8, "little") == b"PYLON   "
    assert signals.pop("Letters").to_bytes(2, "little") == b"PN"
    assert {name: value for name, value in signals.items() if value} == {
        "ChargeVoltage": pytest.approx(32.8),
        "DischargeVoltage": pytest.approx(22.4),
        "ChargeCurrentLimit": pytest.approx(outputs["charge_limit_ma"] / 1000 - 0.05, abs=0.06),
        "DischargeCurrentLimit": pytest.approx(
            outputs["discharge_limit_ma"] / 1000 - 0.05, abs=0.06
        ),
        "StateOfCharge": round(outputs["display_soc_mpct"] / 1000),
        "StateOfHealth": 100,
        "Voltage": pytest.approx(said.readings[2] / 1000, abs=0.02),
        "Current": pytest.approx(-1.3),
        "Temperature": pytest.approx(25),
        "Modules": 1,
        "ChargeEnable": 1,
        "DischargeEnable": 1,
    }


def test_one_failed_read_changes_nothing_that_the_inverter_hears(bench_for):
    with bench_for(CAN, eight_in_series(), **ON_8S) as (_, wiring):
        wiring.run_until(5)
        wiring.can.frames.clear()
        wiring.is_chip_silent = True
        wiring.run_until(5.15)
        wiring.is_chip_silent = False
        wiring.run_until(10)
    heard_all = [DATABASE.decode_message(it.identifier, it.data) for it in wiring.can.frames]
    for name, least in (("DischargeCurrentLimit", 9), ("ChargeCurrentLimit", 3), ("Voltage", 28)):
        assert min(signals[name] for signals in heard_all if name in signals) > least
    assert not any(signals.get("SystemError") for signals in heard_all)


def test_a_silent_bus_is_reported_and_gets_no_stale_limits_and_a_stop_zeroes_them(bench_for):
    with bench_for(CAN, eight_in_series(), **ON_8S) as (board, wiring):
        wiring.run_until(5)
        wiring.can.is_acknowledged = False
        wiring.can.frames.clear()
        wiring.run_until(10)
        troubles = troubles_of(board)
        assert (troubles.late_samples, "acknowledges" in troubles.last_failure) == (0, True)
        wiring.can.is_acknowledged = True
        wiring.run_until(11)
        assert (len(wiring.can.frames), all(limits(wiring))) == (6, True)
        wiring.can.reset()
        with Repl(board.port):
            assert limits(wiring) == [0] * 4
