"""The stand-alone firmware on real MicroPython, wired to register-level sensors and the plant."""

import random
import runpy
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import serial

import firmware
from bms_core import (
    OVER_DISCHARGE_CURRENT,
    SENSOR_FAULT,
    UNDER_VOLTAGE,
)
from firmware.protocol import START
from firmware.standalone.interrupt import Interrupt
from hil.bench.runner import Runner
from hil.flash import Repl, flash
from hil.link import Link
from hil.plant import Conditions, Sensors, drive
from hil.plant.wiring import Wiring
from hil.replay import replay
from hil.targets import emulate
from hil.vehicle import load_vehicle
from lookup_tables.errors import InputError, InputWarning
from lookup_tables.pack import Pack
from lookup_tables.tables import make_image
from tests.support.boards import (
    ADC,
    BOTH_CLOSED,
    BOTH_OPEN,
    CELL,
    CHARGE_PIN,
    DISCHARGE_PIN,
    PICO,
    heard,
    steady,
    troubles_of,
)
from tests.support.cells import modelled, town_driving
from tests.support.command import refused


@pytest.mark.slow
def test_follows_the_plant_across_a_tick_wrap_and_a_power_cut(bench_for, a123):
    """On LFP, which gives a restart no way to find its SOC but the saved state."""
    pack = Pack(4)
    car = load_vehicle("leaf-30").sized_for(a123, pack)
    ride = drive(car, "wltc", a123, pack, Conditions(100, 20, sensors=Sensors(0, 0, 0, 0, 0)))
    with bench_for(PICO, ride.log, a123, pack, wrap_at_s=600) as (board, wiring):
        first = heard(board, wiring, 1700)[-1]
        assert first.saved_state == "none"
        assert first.outputs["soc_mpct"] / 1000 == pytest.approx(ride.soc_pct[1700], abs=1)
        board.power_off()
        wiring.cut_power()
        board.power_on()
        last = heard(board, wiring, 2200)[-1]
    assert last.saved_state == "restored"
    assert last.outputs["soc_mpct"] / 1000 == pytest.approx(ride.soc_pct[2200], abs=2.5)
    assert last.outputs["soc_sigma_mpct"] < 4000
    to_go_km = ride.log.speed_kmh[2200:].sum() / 3600
    assert last.outputs["range_m"] / 1000 == pytest.approx(to_go_km, rel=0.25)
    assert (wiring.watchdog_bites, wiring.levels[DISCHARGE_PIN]) == (0, 1)
    assert wiring.watchdog_due_ms > wiring.now_ms


def test_mpremote_reaches_the_repl_with_the_outputs_off(bench_for):
    with bench_for(PICO, steady()) as (board, wiring):
        wiring.run_until(5)
        command = [sys.executable, "-m", "mpremote", "connect", board.port, "eval", "6 * 7"]
        assert subprocess.check_output(command, text=True).strip() == "42"
        assert wiring.levels == {DISCHARGE_PIN: 0, CHARGE_PIN: 0}
        with Repl(board.port):
            pass
        wiring.run_until(30)
        assert (wiring.levels[DISCHARGE_PIN], wiring.watchdog_bites) == (1, 0)


@pytest.mark.parametrize(("chip", "address"), [("RP2040", 0x4005B000), ("RP2350", 0x400DB000)])
def test_ctrl_c_stops_a_picos_watchdog(monkeypatch, chip, address):
    machine = SimpleNamespace(WDT=lambda timeout: "running", mem32={})
    monkeypatch.setitem(sys.modules, "machine", machine)
    monkeypatch.setattr(
        sys.implementation, "_machine", f"Raspberry Pi Pico with {chip}", raising=False
    )
    watchdog = runpy.run_path(Path(firmware.__file__).parent / "standalone/watchdog.py")[
        "Watchdog"
    ](8000)
    watchdog.feed()
    watchdog.stand_down()
    assert machine.mem32 == {address: 1 << 30}


def test_a_campaign_leaves_it_alone(bench_for, tmp_path):
    with bench_for(PICO, steady()) as (board, wiring):
        wiring.run_until(5)
        assert "runs stand-alone" in refused(
            "campaign", "standard", "--port", board.port, "-o", tmp_path
        )
        assert heard(board, wiring, 10)[-1].saved_state == "none"  # so it never restarted


UART = "[uart]\nid = 0\ntx = 0\nrx = 1\n"


def test_it_can_be_watched_over_a_uart_but_not_driven(bench_for):
    with bench_for(PICO + UART, steady()) as (board, wiring):
        assert heard(board, wiring, 5, board.uart_port)[-1].readings[1] == 1000
        with Link(board.uart_port) as link, pytest.raises(InputError, match="runs stand-alone"):
            link.request(START, bytes(16))


def test_with_no_sensors_a_uart_carries_the_testbed(bench_for):
    log, _ = modelled(CELL, town_driving(100, 1))
    with bench_for(UART, log) as (board, _), Link(board.uart_port) as link:
        assert np.array_equal(Runner(link, CELL).play(log).outputs, replay(CELL, log).outputs)


def send(board, data):
    with serial.Serial(board.port) as wire:
        wire.write(data)
        wire.flush()


@pytest.mark.parametrize(
    "noise",
    [b"\x03", b"\r\x03", b"\x03\x03", random.Random(1).randbytes(3000) + b"\r\x03\r\x03\x03"],
    ids=["one", "after a return", "two", "a burst"],
)
def test_noise_on_an_idle_line_does_not_stop_the_protection(bench_for, noise):
    with bench_for(PICO, steady()) as (board, wiring):
        for time_s in (5, 10, 15):
            wiring.run_until(time_s)
            send(board, noise)
            time.sleep(0.15)
        assert heard(board, wiring, 20)[-1].may_discharge
        send(board, noise)
        with Repl(board.port) as repl:  # even straight after it
            assert repl.run("print(6 * 7)") == "42"


@pytest.mark.parametrize("keys", [b"\x03\x03\x03", b"\r\x03\x03", b"\xff\r\x03\r", b"\x03\x01" * 3])
def test_each_tools_way_of_asking_for_the_repl_is_heard(keys):
    interrupt = Interrupt()
    assert any([interrupt.is_asked_by(byte, 50) for byte in keys])  # noqa: C419


def test_a_megabyte_of_noise_never_asks_for_it():
    interrupt = Interrupt()
    assert not any(interrupt.is_asked_by(byte, 0) for byte in random.Random(0).randbytes(1 << 20))


def main_with(callback_body, sensors=""):
    return f"""import time
from machine import Pin
from firmware.standalone.bms import Bms, Saturated
bms = Bms({sensors})
def callback(result):
    {callback_body}
bms.on_result(callback)
bms.run()
"""


def overloaded_from(time_s):
    log = steady(60)
    log.current_a[time_s + 1 :] = 30
    log.voltage_v[time_s + 1 :] -= 29 * CELL.r0_ohm.mean()
    return log


@pytest.mark.parametrize("body", ["time.sleep(3)", "while True: time.sleep_ms(10)", "1 / 0"])
def test_a_slow_stuck_or_failing_callback_does_not_delay_the_protection(bench_for, body):
    with bench_for(PICO, overloaded_from(20), main=main_with(body)) as (board, wiring):
        wiring.run_until(20)
        assert wiring.switches() == BOTH_CLOSED
        wiring.run_until(21.9)
        assert (wiring.switches(), wiring.watchdog_bites) == ((False, True), 0)
        wiring.run_until(patience_s=None)
        troubles = troubles_of(board)
    assert (troubles.late_samples, troubles.longest_step_ms <= 150) == (0, True)
    assert troubles.last_failure.startswith("callback: ZeroDivisionError") == (body == "1 / 0")


def test_a_callback_that_no_timer_can_interrupt_is_counted_as_late(bench_for):
    """A microsecond sleep stands for a long call into C."""
    with bench_for(PICO, steady(), main=main_with("time.sleep_us(700_000)")) as (board, wiring):
        wiring.run_until(patience_s=None)
        while (troubles := troubles_of(board)).late_samples < 3:
            assert wiring.now_s < 99
    assert troubles.longest_step_ms == 700


def test_a_stuck_callback_does_not_keep_the_switches_closed_against_ctrl_c(bench_for):
    main = main_with("while True: time.sleep_ms(10)")
    with bench_for(PICO, steady(), main=main) as (board, wiring):
        wiring.run_until(5)
        send(board, b"\x03\x03\x03")
        wiring.run_until(8)
        assert wiring.switches() == BOTH_OPEN


OWN_SENSORS = """import time
from firmware.standalone.bms import Bms, Saturated
class Scripted:
    def __init__(self, usual, *changes): self.usual, self.changes = usual, dict(changes)
    def read(self):
        tens_of_s = time.ticks_diff(time.ticks_ms(), START_MS) // 10_000
        return self.changes.get(tens_of_s, lambda: self.usual)()
def beyond(): raise Saturated(25)
START_MS = time.ticks_ms()
Bms(
    current=Scripted(
        1.5, (1, lambda: 1 / 0), (3, lambda: float("nan")), (5, lambda: "a"), (7, beyond)
    ),
    voltage=Scripted(24 * 3.6),
    temperature=Scripted(12.3),
    speed=Scripted(5),
    cells=Scripted([3.6] * 24, (9, lambda: [3.6] * 23 + [2.5]), (11, lambda: [3.6])),
).run()
"""


@pytest.mark.slow
def test_any_object_with_a_read_method_is_a_sensor_and_any_failure_of_it_a_fault(bench_for):
    text = 'own_sensors = ["current", "voltage", "temperature"]\ndischarge_pin = 16\n'
    with bench_for(text, steady(200), pack=Pack(24), main=OWN_SENSORS) as (board, wiring):
        first = heard(board, wiring, 5)[-1]
        flags = [heard(board, wiring, time_s)[-1].outputs["flags"] for time_s in range(19, 130, 10)]
        assert (
            troubles_of(board).last_failure == "cells sensor: ValueError: 1 voltages for 24 cells"
        )
    assert first.readings == [100, 1500, 86_400, 123, 5000, 0, *[3600] * 24]
    assert [bits & 255 for bits in flags[1::2]] == [0] * 6
    faults = [
        *[SENSOR_FAULT] * 3,
        SENSOR_FAULT | OVER_DISCHARGE_CURRENT,
        UNDER_VOLTAGE,
        SENSOR_FAULT,
    ]
    assert [bits & 255 for bits in flags[::2]] == faults


def test_the_released_main_py_is_known_for_ours(bench_for):
    released = "# Written by bms flash.\nimport firmware\n\nfirmware.main()\n"
    with bench_for(PICO, steady(), main=released) as (board, wiring):
        assert heard(board, wiring, 5)[-1].may_discharge
        flash(board.port, make_image(CELL))


FAILING_TASK = """import asyncio
from firmware.standalone.bms import Bms
bms = Bms()
async def fail():
    for _ in range(30):
        await bms.next_result()
    1 / 0
async def main():
    await asyncio.gather(bms.run_async(), fail())
try:
    asyncio.run(main())
finally:
    bms.stop()
"""


def test_stop_opens_the_switches_when_another_task_has_ended_the_loop(bench_for):
    with bench_for(PICO, steady(), main=FAILING_TASK) as (_, wiring):
        wiring.run_until(2)
        assert wiring.switches() == BOTH_CLOSED
        wiring.run_until(patience_s=None)
        while wiring.switches() != BOTH_OPEN:
            assert wiring.now_s < 10


def test_a_wake_from_deep_sleep_never_closes_a_switch(bench_for, monkeypatch):
    levels = []
    monkeypatch.setattr(Wiring, "_on_drive", lambda _, pin, level: levels.append(level) or level)
    with (
        bench_for(ADC, steady(), main="pass", port="esp32") as (board, wiring),
        Repl(board.port) as repl,
    ):
        wiring.run_until(patience_s=None)
        code = "from firmware.standalone.bms import *\nprint(Bms().wake(60_000).soc_mpct > 0)"
        assert (repl.run(code), max(levels)) == ("True", 0)


def test_a_configuration_for_other_tables_is_refused(bench_for, a123):
    with bench_for(PICO, steady(), main="pass") as (board, _), Repl(board.port) as repl:
        repl.write("tables.bin", make_image(a123))
        with pytest.raises(InputError, match="made for other tables"):
            repl.run("from firmware.standalone.bms import Bms\nBms()")


def test_flashing_sets_aside_a_configuration_that_mip_installed():
    with emulate() as port:
        with Repl(port) as repl:
            repl.write("lib/bms_config.py", b"CONFIG = {'outputs': [16]}")
        with pytest.warns(InputWarning, match="is now lib/bms_config.py.bak"):
            flash(port, make_image(CELL))
