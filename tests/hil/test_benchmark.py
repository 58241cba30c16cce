"""Instructions are counted, not timed, so these hold on any machine."""

import json

import pytest

from hil.benchmark import benchmark
from hil.flash import Repl, flash
from hil.link import Link
from hil.lowering.bundle import bundle
from hil.lowering.thumb.functions import _BUSIEST
from hil.targets import Target, emulate
from lookup_tables.cell_file import load_cell, shipped_cells
from lookup_tables.errors import InputError
from lookup_tables.tables import make_image
from tests.support.command import bms, refused


@pytest.mark.parametrize("name", shipped_cells())
def test_each_table_image_fits_its_budget(name):
    assert len(make_image(load_cell(name))) <= 4500


@pytest.mark.cortex_m
@pytest.mark.parametrize("name", ["panasonic-18650pf", "lg-hg2", "a123-26650"])  # the largest
def test_the_gauge_fits_its_budget_on_a_cortex_m0(name):
    figures = benchmark(Target.CORTEX_M, load_cell(name), has_baselines=False)
    assert 5000 < figures["step_instructions"] <= 30_000
    assert figures["step_instructions"] < figures["worst_step_instructions"] <= 55_000
    assert figures["step_heap_bytes"] == 0
    assert figures["table_bytes"] <= 4500 < figures["ram_bytes"] <= 48 * 1024
    assert figures["added_cell_instructions"] > 0


@pytest.mark.cortex_m
def test_the_baselines_are_measured_in_the_same_run():
    figures = json.loads(bms("benchmark", "--json").stdout)
    assert figures["float_step_instructions"] >= 4 * figures["step_instructions"]
    assert figures["float_step_heap_bytes"] > 0
    assert 1000 < figures["textbook_c_step_instructions"] < figures["c_step_instructions"] < 25_000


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


def test_the_functions_that_are_compiled_for_speed_exist():
    defined = {getattr(node, "name", "") for node in bundle("bms_core").body}
    assert [name for name in _BUSIEST if name not in defined] == []


def test_cpython_is_refused():
    assert "needs MicroPython" in refused("benchmark", "--target", "cpython")
