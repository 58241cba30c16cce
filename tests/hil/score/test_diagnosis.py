"""A mistake in wiring or set-up is named, and an honest log is never accused of one."""

import warnings
from dataclasses import replace

import numpy as np
import pytest

from bms_core import MISMATCH
from hil.replay import replay
from hil.score.diagnosis import flag_notes
from lookup_tables.cell_file import load_cell
from lookup_tables.chemistries import load_template
from lookup_tables.errors import InputWarning
from lookup_tables.logs import Reading, read_log, write_log
from lookup_tables.pack import Pack
from lookup_tables.scaling import like
from tests.support.cells import modelled, town_driving
from tests.support.command import bms


@pytest.fixture(scope="module")
def ride(panasonic):
    return modelled(panasonic, town_driving(5400, 1.5))[0]


@pytest.mark.parametrize(
    ("current_gain", "voltage_gain", "series", "cause"),
    [
        (-1, 1, 1, "the shunt is reversed"),
        (2, 1, 1, "Check the shunt's value"),
        (1, 13, 12, "such as 13s1p"),
        (1, 13, 1, "such as 13s1p"),
    ],
)
def test_the_likely_cause_is_named(panasonic, ride, current_gain, voltage_gain, series, cause):
    read = replace(
        ride, current_a=current_gain * ride.current_a, voltage_v=voltage_gain * ride.voltage_v
    )
    flags, why = flag_notes(replay(panasonic, read, Pack(series)), panasonic, Pack(series))
    assert "mismatch" in flags
    assert cause in why


@pytest.mark.slow
def test_a_run_with_a_forgotten_pack_fails_and_says_why(tmp_path, ride):
    write_log(tmp_path / "a.csv", replace(ride, voltage_v=13 * ride.voltage_v)[:900])
    flags = "--cell", "panasonic-18650pf", tmp_path / "a.csv", "-o", tmp_path / "out"
    assert "such as 13s1p" in bms("replay", *flags).stdout
    assert "sensor fault" in bms("run", *flags, status=1).stderr
    assert "such as 13s1p" in (tmp_path / "out/report.html").read_text()


@pytest.mark.parametrize(
    ("pattern", "fitted", "chemistry", "label_ah", "min_v", "layout"),
    [
        ("panasonic_18650pf/[acdo]*/*", "panasonic-18650pf", "nmc", 2.9, 2.5, "1s"),
        ("lg_hg2/[cd]*/*", "lg-hg2", "nca", 3.0, 2.8, "1s"),
        ("a123_26650/c*/*", "a123-26650", "lfp", 2.5, 2.0, "1s"),
        ("nissan_leaf/check/?C*", "nissan-leaf", "lmo", 33.1, 3.0, "1s"),
        ("spark_ev/*", "spark-ev", "nmc", 52, 2.5, "96s"),
        ("about_energy/nmc/*", None, "nmc", 12.5, 2.7, "1s"),
        ("about_energy/lfp/*", None, "lfp", 2.0, 2.0, "1s"),
        ("calce_cs2_35/*1_10*", None, "nmc", 1.1, 2.7, "1s"),
    ],
)
def test_no_honest_log_raises_a_mismatch(data, pattern, fitted, chemistry, label_ah, min_v, layout):
    cells = [like(load_template(chemistry), label_ah, limits={"min_v": min_v})]
    cells += [load_cell(fitted)] if fitted else []
    paths = sorted(data.glob(pattern))
    assert paths
    for path in paths:
        with warnings.catch_warnings(action="ignore", category=InputWarning):
            log = read_log(path, Reading())
        for cell in cells:
            assert not np.any(replay(cell, log, Pack.parse(layout))["flags"] & MISMATCH), path
