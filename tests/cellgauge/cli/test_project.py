"""The project file, which holds the flags that every command must agree on."""

import re
import subprocess
import sys

import numpy as np
import pytest

from cellgauge import InputError, Log, Pack, emulate, load_project, save_cell, write_log
from tests.support.command import bms, refused

PROJECT = """
cell = "cells/my cell.json"
pack = "4s2p"
full_v = 4.1
full_a = 0.1
max_discharge_a = 8
max_charge_a = 2
offset_a = 0.05
voltage_error_pct = 0.2
bleed_a = 0.03
wh_per_km = 9
on_dip = "derate"
"""
FLAGS = [
    word
    for key, value in re.findall(r'(\w+) = "?([^"\n]+)', PROJECT)
    for word in (f"--{key.replace('_', '-')}", value)
]


@pytest.fixture
def folder(tmp_path, panasonic):
    save_cell(panasonic, tmp_path / "cells/my cell.json")
    (tmp_path / "cellgauge.toml").write_text(PROJECT)
    ones = np.ones(30)
    write_log(tmp_path / "ride.csv", Log("ride", np.arange(30.0), ones, 15 * ones, 25 * ones))
    return tmp_path


def tables(cwd, *flags):
    said = bms("tables", "-o", "t.bin", *flags, cwd=cwd).stderr
    return (cwd / "t.bin").read_bytes(), said


def test_the_file_gives_the_tables_of_its_flags_and_says_so(folder):
    image, said = tables(folder)
    assert said.startswith("From cellgauge.toml: --cell 'cells/my cell.json' --pack 4s2p")
    assert tables(folder, "--project", "none", *FLAGS) == (image, "")


def test_a_flag_overrides_its_key_alone(folder):
    image, said = tables(folder, "--full-v", "4.2")
    assert "--full-v" not in said
    assert image == tables(folder, "--project", "none", *FLAGS, "--full-v", "4.2")[0]


def test_another_cell_under_the_files_limits_is_warned_of(folder):
    assert "they now apply to lg-hg2" in tables(folder, "--cell", "lg-hg2")[1]


def test_a_cells_path_is_from_the_files_own_folder(folder):
    project = load_project(folder / "cellgauge.toml")
    assert project.make_cell().charger.full_v == 4.1
    assert project.make_pack() == Pack(4, 2, 0.05, 0.03, 9, "derate", 0.2)


def test_a_board_that_is_flashed_from_it_runs_with_no_flags(folder):
    (folder / "test_mine.py").write_text(
        "def test_it(bms_bench): assert bms_bench.pack.series == 4"
    )
    with emulate() as port:
        bms("flash", "--port", port, cwd=folder)
        run = "run", "ride.csv", "--port", port, "-o", "out"
        assert "all equal the host's" in bms(*run, cwd=folder).stdout
        assert "--full-v 4.1" in bms(*run, "--full-v", "4.2", cwd=folder, status=2).stderr
        subprocess.run(
            [sys.executable, "-m", "pytest", "-pno:cacheprovider", "--bms-port", port],
            cwd=folder,
            check=True,
        )


def test_with_no_cell_anywhere_both_ways_are_named(tmp_path):
    assert "Give --cell, or use a cellgauge.toml" in refused("tables", "-o", "t.bin", cwd=tmp_path)
    assert "identify --like nmc" in refused("tables", "-o", "t.bin", "--cell", "nmc", cwd=tmp_path)


def test_a_file_that_is_named_must_exist(folder):
    assert "other.toml" in refused("tables", "-o", "t.bin", "--project", "other.toml", cwd=folder)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("ful_v = 4.1", "ful_v is not a known key. Did you mean full_v?"),
        ("full-v = 4.1", "Did you mean full_v?"),
        ('full_v = "4.1"', "full_v must be a number"),
        ("pack = 13", "pack must be text"),
        ('pack = "13x4"', "is not a pack"),
        ('on_dip = "halt"', "on_dip is 'halt'"),
        ("offset_a = -1", "offset_a is -1"),
        ("version = 2", "Upgrade cellgauge"),
        ("cell = ", "line 1"),
        ("pack = 13s4p", "Text needs quotes"),
    ],
)
def test_a_mistake_is_named_with_the_file(tmp_path, text, message):
    (tmp_path / "cellgauge.toml").write_text(text + "\n")
    with pytest.raises(InputError, match=rf"cellgauge\.toml.*{re.escape(message)}"):
        load_project(tmp_path / "cellgauge.toml")
