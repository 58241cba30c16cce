"""A host and a board of different releases still talk. The releases come from git's history."""

import pytest

from hil.flash import Repl, flash, read_config
from hil.plant.wiring import Wiring
from hil.targets import Emulator, emulate
from lookup_tables.cell_file import load_cell
from lookup_tables.logs import write_log
from lookup_tables.tables import make_image
from tests.support.boards import PICO_PATH, heard
from tests.support.cells import held, modelled, town_driving
from tests.support.command import bms, refused, table
from tests.support.paths import FIXTURES
from tests.support.releases import RELEASES, released_bms

pytestmark = pytest.mark.slow
CELL_PATH = FIXTURES / "v1/cell.json"


@pytest.mark.parametrize("commit", RELEASES)
@pytest.mark.parametrize("is_board_older", [False, True])
def test_a_drive_runs_across_releases(commit, tmp_path, is_board_older):
    old_bms, cell = released_bms(commit, tmp_path), load_cell(CELL_PATH)
    log, soc_pct = modelled(cell, town_driving(300, cell.capacity_ah / 2))
    write_log(tmp_path / "drive.csv", log)
    with emulate() as port:
        board = "--cell", CELL_PATH, "--port", port
        if is_board_older:
            old_bms("flash", *board)
            said = bms("run", tmp_path / "drive.csv", *board, "-o", tmp_path / "out")
            assert "earlier release" in said.stderr
            assert "older" in refused("set", "--port", port, "--forget")
        else:
            # Release 0.1 runs only a board that holds its own tables. It then finds other rows.
            is_first = commit == "fbb534f"
            old_bms("tables", "--cell", CELL_PATH, "-o", "tables.bin")
            flash(port, (tmp_path / "tables.bin").read_bytes() if is_first else make_image(cell))
            old_bms("run", "drive.csv", *board, "-o", "out", check=not is_first)
    assert table(tmp_path / "out/drive.csv")["soc_pct"] == pytest.approx(soc_pct, abs=0.5)


@pytest.mark.parametrize("commit", RELEASES)
def test_a_board_that_a_release_flashed_upgrades_with_its_state(commit, tmp_path):
    old_bms, cell = released_bms(commit, tmp_path), load_cell(CELL_PATH)
    log, soc_pct = modelled(cell, held((0, 20), (cell.capacity_ah / 2, 400)), 70)
    config = read_config(PICO_PATH)
    wiring = Wiring(config, log)
    with Emulator("micropython", answer=wiring.answer) as board:
        old_bms("flash", "--cell", CELL_PATH, "--config", PICO_PATH, "--port", board.port)
        wiring.run_until(300)
        assert flash(board.port, make_image(cell), config=config).engine == "native"
        upgraded = heard(board, wiring, 302)[-1]
        with Repl(board.port) as repl:
            assert repl.run("import os; print(os.listdir('bms_core'))") == "['__init__.mpy']"
    assert upgraded.saved_state == "restored"
    assert upgraded.outputs["soc_mpct"] / 1000 == pytest.approx(soc_pct[302], abs=1)
