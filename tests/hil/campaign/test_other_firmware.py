"""Whole projects, and firmware behind adapters."""

import json
import shutil
import subprocess
from dataclasses import replace
from xml.etree import ElementTree

import pytest

from cellgauge.cli.campaigns import narrowed
from hil.campaign import Setup, load_campaign, run_campaign
from hil.estimator import load_estimator
from hil.estimator.adapters.program import port_to
from hil.estimator.c_build import program_of
from hil.targets import Target
from lookup_tables.logs import write_log
from tests.support.cells import modelled, town_driving
from tests.support.command import bms, refused
from tests.support.paths import FIXTURES

FIRMWARE = FIXTURES / "firmware"
ONE_CASE = "campaign", "protection", "--only", "inrush", "--estimator"
RIDE = "--cell", "panasonic-18650pf", "--pack", "4s", "ride.csv"
GLUE = {"cpp_bms": "cpp_bms/glue.cpp", "text/adapter.py": "", "can/adapter.py": ""}


@pytest.fixture
def folder(tmp_path, panasonic):
    shutil.copytree(FIRMWARE, tmp_path, dirs_exist_ok=True)
    for name in ("text", "can"):
        subprocess.run(["cc", "bms.c", "-o", "bms"], cwd=tmp_path / name, check=True)
    log = modelled(panasonic, town_driving(1500, 2))[0]
    write_log(tmp_path / "ride.csv", replace(log, voltage_v=4 * log.voltage_v))
    return tmp_path


@pytest.mark.slow
@pytest.mark.parametrize("name", GLUE)
def test_it_goes_through_protection_and_compare(name, folder):
    assert len((folder / (GLUE[name] or name)).read_text().splitlines()) <= 20
    said = bms("campaign", "protection", "--estimator", name, cwd=folder, timeout=600).stdout
    assert "52 passed" in said
    both = "--estimator", name, "--estimator", "counter-c"
    bms("compare", *both, *RIDE, cwd=folder)
    _, theirs, counter = json.loads((folder / "bms-compare/results.json").read_text())
    assert theirs["by_scenario"] == pytest.approx(counter["by_scenario"], abs=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("target", ["micropython", "cortex-m"])
@pytest.mark.parametrize("by_cmake", [False, True])
def test_a_project_builds_and_follows_a_change_of_its_define(target, by_cmake, folder):
    if by_cmake:
        (folder / "cpp_bms/estimator.toml").unlink()
    bms(*ONE_CASE, "cpp_bms", "--target", target, cwd=folder)
    build = folder / "cpp_bms" / ("CMakeLists.txt" if by_cmake else "estimator.toml")
    build.write_text(build.read_text().replace("TRIP_MS=1000", "TRIP_MS=10"))
    bms(*ONE_CASE, "cpp_bms", "--target", target, cwd=folder, status=1)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["text", "can"])
def test_an_adapter_takes_a_port(name, folder):
    adapter = "--adapter", f"{name}/adapter.py"
    score = "score", *RIDE
    with port_to(None, [str(folder / name / "bms")]) as port:
        (folder / name / "bms").unlink()  # so that only the port can answer
        bms(*ONE_CASE[:-1], *adapter, "--port", port, cwd=folder)
        assert "adapter.py / counter" in bms(*score, *adapter, "--port", port, cwd=folder).stdout


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("{cell_mv}", "{cells}", "cells"),
        ("<soc_pct>", "<state>", "'state' is not one of the outputs"),
        ("./bms", "./absent", "absent"),
    ],
)
def test_a_mistake_in_an_adapter_is_named(old, new, words, folder):
    adapter = folder / "text/adapter.py"
    adapter.write_text(adapter.read_text().replace(old, new))
    flags = *RIDE, "-o", "out", "--adapter", adapter
    assert words in refused("replay", *flags, cwd=folder)


def test_the_compiler_and_its_flags_come_from_the_environment(tmp_path, monkeypatch):
    (tmp_path / "my cc").write_text('#!/bin/sh\nexec cc -DFROM_CC "$@"\n')
    (tmp_path / "my cc").chmod(0o755)
    source = load_estimator("counter-c").source + "int both = FROM_CFLAGS + (FROM_CC);"
    (tmp_path / "bms.c").write_text(source)
    monkeypatch.setenv("CC", f"'{tmp_path}/my cc'")
    monkeypatch.setenv("CFLAGS", "-DFROM_CFLAGS=2")
    assert program_of(load_estimator(tmp_path / "bms.c"), Target.MICROPYTHON, b"").exists()


def test_what_it_printed_and_how_it_crashed_are_in_its_page_and_in_junit(tmp_path):
    (tmp_path / "bms.c").write_text("""
        #include <assert.h>
        #include <stdio.h>
        void estimator_start(const estimator_pack *pack) { puts("<b>booting ~</b>"); }
        int estimator_step(int dt_ms, int current_ma, int voltage_mv, int temperature_dc) {
            estimator_switches.may_discharge = estimator_switches.may_charge = 1;
            assert(current_ma < 9000);
            return 55000;
        }""")
    bms(*ONE_CASE, "bms.c", "--junit", "a.xml", cwd=tmp_path, status=1)
    case = ElementTree.parse(tmp_path / "a.xml").find("*/testcase")
    (page,) = [path.read_text() for path in tmp_path.glob("bms-campaign/cases/*.html")]
    assert "<b>booting ~</b>" in case.find("system-err").text
    assert "current_ma < 9000" in case.find("system-err").text
    assert "crashed" in case.find("failure").get("message")
    assert "&lt;b&gt;booting" in page
    assert "current_ma &lt; 9000" in page


def test_a_negative_sigma_is_refused(folder):
    source = load_estimator("counter-c").source.replace(
        "return ", "estimator_outputs.soc_sigma_mpct = -5; return "
    )
    (folder / "bms.c").write_text(source)
    flags = *RIDE, "-o", "out", "--estimator", "bms.c"
    assert "a sigma of -5" in refused("replay", *flags, cwd=folder)


@pytest.mark.slow
def test_a_campaign_behind_an_adapter_is_never_resumed_and_hashes_its_program(folder):
    adapter = folder / "text/adapter.py"
    adapter.write_text(adapter.read_text().replace("./bms", "../built"))
    shutil.copy(folder / "text/bms", folder / "built")
    setup = Setup(Target.MICROPYTHON, estimator=load_estimator(adapter))
    arguments = narrowed(load_campaign("protection"), ["inrush"]), setup, folder / "out", 1, None
    seen = []

    def interrupt(result, is_resumed):
        seen.append((result.hashes["estimator"], is_resumed))
        raise KeyboardInterrupt

    for added in (b"", b"", b"rebuilt"):
        (folder / "built").write_bytes((folder / "text/bms").read_bytes() + added)
        with pytest.raises(KeyboardInterrupt):
            run_campaign(*arguments, interrupt)
    assert seen[0] == seen[1] != seen[2]
    assert not any(is_resumed for _, is_resumed in seen)


def test_an_adapter_that_wants_more_cells_than_the_pack_has_says_so(folder):
    one_cell = "--cell", "panasonic-18650pf", "ride.csv", "-o", "out"
    said = bms("run", "--estimator", "can/adapter.py", *one_cell, cwd=folder, status=2)
    assert "--pack" in said.stdout + said.stderr
