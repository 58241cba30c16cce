"""Every target, and every form of the code, gives the very same rows."""

import numpy as np
import pytest

from bms_core import OUTPUTS, Gauge
from firmware import Codec
from firmware.protocol import LONGEST_REPLY, LONGEST_REQUEST, SAMPLES, START
from hil.bench.runner import Runner
from hil.flash import Engine, Repl, flash
from hil.link import Link
from hil.lowering import fast_core
from hil.lowering.micropython_source import MICROPYTHON_1_25
from hil.replay import replay
from hil.replay.samples import samples_of
from hil.targets import emulate, qemu
from lookup_tables.errors import InputError
from lookup_tables.logs import read_log, write_log
from lookup_tables.pack import Pack
from lookup_tables.tables import make_image
from tests.support.cells import modelled, town_driving
from tests.support.command import bms
from tests.support.extremes import TABLES, extreme_run, stepped

CHIPS = ["cortex-m", "cortex-m4", "riscv", "xtensa"]
FORMS = [
    ("cortex-m", "bytecode"),
    *((target, "native") for target in (*CHIPS, "micropython")),
    ("micropython", "bytecode"),
    ("micropython", "source"),
    ("cpython", "source"),
]


# The firmware as it is flashed, but with the heap locked while it takes samples.
LOCKED_MAIN = b"""
import firmware, micropython
class Locked(firmware.Server):
    def comply(self, kind, length):
        if kind in (3, 10, 15):
            micropython.heap_lock()
        sent = firmware.Server.comply(self, kind, length)
        if kind in (3, 10, 15):
            micropython.heap_unlock()
        return sent
firmware.interrupt_on(-1)
firmware.repl_line().serve(Locked(firmware.read_tables(), firmware.platform()))
"""


def flash_locked(port, image, target, engine):
    assert flash(port, image, Engine(engine)).engine == engine
    if target in CHIPS:
        with Repl(port) as repl:
            repl.write("main.py", LOCKED_MAIN)


def outputs_of(gauge, soc_mpct, rows):
    width = len(OUTPUTS) + len(rows[0]) - 6
    return [list(gauge.outputs[:width]) for _ in stepped(gauge, soc_mpct, rows)]


@pytest.mark.parametrize(("target", "engine"), FORMS)
@pytest.mark.slow
def test_a_whole_real_log_gives_identical_rows(data, a123, target, engine):
    log = read_log(data / "a123_26650/check/A004_DYN_P25_FSAE.mat")
    if (target, engine) == ("cortex-m", "bytecode"):  # which takes 100 times as long as native
        log = log[::5]
    with emulate(target) as port:
        flash_locked(port, make_image(a123), target, engine)
        with Link(port) as link:
            outputs = Runner(link, a123).play(log).outputs
    assert np.array_equal(outputs, replay(a123, log).outputs)
    assert np.ptp(outputs[:, 0]) > 80_000


@pytest.mark.slow
@pytest.mark.parametrize(("target", "engine"), FORMS)
def test_extreme_inputs_give_identical_rows(target, engine):
    with emulate(target) as port:
        for number, (cell, pack) in enumerate(TABLES.values()):
            image = make_image(cell, pack)
            if number:
                with Repl(port) as repl:
                    repl.write("tables.bin", image)
            else:
                flash_locked(port, image, target, engine)
            with Link(port) as link:
                runner = Runner(link, cell, pack)
                for seed in range(4):
                    soc_mpct, rows = extreme_run(cell, pack, seed, 100)
                    runner.start(None if soc_mpct < 0 else soc_mpct / 1000, len(rows[0]) - 6)
                    answers = runner.send(np.array(rows)).tolist()
                    assert answers == outputs_of(Gauge(image), soc_mpct, rows)


ASK_EVERYTHING = """
from bms_core import Gauge
gauge, woken = Gauge(image), Gauge(image)
for row in rows:
    gauge.step(*row)
woken.restore(gauge.memory())
woken.step(*rows[-1])
gauge.set_soc(40_000)
gauge.forget()
asked = woken.expected_charge_mah(2000), woken.run_time_s(9000), woken.range_at_speed_m(7000)
answers = repr((list(gauge.memory()), list(woken.outputs), asked, woken.lifetime_kwh()))
"""


@pytest.mark.parametrize("target", [*CHIPS, "micropython"])
def test_a_native_module_saves_restores_and_answers_as_the_source_does(target, panasonic):
    given = {"image": make_image(panasonic)}
    given["rows"] = samples_of(modelled(panasonic, town_driving(150, 2))[0]).rows.tolist()
    with emulate(target) as port:
        assert flash(port, given["image"], keep_main=True).engine == "native"
        with Repl(port) as repl:
            repl.run(f"image, rows = open('tables.bin', 'rb').read(), {given['rows']}")
            printed = repl.run(ASK_EVERYTHING + "print(answers)")
    exec(ASK_EVERYTHING, given)
    assert printed == given["answers"]


@pytest.mark.parametrize("name", TABLES)
def test_the_hosts_core_equals_the_plain_source(name):
    image = make_image(*TABLES[name])
    fast, plain = fast_core().Gauge(image), Gauge(image)
    for seed in range(10):
        run = extreme_run(*TABLES[name], seed, 200)
        assert outputs_of(fast, *run) == outputs_of(plain, *run)
        assert fast.expected_charge_mah(run[1][0][1]) == plain.expected_charge_mah(run[1][0][1])


@pytest.mark.slow
def test_replay_needs_no_compiler(tmp_path, panasonic):
    write_log(tmp_path / "a.csv", modelled(panasonic, town_driving(300, 2))[0])
    flags = ("replay", "--cell", "panasonic-18650pf", tmp_path / "a.csv", "-o")
    bms(*flags, tmp_path / "with")
    bms(*flags, tmp_path / "without", env={"PATH": "", "CELLGAUGE_CACHE": str(tmp_path / "cache")})
    assert (tmp_path / "with/a.csv").read_bytes() == (tmp_path / "without/a.csv").read_bytes()
    assert not list(tmp_path.glob("cache/*.so"))


UNDER_LOCK = """
import firmware, micropython
from array import array
server = firmware.load_server()
rows, start, frames = array("i", open("rows", "rb").read()), {start!r}, {frames!r}

def run(gauge):
    for byte in start:
        server.take(byte)
    sent = 0
    micropython.heap_lock()
    for step in range({steps}):
        at = 6 * step % len(rows)
        gauge.step(rows[at], rows[at + 1], rows[at + 2], rows[at + 3], rows[at + 4], rows[at + 5])
    for index in range(len(frames)):
        sent += server.take(frames[index])
    try:
        bytearray(1)
    except MemoryError:
        micropython.heap_unlock()
        print(sent, gauge.soc_mpct)

run(server.gauge)
"""


@pytest.mark.parametrize(
    ("target", "engine", "steps"),
    [*((target, "native", 10_000) for target in CHIPS), ("cortex-m", "bytecode", 250)],
)
def test_steps_and_sample_frames_allocate_nothing(target, engine, steps):
    cell, pack = TABLES["40 mAh"][0], Pack()
    rows = samples_of(modelled(cell, town_driving(99, 0.03))[0]).rows.tolist()
    rows += [row[:6] for row in extreme_run(cell, pack, 1, 150)[1]]
    codec = Codec(LONGEST_REPLY, LONGEST_REQUEST)

    def frame(kind, sequence, ints):
        payload = np.array(ints, "<i4").tobytes()
        return bytes(codec.wire[: codec.seal(kind, sequence, codec.put_bytes(payload))])

    stamped = [[1000 * index, *row[1:]] for index, row in enumerate(rows[:9])]
    frames = frame(SAMPLES, 2, stamped[:8]) + frame(SAMPLES, 3, stamped[8])
    script = UNDER_LOCK.format(start=frame(START, 1, [-1, 0, 0, 0]), frames=frames, steps=steps)
    with emulate(target) as port:
        flash(port, make_image(cell), Engine(engine), keep_main=True)
        with Repl(port) as repl:
            repl.write("rows", np.array(rows, "<i4").tobytes())
            sent, soc_mpct = map(int, repl.run(script, 200).split())
    assert sent > 9 * 4 * len(OUTPUTS)
    assert (
        soc_mpct
        == outputs_of(Gauge(make_image(cell)), -1, rows * (steps // len(rows)) + rows[:9])[-1][0]
    )


def test_missing_tools_are_named(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv("CELLGAUGE_CACHE", str(tmp_path))
    with pytest.raises(InputError, match=r"apt install .*gcc-arm-none-eabi.*qemu-system-arm"):
        qemu.CORTEX_M0.command()


def test_a_source_archive_with_another_hash_is_refused(monkeypatch, tmp_path):
    (tmp_path / "other.tar.xz").write_bytes(b"not it")
    monkeypatch.setenv("CELLGAUGE_MICROPYTHON_SOURCE", str(tmp_path / "other.tar.xz"))
    monkeypatch.setenv("CELLGAUGE_CACHE", str(tmp_path))
    with pytest.raises(InputError, match=r"other\.tar\.xz is not micropython_1\.25"):
        MICROPYTHON_1_25.unpacked().__enter__()


@pytest.mark.parametrize("target", CHIPS)
def test_a_target_is_a_sound_micropython(target):
    """Exceptions, the collector and floats each need code of ours on the Xtensa."""
    script = """
import gc, math, struct
def nest(depth):
    kept = [depth] * 9
    try:
        return nest(depth - 1) if depth else 1 // 0
    finally:
        gc.collect()
        assert kept == [depth] * 9 == [int(float(depth))] * 9
try:
    nest(12)
except ZeroDivisionError:
    print(round(1000 * math.log(2.5)), 3 ** 40 % 1001, struct.unpack('d', struct.pack('d', -0.75)))
"""
    with emulate(target) as port:
        with Repl(port) as repl:
            repl.write("main.py", b"while True: pass")  # which only a Ctrl-C can stop
        with Repl(port) as repl:
            assert repl.run(script) == f"916 {3**40 % 1001} (-0.75,)"
