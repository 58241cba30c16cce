"""The SOC on simulated cells, in the cases that make it hard."""

from dataclasses import replace

import numpy as np
import pytest

from bms_core import OUTLIER, SENSOR_FAULT, Gauge
from hil.plant import Sensors
from hil.replay import replay
from lookup_tables.cell_file import load_cell
from lookup_tables.logs import Log
from lookup_tables.model import simulate, worn
from lookup_tables.pack import Pack
from lookup_tables.scaling import resized
from lookup_tables.tables import make_image
from tests.support.cells import held, modelled, plain_cell, town_driving


def errors(trace, soc_pct):
    """In points, and in sigmas."""
    error = np.abs(trace["soc_pct"] - soc_pct)
    return error, error / trace["soc_sigma_pct"]


def test_five_lines_are_enough():
    gauge = Gauge(make_image(plain_cell()))
    assert gauge.step(1000, 0, 3600, 250) == gauge.soc_mpct == pytest.approx(50_000, abs=100)
    assert gauge.energy_mwh == pytest.approx(1000 * (3.3 - 0.03), rel=0.05)


@pytest.mark.parametrize("soc_pct", [15, 30, 60, 90, 100])
@pytest.mark.parametrize("temperature_c", [-20, 25])
def test_starts_from_a_rested_voltage(panasonic, soc_pct, temperature_c):
    log, _ = modelled(panasonic, held((0, 5)), soc_pct, temperature_c=temperature_c)
    assert replay(panasonic, log)["soc_pct"] == pytest.approx(soc_pct, abs=0.5)


@pytest.mark.parametrize("temperature_c", [-20, 0, 25])
def test_starts_while_driving(panasonic, temperature_c):
    log, soc_pct = modelled(panasonic, town_driving(4000, 1.5), temperature_c=temperature_c)
    points, sigmas = errors(replay(panasonic, log[2002:]), soc_pct[2002:])
    assert points[300:].max() < 2.5
    assert sigmas.max() < 3


@pytest.mark.parametrize("capacity_ah", [0.04, 400])
@pytest.mark.parametrize(
    ("c_rate", "dt_s", "rows"),
    [(1 / 5000, 0.01, 200_000), (1 / 5000, 7200, 100), (1 / 20, 3600, 9), (1, 0.01, 60_000),
     (-1, 0.7, 900), (30, 0.01, 5000), (30, 1, 50), (-30, 10, 4)],
)  # fmt: skip
def test_any_step_and_current_counts(capacity_ah, c_rate, dt_s, rows):
    """With the voltage wire cut after the first row, the count is all that moves the SOC."""
    cell = plain_cell(0.001 / capacity_ah, (), capacity_ah)
    current_a = held((c_rate * capacity_ah, rows * dt_s), dt_s=dt_s)
    log, soc_pct = modelled(cell, current_a, 55, dt_s)
    log.voltage_v[1:] = 0
    counted_pct = replay(cell, log)["soc_pct"]
    late_pct = 0.001 + (dt_s < 1) * abs(c_rate) / 36  # the outputs are renewed each second
    assert counted_pct[0] - counted_pct[-1] == pytest.approx(
        55 - soc_pct[-1], rel=2e-3, abs=late_pct
    )


def test_the_size_of_a_cell_makes_no_difference(panasonic):
    def estimate_pct(capacity_ah, pack):
        cell = resized(panasonic, capacity_ah)
        log, _ = modelled(cell, town_driving(3000, capacity_ah / 2), 90)
        log = replace(
            log, current_a=log.current_a * pack.parallel, voltage_v=log.voltage_v * pack.series
        )
        return replay(cell, log, pack)["soc_pct"]

    assert estimate_pct(0.04, Pack()) == pytest.approx(estimate_pct(100, Pack(96, 4)), abs=0.1)


@pytest.mark.parametrize("offset_a", [-0.15, 0.15])
def test_an_offset_does_little_harm_in_a_drive_and_is_learned_in_the_next_rest(panasonic, offset_a):
    log, soc_pct = modelled(panasonic, np.r_[town_driving(12_000, 0.6)[1:], np.zeros(14_400)])
    trace = replay(panasonic, replace(log, current_a=log.current_a + offset_a))
    assert trace["offset_a"][-1] == pytest.approx(offset_a, abs=0.02)
    assert errors(trace, soc_pct)[0][11_999] < 1.5  # a counter is 17 points out


@pytest.mark.parametrize("name", ["panasonic-18650pf", "a123-26650"])
@pytest.mark.parametrize("phantom_c_rate", [-0.05, -0.005, 0.005, 0.05])
@pytest.mark.parametrize("dt_s", [10, 600])
def test_a_phantom_current_does_not_walk_the_soc_away(name, phantom_c_rate, dt_s):
    cell = load_cell(name)
    log, _ = modelled(cell, held((0, 72 * 3600), dt_s=dt_s), 60, dt_s)
    trace = replay(
        cell, replace(log, current_a=log.current_a + phantom_c_rate * cell.capacity_ah), soc_pct=60
    )
    points, sigmas = errors(trace, 60)
    # A counter is 36 or more out. On the LFP plateau, a real load looks the same for hours.
    assert points.max() < (2 if name.startswith("pan") else 25)
    assert name.startswith("a123") or np.ptp(points[len(log) // 2 :]) < 2.5
    assert sigmas.max() < 3


@pytest.mark.parametrize("saved_pct", [0, 30, 60, 100])
@pytest.mark.parametrize("first_row", [0, 502])
def test_recovers_from_a_wrong_saved_soc(panasonic, saved_pct, first_row):
    log, soc_pct = modelled(panasonic, town_driving(2400, 1.5), 80)
    trace = replay(panasonic, log[first_row:], soc_pct=saved_pct)
    points, sigmas = errors(trace, soc_pct[first_row:])
    assert points[-1] < 2
    assert sigmas[-1] < 3


def test_recovers_when_the_cell_is_swapped_for_a_fuller_one(panasonic):
    before, _ = modelled(panasonic, town_driving(1800, 1), 40)
    after, soc_pct = modelled(panasonic, town_driving(1800, 1), 90)
    both = (np.r_[getattr(before, it), getattr(after, it)] for it in ("current_a", "voltage_v"))
    trace = replay(panasonic, Log("", np.arange(3602.0), *both, np.full(3602, 25.0)))
    points, sigmas = errors(trace, soc_pct[-1])
    assert points[-1] < 4  # from 70
    assert sigmas[-1] < 3


def test_a_saved_soc_is_kept_on_the_plateau_where_sigma_says_that_voltage_cannot_tell(a123):
    log, _ = modelled(a123, held((0, 600)), 55)
    assert replay(a123, log)["soc_sigma_pct"][-1] > 10
    assert replay(a123, log, soc_pct=47)["soc_pct"][-1] == pytest.approx(47, abs=1)


@pytest.mark.parametrize(
    ("column", "value", "rows", "flag"),
    [
        ("voltage_v", 0, 1, SENSOR_FAULT),
        ("voltage_v", 0, 600, SENSOR_FAULT),
        ("voltage_v", 65.535, 1, SENSOR_FAULT),
        ("voltage_v", 2.6, 1, OUTLIER),
        ("voltage_v", 4.9, 3, OUTLIER),
        ("temperature_c", 300, 600, SENSOR_FAULT),
        ("temperature_c", -273, 1, SENSOR_FAULT),
        ("temperature_c", 85, 1, SENSOR_FAULT),
        ("current_a", 3000, 1, SENSOR_FAULT),
        ("current_a", 80, 1, OUTLIER),
        ("current_a", -80, 1, OUTLIER),
    ],
)
def test_an_impossible_sample_raises_a_flag_and_does_no_harm(panasonic, column, value, rows, flag):
    log, _ = modelled(panasonic, town_driving(2400, 1), 90)
    clean = replay(panasonic, log)
    getattr(log, column)[1202 : 1202 + rows] = value
    trace = replay(panasonic, log)
    assert np.all(trace["flags"][1202 : 1202 + rows] & flag)
    assert np.array_equal(trace["flags"][1210 + rows :], clean["flags"][1210 + rows :])
    assert trace["soc_pct"] == pytest.approx(clean["soc_pct"], abs=0.1)
    assert trace["energy_wh"] == pytest.approx(clean["energy_wh"], abs=0.07)


def test_waits_for_the_contactor_before_it_starts(panasonic):
    log, _ = modelled(panasonic, held((0, 60)), 80)
    log.voltage_v[:30] = 0
    trace = replay(panasonic, log)
    assert (trace["soc_sigma_pct"][29], trace["discharge_limit_a"][29]) == (30, 0)
    assert trace["soc_pct"][30:] == pytest.approx(80, abs=0.5)


@pytest.mark.parametrize(("current_a", "end_pct"), [(6, 0), (-3, 100)])
def test_stops_at_the_end_when_driven_past_it(panasonic, current_a, end_pct):
    trace = replay(panasonic, modelled(panasonic, held((current_a, 20_000), dt_s=5), 50, 5)[0])
    assert trace["soc_pct"][-1] == pytest.approx(end_pct, abs=0.5)
    assert trace["display_soc_pct"][-1] == pytest.approx(end_pct, abs=0.5)


def month_of_commuting(cell, seed):
    """Two drives a day and a charge that stops short of full, between about 25 and 85 %."""
    rng, steps_s, rates = np.random.default_rng(seed), [np.zeros(1)], [np.zeros(1)]
    soc = 0.8

    def add(rate, dt_s):
        steps_s.append(np.full(len(rate), dt_s))
        rates.append(rate)
        return -rate.sum() * dt_s / 3600

    while sum(map(np.sum, steps_s)) < 30 * 86_400:
        for _ in range(2):
            soc += add(np.zeros(rng.integers(100, 150)), 300.0)
            soc += add(town_driving(700, rng.uniform(0.2, 0.55), rng.integers(999)), 2.0)
        soc += add(np.full(round((rng.uniform(0.72, 0.85) - soc) * 240), -0.25), 60.0)
    time_s = np.cumsum(np.concatenate(steps_s))
    celsius = (15 - 10 * np.cos(2 * np.pi * time_s / 86_400)).round(1)
    log = Log("month", time_s, cell.capacity_ah * np.concatenate(rates), 0 * time_s, celsius)
    response = simulate(cell, log, 80)
    return replace(log, voltage_v=response.voltage_v), response.soc_pct


@pytest.mark.parametrize("name", ["panasonic-18650pf", "a123-26650"])
@pytest.mark.parametrize("offset_c_rate", [-0.02, 0.01])
def test_thirty_days_of_partial_cycles_stay_inside_the_band(name, offset_c_rate):
    cell = load_cell(name)
    log, soc_pct = month_of_commuting(worn(cell, 0.97, 1.15), seed=3)
    _, sigmas = errors(replay(cell, Sensors(offset_c_rate).read(log, cell.capacity_ah)), soc_pct)
    assert np.average(sigmas < 3, weights=log.dt_s) > 0.997  # as for a normal error
    assert sigmas.max() < 4
