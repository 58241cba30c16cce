"""A user's own requirements, baselines, and repeating what failed."""

import json
import shlex
from dataclasses import replace
from xml.etree import ElementTree

import pytest

from hil.campaign import Result, Setup, load_campaign, run_campaign
from hil.campaign.baseline import changes_since, summary_of
from hil.estimator import load_estimator
from hil.targets import Target
from lookup_tables.errors import InputError
from lookup_tables.logs import read_log
from tests.support.command import bms, refused

CHECKS = """
def stops_charging(played):
    is_late = (played.log.time_s > 6) & (played.truth.cell_v.max(axis=1) > 4.25)
    assert is_late.any() and not played["may_charge"][is_late].any(), "still closed"
def is_instant(played):
    return played.figures["trip_s"] == 0
def has_range(played):
    assert played["energy_wh"].min() > 0
"""
REQUIREMENTS = """
[defaults]
pack = "4s"
faults = ["high"]
trial = { load_share = -0.5, duration_s = 10 }
[faults]
high = { kind = "high_cell", over_v = 0.1, from_s = 2 }
[[matrix]]
name = "stops"
requirement = "SYS-<12>"
checks = ["checks.py:stops_charging"]
[[matrix]]
name = "instant"
expected_failure = "It has a delay."
checks = ["checks.py:is_instant"]
[[matrix]]
name = "energy"
checks = ["checks.py:has_range"]
"""
LIFE = """
[faults]
noise = { kind = "noise", sensor = "voltage", cell_v = 0.002 }
open = { kind = "dropout", sensor = "temperature", from_s = 40000, for_s = 600 }
gain = { kind = "gain", sensor = "current", share = 0.001 }
[[matrix]]
name = "life"
life = { duty = "commuting", days = 4, period_s = 60, faults = ["noise", "open", "gain"] }
limits = { absent_flags = ["sensor_fault"] }
"""


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "checks.py").write_text(CHECKS)
    (tmp_path / "mine.toml").write_text(REQUIREMENTS)
    return tmp_path


def results_in(folder):
    return {it["name"]: it for it in json.loads((folder / "results.json").read_text())}


def repeat(said, folder):
    command = said.partition("To repeat: ")[2].splitlines()[0]
    return bms(*shlex.split(command)[1:], cwd=folder, status=1).stdout


def test_checks_requirements_and_expected_failures_reach_junit(folder):
    mine = "campaign", "mine.toml", "--junit", "a.xml", "--estimator"
    said = bms(*mine, "simple-bms-c", cwd=folder).stdout
    assert "1 passed, 0 failed, 1 failed as expected, 1 skipped" in said
    stops, instant, energy = ElementTree.parse(folder / "a.xml").findall("*/testcase")
    assert stops.find("properties/property").attrib == {"name": "requirement", "value": "SYS-<12>"}
    assert "It has a delay" in instant.find("skipped").get("message")
    assert "gives no energy_wh" in energy.find("skipped").get("message")


@pytest.mark.slow
def test_a_failure_leaves_its_log_and_a_command_and_can_be_run_alone(folder):
    late = load_estimator("simple-bms-c").source.replace("SET_MS = 1000", "SET_MS = 600000")
    (folder / "my bms.c").write_text(late)
    mine = "campaign", "mine.toml", "--estimator", "my bms.c"
    said = bms(*mine, cwd=folder, status=1).stdout
    failure = "stops_charging failed at checks.py, line 4: still closed"
    assert failure in said
    result = results_in(folder / "bms-campaign")["stops/high"]
    assert read_log(folder / "bms-campaign" / result["log"]).cell_v.shape == (101, 4)
    assert result["seed"] == 0
    assert all(result["hashes"][part] for part in ("tables", "estimator"))
    assert failure in repeat(said, folder)
    assert results_in(folder / "bms-case")["stops/high"]["figures"] == result["figures"]
    assert "0 passed, 1 failed\n" in bms(*mine, "--failed", cwd=folder, status=1).stdout


def test_a_case_that_passes_though_it_should_not_fails(folder):
    (folder / "checks.py").write_text(CHECKS.replace("== 0", "< 9"))
    said = bms("campaign", "mine.toml", "--target", "host", cwd=folder, status=1).stdout
    assert "It passed, though it is expected to fail" in said


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("py:has_range", "py:absent", "checks.py does not have"),
        ("checks.py:has_range", "absent.py:f", "absent.py"),
        ("over_v = 0.1", "over_v = 0.1, cell = 5", "no such cell"),
        ("trial = {", "#", "only a trial can have"),
        ("duration_s = 10", "duration_s = 1e6, step_ms = 1", "2,000,000 samples"),
        ('name = "energy"', 'name = "energy"\nsweep = { share = [1] }', "no key of a fault"),
    ],
)
def test_a_mistake_in_the_file_is_named(old, new, words, folder):
    (folder / "mine.toml").write_text(REQUIREMENTS.replace(old, new))
    with pytest.raises(InputError, match=words):
        load_campaign(folder / "mine.toml")


def test_a_new_name_keeps_the_noise(folder):
    seeds = [case.seed for case in load_campaign(folder / "mine.toml").cases]
    (folder / "mine.toml").write_text(
        REQUIREMENTS.replace('"stops"', '"halts"')
        .replace('"high"', '"up"')
        .replace("high =", "up =")
    )
    assert [case.seed for case in load_campaign(folder / "mine.toml").cases] == seeds


@pytest.mark.parametrize("has_changed", [False, True])
def test_a_resumed_campaign_notices_a_changed_header(has_changed, folder):
    source = load_estimator("simple-bms-c").source.replace("SET_MS = 1000", "SET_MS = DELAY")
    (folder / "bms.c").write_text('#include "delay.h"\n' + source)
    (folder / "delay.h").write_text("#define DELAY 1000")
    setup = Setup(Target.MICROPYTHON, estimator=load_estimator(folder / "bms.c"))
    arguments = load_campaign(folder / "mine.toml"), setup, folder / "out", 1, None

    def interrupt(result, is_resumed):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run_campaign(*arguments, interrupt)
    (folder / "delay.h").write_text(f"#define DELAY {600_000 if has_changed else 1000}")
    seen = []
    run_campaign(*arguments, lambda result, is_resumed: seen.append((result.status, is_resumed)))
    assert seen[0] == (("failed", False) if has_changed else ("passed", True))


@pytest.mark.slow
def test_a_failed_life_is_shrunk(tmp_path):
    (tmp_path / "life.toml").write_text(LIFE)
    said = bms("campaign", "life.toml", "--target", "host", cwd=tmp_path, status=1).stdout
    assert "It also fails in 0.5 days with only open." in said
    assert "sensor_fault was raised" in repeat(said, tmp_path)
    (result,) = results_in(tmp_path / "bms-case").values()
    assert result["figures"]["days"] == pytest.approx(0.5, abs=0.01)


def test_a_baseline_tells_worse_from_better_and_from_as_bad():
    good = Result("a", "passed", [], {"rmse": 1.0, "work_pct": 90})
    bad = replace(good, status="failed", reasons=["No."])

    def kinds(old, new):
        return [kind for kind, cases in vars(changes_since([old], [new])).items() if cases]

    assert kinds(good, replace(good, figures={"rmse": 1.09, "work_pct": 85})) == []
    for figures in ({"rmse": 1.2, "work_pct": 90}, {"rmse": 1.0, "work_pct": 70}, {}):
        assert kinds(good, replace(good, figures=figures)) == ["worse"]
    assert kinds(good, bad) == kinds(good, replace(good, status="skipped")) == ["worse"]
    assert (kinds(bad, good), kinds(bad, bad)) == (["better"], ["still_failing"])
    assert kinds(good, replace(bad, name="new")) == ["worse", "not_run"]


def test_names_stay_text_in_the_summary():
    results = [Result("<b>|@all", "failed", ["[x](http://y)\n# z"])]
    row = summary_of("n", results, changes_since([], results)).splitlines()[-1]
    assert row.startswith("| \\<b\\>\\|@\u200ball | ")
    assert row.endswith("\\[x\\](http:\u200b//y) \\# z |")


def test_a_file_that_is_no_baseline_is_refused_before_the_run(folder):
    flags = "mine.toml", "--baseline", "checks.py"
    assert "not the results.json" in refused("campaign", *flags, cwd=folder)
    assert not (folder / "bms-campaign").exists()
