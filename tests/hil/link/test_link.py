"""A line that is never clean, and a board that does not stay up."""

import os
import signal
import subprocess
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
import pytest
import serial

from firmware import Codec
from firmware.protocol import HELLO, LONGEST_REPLY, LONGEST_REQUEST
from hil.bench.runner import CutShortError, Runner
from hil.faults import Fault, FaultyLine
from hil.flash import flash
from hil.link import Link
from hil.replay import replay
from hil.targets import Emulator
from lookup_tables.cell_file import save_cell
from lookup_tables.logs import write_log
from lookup_tables.tables import make_image
from tests.support.cells import modelled, plain_cell, town_driving
from tests.support.command import BMS, bms, table

CELL = plain_cell()
LOG = modelled(CELL, town_driving(2400, 2))[0]
EXPECTED = replay(CELL, LOG).outputs
TARGETS = ["micropython", "cpython", "cortex-m"]


@contextmanager
def flashed(target="micropython"):
    with Emulator(target) as board:
        flash(board.port, make_image(CELL))
        yield board


@pytest.mark.slow
@pytest.mark.parametrize("target", [target for target in TARGETS if target != "cortex-m"])
def test_5_percent_of_frames_damaged_each_way_changes_nothing(target):
    kinds = [f"{it}_frames" for it in ("lost", "repeated", "corrupted", "split")]
    faults = [Fault(it, {"share": 0.05}) for it in kinds] + [Fault("boot_noise", {"bytes": 5000})]
    line = FaultyLine(faults, seed=1)
    with flashed(target) as board, Link(board.port, tamper=line) as link:
        assert np.array_equal(Runner(link, CELL).play(LOG).outputs, EXPECTED)
    assert min(line.damage[f"{kind} {way}"] for kind in kinds for way in ("sent", "received")) >= 5
    assert link.retries > 30


@pytest.mark.parametrize("target", TARGETS)
def test_every_byte_value_and_the_usb_packet_sizes_cross_the_line(target):
    codec = Codec(LONGEST_REPLY, LONGEST_REQUEST)
    lengths = set()
    with flashed(target) as board, Link(board.port) as link:
        # Hello takes any payload, and answers only if the CRC over all of it holds.
        for payload in (
            bytes(range(128)),
            bytes(range(128, 256)),
            *(b"a" * it for it in [*range(50, 58)] * 8),
        ):
            assert link.request(HELLO, payload)
            lengths.add(codec.seal(HELLO, link._sequence, codec.put_bytes(payload)))
        for value in range(256):  # a reply repeats the sequence number
            link._sequence = 257 * value - 1
            assert link.hello()
    assert {63, 64, 65} <= lengths


@pytest.mark.parametrize("target", TARGETS)
def test_a_ctrl_c_made_by_noise_is_ignored_and_a_real_one_is_not(target):
    with flashed(target) as board:
        with Link(board.port) as link:
            link._wire.write(b"\x7e\x7d\x21\x03" + bytes(9) + b"\x7e")
            assert link.hello()
        with serial.Serial(board.port, timeout=20) as terminal:
            terminal.write(b"\x7e\x7d\x21half a frame\x03")
            assert terminal.read_until(b">>> ").endswith(b">>> ")


def test_a_port_that_is_unplugged_and_comes_back():
    line = FaultyLine([], seed=1)
    with flashed() as board, Link(board.port, tamper=line) as link:
        rows = []

        def pull_once(count):
            rows.append(count)
            if len(rows) == 100:
                line.unplug(0.5)

        assert np.array_equal(Runner(link, CELL).play(LOG, on_rows=pull_once).outputs, EXPECTED)
        assert link.retries


@pytest.mark.parametrize(
    ("comes_back", "message"), [(True, "has been reset"), (False, "no answer in 2 s")]
)
def test_a_board_that_dies_is_reported_with_the_rows_so_far(comes_back, message):
    with flashed() as board, Link(board.port, 2) as link:
        rows = []

        def cut_the_power(count):
            rows.append(count)
            if sum(rows) == 798:
                board.power_off()
                if comes_back:
                    board.power_on()

        with pytest.raises(CutShortError, match=f"{board.port}: .*{message}.* row 799") as caught:
            Runner(link, CELL).play(LOG, on_rows=cut_the_power)
    assert np.array_equal(caught.value.trace.outputs, EXPECTED[:798])


@pytest.mark.slow
def test_the_command_keeps_those_rows(tmp_path):
    save_cell(CELL, tmp_path / "cell.json")
    write_log(tmp_path / "a.csv", LOG)
    with flashed() as board:
        flags = ["--cell", "cell.json", "--port", board.port, "--timeout", "1", "--speed", "20"]
        command = [*BMS, "run", *flags, "a.csv", "-o", "out"]
        read_so_far = Path(f"/proc/{emulators_of(os.getpid())[0]}/io")
        before = int(read_so_far.read_text().split()[1])
        with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as run:
            while int(read_so_far.read_text().split()[1]) < before + 1000 and run.poll() is None:
                time.sleep(0.05)
            board.power_off()
            assert "The rows before it are in out/a.partial.csv" in run.stderr.read()
    assert run.returncode == 2
    assert [it.name for it in (tmp_path / "out").iterdir()] == ["a.partial.csv"]
    kept = table(tmp_path / "out/a.partial.csv")["soc_pct"]
    assert np.array_equal(kept, EXPECTED[: len(kept), 0] / 1000)


def test_pacing_waits_for_each_sample_and_counts_the_late_ones():
    with flashed() as board, Link(board.port) as link:
        slow, hasty = (Runner(link, CELL, speed=it) for it in (10, 1e9))
        begun_s = time.monotonic()
        assert np.array_equal(slow.play(LOG[:11]).outputs, EXPECTED[:11])
        assert time.monotonic() - begun_s >= 1
        hasty.play(LOG[:50])
    assert (len(slow.timing.latencies_s), hasty.timing.missed_deadlines) == (11, 50)


@pytest.mark.slow
def test_the_command_reports_latency_and_deadlines(tmp_path):
    write_log(tmp_path / "a.csv", LOG[:3])
    said = bms(
        "run", "--cell", "a123-26650", "--real-time", tmp_path / "a.csv", "-o", tmp_path / "o"
    )
    assert "latency" in said.stdout
    assert "missed deadlines" in said.stdout


def emulators_of(ancestor):
    found = []
    for task in Path(f"/proc/{ancestor}/task").glob("*/children"):
        for child in map(int, task.read_text().split()):
            is_board = b"board.py" in Path(f"/proc/{child}/cmdline").read_bytes()
            found += [child] if is_board else emulators_of(child)
    return found


def is_alive(pid):
    status = Path(f"/proc/{pid}/stat")
    return status.exists() and " Z " not in status.read_text()


@pytest.mark.parametrize(
    "command", [["emulate"], ["demo"], ["campaign", "standard", "--jobs", "2"]]
)
@pytest.mark.parametrize("by", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_no_emulator_outlives_its_command(tmp_path, command, by):
    (tmp_path / "temp").mkdir()
    options = {
        "cwd": tmp_path,
        "env": os.environ | {"TMPDIR": str(tmp_path / "temp")},
        "text": True,
    }
    # A shell's background job, which CI may be, hands down an ignored SIGINT.
    options["preexec_fn"] = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    with (
        subprocess.Popen([*BMS, *command], stderr=subprocess.PIPE, **options) as run,
        ExitStack() as stack,
    ):
        stack.callback(run.kill)
        emulators = []
        while not emulators:
            time.sleep(0.1)
            assert run.poll() is None
            try:
                emulators = emulators_of(run.pid)
            except (FileNotFoundError, ProcessLookupError):  # one ended as it was read
                continue
        run.send_signal(by)
        assert "Traceback" not in run.communicate(timeout=60)[1]
    for _ in range(100):
        time.sleep(0.1 * any(map(is_alive, emulators)))
    assert not any(map(is_alive, emulators))
    assert by == signal.SIGKILL or not list(tmp_path.glob("temp/cellgauge-board-*"))
