"""Whether a model fits logs that have no true SOC."""

import re
import shlex
from dataclasses import replace

import numpy as np
import pytest

from hil.score import score
from hil.score.check import check
from lookup_tables.cell_file import save_cell
from lookup_tables.errors import InputError, InputWarning
from lookup_tables.identify.datasheet.fit import from_datasheet
from lookup_tables.logs import Reading, read_log, write_log
from lookup_tables.pack import Pack
from tests.support.cells import held, modelled, plain_cell, town_driving
from tests.support.command import bms, refused
from tests.support.paths import ROOT

DRIVES = [
    ("nmc", 3.0, "lg_hg2/check/25degC*"),
    ("nmc", 3.0, "lg_hg2/check/10degC*"),
    ("nca", 2.9, "panasonic_18650pf/check/* 25degC_US06*"),
    ("nca", 2.9, "panasonic_18650pf/check/* 25degC_HWF*"),
]


def middle_of(log):
    share = log.counted_ah / log.counted_ah[-1]
    return log[np.argmax(share > 0.2) : np.argmax(share > 0.8)]


def subjects(found):
    return [fault.subject for fault in found.faults]


@pytest.mark.slow
@pytest.mark.parametrize(("chemistry", "label_ah", "pattern"), DRIVES)
def test_part_of_a_real_drive_tells_the_right_label_from_half_and_double(
    data, chemistry, label_ah, pattern
):
    log = middle_of(read_log(next(data.glob(pattern))))
    assert subjects(check(from_datasheet(chemistry, label_ah), [log])) == []
    for wrong_ah in (label_ah / 2, 2 * label_ah):
        found = check(from_datasheet(chemistry, wrong_ah), [log])
        assert subjects(found) == ["Capacity"]
        assert float(found.faults[0].mend["--capacity-ah"]) == pytest.approx(label_ah, rel=0.2)


@pytest.mark.slow
@pytest.mark.parametrize("season", ["spring", "summer"])
def test_a_home_store_passes_with_its_charger_named_and_a_wrong_set_up_does_not(data, season):
    log, cell = read_log(data / "home_store" / f"{season}.csv"), from_datasheet("lfp", 50)
    found = check(cell, [log], Pack(15))
    assert subjects(found) == []
    assert found.findings[-1].mend == {"--full-v": "3.49"}
    month = log[:80_000]
    for series in (14, 16):
        assert check(cell, [month], Pack(series)).faults[0].mend == {"--pack": "15s1p"}
    turned = replace(month, current_a=-month.current_a)
    assert subjects(check(cell, [turned], Pack(15))) == ["Sign of the current"]


def ride(series=13, seconds=2400):
    log = modelled(plain_cell(), town_driving(seconds, 2.0), 85)[0]
    return replace(log, voltage_v=series * log.voltage_v, speed_kmh=np.full(len(log), 18.0))


def test_a_short_log_is_not_said_to_fit():
    found = check(plain_cell(), [ride(1, 60)])
    assert not found.faults
    assert found.verdict.startswith("Nothing in these logs contradicts")
    assert check(plain_cell(), [ride(1)]).verdict == "The model fits these logs."


@pytest.mark.parametrize("rows", [2, 3, 500])
def test_a_pack_at_rest_shows_nothing_and_contradicts_nothing(rows):
    found = check(plain_cell(), [modelled(plain_cell(), np.zeros(rows), 60)[0]])
    assert not found.faults
    assert "does not show" in found.findings[0].words


def test_a_steady_load_of_the_wrong_sign_is_named():
    log = modelled(plain_cell(), held((1, 3000)), 90)[0][100:]
    assert subjects(check(plain_cell(), [log])) == []
    assert subjects(check(plain_cell(), [replace(log, current_a=-log.current_a)])) == [
        "Sign of the current"
    ]


@pytest.mark.parametrize(
    ("sign", "layout", "capacity_ah", "named"),
    [(-1, "13s", 2, "sign"), (1, "10s", 2, "cells in series"), (1, "13s", 4, "capacity")],
)
def test_the_printed_command_mends_the_fault(tmp_path, sign, layout, capacity_ah, named):
    log = ride()
    for name in ("a.csv", "<b>.csv"):
        write_log(tmp_path / "my rides" / name, replace(log, current_a=sign * log.current_a))
    save_cell(plain_cell(0.06 / capacity_ah, capacity_ah=capacity_ah), tmp_path / "cell.json")
    flags = ["check", "my rides", "--pack", layout, "-o", "out", "--cell"]
    lines = bms(*flags, "cell.json", status=1, cwd=tmp_path).stdout.splitlines()
    assert named in lines[0]
    page = (tmp_path / "out/check.html").read_text()
    assert re.search(r"<td>&lt;b&gt;</td><td>0.7</td>.*<td>12.0</td>", page)
    mended = bms(*shlex.split(lines[-1].removeprefix("To mend it: bms")), cwd=tmp_path)
    if named == "capacity":
        mended = bms(*flags, "out/mended.json", cwd=tmp_path)
    assert mended.stdout.startswith(("The model fits", "Nothing in these logs contradicts"))


def test_replay_writes_the_report_and_score_and_run_do_not_invent_a_truth(tmp_path):
    write_log(tmp_path / "ride.csv", ride(1))
    save_cell(plain_cell(), tmp_path / "cell.json")
    flags = "ride.csv", "--cell", "cell.json"
    assert "model fits" in bms("replay", *flags, "-o", "out", "--report", cwd=tmp_path).stdout
    assert (tmp_path / "out/check.html").exists()
    assert "not full" in refused("score", *flags, cwd=tmp_path)
    assert "true SOC is not known" in bms("run", *flags, "-o", "out", cwd=tmp_path).stdout


def test_a_full_cell_is_scored_though_it_starts_under_load():
    log = modelled(plain_cell(), held((4, 900)))[0]
    assert score(plain_cell(), log[5:]).figures["full"] < 3
    with pytest.raises(InputError, match="not full"):
        score(plain_cell(), log[500:])


@pytest.mark.parametrize("sign", [1, -1])
def test_a_wrong_sign_is_named_when_the_voltage_is_logged_after_the_current(sign, tmp_path):
    """As in Home Assistant's history, where no row has both a step of current and its response."""
    page = (ROOT / "docs/tutorials/home-battery.md").read_text()
    (tmp_path / "history.csv").write_text(page.split("```csv\n")[1].split("```")[0])
    with pytest.warns(InputWarning):
        log = read_log(tmp_path / "history.csv", Reading(sign="charge-positive"))
    found = check(
        from_datasheet("lfp", 100), [replace(log, current_a=sign * log.current_a)], Pack(16)
    )
    assert subjects(found) == ["Sign of the current"] * (sign < 0)


def test_a_label_just_outside_what_the_voltage_allows_is_said_to_pass():
    cell = plain_cell()
    log = modelled(cell, town_driving(3300, 2.0), 98)[0]
    exact, near = (
        check(replace(cell, capacity_ah=share * cell.capacity_ah), [log]) for share in (1, 1.25)
    )
    assert subjects(exact) == subjects(near) == []
    assert "near enough" not in exact.findings[0].words
    assert near.findings[0].words.endswith("That is near enough to pass.")
