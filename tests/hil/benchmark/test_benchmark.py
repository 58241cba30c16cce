"""Instructions are counted, not timed, so these hold on any machine."""

import json
import runpy

import pytest

from hil.benchmark import benchmark
from hil.benchmark.loop import SENSORS, loop_cost
from hil.flash import Repl, flash
from hil.link import Link
from hil.targets import Target, emulate
from lookup_tables.cell_file import load_cell, shipped_cells
from lookup_tables.errors import InputError
from lookup_tables.tables import make_image
from tests.support.command import bms, refused
from tests.support.releases import released_bms


@pytest.mark.parametrize("name", shipped_cells())
def test_each_table_image_fits_its_budget(name):
    assert len(make_image(load_cell(name))) <= 4500


# The aim is 44,000 on each. The machine code alone is 26 to 31 kB: see docs/speed.md.
MOST_RAM_BYTES = {"cortex-m": 53_500, "cortex-m4": 52_500, "riscv": 56_000, "xtensa": 49_500}


@pytest.mark.parametrize("target", MOST_RAM_BYTES)
def test_the_firmware_fits_its_budget_beside_the_baselines(target):
    figures = json.loads(bms("benchmark", "--json", "--target", target).stdout)
    assert 5000 < figures["step_instructions"] <= 25_000
    assert figures["step_instructions"] < figures["worst_step_instructions"] <= 55_000
    assert figures["step_heap_bytes"] == figures["sample_heap_bytes"] == 0
    assert figures["core_bytes"] <= 36_000 < figures["ram_bytes"] <= MOST_RAM_BYTES[target]
    assert figures["added_cell_instructions"] > 0
    assert figures["step_instructions"] < figures["sample_instructions"] <= 200_000
    assert figures["ram_bytes"] < figures["sample_ram_bytes"] < figures["full_sample_ram_bytes"]
    assert target != "xtensa" or figures["full_sample_ram_bytes"] <= 90_000
    assert figures["float_step_instructions"] >= 4 * figures["step_instructions"]
    assert figures["float_step_heap_bytes"] > 0
    assert 100 < figures["textbook_c_step_instructions"] < figures["c_step_instructions"] < 25_000


@pytest.mark.cortex_m
@pytest.mark.parametrize("name", ["lg-hg2", "a123-26650"])  # the other largest tables
def test_other_cells_fit_it_too(name):
    figures = benchmark(Target.CORTEX_M, load_cell(name), has_baselines=False, has_loop=False)
    assert 5000 < figures["step_instructions"] <= 25_000
    assert figures["step_instructions"] < figures["worst_step_instructions"] <= 55_000
    assert figures["step_heap_bytes"] == 0
    assert figures["ram_bytes"] <= MOST_RAM_BYTES["cortex-m"]


@pytest.mark.cortex_m
def test_a_sample_takes_at_most_half_of_the_last_releases(tmp_path, panasonic):
    (tmp_path / "board.toml").write_text(SENSORS.format(shunt_mohm=2).replace("saving", "# saving"))
    flags = "--cell", "panasonic-18650pf", "--config", tmp_path / "board.toml", "--arch", "armv6m"
    costs = []
    for name, run in {"old": released_bms("1380391", tmp_path), "new": bms}.items():
        folder = tmp_path / name
        run("export", *flags, "--format", "micropython", "-o", folder)
        config = runpy.run_path(folder / "bms_config.py")["CONFIG"]
        with emulate(Target.CORTEX_M) as port, Repl(port) as repl:
            for path in folder.rglob("*.*py"):
                repl.write(path.relative_to(folder).as_posix(), path.read_bytes())
            costs.append(loop_cost(repl, panasonic, config))
    old, new = costs
    print(old, new)
    assert new.sample_us <= old.sample_us / 2
    assert new.sample_heap_bytes == 0 < old.sample_heap_bytes


def test_a_board_on_a_port_is_timed_and_left_as_it_was(panasonic, a123):
    with emulate() as port:
        flash(port, make_image(panasonic))
        with pytest.raises(InputError, match="does not hold these tables"):
            benchmark(port, a123)
        figures = benchmark(port, panasonic)
        with Link(port) as link:
            assert link.hello().platform.startswith("micropython")
        with Repl(port) as repl:
            assert "probe" not in repl.run("import os; print(os.listdir())")
    assert figures["step_instructions"] is None
    assert isinstance(figures["step_us"], float)


def test_cpython_is_refused():
    assert "needs MicroPython" in refused("benchmark", "--target", "cpython")
