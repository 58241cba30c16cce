"""A simulated off-grid house, for a month, behind each make of inverter."""

import numpy as np
import pytest

from bms_core import MISMATCH, SENSOR_FAULT
from tests.support.house import CELL, DAY_S, STAGES, Day, House

MONTH = [
    *[Day()] * 4,
    *[Day(error_bursts=30)] * 2,
    *[Day(sun=0.8, mean_c=mean_c) for mean_c in (2, -1, -4, -8, -8, -3, 0)],
    *[Day()] * 3,
    *[Day(sun=0.05)] * 3,
    *[Day(sun=0.6)] * 3,
    *[Day(current_gain=-1)] * 4,
    *[Day()] * 4,
]
SUNNY_DAYS = [*range(6), 14, 15, *range(26, 30)]


@pytest.mark.slow
@pytest.mark.parametrize(("make", "seed"), [("victron", 0), ("sofar", 1), ("deye", 2)])
def test_a_month_of_bus_errors_cold_darkness_and_a_reversed_shunt(make, seed):
    house = House(make, seed=seed)
    steps = house.live(MONTH)
    day = steps.time_s // DAY_S
    assert house.board.troubles.failures > 3000
    assert np.bitwise_or.reduce(steps["flags"]) & ~256 == SENSOR_FAULT | MISMATCH
    assert steps.is_supplied[steps.can_give & (steps.time_s > 10)].all()
    assert CELL.limits.min_v < steps.lowest_v.min() < 2.6
    assert steps.highest_v.max() < CELL.limits.max_v
    assert steps.current_a[steps.celsius < 0].min() >= 0 > steps.celsius.min() + 10
    for number in SUNNY_DAYS:
        floating = steps[(day == number) & (steps.stage == STAGES.index("float"))]
        assert floating.dt_s.sum() > 2 * 3600
        assert floating.charge_v.max() < 55.3
    for empty_day, recovered_day in ((11, 14), (18, 20)):
        assert steps.true_pct[day == empty_day].min() < 3
        assert steps.is_supplied[day == recovered_day].all()
        assert steps.true_pct[day == recovered_day].max() > 90


@pytest.mark.slow
@pytest.mark.parametrize("make", ["victron", "sofar", "deye"])
def test_the_frames_alone_keep_the_sun_out_of_a_frozen_pack(make):
    """With a welded or absent charge FET. A Victron takes at least 6 A, whatever its limit."""
    house = House(make, soc_pct=70, has_a_charge_fet=False)
    steps = house.live([Day(mean_c=-8)] * 2)
    frozen = steps[steps.celsius < -1]
    offered_ah = (frozen.sun_w / 53 * frozen.dt_s).sum() / 3600
    charged_ah = (np.maximum(-frozen.current_a, 0) * frozen.dt_s).sum() / 3600
    assert offered_ah > 300
    assert charged_ah < 1
