import pytest

from firmware.standalone.switches import Switches
from hil.trace import FLAG_BITS

pytestmark = pytest.mark.safety


@pytest.mark.parametrize(
    ("flag", "closed"),
    [
        ("over_voltage", (True, False)),
        ("cold_charge", (True, False)),
        ("over_charge_current", (True, False)),
        ("under_voltage", (False, True)),
        ("over_discharge_current", (False, True)),
        ("over_temperature", (False, False)),
        ("under_temperature", (False, False)),
        ("outlier", (True, True)),
        ("mismatch", (True, True)),
        ("sensor_fault", (True, True)),  # until the gauge closes its limits
    ],
)
def test_each_flag_opens_its_switch_for_half_a_minute(flag, closed):
    switches = Switches()
    for dt_ms, flags, expected in [
        (0, 0, (True, True)),
        (100, FLAG_BITS[flag], closed),
        (29_999, 0, closed),
        (1, 0, (True, True)),
    ]:
        switches.update(dt_ms, flags, 1000, 1000)
        assert (switches.discharge.is_closed, switches.charge.is_closed) == expected


def test_no_limit_keeps_a_switch_open_but_only_a_fault_cuts_a_running_load():
    switches = Switches()
    for flags, limit_ma, is_closed in [(0, 0, False), (0, 1, True), (0, 0, True), (128, 0, False)]:
        switches.update(100, flags, limit_ma, 0)
        assert switches.discharge.is_closed == is_closed


def test_both_start_open_and_a_charge_limit_of_nothing_opens_its_switch():
    switches = Switches()
    assert (switches.discharge.is_closed, switches.charge.is_closed) == (False, False)
    assert switches.closed == 0
    for limit_ma in (0, 1, 0):
        switches.update(0, 0, 1000, limit_ma)
        assert switches.charge.is_closed is bool(limit_ma)


def test_a_standby_load_is_cut_off_after_half_a_minute_with_no_limit():
    switches = Switches()
    for dt_ms, limit_ma in [(0, 1), (29_999, 0), (1, 1), (29_000, 0), (999, 0)]:
        switches.update(dt_ms, 0, limit_ma, 0)
        assert switches.discharge.is_closed
    switches.update(5, 0, 0, 0)
    assert not switches.discharge.is_closed
