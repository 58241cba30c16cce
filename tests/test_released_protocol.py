"""A host and a board of different releases still talk. The releases come from git's history."""

import io
import os
import subprocess
import sys
import tarfile
from pathlib import Path

import pytest

from hil.flash import flash
from hil.targets import emulate
from lookup_tables.cell_file import load_cell
from lookup_tables.logs import write_log
from lookup_tables.tables import make_image
from tests.support.cells import modelled, town_driving
from tests.support.command import bms, refused, table

pytestmark = pytest.mark.slow
CELL_PATH = Path(__file__).parent / "fixtures/v1/cell.json"


@pytest.fixture(params=["fbb534f", "1380391"])
def released_bms(request, tmp_path):
    command = ["git", "archive", request.param]
    archive = subprocess.run(
        command, cwd=Path(__file__).parents[1], capture_output=True, check=False
    )
    if archive.returncode:
        pytest.skip("this needs the whole git history")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as tar:
        tar.extractall(tmp_path / "release", filter="data")
    settings = {"PYTHONPATH": str(tmp_path / "release"), "XDG_CACHE_HOME": str(tmp_path / "cache")}

    def run(*words, check=True):
        command = [sys.executable, "-m", "hil.cli", *map(str, words)]
        subprocess.run(command, cwd=tmp_path, env=os.environ | settings, check=check)

    return run


@pytest.mark.parametrize("is_board_older", [False, True])
def test_a_drive_runs_across_releases(released_bms, tmp_path, is_board_older, request):
    cell = load_cell(CELL_PATH)
    log, soc_pct = modelled(cell, town_driving(300, cell.capacity_ah / 2))
    write_log(tmp_path / "drive.csv", log)
    with emulate() as port:
        board = "--cell", CELL_PATH, "--port", port
        if is_board_older:
            released_bms("flash", *board)
            said = bms("run", tmp_path / "drive.csv", *board, "-o", tmp_path / "out")
            assert "earlier release" in said.stderr
            assert "older" in refused("set", "--port", port, "--forget")
        else:
            # Release 0.1 runs only a board that holds its own tables. It then finds other rows.
            is_first = "fbb534f" in request.node.name
            released_bms("tables", "--cell", CELL_PATH, "-o", "tables.bin")
            flash(port, (tmp_path / "tables.bin").read_bytes() if is_first else make_image(cell))
            released_bms("run", "drive.csv", *board, "-o", "out", check=not is_first)
    assert table(tmp_path / "out/drive.csv")["soc_pct"] == pytest.approx(soc_pct, abs=0.5)
