"""CI runs this file alone under coverage, and it must reach every branch of the safety code."""

import io
import signal
import sys
import threading
import time
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from firmware import contactor
from hil.cycler import SafetyError, run_scheme
from hil.cycler.instruments import InstrumentError
from hil.cycler.safety import powered
from hil.cycler.simulated import SimulatedBench
from lookup_tables.errors import InputError
from tests.support.station import CELL, assert_is_safe, run, scheme_of

STATES = {
    "discharge": '{ kind = "current", c_rate = 1 }',
    "charge": '{ kind = "current", c_rate = -1 }',
    "power": '{ kind = "power", power_w = 9 }',
    "cccv": '{ kind = "cccv", c_rate = 1 }',
    "rest": '{ kind = "rest", for_s = 600 }',
    "pulses": '{ kind = "pulses", c_rates = [1, -1, 2], rest_s = 5 }',
    "profile": '{ kind = "profile", file = "profile.csv" }',
    "soak": '{ kind = "temperature", celsius = 10 }',
}
# A role, the start of a command to it, its reply from then on, and what the station must say.
FAULTS = {
    "silence": ("meter", "MEAS:VOLT", None, "no answer"),
    "garble": ("load", "MEAS:CURR", "1.2.3", "gave '1.2.3'"),
    "empty": ("source", "MEAS:CURR", "", "gave ''"),
    "overload": ("meter", "MEAS:TEMP", "9.9E37", "gave '9.9E37'"),
    "over-voltage": ("meter", "MEAS:VOLT", "4.26", "Cell 1 is at 4.260 V"),
    "under-voltage": ("meter", "MEAS:VOLT", "2.7", "Cell 1 is at 2.700 V"),
    "heat": ("meter", "MEAS:TEMP", "61", "61.0 °C"),
    "loose sensor": ("meter", "MEAS:TEMP", "45", "leapt"),
    "over-current": ("load", "MEAS:CURR", "15", "over 10 A|both the source and the load"),
    "open lead": ("load", "MEAS:VOLT", "0", "Check the leads"),
    "dead guard": ("contactor", "BEAT", "OPEN", "contactor has opened"),
}


def faulty(bench, role, command, reply, from_s=0):
    def answer(its_role, line):
        if its_role == role and line.startswith(command) and bench.now_s() >= from_s:
            return reply(line) if callable(reply) else reply
        return bench.answer(its_role, line)

    return answer


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_in_any_state_leaves_the_cell_open_circuit(tmp_path, fault):
    *what, message = FAULTS[fault]
    for state, step in STATES.items():
        bench = SimulatedBench(CELL)
        (tmp_path / state).mkdir()
        with pytest.raises((SafetyError, InstrumentError), match=message):
            run(tmp_path / state, step, bench, faulty(bench, *what, from_s=8))
        assert 8 <= bench.now_s() < 14  # at the very next sample
        assert_is_safe(bench)
        assert not any(it.is_on for it in bench.asked.values())


@pytest.mark.parametrize("state", STATES)
@pytest.mark.parametrize(
    ("upset", "raised"),
    [
        (lambda _: 1 / 0, ZeroDivisionError),
        (lambda _: signal.raise_signal(signal.SIGTERM), SystemExit),
        (lambda bench: bench.sleep(60), SafetyError),  # the host freezes
    ],
)
def test_a_bug_a_signal_or_a_freeze_in_any_state(tmp_path, state, upset, raised):
    bench, before = SimulatedBench(CELL), signal.getsignal(signal.SIGTERM)
    with pytest.raises(raised):
        run(
            tmp_path,
            STATES[state],
            bench,
            on_sample=lambda it: it.sample.time_s > 8 and upset(bench),
        )
    assert_is_safe(bench)
    assert abs(bench.cells.plants[0].soc_pct - 50) < 1.2  # 15 s more at most
    assert signal.getsignal(signal.SIGTERM) == before


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (("meter", "MEAS:VOLT", "-3.6"), "polarity is reversed"),
        (("meter", "MEAS:VOLT", "0.002"), "Check the sense leads"),
        (("meter", "MEAS:VOLT:DC? (@102)", "4.1"), "Balance them"),
        (("meter", "MEAS:TEMP", "-40"), "-40.0 °C"),
        (("load", "MEAS:VOLT", "-7.2", 1.9), "polarity"),
        (("load", "MEAS:VOLT", "7.2"), "welded"),
        (("contactor", "ARM", "OPEN"), "did not close"),
        (("source", "OUTP?", "1"), "did not turn off"),
        (("load", "INP?", "maybe"), "for its state"),
    ],
)
def test_nothing_is_turned_on_if_the_start_is_not_plausible(tmp_path, fault, message):
    bench = SimulatedBench(CELL, 2)
    with pytest.raises((SafetyError, InstrumentError), match=message):
        run(tmp_path, STATES["discharge"], bench, faulty(bench, *fault))
    assert_is_safe(bench)
    assert bench.cells.plants[0].soc_pct == 50


@pytest.mark.parametrize(
    ("state", "fault", "message"),
    [
        ("discharge", ("load", "INP ON", None, 0), "did not turn on"),
        ("discharge", ("source", "OUTP?", "ON", 2), "never be on together"),
        ("discharge", ("source", "MEAS:CURR", "1", 5), "both the source and the load"),
        ("discharge", ("load", "MEAS:CURR", "0.5", 5), "0.5 A flows, where 2 A was asked"),
        ("rest", ("load", "MEAS:CURR", "0.5", 5), "where 0 A was asked"),
        ("charge", ("source", "MEAS:CURR", "0", 5), "where -2 A was asked"),
        ("charge", ("meter", "MEAS:TEMP", "-1", 0), "for charging"),
        ("discharge", ("meter", "MEAS:VOLT", "3.6", 0), "repeats one reading"),
        ("discharge", ("meter", "MEAS:VOLT", "3.45", 100), "repeats one reading"),
        ("pulses", ("load", "MEAS:CURR", "8", 2.1), "8 A flows, where 2 A"),
        ("power", ("meter", "MEAS:TEMP", "25", 0), "temperature repeats one reading"),
        ("soak", ("thermostat", "OUTP ON", None, 0), "has not reached 10 °C"),
    ],
)
def test_an_instrument_that_misbehaves_is_noticed(tmp_path, state, fault, message):
    bench = SimulatedBench(CELL)
    with pytest.raises(SafetyError, match=message):
        run(tmp_path, STATES[state], bench, faulty(bench, *fault))
    assert_is_safe(bench)


def test_a_slow_sample_is_stale(tmp_path):
    bench = SimulatedBench(CELL)
    with pytest.raises(SafetyError, match="stale"):
        run(
            tmp_path,
            STATES["charge"],
            bench,
            faulty(bench, "meter", "MEAS:T", lambda _: bench.sleep(6) or "25", 5),
        )
    assert_is_safe(bench)


def test_a_cell_that_is_not_as_rated_is_stopped(tmp_path):
    bench = SimulatedBench(CELL, soc_pct=100)
    bench.station = replace(bench.station, ratings=replace(bench.station.ratings, capacity_ah=1))
    with pytest.raises(SafetyError, match=r"One step has moved 1\.5"):
        run(tmp_path, STATES["discharge"], bench)
    assert_is_safe(bench)


def test_a_charge_that_never_tapers_is_stopped(tmp_path, monkeypatch):
    monkeypatch.setattr("hil.cycler.runner._LONGEST_HOLD_S", 60)  # 12 h is slow to simulate
    bench = SimulatedBench(CELL, soc_pct=99)
    leak = faulty(bench, "source", "MEAS:CURR", "0.1", 100)
    with pytest.raises(SafetyError, match="does not end"):
        run(tmp_path, STATES["cccv"], bench, leak)
    assert_is_safe(bench)


def test_a_load_that_will_not_stop_is_cut_off_by_the_contactor_and_reported(tmp_path):
    bench = SimulatedBench(CELL)
    with pytest.raises(SafetyError, match="did not turn off") as raised:
        run(tmp_path, STATES["discharge"], bench, faulty(bench, "load", "INP OFF", None, 3))
    assert "Not confirmed off" in raised.value.__notes__[0]
    assert_is_safe(bench)


def test_a_welded_contactor_is_reported_even_after_a_good_run(tmp_path):
    bench = SimulatedBench(CELL)
    with pytest.raises(InputError, match="still closed"):
        run(tmp_path, STATES["rest"], bench, faulty(bench, "contactor", "OPEN", "CLOSED", 3))


def test_a_second_signal_does_not_cut_the_shutdown_short(tmp_path):
    bench = SimulatedBench(CELL)

    def answer(role, line):
        reply = bench.answer(role, line)
        if bench.now_s() > 5 and line in ("MEAS:CURR?", "INP OFF"):
            signal.raise_signal(signal.SIGTERM)
        return reply

    with pytest.raises(SystemExit):
        run(tmp_path, STATES["discharge"], bench, answer)
    assert_is_safe(bench)


def test_a_current_past_the_limits_is_refused_whoever_asks():
    bench, refusals = SimulatedBench(CELL), []
    opened = bench.opened()
    del opened.instruments["thermostat"]

    def ask():  # off the main thread, where signals cannot be caught
        with pytest.raises(SafetyError) as raised, powered(opened) as power:
            power.drive(-4.1, 4.2)
        refusals.append(str(raised.value))

    thread = threading.Thread(target=ask)
    thread.start()
    thread.join()
    assert refusals == ["-4.1 A was asked for, which is past the limits."]
    assert_is_safe(bench)


def test_no_cell_of_an_uneven_string_passes_its_limits(tmp_path):
    bench = SimulatedBench(CELL, 3)
    bench.cells.plants[0].soc_pct += 15
    bench.cells.refresh()
    rows = run(tmp_path, ",".join(STATES[it] for it in ("cccv", "discharge", "charge")), bench)
    assert rows["cell1_v"].max() == pytest.approx(4.2, abs=0.01)
    assert rows["cell3_v"].min() == pytest.approx(3.0, abs=0.003)
    assert_is_safe(bench)


def test_a_pulse_that_would_pass_the_cut_off_is_left_out(tmp_path):
    rows = run(
        tmp_path, '{ kind = "pulses", c_rates = [0.5, 5] }', SimulatedBench(CELL, soc_pct=10)
    )
    assert rows["current_a"].max() == pytest.approx(1, abs=0.01)
    assert rows["voltage_v"].min() > 3
    assert "step 3: Left out" in (tmp_path / "out/events.txt").read_text()


def test_a_high_resistance_is_forgotten_after_a_charge(tmp_path):
    cell = replace(CELL, r0_ohm=np.array([[0.2, 0.01]]))
    steps = '{ kind = "pulses", c_rates = [0.2] }, { kind = "cccv", c_rate = 1 },'
    steps += '{ kind = "current", c_rate = 4, for_s = 5 }'
    assert run(tmp_path, steps, SimulatedBench(cell, soc_pct=15))["current_a"][-1] > 7.9


def test_the_pause_between_load_and_source_is_logged_as_no_current(tmp_path):
    steps = (
        '{ kind = "current", c_rate = 3, for_s = 1 }, { kind = "current", c_rate = -1, for_s = 1 }'
    )
    bench = SimulatedBench(CELL)
    rows = run(tmp_path, f'{{ kind = "loop", times = 30, steps = [{steps}] }}', bench)
    bench.sleep(1)
    bench.cells.refresh()
    moved_ah = 0.02 * (50 - bench.cells.plants[0].soc_pct)
    assert rows["charge_ah"][-1] == pytest.approx(moved_ah, rel=0.01)


@pytest.mark.parametrize(("error_v", "held_v"), [(0.045, 4.2), (-0.035, 4.165)])
def test_a_source_that_is_a_little_off_neither_overcharges_nor_stalls(tmp_path, error_v, held_v):
    bench = SimulatedBench(CELL, soc_pct=85)

    def off(line):
        bench.answer("source", f"VOLT {float(line.split()[1]) + error_v}")

    rows = run(tmp_path, STATES["cccv"], bench, faulty(bench, "source", "VOLT", off))
    volts = rows["voltage_v"]
    assert (volts.max(), volts[-1]) == pytest.approx((held_v, held_v), abs=0.006)


def test_a_thermostat_that_dies_is_noted_and_so_is_a_stop(tmp_path):
    bench = SimulatedBench(CELL)

    def upset(status):
        if status.place.step == 1 and not status.place.step_s // 1:
            bench.answer("thermostat", "OUTP OFF")
        assert status.place.step_s < 6000, "a bug"

    with pytest.raises(AssertionError):
        run(tmp_path, STATES["soak"] + ',{ kind = "rest", for_s = 9000 }', bench, on_sample=upset)
    events = (tmp_path / "out/events.txt").read_text()
    assert events.index("far from 10 °C") < events.index("Stopped: a bug")


def test_a_resumed_test_soaks_again_and_a_finished_one_stays_off(tmp_path):
    bench = SimulatedBench(CELL)
    steps = STATES["soak"] + ',{ kind = "current", c_rate = 1, until_pct = 20 }'
    with pytest.raises(ZeroDivisionError):
        run(tmp_path, steps, bench, on_sample=lambda it: it.place.step_ah > 0.1 and 1 / 0)
    bench = SimulatedBench(CELL)
    rows = run(tmp_path, steps, bench)
    assert rows["charge_ah"][-1] == pytest.approx(0.4, abs=0.001)
    assert bench.cells.plants[0].soc_pct == pytest.approx(30, abs=0.1)
    assert np.all(rows["temperature_c"][rows["current_a"] > 1] < 13)
    bench = SimulatedBench(CELL)
    assert not run_scheme(
        scheme_of(tmp_path, bench.station, steps), bench.opened(), tmp_path / "out"
    )
    assert bench.now_s() == 0


def test_the_guard_opens_after_15_s_of_silence_and_stays_open():
    levels = []
    guard = contactor.Guard(levels.append)
    assert [guard.hear(it) for it in ("BEAT", "ARM", "BEAT")] == ["OPEN", "CLOSED", "CLOSED"]
    guard.wait(14_999)
    assert levels[-1] == 1
    guard.wait(1)
    assert (levels[-1], guard.hear("BEAT")) == (0, "OPEN")
    assert [guard.hear(it) for it in ("ARM", "BE\xffT")] == ["CLOSED", "OPEN"]


def test_the_guards_loop_drops_the_pin_when_its_line_goes(monkeypatch, capsys):
    levels, calls = [], []
    pin = type("Pin", (), {"OUT": 1, "__init__": lambda *_, **__: None, "value": levels.append})
    poller = SimpleNamespace(register=lambda *_: None, poll=lambda _: True)
    monkeypatch.setitem(sys.modules, "machine", SimpleNamespace(Pin=pin))
    monkeypatch.setattr(contactor, "select", SimpleNamespace(poll=lambda: poller, POLLIN=1))
    monkeypatch.setattr(sys, "stdin", SimpleNamespace(buffer=io.BytesIO(b"ARM\r\n")))
    for name in ("ticks_ms", "ticks_diff"):
        monkeypatch.setattr(time, name, lambda *_: 0, raising=False)
    contactor.serve(15, SimpleNamespace(feed=lambda: None, stand_down=lambda: calls.append(1)))
    assert (capsys.readouterr().out, levels, calls) == ("CLOSED\n", [0, 1, 0], [1])
