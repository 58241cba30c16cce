"""Other people's estimators and firmware on the testbed."""

import json
import re
import sys
from xml.etree import ElementTree

import numpy as np
import pytest

from cellgauge.cli.campaigns import narrowed
from hil.bench import open_bench
from hil.bench.runner import Runner
from hil.campaign import Setup, load_campaign, run_campaign
from hil.estimator import load_estimator
from hil.flash import flash
from hil.link import Link
from hil.targets import Emulator, Target, emulate
from lookup_tables.errors import InputError
from lookup_tables.logs import write_log
from lookup_tables.pack import Pack
from lookup_tables.tables import make_image
from tests.support.cells import modelled, town_driving
from tests.support.command import bms, refused, table

SHORT = """
[limits]
rmse = 3
within_3_sigma_pct = 99
[faults]
wrong-soc = { kind = "wrong_saved_soc", soc_pct = 40 }
cut = { kind = "power_cut", at_s = 100, for_s = 5 }
loose = { kind = "dropout", sensor = "voltage", from_s = 100, for_s = 20 }
[[matrix]]
name = "plain"
duration_s = 200
faults = ["none", "wrong-soc", "cut"]
[[matrix]]
name = "flag"
duration_s = 200
faults = ["loose"]
limits = { flags = ["sensor_fault"], rmse = 100 }
[[matrix]]
name = "loop"
duration_s = 30
closed_loop = ["limits"]
[[matrix]]
name = "lfp"
cell = "a123-26650"
start_soc_pct = 100
duration_s = 200
"""


@pytest.fixture
def short(tmp_path):
    (tmp_path / "short.toml").write_text(SHORT)
    return tmp_path / "short.toml"


@pytest.fixture
def ride(tmp_path, panasonic):
    log, soc_pct = modelled(panasonic, town_driving(900, 2), 100)
    write_log(tmp_path / "ride.csv", log)
    return tmp_path / "ride.csv", log, soc_pct


def statuses(folder):
    return [result["status"] for result in json.loads((folder / "results.json").read_text())]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["counter", "counter-c"])
def test_a_counter_fails_what_it_should_and_skips_what_it_lacks(short, tmp_path, name):
    assert len(load_estimator(name).source.splitlines()) == 8
    flags = "--estimator", name, "-o", tmp_path, "--junit", tmp_path / "junit.xml", "--jobs", 1
    said = bms("campaign", short, *flags, status=1).stdout
    assert statuses(tmp_path) == ["passed", "failed", "skipped", "skipped", "skipped", "passed"]
    for reason in ("needs soc_sigma_mpct", "needs a memory", "needs flags", "discharge_limit_ma"):
        assert reason in said
        assert reason in (tmp_path / "index.html").read_text()
    suite = ElementTree.parse(tmp_path / "junit.xml").find("testsuite")
    assert (suite.get("failures"), suite.get("skipped")) == ("1", "6")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["counter", "counter-c"])
def test_a_counter_goes_through_the_standard_campaign(tmp_path, name):
    only = ["--only", "0C/*-", "--only", "offset", "--only", "link"] * (name == "counter")
    said = bms("campaign", "standard", "--estimator", name, "-o", tmp_path, *only, status=1).stdout
    failed = {
        line.split()[1].rpartition("/")[2] for line in said.splitlines() if line[:6] == "failed"
    }
    assert {"offset", "wrong-soc", "reset+boot-noise"} <= failed
    assert said.count("passed link/") == 5


@pytest.mark.parametrize("target", ["micropython", "cpython", "cortex-m"])
def test_the_textbook_filter_agrees_in_both_languages_and_over_a_restart(ride, panasonic, target):
    _, log, true_pct = ride
    traces = []
    for name in ("textbook-ekf", "textbook-ekf-c"):
        with open_bench(Target(target), panasonic, estimator=load_estimator(name)) as bench:
            traces.append(bench.runner.play(log[:300], 80))
            memory, last_pct = bench.runner.memory(), traces[-1]["soc_pct"][-1]
            bench.runner.start(0, 0)
            bench.runner.restore(memory)
            woken = bench.runner.send(np.array([[0, 0, 3000, 250, 0, 0]]))
            assert woken[0, 0] / 1000 == pytest.approx(last_pct, abs=3)
    assert traces[0].columns == traces[1].columns == ["soc_pct", "soc_sigma_pct"]
    assert traces[0]["soc_pct"] == pytest.approx(traces[1]["soc_pct"], abs=0.02)
    assert last_pct == pytest.approx(true_pct[299], abs=3)


PYTHON = """class Estimator:
    def __init__(self, pack):
        self.steps = 0
    def step(self, dt_ms, current_ma, voltage_mv, temperature_dc):
        self.steps += 1
        if self.steps == 21:
            %s
        return 50_000
"""
C = """void estimator_start(const estimator_pack *pack) {}
int estimator_step(int dt_ms, int current_ma, int voltage_mv, int temperature_dc) {
    static volatile int steps;
    if (++steps == 21) {
        %s
    }
    return 50000;
}
"""


@pytest.mark.parametrize(
    ("name", "source", "said"),
    [
        ("a.py", PYTHON % "return (", r"a\.py, line 7: '\(' was never closed"),
        ("a.py", "x = 1", r"a\.py: it has no class Estimator"),
        ("a.py", "import numpy\n" + PYTHON % "pass", r"a\.py, line 1, at sample 1: ImportError"),
        ("a.py", PYTHON % "1 / 0", r"a\.py, line 7, at sample 21: ZeroDivisionError"),
        ("a.py", PYTHON % "raise SystemExit", r"a\.py, line 7, at sample 21: SystemExit"),
        ("a.py", PYTHON % "return None", r"a\.py, at sample 21: .*step gave None"),
        ("a.py", PYTHON % "return float('nan')", r"at sample 21: .*step gave nan"),
        ("a.py", PYTHON % "self.range_m = 'far'", r"at sample 21: .*range_m gave 'far'"),
        ("a.py", PYTHON % "while True: pass", r"a\.py .*at samples 17 to 24: it hung"),
        ("a.c", C % "retrun 1;", r"a\.c:5:\d+: error"),
        ("a.c", "int x;", "undefined reference to .estimator_st"),
        ("a.c", C % "return *(volatile int *)8;", r"a\.c, at sample 21: it crashed"),
        ("a.c", C % "return 7000000;", r"a\.c .*at sample 21: it gave an SOC of 7000000"),
        ('"q?.c', C % "for (;;) {}", r'"q\?\.c .*at samples 17 to 24: it hung'),
    ],
    ids=lambda value: value[-24:],
)
@pytest.mark.slow
def test_a_broken_estimator_fails_its_case_and_the_campaign_goes_on(
    short, tmp_path, name, source, said
):
    (tmp_path / name).write_text(source)
    setup = Setup(
        Target.MICROPYTHON, None, 3 if "hung" in said else 10, load_estimator(tmp_path / name)
    )
    campaign = narrowed(load_campaign(short), ["plain*none", *["lfp"] * ("hung" not in said)])
    for result in run_campaign(campaign, setup, tmp_path, jobs=1):
        assert result.status == "failed"
        assert re.search(said, result.reasons[0])
    assert ">Failed<" in (tmp_path / "index.html").read_text()


@pytest.mark.cortex_m
def test_a_hard_fault_on_the_cortex_m_is_named(tmp_path, ride, panasonic):
    (tmp_path / "a.c").write_text(C % "__builtin_trap();")
    with (
        open_bench(Target.CORTEX_M, panasonic, estimator=load_estimator(tmp_path / "a.c")) as bench,
        pytest.raises(InputError, match="at sample 21: it crashed, with a hard fault"),
    ):
        bench.play(ride[1])


@pytest.mark.cortex_m
def test_a_board_on_a_port_is_got_out_of_an_endless_loop(short, tmp_path, panasonic):
    (tmp_path / "a.py").write_text(PYTHON % "while self.steps: pass")
    with emulate("cortex-m") as port:
        flash(port, make_image(panasonic), estimator=load_estimator(tmp_path / "a.py"))
        campaign = narrowed(load_campaign(short), ["plain*none", "lfp"])
        results = run_campaign(campaign, Setup(port, None, 3), tmp_path)
    assert ["it hung" in result.reasons[0] for result in results] == [True, True]


@pytest.mark.slow
def test_replay_run_and_score_take_an_estimator(ride, tmp_path):
    path, _, true_pct = ride
    flags = path, "--cell", "panasonic-18650pf", "--estimator"
    bms("replay", *flags, "counter", "--soc", 100, "-o", tmp_path / "a")
    rows = table(tmp_path / "a/ride.csv")
    assert rows.dtype.names == ("time_s", "soc_pct")
    assert rows["soc_pct"] == pytest.approx(true_pct, abs=0.01)
    bms("run", *flags, "counter-c", "--soc", 100, "-o", tmp_path / "b")
    assert table(tmp_path / "b/ride.csv")["soc_pct"] == pytest.approx(rows["soc_pct"], abs=0.002)
    figures = json.loads(bms("score", *flags, "counter-c", "--json").stdout)["mean"]
    assert figures["offset"] > figures["full"]
    assert not {"sigma", "within_3_sigma_pct", "energy_pct", "voltage_mv"} & set(figures)
    assert "Leave out --carry" in refused(
        "replay", *flags, "counter-c", "--carry", "-o", tmp_path / "c"
    )
    assert "a .py or a .c" in refused("score", *flags, "mine.rs")


def test_a_flashed_estimator_takes_any_pack_and_the_gauge_can_come_back(ride, panasonic, a123):
    with emulate() as port:
        assert "serving counter.py" in bms("flash", "--port", port, "--estimator", "counter").stdout
        with Link(port) as link:
            drops = [
                np.ptp(Runner(link, a123, Pack(1, n)).play(ride[1])["soc_pct"]) for n in (1, 2)
            ]
        assert drops[0] == pytest.approx(2 * drops[1], abs=0.01)
        flash(port, make_image(panasonic))
        with Link(port) as link:
            assert not Runner(link, panasonic).is_foreign


# Written from docs/protocol.md alone. It ignores what it does not know, and sends 0 for the rest.
FOREIGN = """
import binascii, os, re, struct, sys
frame, soc, clock, answers = b"", 0.0, 0, int(sys.argv[1])
while answers:
    *whole, frame = (frame + os.read(0, 999)).split(b"~")
    for request in whole:
        request = re.sub(b"(?s)}(.)", lambda m: bytes([m[1][0] ^ 32]), request)
        if len(request) < 6 or binascii.crc_hqx(request, 0xFFFF) or request[1] > 3:
            continue
        reply = bytes([1, request[1] | 128]) + request[2:4]
        if request[1] == 1:
            reply += bytes(4) + b"2.1 my board"
        elif request[1] == 2:
            saved, _, _, clock = struct.unpack("<4i", request[4:-2])
            soc = saved if saved >= 0 else 95_000
        for now, ma, *_ in struct.iter_unpack("<6i", request[4:-2]) if request[1] == 3 else ():
            soc, clock = soc - ma * (now - clock & 0x3FFFFFFF) / 36 / 2950, now
            reply += struct.pack("<i", round(soc)) + bytes(80)
        reply += binascii.crc_hqx(reply, 0xFFFF).to_bytes(2, "big")
        reply = re.sub(b"[\\x01-\\x13}~]", lambda m: bytes([125, m[0][0] ^ 32]), reply)
        os.write(1, b"~%s~" % reply)
        answers -= 1
"""


def foreign_board(answers=-1):
    return Emulator(Target.CPYTHON, command=[sys.executable, "-c", FOREIGN, str(answers)])


@pytest.mark.slow
def test_foreign_firmware_needs_only_hello_start_and_samples(short, ride, tmp_path):
    with foreign_board() as board:
        said = bms("campaign", short, "--port", board.port, "-o", tmp_path, status=1).stdout
        bms(
            "run",
            ride[0],
            "--cell",
            "panasonic-18650pf",
            "--port",
            board.port,
            "-o",
            tmp_path / "r",
        )
    assert statuses(tmp_path) == ["passed", "failed", *["skipped"] * 4]
    assert "another cell or pack" in said
    assert table(tmp_path / "r/ride.csv").dtype.names == ("time_s", "soc_pct")


def test_the_overview_is_written_even_if_the_board_dies(short, tmp_path):
    with foreign_board(40) as board, pytest.raises(InputError, match="no longer answers"):
        run_campaign(load_campaign(short), Setup(board.port, None, 1), tmp_path)
    assert statuses(tmp_path) == ["passed", "failed", *["error"] * 4]


def test_compare_ranks_them_on_logs_and_goes_on_past_a_broken_one(ride, tmp_path):
    (tmp_path / "bad.c").write_text("nonsense")
    names = [f"--estimator={name}" for name in (tmp_path / "bad.c", "counter-c", "textbook-ekf-c")]
    done = bms("compare", ride[0], "--cell", "panasonic-18650pf", *names, "-o", tmp_path, status=1)
    ours, bad, counter, textbook = json.loads((tmp_path / "results.json").read_text())
    assert "bad.c:1" in bad["problem"] in done.stderr
    assert ours["by_scenario"]["boot"] < counter["by_scenario"]["boot"]
    assert (counter["within_3_sigma_pct"], textbook["within_3_sigma_pct"] > 0) == (None, True)
    assert f"{counter['by_scenario']['offset']:.2f}" in done.stdout
    assert "ride, offset" in (tmp_path / "index.html").read_text()


@pytest.mark.slow
@pytest.mark.cortex_m
def test_compare_counts_cases_and_instructions(short, tmp_path):
    flags = "--campaign", short, "--only", "plain", "--target", "cortex-m", "-o", tmp_path
    bms("compare", "--estimator", "counter-c", *flags)
    ours, counter = json.loads((tmp_path / "results.json").read_text())
    assert counter["cases"] == "1 / 1 / 1"
    assert 50 < counter["step_instructions"] < 2000 < ours["step_instructions"]
