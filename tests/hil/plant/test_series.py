import numpy as np
import pytest

from hil.plant import PlantCell
from hil.plant.series import SeriesCells
from lookup_tables.cell_file import load_cell
from lookup_tables.logs import Log
from lookup_tables.model import simulate, worn
from tests.support.cells import town_driving


@pytest.mark.parametrize("name", ["panasonic-18650pf", "a123-26650", "nissan-leaf", "lg-hg2"])
def test_each_cell_follows_the_float_model(name):
    cell = load_cell(name)
    currents_a = town_driving(600, cell.capacity_ah)
    cells = SeriesCells(cell, [80, 50], 5, 1, [1, 1.4])
    states = [cells.carry(amperes, 1.0) for amperes in currents_a]
    for place, (soc_pct, share) in enumerate([(80, 1), (50, 1.4)]):
        celsius = np.array([5, *(state.temperature_c[place] for state in states[:-1])])
        log = Log("", np.arange(601.0), currents_a, 0 * celsius, celsius)
        response = simulate(worn(cell, 1, share), log, soc_pct)
        voltage_v = np.array([state.voltage_v[place] for state in states])
        assert voltage_v == pytest.approx(response.voltage_v, abs=1e-6)
        _, plants_c = PlantCell(worn(cell, 1, share), soc_pct, 5).carry(currents_a, 1.0, celsius)
        assert states[-1].temperature_c[place] == pytest.approx(plants_c[-1], abs=0.01)
