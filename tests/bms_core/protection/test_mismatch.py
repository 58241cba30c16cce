"""The tests that raise MISMATCH, on figures that can be followed by hand."""

import pytest

from bms_core import MISMATCH, Gauge
from bms_core.arithmetic.fixed import ONE, PERCENT
from bms_core.learning.capacity_offset import LARGEST_SHIFT_RATE
from bms_core.learning.count_error import Interval
from bms_core.protection.mismatch import Mismatch, add_to_fault_score, check_count, start_range
from lookup_tables.tables import make_image
from tests.support.cells import plain_cell

pytestmark = pytest.mark.safety


def interval(used_pct=0.0, hours=0.0):
    sums = Interval()
    sums.used_soc, sums.hours = round(used_pct * PERCENT), round(hours * ONE)
    sums.throughput_soc = abs(sums.used_soc)
    return sums


def test_the_flag_rises_with_whole_suspicion_and_falls_with_none():
    mismatch, raised = Mismatch(), []
    for amount in (0, ONE - 1, 5, -1, 2 - ONE, -5, 1):
        add_to_fault_score(mismatch, amount)
        raised.append(mismatch.is_raised)
    assert (raised, mismatch.fault_score) == ([0, 0, 1, 1, 1, 0, 0], 1)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("first_sigma_pct", "sigma_pct", "hours", "offset_share", "slack_pct"),
    [(0, 0, 0, 0, 6), (1, 2, 0, 0, 10), (0, 9, 0, 0, 12), (0, 0, 2, 0.5, 6), (0, 0, 2, 3, 6)],
)
def test_the_soc_must_move_by_13_16_to_3_2_of_the_count(
    sign, first_sigma_pct, sigma_pct, hours, offset_share, slack_pct
):
    slack_pct += hours * (0.5 + min(offset_share, 1)) * LARGEST_SHIFT_RATE / PERCENT
    least_pct, most_pct = 13 - slack_pct, 24 + slack_pct
    for moved_pct in (least_pct - 0.1, least_pct + 0.1, most_pct - 0.1, most_pct + 0.1):
        mismatch, offset_sigma = Mismatch(), round(offset_share * LARGEST_SHIFT_RATE)
        start_range(mismatch, ONE // 2, first_sigma_pct * PERCENT)
        half = interval(8 * sign, hours / 2)
        assert not check_count(mismatch, half, ONE // 2 - 8 * sign * PERCENT, 0, offset_sigma)
        soc = ONE // 2 - round(sign * moved_pct * PERCENT)
        has_failed = check_count(mismatch, half, soc, sigma_pct * PERCENT, offset_sigma)
        assert has_failed == mismatch.is_raised == (not least_pct < moved_pct < most_pct)


def test_suspicion_fades_in_20_hours_or_two_whole_charges():
    mismatch = Mismatch()
    add_to_fault_score(mismatch, ONE)
    start_range(mismatch, ONE, 0)
    check_count(mismatch, interval(20, 4), ONE - 20 * PERCENT, 0, 0)
    assert mismatch.fault_score / ONE == pytest.approx(1 - 0.1 - 0.2, abs=1e-4)


@pytest.mark.parametrize(("used_pct", "restarts"), [(45, False), (47, True)])
def test_a_range_that_has_grown_too_wide_starts_again(used_pct, restarts):
    mismatch, soc = Mismatch(), ONE - used_pct * PERCENT
    start_range(mismatch, ONE, 15 * PERCENT)
    check_count(mismatch, interval(used_pct), soc, 2 * PERCENT, 0)
    assert (mismatch.first_soc, mismatch.tolerance // PERCENT) == (
        (soc, 4) if restarts else (ONE, 30)
    )


@pytest.mark.parametrize(
    ("voltage_mv", "current_ma", "dt_ms", "steps"),
    [(4410, 0, 10_000, 6), (4410, -120, 600_000, 2), (4390, 0, 10_000, 0), (4410, -130, 10_000, 0)],
)
def test_a_voltage_that_no_such_cell_rests_at_raises_it_in_a_minute(
    voltage_mv, current_ma, dt_ms, steps
):
    gauge, raised = Gauge(make_image(plain_cell())), []
    gauge.step(29_999, current_ma, voltage_mv, 250)
    gauge.step(1000, current_ma, 4390, 250)  # which starts the minute again
    for _ in range(8):
        gauge.step(dt_ms, current_ma, voltage_mv, 250)
        raised.append(bool(gauge.flags & MISMATCH))
    assert raised == [0 < steps <= step for step in range(1, 9)]
