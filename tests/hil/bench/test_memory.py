"""Commands under a cap on their memory."""

import resource
from functools import partial

import numpy as np
import pytest

from lookup_tables.logs import Log, write_log
from tests.support.command import bms, refused

CELL = "--cell", "panasonic-18650pf", "-o", "out"


def resting(folder, rows, cap_gb):
    time_s = np.arange(rows, dtype=float)
    write_log(folder / "a.csv", Log("a", time_s, 0 * time_s, 0 * time_s + 3.7, 0 * time_s + 25))
    cap = partial(resource.setrlimit, resource.RLIMIT_AS, (cap_gb * 10**9,) * 2)
    return {"cwd": folder, "preexec_fn": cap}


def test_a_short_log_plays_under_2_gb(tmp_path):
    bms("run", *CELL, "a.csv", "--estimator", "counter-c", **resting(tmp_path, 200, 2))
    assert len((tmp_path / "out/a.csv").read_text().splitlines()) == 201


@pytest.mark.slow
def test_ten_million_rows_under_4_gb_are_refused_before_they_are_played(tmp_path):
    capped = resting(tmp_path, 10**7, 4)
    said = refused("run", *CELL, "a.csv", "--estimator", "counter-c", **capped)
    assert "10,000,000 rows at a board or an estimator needs about 5.0 GB" in said
