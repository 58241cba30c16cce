"""How each cell's SOC follows its voltage, on a cell whose OCV rises by 1.2 V from end to end."""

from array import array
from dataclasses import replace

import pytest

from bms_core import Gauge
from lookup_tables.cell import Saturation
from lookup_tables.pack import Pack
from lookup_tables.tables import make_image
from tests.support.cells import plain_cell

pytestmark = pytest.mark.safety
GAIN_MPCT_PER_MV = 100 * 1.2 / (1.2**2 + 1 / 16)


def step(gauge, cell_mv, dt_ms=1000, current_ma=0):
    gauge.cell_mv[:4] = array("i", cell_mv)
    gauge.step(dt_ms, current_ma, sum(cell_mv), 250)
    return gauge.cell_soc_mpct(3) - gauge.cell_soc_mpct(0)


@pytest.mark.parametrize(
    ("current_ma", "dt_ms", "higher_mv", "believed_mv", "share"),
    [
        (0, 1000, 40, 36, 1 / 8),  # 2 mV of each cell's difference may be the monitor's error
        (0, 4000, 20, 16, 1 / 4),  # and no one reading is given more than a quarter
        (1000, 5000, 200, 171, 5 / 217.7),  # 100 mV of overpotential widen and slow it
    ],
)
def test_a_cell_moves_by_a_share_of_its_difference(
    current_ma, dt_ms, higher_mv, believed_mv, share
):
    gauge = Gauge(make_image(plain_cell(0.1, ()), Pack(4)), 50_000, measured_cells=4)
    mean_mv = 3600 - current_ma // 10
    assert step(gauge, [mean_mv] * 4, current_ma=current_ma) == 0
    cell_mv = [mean_mv - higher_mv // 4] * 3 + [mean_mv + 3 * higher_mv // 4]
    moved_mpct = step(gauge, cell_mv, dt_ms, current_ma)
    assert moved_mpct == pytest.approx(GAIN_MPCT_PER_MV * believed_mv * share, abs=2)


def test_a_bled_cell_droops_by_every_resistance_and_a_quarter_of_the_slowest():
    cell = plain_cell(0.01, ((1, 0.02), (10, 0.04), (200, 0.08)))
    cell = replace(cell, saturation=Saturation(2.0, cell.r0_ohm / 2, 2.0))
    gauge = Gauge(make_image(cell, Pack(4, bleed_a=0.2)), measured_cells=4)
    step(gauge, [3700] * 4)
    droop_v = gauge._state.cells.droop / 2**24
    assert droop_v == pytest.approx(0.2 * (0.01 + 0.005 + 0.02 + 0.04 + 0.08 / 4), rel=0.01)


def test_the_first_of_equal_cells_is_the_weakest_and_the_fullest_shortens_the_charge():
    def after(cell_mv):
        gauge = Gauge(make_image(plain_cell(), Pack(4)), measured_cells=4)
        for _ in range(60):
            step(gauge, cell_mv)
        return gauge

    even, uneven = after([3700] * 4), after([3680, 3680, 3680, 3760])
    assert (even.weakest_cell, uneven.weakest_cell) == (1, 1)
    sooner = (even._state.energy_curve.soc_to_full - uneven._state.energy_curve.soc_to_full) / 2**24
    assert sooner == pytest.approx(0.058 / 1.2, abs=0.003)


def test_the_extremes_are_followed_as_two_cells():
    gauge = Gauge(make_image(plain_cell(), Pack(96)))
    for _ in range(200):
        gauge.set_cell_extremes(3638, 3726)
        gauge.step(1000, 0, 96 * 3700, 250)
    cells = gauge._state.cells
    leads = cells.lowest_delta / 2**24, cells.highest_delta / 2**24
    assert leads == pytest.approx((-0.05, 0.02), abs=0.001)
