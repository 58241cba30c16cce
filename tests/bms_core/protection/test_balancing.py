"""When a cell is bled, on a cell whose OCV rises by 12 mV for each point."""

from array import array

import pytest

from bms_core import Gauge
from lookup_tables.pack import Pack
from lookup_tables.tables import make_image
from tests.support.cells import plain_cell

pytestmark = pytest.mark.safety
UNEVEN_MV = 3700, 3760, 3700, 3730


def new_gauge(bleed_a=0.0, cell=None):
    image = make_image(
        cell or plain_cell(0.001, ((10, 0.001), (200, 0.001))), Pack(4, bleed_a=bleed_a)
    )
    return Gauge(image, measured_cells=4)


def bled(gauge, cell_mv, seconds=60, current_ma=0, temperature_dc=250):
    gauge.cell_mv[:4] = array("i", cell_mv)
    for _ in range(seconds):
        gauge.step(1000, current_ma, sum(cell_mv), temperature_dc)
    return gauge.balancing


@pytest.mark.parametrize(
    ("change", "balancing"),
    [
        ({}, 0b1010),
        ({"current_ma": 249}, 0b1010),
        ({"current_ma": -249}, 0b1010),
        ({"current_ma": 251}, 0),
        ({"current_ma": -251}, 0),
        ({"current_ma": -2000}, 0),
        ({"temperature_dc": 590}, 0b1010),
        ({"temperature_dc": 610}, 0),
        ({"temperature_dc": 2000}, 0),
        ({"cell_mv": (3700, 3760, 3700, 0)}, 0),
        ({"cell_mv": (3700, 3760, 2700, 3730), "seconds": 2}, 0),
    ],
)
def test_it_stops_under_load_and_when_hot_flat_or_faulty(change, balancing):
    gauge = new_gauge()
    assert bled(gauge, UNEVEN_MV, temperature_dc=500) == 0b1010
    settings = {"cell_mv": UNEVEN_MV, "seconds": 3, "temperature_dc": 500} | change
    assert bled(gauge, **settings) == balancing


@pytest.mark.parametrize(("lowest_mv", "balancing"), [(3170, 0), (3190, 0b1110)])
def test_a_pack_whose_weakest_cell_is_under_15_percent_is_left_alone(lowest_mv, balancing):
    assert bled(new_gauge(), (lowest_mv, 3300, 3300, 3300), 120) == balancing


def test_it_starts_at_a_lead_of_a_point_and_stops_at_a_quarter():
    gauge = new_gauge()
    for lead_mv, balancing in [(14, 0), (18, 4), (6, 4), (-1, 0), (10, 0)]:
        assert bled(gauge, (3700, 3700, 3700 + lead_mv, 3700), 200) == balancing


def test_the_voltage_must_confirm_a_lead_by_6_mv_to_start_and_by_2_to_go_on():
    gauge = new_gauge()
    bled(gauge, (3700, 3700, 3800, 3700))
    for lead_mv, balancing in [(3, 4), (1, 0), (5, 0), (7, 4)]:
        assert bled(gauge, (3700, 3700, 3700 + lead_mv, 3700), 1) == balancing


def test_under_load_the_voltage_must_confirm_it_by_the_overpotential_too():
    for lead_mv, balancing in [(24, 0), (28, 4)]:
        gauge = new_gauge(cell=plain_cell(0.1, ()))  # 20 mV at 0.2 A
        bled(gauge, (3700, 3700, 3800, 3700))
        bled(gauge, (3700, 3700, 3700, 3700), 1)
        assert bled(gauge, (3720, 3720, 3720 + lead_mv, 3720), 1, -200) == balancing


def test_the_bled_charge_is_counted_and_its_own_drop_is_allowed_for():
    gauge = new_gauge(0.72, plain_cell(0.01, ()))  # a point in 100 s, and 7 mV
    assert bled(gauge, (3700, 3700, 3800, 3700), 200) == 4
    before = [gauge.cell_soc_mpct(cell) for cell in range(4)]
    bled(gauge, (3700, 3700, 0, 3700), 1)  # so that the voltage has no say
    moved = [gauge.cell_soc_mpct(cell) - was for cell, was in enumerate(before)]
    assert [it - moved[0] for it in moved] == pytest.approx([0, 0, -10, 0], abs=2)
    assert bled(gauge, (3700, 3700, 3800, 3700), 4) == 4
    assert bled(gauge, (3700, 3700, 3696, 3700), 1) == 4
    assert bled(gauge, (3700, 3700, 3694, 3700), 1) == 0
