"""Protection flags and power limits, from readings that are given."""

from array import array

import pytest

import bms_core
from bms_core import OUTLIER, OVER_VOLTAGE, SENSOR_FAULT, UNDER_VOLTAGE, Gauge
from lookup_tables.pack import Pack
from lookup_tables.scaling import with_settings
from lookup_tables.tables import make_image
from tests.support.cells import plain_cell

pytestmark = pytest.mark.safety
IMAGE = make_image(plain_cell())
CALM = {"current_ma": 0, "voltage_mv": 3700, "temperature_dc": 250}
# The flag, what is read, the values at which it rises and falls, and any other reading.
LIMITS = [
    ("OVER_VOLTAGE", "voltage_mv", 4250, 4150, {}),
    ("UNDER_VOLTAGE", "voltage_mv", 2750, 2850, {}),
    ("OVER_DISCHARGE_CURRENT", "current_ma", 10_625, 9375, {}),
    ("OVER_CHARGE_CURRENT", "current_ma", -4250, -3750, {}),
    ("OVER_TEMPERATURE", "temperature_dc", 600, 570, {}),
    ("UNDER_TEMPERATURE", "temperature_dc", -200, -170, {}),
    ("COLD_CHARGE", "temperature_dc", 0, 30, {"current_ma": -500}),
]


@pytest.mark.parametrize(("flag", "name", "rises_at", "falls_at", "others"), LIMITS)
def test_a_flag_rises_past_its_limit_and_falls_well_inside(flag, name, rises_at, falls_at, others):
    gauge, outwards = Gauge(IMAGE), 1 if rises_at > falls_at else -1
    out = range(falls_at - 5 * outwards, rises_at + 5 * outwards, outwards)
    changes, was_up = [], False
    for value in [*out, *reversed(out)]:
        gauge.step(3000, **CALM | others | {name: value})
        if bool(gauge.flags & getattr(bms_core, flag)) != was_up:
            changes.append(value)
            was_up = not was_up
    assert changes == pytest.approx([rises_at, falls_at], abs=1)


@pytest.mark.parametrize(("flag", "name", "rises_at", "falls_at", "others"), LIMITS)
def test_a_flag_takes_time_to_rise_and_longer_to_fall(flag, name, rises_at, falls_at, others):
    gauge, margin = Gauge(IMAGE), (rises_at - falls_at) // 2

    def rows_up(value, rows):
        steps = (gauge.step(100, **CALM | others | {name: value}) for _ in range(rows))
        return sum(bool(gauge.flags & getattr(bms_core, flag)) for _ in steps)

    for _ in range(3):  # brief excursions do not add up
        assert rows_up(falls_at - margin, 1) + rows_up(rises_at + margin, 14) == 0
    assert rows_up(rises_at + margin, 1) == 1
    assert rows_up(falls_at - margin, 50) == 29


@pytest.mark.parametrize(
    ("reading", "may_discharge", "may_charge"),
    [
        ({}, True, True),
        ({"temperature_dc": -50}, True, False),
        ({"temperature_dc": -250}, False, False),
        ({"temperature_dc": 620}, False, False),
        ({"voltage_mv": 2700}, False, True),
        ({"voltage_mv": 4300}, True, False),
        ({"voltage_mv": 0}, False, False),
        ({"temperature_dc": 3000}, False, False),
    ],
)
def test_the_limits_close_where_the_cell_must_not_be_used(reading, may_discharge, may_charge):
    gauge = Gauge(IMAGE)
    for readings in (CALM, *[CALM | reading] * 60):
        gauge.step(1000, **readings)
    assert (gauge.discharge_limit_mw > 0, gauge.charge_limit_mw > 0) == (may_discharge, may_charge)


def test_one_cell_past_its_limit_raises_the_flag_for_the_pack():
    gauge = Gauge(make_image(plain_cell(), Pack(16)), measured_cells=16)
    for index in range(16):
        gauge.cell_mv[index] = 4300 if index == 11 else 3900
    for _ in range(3):
        gauge.step(1000, 0, sum(gauge.cell_mv), 250)
    assert (gauge.flags, gauge.charge_limit_ma) == (bms_core.OVER_VOLTAGE, 0)


def four_cells(*cell_mv):
    gauge = Gauge(make_image(plain_cell(), Pack(4)), measured_cells=4)
    hold(gauge, cell_mv, 5)
    return gauge


def hold(gauge, cell_mv, seconds, dt_ms=1000, pack_mv=None):
    for _ in range(1000 * seconds // dt_ms):
        gauge.cell_mv[:4] = array("i", cell_mv)
        gauge.step(dt_ms, 0, sum(cell_mv) if pack_mv is None else pack_mv, 250)
    return gauge.flags & ~OUTLIER


@pytest.mark.parametrize(
    ("first_mv", "then_mv", "flag"), [(2000, 1200, UNDER_VOLTAGE), (4400, 5400, OVER_VOLTAGE)]
)
def test_a_voltage_flag_stays_when_the_cell_goes_beyond_belief(first_mv, then_mv, flag):
    gauge = four_cells(3600, first_mv, 3600, 3600)
    assert hold(gauge, (3600, then_mv, 3600, 3600), 20) == flag | SENSOR_FAULT
    assert hold(gauge, (3600,) * 4, 3) == 0


@pytest.mark.parametrize(("voltage_mv", "flag"), [(2700, UNDER_VOLTAGE), (4300, OVER_VOLTAGE)])
def test_failed_readings_neither_drop_a_voltage_flag_nor_put_it_off(voltage_mv, flag):
    gauge = Gauge(IMAGE)
    for reading_mv in (voltage_mv, 0) * 8:
        gauge.step(100, 0, reading_mv, 250)
    assert gauge.flags & ~OUTLIER == flag | SENSOR_FAULT
    for _ in range(60):
        gauge.step(1000, 0, 0, 250)
    assert gauge.flags == flag | SENSOR_FAULT


@pytest.mark.parametrize(("mean_mv", "flag"), [(2700, UNDER_VOLTAGE), (4300, OVER_VOLTAGE)])
def test_the_packs_voltage_raises_a_flag_while_the_cells_cannot_be_read(mean_mv, flag):
    gauge = four_cells(*(3600,) * 4)
    assert hold(gauge, (0,) * 4, 3, pack_mv=4 * mean_mv) == flag | SENSOR_FAULT


def test_no_voltage_flag_rises_before_the_first_voltage():
    gauge = Gauge(IMAGE)
    gauge.step(9000, 0, 0, 250)
    assert (gauge.flags, gauge.discharge_limit_ma, gauge.charge_limit_ma) == (SENSOR_FAULT, 0, 0)


def limits_of(gauge):
    names = "discharge_limit_ma discharge_limit_mw charge_limit_ma charge_limit_mw"
    return [getattr(gauge, name) for name in names.split()]


@pytest.mark.parametrize("dt_ms", [1, 100, 1000, 2500, 60_000])
@pytest.mark.parametrize(
    "dead", [{"voltage_mv": 0}, {"current_ma": 1 << 29}, {"temperature_dc": -999}]
)
def test_the_limits_outlast_a_dead_sensor_by_5_s_at_any_step(dt_ms, dead):
    gauge = Gauge(IMAGE)
    gauge.step(1000, **CALM)
    before = limits_of(gauge)
    for dead_ms in range(dt_ms, 5000 + dt_ms, dt_ms):
        gauge.step(dt_ms, **CALM | dead)
        assert limits_of(gauge) == (before if dead_ms < 5000 else [0] * 4)
    gauge.step(1000, **CALM)
    assert all(before + limits_of(gauge))


def test_the_limits_follow_the_pack_when_every_step_has_a_failed_reading():
    gauge = Gauge(IMAGE)
    for voltage_mv in range(3100, 2900, -5):
        gauge.step(500, 0, voltage_mv, 250)
        gauge.step(500, 0, 0, 250)
        assert 0 < gauge.discharge_limit_ma < 25 * (voltage_mv - 2800)


def test_an_outlier_holds_the_limits_for_5_s_and_is_then_believed():
    gauge = Gauge(IMAGE)
    for _ in range(30):
        gauge.step(1000, **CALM)
    limits_ma = [gauge.discharge_limit_ma]
    for _ in range(6):
        gauge.step(1000, 0, 2950, 250)
        assert gauge.flags == OUTLIER
        limits_ma.append(gauge.discharge_limit_ma)
    assert limits_ma[:5] == [10_000] * 5
    assert all(0 < limit_ma < 4000 for limit_ma in limits_ma[5:])


@pytest.mark.parametrize(
    ("limit", "edge_dc", "inwards"),
    [("charge_limit_ma", 0, 1), ("charge_limit_ma", 600, -1), ("discharge_limit_ma", 600, -1)],
)
def test_a_limit_fades_out_at_its_temperature_and_reopens_2_degrees_inside(limit, edge_dc, inwards):
    gauge, shares = Gauge(IMAGE), []
    for inside_dc in (10, 50, 41, 20, 1, 0, 1, -1, 2, 19, 20, 1):
        gauge.step(1000, 0, 3500, edge_dc + inwards * inside_dc)
        shares.append(getattr(gauge, limit) / (4000 if limit[0] == "c" else 10_000))
    expected = [0.244, 1, 1, 0.488, 0.024, 0, 0, 0, 0, 0, 0.488, 0.024]
    assert shares == pytest.approx(expected, abs=0.001)


@pytest.mark.parametrize(
    ("coldest_dc", "hottest_dc", "current_ma", "flags", "may"),
    [
        (10, 590, -500, 0, (True, True)),
        (-10, 250, 0, 0, (True, False)),
        (-10, 250, -500, bms_core.COLD_CHARGE, (True, False)),
        (-210, 250, 0, bms_core.UNDER_TEMPERATURE, (False, False)),
        (250, 610, 0, bms_core.OVER_TEMPERATURE, (False, False)),
        (-600, -600, 0, bms_core.UNDER_TEMPERATURE, (False, False)),
        (1250, 1250, 0, bms_core.OVER_TEMPERATURE, (False, False)),
        (-601, 250, 0, SENSOR_FAULT, (False, False)),
        (250, 1251, 0, SENSOR_FAULT, (False, False)),
        (251, 250, 0, SENSOR_FAULT, (False, False)),
    ],
)
def test_the_coldest_and_the_hottest_cell_count(coldest_dc, hottest_dc, current_ma, flags, may):
    gauge = Gauge(IMAGE)
    for _ in range(6):
        gauge.set_temperature_extremes(coldest_dc, hottest_dc)
        gauge.step(1000, current_ma, 3700, 250)
    assert (gauge.flags, (gauge.discharge_limit_ma > 0, gauge.charge_limit_ma > 0)) == (flags, may)


@pytest.mark.parametrize(
    ("lowest_mv", "highest_mv", "flags", "may"),
    [
        (3700, 3700, 0, (True, True)),
        (2790, 3700, 0, (False, True)),
        (2700, 3700, UNDER_VOLTAGE, (False, True)),
        (3700, 4300, OVER_VOLTAGE, (True, False)),
        (0, 3700, SENSOR_FAULT, (False, False)),
        (3700, 1 << 29, SENSOR_FAULT, (False, False)),
        (3701, 3700, SENSOR_FAULT, (False, False)),
    ],
)
def test_the_extremes_of_400_cells_count(lowest_mv, highest_mv, flags, may):
    gauge = Gauge(make_image(plain_cell(), Pack(400)))
    for _ in range(6):
        gauge.set_cell_extremes(lowest_mv, highest_mv)
        gauge.step(1000, 0, 400 * 3700, 250)
    assert (gauge.flags, (gauge.discharge_limit_ma > 0, gauge.charge_limit_ma > 0)) == (flags, may)


@pytest.mark.parametrize(
    ("name", "last_sound", "first_faulty"),
    [
        ("voltage_mv", 1401, 1399),
        ("voltage_mv", 5199, 5201),
        ("current_ma", 255_999, 256_000),
        ("current_ma", -255_999, -256_000),
        ("current_ua", 999, 1000),
        ("current_ua", -999, -1000),
        ("temperature_dc", -600, -601),
        ("temperature_dc", 1250, 1251),
    ],
)
def test_where_a_reading_stops_being_possible(name, last_sound, first_faulty):
    for value, is_sound in ((last_sound, True), (first_faulty, False)):
        gauge = Gauge(IMAGE)
        gauge.step(100, **CALM | {name: value})
        assert (gauge.is_sample_sound(), gauge.flags) == (is_sound, 0 if is_sound else SENSOR_FAULT)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_temperature_may_leap_by_15_degrees_and_one_more_each_second(sign):
    gauge = Gauge(IMAGE)
    verdicts = []
    for dt_ms, leap_dc in [(0, 0), (1000, 159), (1000, 0), (1000, 160), (500, 165), (500, 165)]:
        gauge.step(dt_ms, 0, 3700, 250 + sign * leap_dc)
        verdicts.append(gauge.is_sample_sound())
    assert verdicts == [True, True, True, False, False, True]


def test_the_last_current_stands_in_for_2_s():
    gauge = Gauge(IMAGE)
    gauge.step(1000, 12_000, 3300, 250)
    flags = []
    for _ in range(7):
        gauge.step(1000, 1 << 29, 3300, 250)
        flags.append(gauge.flags & bms_core.OVER_DISCHARGE_CURRENT > 0)
    assert flags == [True] * 4 + [False] * 3


@pytest.mark.parametrize(("rate", "is_raised"), [(-0.06, False), (-0.065, True)])
def test_a_sensors_offset_is_no_cold_charge(rate, is_raised):
    gauge = Gauge(IMAGE)
    gauge.step(2000, round(2000 * rate), 3700, -50)
    assert gauge.flags == bms_core.COLD_CHARGE * is_raised


@pytest.mark.parametrize(
    ("first_mv", "current_ma", "voltage_mv", "is_raised"),
    [
        (3700, 40_100, 3570, True),
        (3700, 39_900, 3000, False),
        (3700, 40_100, 3600, False),
        (3700, 256_000, 900, True),
        (3700, -256_000, 900, False),
        (3700, 256_000, 0, False),
        (0, 50_000, 2790, True),
        (0, 50_000, 2810, False),
    ],
)
def test_a_short_circuit_trips_at_its_first_sample(first_mv, current_ma, voltage_mv, is_raised):
    gauge = Gauge(IMAGE)
    gauge.step(1000, 0, first_mv, 250)
    for dt_ms in (1, 1400, 0):
        gauge.step(dt_ms, current_ma, voltage_mv, 250)
        assert bool(gauge.flags & bms_core.OVER_DISCHARGE_CURRENT) == is_raised


def test_a_short_circuit_that_lasts_keeps_its_flag_while_the_readings_are_beyond_belief():
    gauge = Gauge(IMAGE)
    gauge.step(1000, **CALM)
    for _ in range(9):
        gauge.step(1000, 300_000, 900, 250)
        assert gauge.flags == SENSOR_FAULT | bms_core.OVER_DISCHARGE_CURRENT


@pytest.mark.parametrize(
    ("current_ma", "temperature_dc", "flags"),
    [
        (11_000, 610, 1 | 4 | 16),
        (-5000, -210, 1 | 8 | 32 | 64),
        (0, 600, 1),
        (0, -200, 1),
        (-500, 0, 1),
    ],
)
def test_several_flags_rise_together_and_none_at_its_very_limit(current_ma, temperature_dc, flags):
    gauge = Gauge(IMAGE)
    gauge.step(1499, current_ma, 4300, temperature_dc)
    assert gauge.flags == 0
    gauge.step(1, current_ma, 4300, temperature_dc)
    assert gauge.flags == flags


def test_each_timer_starts_from_nothing():
    gauge, flags = Gauge(IMAGE), []
    for dt_ms, voltage_mv in [
        (9, 4300),
        (9, 3700),
        (1499, 4300),
        (1, 4300),
        (2999, 3700),
        (1, 3700),
    ]:
        gauge.step(dt_ms, 0, voltage_mv, 250)
        flags.append(gauge.flags & OVER_VOLTAGE)
    assert flags == [0, 0, 0, 1, 1, 0]


@pytest.mark.parametrize(
    ("coldest_dc", "discharge_ma", "charge_ma"),
    [(-190, 10_000, 0), (50, 10_000, 0), (70, 10_000, 1953)],
)
def test_the_limits_in_the_cold_follow_the_cells_own(coldest_dc, discharge_ma, charge_ma):
    gauge = Gauge(make_image(with_settings(plain_cell(), {"min_charge_c": 5})))
    gauge.set_temperature_extremes(coldest_dc, 250)
    gauge.step(1000, 0, 3500, 250)
    assert (gauge.discharge_limit_ma, gauge.charge_limit_ma) == (discharge_ma, charge_ma)


def test_limits_of_over_30_c_are_kept_whole():
    cell = with_settings(plain_cell(0.001, ()), {"max_discharge_a": 100, "max_charge_a": 80})
    gauge = Gauge(make_image(cell))
    gauge.step(1000, 0, 3600, 250)
    assert (gauge.discharge_limit_ma, gauge.charge_limit_ma) == (100_000, 80_000)


def test_the_limits_change_only_after_a_step_of_the_filter():
    gauge = Gauge(IMAGE)
    gauge.step(1000, 0, 3500, 250)
    gauge.step(100, 0, 3500, 150)
    gauge.step(100, 0, 3500, 20)
    assert gauge.charge_limit_ma == 4000
    gauge.step(6000, 0, 0, 20)
    gauge.step(100, 0, 3500, 20)  # the last step's voltage is 6 s old
    assert limits_of(gauge) == [0] * 4


def test_a_microampere_reading_lasts_for_one_step():
    gauge = Gauge(make_image(plain_cell(30, (), 0.002)))
    gauge.step(1000, 0, 3600, 250, 0, 999)
    assert gauge._state.sample.rate / 2**24 == pytest.approx(0.4995, rel=1e-4)
    gauge.step(1000, 0, 3600, 250)
    assert gauge._state.sample.rate == 0
