"""Ports that are absent, busy, silent or cut, and boards that hold something else."""

import inspect
import os
import select
import sys
import termios
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest
import serial
import serial.tools.list_ports

import bms_core
from hil.bench.runner import Runner
from hil.flash import Engine, Repl, flash
from hil.flash.builds import Board, build
from hil.link import Link
from hil.replay import replay
from hil.targets import Emulator, emulate
from hil.targets.ports import pty_port
from lookup_tables.errors import InputError, InputWarning
from lookup_tables.logs import write_log
from lookup_tables.tables import make_image, table_hash
from tests.support.cells import modelled, plain_cell, town_driving
from tests.support.command import refused

CELL = plain_cell()
IMAGE = make_image(CELL)
LOG = modelled(CELL, town_driving(200, 2))[0]


@pytest.fixture(params=["flash", "run"])
def refusal_of(request, tmp_path):
    write_log(tmp_path / "a.csv", LOG)
    rest = [tmp_path / "a.csv", "-o", tmp_path / "out"] if request.param == "run" else []
    yield lambda port: refused(
        request.param, "--cell", "a123-26650", "--port", port, "--timeout", 1, *rest
    )
    assert not (tmp_path / "out").exists()


def test_an_absent_port(refusal_of, tmp_path):
    assert "ttyACM9: no such port" in refusal_of(tmp_path / "ttyACM9")


def test_a_file_that_is_no_port(refusal_of, tmp_path):
    assert "cannot open it as a serial port" in refusal_of(tmp_path / "a.csv")


def test_a_busy_port(refusal_of):
    with pty_port() as (port, _, _), serial.Serial(port, exclusive=True):
        assert f"{port}: the port is busy" in refusal_of(port)


def test_a_silent_port(refusal_of):
    with pty_port() as (port, _, _):
        assert f"{port}: no answer" in refusal_of(port)


def test_a_port_that_only_babbles(refusal_of):
    with pty_port() as (port, _, far_end):
        is_over = threading.Event()

        def babble():
            while not is_over.wait(0.005):
                if select.select([], [far_end], [], 0)[1]:
                    os.write(far_end, b"$GPGGA,0\r\n")

        os.set_blocking(far_end, False)
        babbler = threading.Thread(target=babble)
        babbler.start()
        try:
            assert f"{port}: no answer" in refusal_of(port)
        finally:
            is_over.set()
            babbler.join()


def test_a_cable_that_is_pulled():
    with emulate() as port:
        flash(port, IMAGE)
        link = Link(port, 1)
        runner = Runner(link, CELL)
    with link, pytest.raises(InputError, match="the link broke"):
        runner.play(LOG)


def test_corrupt_tables_on_the_board():
    with emulate() as port:
        flash(port, IMAGE)
        with Repl(port) as repl:
            repl.write("tables.bin", IMAGE[:99] + b"?" + IMAGE[100:])
        with Link(port) as link, pytest.raises(InputError, match="the table image is corrupt"):
            link.hello()


@pytest.mark.parametrize("target", ["micropython", "cpython", "cortex-m"])
def test_a_running_board_can_be_flashed_again(target, a123):
    with emulate(target) as port:
        flash(port, make_image(a123))
        flash(port, IMAGE)
        with Link(port) as link:
            identity = link.hello()
    assert identity.table_hash == table_hash(IMAGE)
    assert identity.platform.startswith("cpython" if target == "cpython" else "micropython")


def test_a_board_on_a_socket():
    with emulate("cpython", use_socket=True) as port:
        flash(port, IMAGE)
        with Link(port) as link:
            assert np.array_equal(Runner(link, CELL).play(LOG).outputs, replay(CELL, LOG).outputs)


def test_the_owners_main_is_never_lost():
    with emulate() as port:
        with Repl(port) as repl:
            repl.write("main.py", b"mine = 1\n")
        with pytest.raises(InputError, match=r"has its own main\.py"):
            flash(port, IMAGE)
        flash(port, IMAGE, keep_main=True)
        with pytest.warns(InputWarning, match=r"is now main\.py\.bak"):
            flash(port, IMAGE, force=True)
        with Repl(port) as repl:
            assert repl.read("main.py.bak") == b"mine = 1\n"


@pytest.mark.parametrize("share", [0.02, 0.3, 0.6, 0.9, 0.99])
def test_a_flash_that_lost_its_power_is_cured_by_another(share, monkeypatch):
    size = sum(map(len, build(Engine.NATIVE, Board(0xB06)).values())) + len(IMAGE)
    left, write = [round(share * size)], Repl.write

    def write_until_the_cut(repl, path, content):
        write(repl, path, content[: left[0]])
        left[0] -= len(content)
        if left[0] < 0:
            raise KeyboardInterrupt

    with Emulator("micropython") as board:
        flash(board.port, IMAGE, Engine.SOURCE)
        with monkeypatch.context() as patched:
            patched.setattr(Repl, "write", write_until_the_cut)
            with pytest.raises(KeyboardInterrupt):
                flash(board.port, IMAGE)
        board.power_off()
        board.power_on()
        flash(board.port, IMAGE)
        with Link(board.port) as link:
            assert np.array_equal(Runner(link, CELL).play(LOG).outputs, replay(CELL, LOG).outputs)


def test_a_change_of_engine_leaves_no_old_files():
    with emulate() as port:
        flash(port, IMAGE, Engine.SOURCE)
        flash(port, IMAGE, Engine.NATIVE)
        with Repl(port) as repl:
            assert repl.run("import os; print(os.listdir('bms_core'))") == "['__init__.mpy']"


@pytest.mark.parametrize(
    ("board", "engines"),
    [
        (Board(0x1306), "native bytecode source"),  # a Pico
        (Board(0x1F06), "native bytecode source"),  # a Pico 2
        (Board(0x2306), "native bytecode source"),  # a Cortex-M7
        (Board(0x2B06), "native bytecode source"),  # an ESP32
        (Board(0x2706), "bytecode source"),  # an ESP8266
        (Board(0x1206), "bytecode source"),  # an earlier kind of native code
        (Board(0x0306), "bytecode source"),
        (Board(0x1307), "source"),
        (Board(0), "source"),
    ],
)
def test_each_board_gets_only_what_it_can_load(board, engines):
    assert board.engines == engines.split()


def test_what_a_port_said_is_shown_as_text():
    with pty_port() as (port, _, far_end):
        talker = threading.Timer(0.3, os.write, (far_end, b"\x1b[31mwaiting for download\r\n"))
        talker.start()
        with pytest.raises(InputError, match=r"It said '\\x1b\[31mwaiting for download"):
            flash(port, IMAGE, timeout_s=1.5)


def test_a_board_that_is_deaf_at_first_is_flashed():
    """What comes while it starts is lost, as on an ESP32 that the opening of its port has reset."""
    with Emulator("micropython") as board:
        board.power_off()
        # The board dies with the thread that starts it, so that is this one.
        with ThreadPoolExecutor() as pool:
            flashing = pool.submit(flash, board.port, IMAGE)
            time.sleep(1)
            termios.tcflush(board._input, termios.TCIFLUSH)
            board.power_on()
            assert flashing.result().table_hash == table_hash(IMAGE)


class Esp32Lines:
    """A CP210x's lines as Windows moves them. RTS without DTR resets the board."""

    def __init__(self, *_, do_not_open=False, **__):
        vars(self).update(dtr=True, rts=True, is_open=False, resets=0)
        if not do_not_open:
            self.open()

    def __setattr__(self, name, value):
        vars(self)[name] = value
        vars(self)["resets"] += self.is_open and self.rts and not self.dtr

    def open(self):
        vars(self).update(is_open=True, resets=self.resets + (self.rts and self.dtr))

    def close(self):
        self.dtr = False
        self.rts = self.is_open = False


def test_opening_and_closing_a_port_does_not_reset_an_esp32_on_windows(monkeypatch):
    wires = []
    bridge = SimpleNamespace(device="COM7", vid=0x10C4)
    with monkeypatch.context() as patched:
        patched.setattr(
            serial,
            "serial_for_url",
            lambda *given, **named: wires.append(Esp32Lines(*given, **named)) or wires[-1],
        )
        patched.setattr(serial.tools.list_ports, "comports", lambda: [bridge])
        patched.setattr(sys, "platform", "win32")
        with Link("com7"):
            assert (wires[0].dtr, wires[0].rts) == (True, True)
    assert (wires[0].resets, wires[0].is_open) == (0, False)


def with_a_bad_native_module(monkeypatch, source):
    """As if the compiler had spoiled it."""

    def spoiled(engine, *given):
        files = build(Engine.BYTECODE, *given)
        if engine == Engine.NATIVE:
            del files["bms_core/__init__.mpy"]
            files["bms_core/__init__.py"] = (inspect.getsource(bms_core) + source).encode()
        return files

    monkeypatch.setattr("hil.flash.install.build", spoiled)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (
            "step = Gauge.step\nGauge.step = lambda g, a, b, *c: step(g, a, b + 1, *c)",
            "results differ",
        ),
        (
            "Gauge.step = lambda *_: bytearray(1 << 40)",
            r"too little memory for native.* kB of heap free",
        ),
    ],
    ids=["wrong", "too large"],
)
def test_a_form_that_fails_its_known_steps_gives_way_to_a_simpler_one(monkeypatch, source, message):
    with_a_bad_native_module(monkeypatch, source)
    with emulate() as port:
        with pytest.warns(InputWarning, match=message):
            assert flash(port, IMAGE).engine == Engine.BYTECODE
        with pytest.raises(InputError, match=message):
            flash(port, IMAGE, Engine.NATIVE)


@pytest.mark.slow
def test_a_form_that_crashes_the_board_gives_way_once_it_is_back(monkeypatch):
    with_a_bad_native_module(
        monkeypatch,
        "import uctypes\ndef crash(*_): uctypes.bytearray_at(8, 1)[0] = 0\nGauge.step = crash",
    )
    with Emulator("micropython") as board:
        reconnect = Repl.reconnect
        monkeypatch.setattr(Repl, "reconnect", lambda repl: (board.power_on(), reconnect(repl)))
        with pytest.warns(InputWarning, match="crashed when it ran native"):
            assert flash(board.port, IMAGE, timeout_s=2).engine == Engine.BYTECODE


@pytest.mark.parametrize("target", ["micropython", "cortex-m"])
def test_a_file_is_checked_on_the_board_with_or_without_hashlib(target):
    content = bytes(range(256)) * 3
    with emulate(target) as port, Repl(port) as repl:
        repl.write("a.bin", content)
        for other in (content[1:], content[:-1], content.replace(b"\x80", b"\x81", 1)):
            assert not repl._holds("a.bin", other)


def test_a_host_that_was_busy_for_longer_than_the_timeout_does_not_blame_the_board():
    with emulate() as port, Repl(port, timeout_s=2) as repl:
        time.sleep(2.1)
        assert repl.run("print(6 * 7)") == "42"
