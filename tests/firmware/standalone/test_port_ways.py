"""The ways of each MicroPython port that could do harm, on an emulated board."""

import re
from contextlib import ExitStack

import pytest
import serial

from bms_core import SENSOR_FAULT
from hil.flash import Repl, flash, read_config
from hil.plant.wiring import Wiring
from hil.targets import Emulator
from lookup_tables.errors import InputError, InputWarning
from lookup_tables.tables import make_image
from tests.support.boards import ADC, BOTH_OPEN, CELL, PICO, heard, steady, troubles_of, with_ina

MQTT = '[wifi]\nssid = "a"\n[mqtt]\nhost = "127.0.0.1"\nname = "a"\n'
SLEEPER = """import machine, os
from firmware.standalone.bms import Bms
def generation(name):
    return open(name, "rb").read()[12]
bms = Bms()
while True:
    result = {}
    writes = max(generation(name) for name in os.listdir() if "state" in name)
    print("said", result.discharged_mwh, writes)
    {}
"""
DEEP = SLEEPER.format("bms.wake(600_000)", "machine.deepsleep(600_000)")
LIGHT = SLEEPER.format("bms.light_sleep(600_000)", "")


@pytest.mark.parametrize(
    ("port", "main", "wakes_after_s", "seconds"),
    [("esp32", DEEP, 600, 1200), ("esp32", DEEP, 21, 126), ("rp2", LIGHT, 1, 1200)],
    ids=["deep", "deep, and cut short", "light, and cut short"],
)
def test_a_sleep_is_counted_for_as_long_as_it_was(bench_for, port, main, wakes_after_s, seconds):
    log = steady(seconds + 15)
    with (
        bench_for(with_ina("ina228"), log, main=main, port=port) as (board, wiring),
        serial.Serial(board.port, timeout=1) as wire,
    ):
        wiring.longest_sleep_s = wakes_after_s
        wiring.run_until()
        said = re.findall(rb"said (\d+) (\d+)", wire.read(100_000))
    mwh, writes = max((int(mwh), int(writes)) for mwh, writes in said)
    assert (mwh, writes) == (pytest.approx(seconds * log.voltage_v.mean() / 3.6, rel=0.05), 3)


def test_an_rp2_refuses_to_guess_the_length_of_a_deep_sleep(bench_for):
    with bench_for(PICO, steady(), main="pass") as (board, _), Repl(board.port) as repl:
        with pytest.raises(InputError, match="use light_sleep"):
            repl.run("from firmware.standalone.bms import Bms\nBms().wake(600_000)")
        assert not repl.exists("bms_state.a")


def test_an_adc_that_fails_is_a_sensor_fault_and_no_crash(bench_for):
    with bench_for(ADC, steady()) as (board, wiring):
        wiring.run_until(2)
        wiring.failing_pins = {27}
        assert heard(board, wiring, 9)[-1].outputs["flags"] == SENSOR_FAULT
        assert "the ADC cannot be read" in troubles_of(board).last_failure
        assert wiring.switches() == BOTH_OPEN
        wiring.failing_pins = set()
        assert heard(board, wiring, 14)[-1].outputs["flags"] == 0


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        (ADC + MQTT, {"port": "esp32"}, "pin 27 of .current. is on the ESP32's ADC2"),
        (PICO + MQTT, {"has_network": False}, "has no network"),
        (PICO + "[rides]\nsize_kb = 16", {"port": "stm32"}, "would wear out"),
    ],
    ids=["ADC2", "no network", "fragile flash"],
)
def test_what_a_board_cannot_do_is_refused_and_leaves_it_as_it_was(tmp_path, text, options, words):
    (tmp_path / "board.toml").write_text(text)
    config = read_config(tmp_path / "board.toml")
    with Emulator("micropython", answer=Wiring(config, steady(), **options).answer) as board:
        with Repl(board.port) as repl:
            repl.write("main.py", b"print(1)")
        with pytest.raises(InputError, match=words):
            flash(board.port, make_image(CELL), config=config, force=True)
        with Repl(board.port) as repl:
            assert repl.run("import os; print(os.listdir())") == "['main.py']"


def test_an_stm32_is_told_how_seldom_it_will_save(bench_for):
    text = re.sub(r"(pin|sda|scl) = (\d+)", r'\1 = "PA\2"', PICO)
    with ExitStack() as stack:
        with pytest.warns(InputWarning, match="about once a day"):
            board, wiring = stack.enter_context(bench_for(text, steady(200, 4), port="stm32"))
        wiring.run_until()
        with Repl(board.port) as repl:  # which stops it, and so saves
            assert (repl.read("bms_state.a")[12], repl.exists("bms_state.b")) == (1, False)
