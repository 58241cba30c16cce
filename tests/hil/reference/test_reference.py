import numpy as np
import pytest

from hil.plant import drive
from hil.reference import count_charge, reference, textbook_ekf
from hil.replay import replay
from hil.vehicle import load_vehicle
from lookup_tables.logs import read_log
from lookup_tables.pack import Pack
from tests.support.cells import held, modelled, plain_cell


@pytest.mark.parametrize("index", range(10))
@pytest.mark.slow
def test_fixed_point_follows_filterpy_on_each_check_log(data, panasonic, index):
    log = read_log(sorted(data.glob("panasonic_18650pf/check/*.mat"))[index])
    fixed, floats = replay(panasonic, log), reference(panasonic, log)
    assert np.abs(fixed["soc_pct"] - floats["soc_pct"]).max() <= 0.05
    assert np.abs(fixed["soc_sigma_pct"] - floats["soc_sigma_pct"]).max() <= 0.05


def test_the_float_gauge_gives_every_other_output_too(panasonic):
    pack = Pack(96, 10)
    log = drive(load_vehicle("leaf-30"), "wltc", panasonic, pack).log[1000:3000]
    fixed, floats = replay(panasonic, log, pack), reference(panasonic, log, pack)
    assert set(floats) == set(fixed.columns)
    for name in fixed.columns:
        if name.startswith("time_to"):  # these grow without bound as the current nears zero
            assert np.median(fixed[name]) == pytest.approx(np.median(floats[name]), rel=0.01)
        else:  # rounding may move a threshold by one row
            assert np.sum(~np.isclose(fixed[name], floats[name], 0.02, 0.05)) <= 2, name


def test_the_rivals_are_right_on_a_textbook_cell():
    cell = plain_cell(pairs=((40.0, 0.02),))
    log, soc_pct = modelled(cell, held((2, 1800), (0, 600)), soc_pct=80)
    assert count_charge(cell, log) == pytest.approx(soc_pct, abs=0.01)
    assert textbook_ekf(cell, log) == pytest.approx(soc_pct, abs=1)
