"""`flash` knows beforehand whether the firmware will fit."""

import pytest

from hil.benchmark.loop import loop_config, loop_cost
from hil.flash import Engine, Repl, flash
from hil.flash.builds import build
from hil.flash.install import inspect_board
from hil.flash.ram import needed_bytes, survey_ram, why_it_will_not_fit
from hil.flash.repl import BoardMemoryError
from hil.flash.self_test import run_known_steps
from hil.targets import emulate
from lookup_tables.errors import InputError
from lookup_tables.tables import make_image

# An ESP32's system heaps, as its manual describes them, beside a small heap of MicroPython's own.
ESP32 = """
HEAP_DATA, HEAP_EXEC = 0, 1
wifi_bytes = 0
def idf_heap_info(kind):
    if kind == HEAP_EXEC:
        return [(90_000, {code}, {code}, 0)]
    return [(70_000, 0, 0, 0), (99_000, {data} - wifi_bytes, 0, 0)]
"""
NETWORK = """
import esp32
STA_IF = 0
class WLAN:
    def __init__(self, interface): pass
    def active(self, is_active): esp32.wifi_bytes = 30_000
"""


def leave_free(repl, free_bytes):
    ballast = f"import gc\ngc.collect()\nballast = bytearray(gc.mem_free() - {free_bytes})\n"
    repl.write("boot.py", ballast.encode())
    repl.reset()


@pytest.mark.parametrize(
    ("target", "engine"),
    [("cortex-m", "native"), ("riscv", "native"), ("xtensa", "native"), ("xtensa", "bytecode")],
)
def test_the_gauge_runs_in_what_it_is_said_to_need_and_not_in_two_thirds(target, engine, panasonic):
    image = make_image(panasonic)
    with emulate(target) as port:
        with Repl(port) as repl:
            needed = needed_bytes(Engine(engine), inspect_board(repl), image, {})
            leave_free(repl, needed + 3000)  # the survey itself takes a little
        assert flash(port, image, Engine(engine)).engine == engine
        with Repl(port) as repl:
            leave_free(repl, 2 * needed // 3)
            with pytest.raises(BoardMemoryError):
                run_known_steps(repl, image)
            repl.reset()
            before = repl.run("import os; print(os.listdir(), os.listdir('bms_core'))")
        figures = rf"{engine} needs {needed / 1000:.0f} kB, and the board has \d+ kB free"
        with pytest.raises(InputError, match=figures):
            flash(port, image, Engine(engine))
        with Repl(port) as repl:
            assert repl.run("import os; print(os.listdir(), os.listdir('bms_core'))") == before


@pytest.mark.parametrize("target", ["cortex-m", "xtensa"])
@pytest.mark.parametrize("has_outputs", [False, True])
def test_a_configuration_runs_in_what_it_is_said_to_need(target, has_outputs, panasonic):
    image = make_image(panasonic)
    config = loop_config(panasonic, image, has_outputs)
    with emulate(target) as port, Repl(port) as repl:
        board = inspect_board(repl)
        for path, content in (
            build(Engine.NATIVE, board, True, config) | {"tables.bin": image}
        ).items():
            repl.write(path, content)
        needed = needed_bytes(Engine.NATIVE, board, image, config)
        leave_free(repl, needed + 9000)  # for the benchmark's own code
        assert 0.7 * needed < loop_cost(repl, panasonic, config).ram_bytes < needed - 8000


@pytest.mark.parametrize("target", ["xtensa"])
@pytest.mark.parametrize(
    ("data", "code", "words"),
    [
        (105_000, 79_000, ""),  # the machine code does not count against the heap
        (80_000, 79_000, "and Wi-Fi 45 kB, and the board has 1"),
        (105_000, 20_000, "kB that can hold machine code, and the board's largest is 20 kB"),
    ],
)
def test_an_esp32s_wifi_and_its_memory_for_code_are_counted(target, data, code, words, panasonic):
    image = make_image(panasonic)
    config = loop_config(panasonic, image, has_outputs=True) | {"wifi": {}}
    with emulate(target) as port, Repl(port) as repl:
        repl.write("esp32.py", ESP32.format(data=data, code=code).encode())
        repl.write("network.py", NETWORK.encode())
        leave_free(repl, 45_000)
        ram = survey_ram(repl, config)
        why = why_it_will_not_fit(ram, Engine.NATIVE, inspect_board(repl), image, config)
    assert words in why
    assert bool(why) == bool(words)
