from dataclasses import replace

import numpy as np
import pytest
import thevenin

from lookup_tables.cell_file import load_cell, shipped_cells
from lookup_tables.export import flattened, flattening_error_v, save_for_thevenin
from tests.support.cells import held, modelled, plain_cell


@pytest.mark.parametrize("name", shipped_cells())
def test_thevenin_runs_the_file_as_we_run_the_flattened_cell(tmp_path, name):
    plain = flattened(replace(load_cell(name), name="x: !eval 1/0"), 1, 21)
    save_for_thevenin(plain, tmp_path / "cell.yaml", 21)
    assert "1/0" not in (tmp_path / "cell.yaml").read_text()
    steps = [(plain.capacity_ah * rate, s) for rate, s in ((1, 900), (0, 60), (-1, 30), (2, 60))]
    experiment = thevenin.Experiment()
    for current_a, seconds in steps:
        experiment.add_step("current_A", current_a, (float(seconds), 1.0))
    solution = thevenin.Simulation(str(tmp_path / "cell.yaml")).run(experiment)
    theirs_v = np.concatenate([solution.get_steps(n).vars["voltage_V"][1:] for n in range(4)])
    # It starts midway between the hysteresis branches, and we start on the upper one.
    ours_v = modelled(plain, held(*steps), temperature_c=21)[0].voltage_v[1:]
    assert theirs_v[800:] == pytest.approx(ours_v[800:], abs=0.002)


def test_flattening_costs_nothing_on_a_plain_cell_and_little_on_a_real_one(panasonic):
    assert flattening_error_v(plain_cell(), flattened(plain_cell(), 2, 25), 2, 25) < 1e-9
    assert 0 < flattening_error_v(panasonic, flattened(panasonic, 1, 25), 1, 25) < 0.02
