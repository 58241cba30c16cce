"""What the gauge learns over weeks and months, with ordinary and with broken sensors."""

from dataclasses import replace

import numpy as np
import pytest

from bms_core import MISMATCH
from hil.replay import replay
from lookup_tables.errors import InputError
from lookup_tables.logs import Log
from lookup_tables.model import worn
from lookup_tables.pack import Pack
from lookup_tables.scaling import like, resized, with_settings
from lookup_tables.tables import make_image
from tests.support.cells import cycled, held, modelled, plain_cell, town_driving
from tests.support.staging import Service

HOUR_S, DAY_S = 3600, 86_400


def sure_and_wrong_share(trace, soc_pct):
    return np.mean(np.abs(trace["soc_pct"] - soc_pct) > 3 * trace["soc_sigma_pct"])


def test_the_capacitys_sigma_covers_its_error_however_many_cycles_repeat_it(panasonic):
    true_cell = worn(replace(panasonic, ocv_v=panasonic.ocv_v + 0.012), 0.85, 1)
    trace = replay(panasonic, cycled(true_cell, 60)[0])
    capacity_pct, sigma_pct = trace["capacity_pct"][-1], trace["capacity_sigma_pct"][-1]
    assert abs(capacity_pct - 85) < min(3 * sigma_pct, 4)
    assert sigma_pct > 1.5


def test_shallow_cycles_on_the_lfp_plateau_leave_the_capacity_and_its_sigma_alone(a123):
    trace = replay(like(a123, a123.capacity_ah), cycled(worn(a123, 0.9, 1), 40, depth=0.3)[0])
    assert trace["capacity_pct"] == pytest.approx(100, abs=1)
    assert trace["capacity_sigma_pct"].min() > 9


def test_half_a_year_on_float_teaches_nothing(panasonic):
    time_s = np.arange(0, 180 * DAY_S, 600.0)
    ones = np.ones(len(time_s))
    trace = replay(panasonic, Log("float", time_s, -0.06 * ones, 4.2 * ones, 25 * ones))
    assert trace["capacity_pct"] == pytest.approx(100, abs=0.5)
    assert trace["soc_pct"].min() > 99


@pytest.mark.parametrize("shift_c_rate", [-1 / 150, 1 / 150])
def test_a_parked_pack_stays_put_when_the_offset_shifts(panasonic, shift_c_rate):
    log, _ = modelled(panasonic, held((0, 5 * DAY_S), dt_s=30), 60, 30)
    shift_a = shift_c_rate * panasonic.capacity_ah
    log.current_a[log.time_s > 2 * DAY_S] += shift_a
    trace = replay(like(panasonic, 3.0), log)
    assert np.ptp(trace["soc_pct"][len(log) // 4 :]) < 4
    assert trace["offset_a"][-1] == pytest.approx(shift_a, rel=0.2)


@pytest.mark.parametrize(("gain", "error_pct"), [(0.995, 0.5), (1.005, 0.5), (0.98, 2)])
def test_a_voltage_gain_is_inside_the_sigma(panasonic, gain, error_pct):
    log, soc_pct = cycled(panasonic, 10)
    read = replace(log, voltage_v=gain * log.voltage_v)
    trace = replay(panasonic, read, Pack(voltage_error_pct=error_pct))
    assert sure_and_wrong_share(trace, soc_pct) < 0.03
    assert not np.any(trace["flags"] & MISMATCH)


@pytest.mark.parametrize("seen_share", [0, 0.4])
def test_a_sensor_that_misses_current_is_flagged_and_the_health_outlives_it(panasonic, seen_share):
    log, _ = cycled(worn(panasonic, 0.88, 1), 6)
    service = Service(panasonic)
    learned_pct = service.play(log)["capacity_pct"][-1]
    assert learned_pct < 93
    broken = service.play(replace(log, current_a=seen_share * log.current_a))
    assert np.any(broken["flags"][log.time_s < DAY_S] & MISMATCH)
    assert np.mean(broken["flags"] & MISMATCH > 0) > 0.6
    service = service.rebooted()
    assert service.gauge.capacity_mpct / 1000 == pytest.approx(learned_pct, abs=2)
    mended = service.play(log)
    assert mended["flags"][0] & MISMATCH
    assert not np.any(mended["flags"][log.time_s > DAY_S] & MISMATCH)


@pytest.mark.parametrize("late_s", [0.5, 1])
def test_a_late_voltage_does_not_lower_the_resistance(panasonic, late_s):
    log, _ = modelled(panasonic, town_driving(5000, 1.2))
    late = replace(log, voltage_v=np.interp(log.time_s - late_s, log.time_s, log.voltage_v))
    assert replay(panasonic, late)["resistance_pct"][-1] == pytest.approx(100, abs=8)


@pytest.mark.parametrize("burst_c_rate", [50, 100])
def test_a_drones_bursts_are_counted(burst_c_rate):
    cell = with_settings(plain_cell(0.002, (), 1.3), {"max_discharge_a": 130})
    legs = ((1.3 * burst_c_rate, 3), (13, 7)) * 5
    log, soc_pct = modelled(cell, held((0, 10), *legs))
    trace = replay(cell, log)
    assert trace["soc_pct"][-1] == pytest.approx(soc_pct[-1], abs=0.5)
    assert not np.any(trace["flags"])


@pytest.mark.parametrize("pack", [Pack(162), Pack(300, 2)])
def test_a_bus_and_a_megawatt_hour_behave_as_one_cell(a123, pack):
    cell = resized(a123, 505)
    log, _ = modelled(cell, town_driving(1500, 300))
    whole = replace(
        log, current_a=log.current_a * pack.parallel, voltage_v=log.voltage_v * pack.series
    )
    one, many = replay(cell, log), replay(cell, whole, pack)
    assert many["soc_pct"] == pytest.approx(one["soc_pct"], abs=0.1)
    assert many["energy_wh"] == pytest.approx(
        one["energy_wh"] * pack.series * pack.parallel, rel=0.01
    )


def test_beyond_100c_or_a_megawatt_hour_the_tables_are_refused(a123):
    with pytest.raises(InputError, match="100"):
        make_image(with_settings(a123, {"max_discharge_a": 110 * a123.capacity_ah}))
    with pytest.raises(InputError, match="MWh"):
        make_image(resized(a123, 505), Pack(400, 2))
