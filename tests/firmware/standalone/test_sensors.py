"""Each sensor's driver, on register-level models that are wired to the plant."""

from dataclasses import replace

import numpy as np
import pytest

from bms_core import (
    OVER_CHARGE_CURRENT,
    OVER_DISCHARGE_CURRENT,
    OVER_TEMPERATURE,
    OVER_VOLTAGE,
    SENSOR_FAULT,
)
from firmware.protocol import WATCH
from hil.flash.config import INA_RANGES_V
from hil.link import Link
from hil.monitor import watch
from lookup_tables.logs import Log
from lookup_tables.pack import Pack
from tests.support.boards import (
    ADC,
    BOTH_CLOSED,
    CELL,
    CHARGE_PIN,
    DISCHARGE_PIN,
    PICO,
    heard,
    steady,
    with_ina,
)
from tests.support.cells import held, modelled, plain_cell

STEPS_MA_MV = {"ina219": (5, 4), "ina226": (1.25, 1.25), "ina228": (0.16, 0.6)}


@pytest.mark.parametrize(
    ("text", "step_ma", "step_mv"),
    [
        *(pytest.param(with_ina(chip), *STEPS_MA_MV[chip], id=chip) for chip in INA_RANGES_V),
        pytest.param(ADC, 8.1, 3.3, id="adc"),
    ],
)
@pytest.mark.parametrize("target", ["micropython", "cpython"])
def test_each_driver_reads_within_a_step(bench_for, text, step_ma, step_mv, target):
    log, _ = modelled(plain_cell(pairs=()), held((3.2171, 5), (-1.0437, 5)), 50, temperature_c=-7.3)
    with bench_for(text, log, target=target) as (board, wiring):
        for time_s in (4, 9):
            _, current_ma, voltage_mv, temperature_dc, _, current_ua = heard(board, wiring, time_s)[
                -1
            ].readings
            assert current_ma + current_ua / 1000 == pytest.approx(
                1000 * log.current_a[time_s], abs=step_ma
            )
            assert voltage_mv == pytest.approx(1000 * log.voltage_v[time_s], abs=step_mv)
            assert temperature_dc == pytest.approx(-73, abs=1)
        assert "ina" not in text or 0.085 <= wiring.chip.cycle_s() <= 0.1


@pytest.mark.parametrize("speed_kmh", [6, 20, 120])
def test_a_wheel_gives_a_steady_speed_between_its_pulses_and_0_at_a_stop(bench_for, speed_kmh):
    log = steady(60)
    log = replace(log, speed_kmh=np.where(log.time_s < 40, speed_kmh, 0.0))
    with bench_for(PICO, log) as (board, wiring):
        moving, stopped = ([got.readings[4] for got in heard(board, wiring, t)] for t in (35, 46))
    assert moving == pytest.approx([speed_kmh / 0.0036] * len(moving), rel=0.03)
    assert not any(stopped)


def test_a_silent_chip_opens_both_switches_and_one_that_browned_out_is_set_up_again(bench_for):
    with bench_for(PICO, steady()) as (board, wiring):
        wiring.run_until(10)
        assert wiring.levels == {DISCHARGE_PIN: 1, CHARGE_PIN: 1}
        wiring.is_chip_silent = True
        assert heard(board, wiring, 20)[-1].outputs["flags"] == SENSOR_FAULT
        assert wiring.levels == {DISCHARGE_PIN: 0, CHARGE_PIN: 0}
        wiring.is_chip_silent = False
        wiring.chip.reset(20)
        assert heard(board, wiring, 60)[-1].outputs["flags"] == 0
        assert wiring.levels == {DISCHARGE_PIN: 1, CHARGE_PIN: 1}
        assert wiring.chip.cycle_s() > 0.085


@pytest.mark.parametrize(
    ("column", "value", "flag"),
    [("current_a", 45, SENSOR_FAULT | OVER_DISCHARGE_CURRENT),
     ("temperature_c", -150, SENSOR_FAULT),
     ("temperature_c", 900, SENSOR_FAULT), ("temperature_c", 65, OVER_TEMPERATURE)],
)  # fmt: skip
def test_a_reading_off_the_scale_or_past_a_limit_opens_the_switches(bench_for, column, value, flag):
    log, _ = modelled(CELL, held((1, 30)), 50, temperature_c=55)
    getattr(log, column)[10:] = value
    with bench_for(PICO, log) as (board, wiring):
        assert heard(board, wiring, 20)[-1].outputs["flags"] == flag
        assert wiring.levels == {DISCHARGE_PIN: 0, CHARGE_PIN: 0}


def test_cell_taps_drive_the_balancing_pins(bench_for):
    log, _ = modelled(CELL, held((0, 200)), 60)
    cell_v = log.voltage_v[:, None] + [0.05, 0]
    taps = "".join(
        f"[[cells]]\npin = {27 + it}\ndivider = 3\nbalance_pin = {18 + it}\n" for it in (0, 1)
    )
    log = replace(log, voltage_v=cell_v.sum(axis=1), cell_v=cell_v)
    with bench_for(PICO + taps, log, pack=Pack(2)) as (board, wiring):
        assert heard(board, wiring, 120)[-1].cell_soc_mpct == pytest.approx(
            [64_170, 60_000], abs=600
        )
        assert (wiring.levels[18], wiring.levels[19]) == (1, 0)


def opened_after_ms(bench_for, text, current_a):
    """How long a sudden current takes to open the switch that it flows through."""
    log = steady(30)
    log.current_a[11:] = current_a
    with bench_for(text, log) as (board, wiring):
        wiring.run_until(10)
        assert wiring.switches() == BOTH_CLOSED
        while wiring.switches()[current_a < 0]:
            assert wiring.now_s < 20
            wiring.run_until(wiring.now_s + 0.05)
        opened_ms = wiring.now_ms - 10_000
        flag = OVER_DISCHARGE_CURRENT if current_a > 0 else OVER_CHARGE_CURRENT
        assert heard(board, wiring, wiring.now_s + 1)[0].outputs["flags"] & 255 == flag
    return opened_ms


@pytest.mark.parametrize(
    ("text", "current_a"),
    [
        (PICO, 60),
        (PICO, -60),
        (with_ina("ina228"), 100),
        (with_ina("ina219").replace("mohm = 2", "mohm = 8"), 60),
        (ADC, 20),
        (ADC, -20),
    ],
    ids=["ina226", "ina226 in", "ina228", "ina219", "adc", "adc in"],
)
def test_a_current_beyond_the_range_trips_within_three_samples(bench_for, text, current_a):
    assert opened_after_ms(bench_for, text, current_a) <= 300


def test_a_smaller_over_current_trips_later(bench_for):
    assert 1400 <= opened_after_ms(bench_for, PICO, 30) <= 1800


@pytest.mark.parametrize(
    ("text", "series", "volts"), [(PICO, 8, 42), (ADC, 3, 14)], ids=["ina", "adc"]
)
def test_a_voltage_beyond_the_range_is_flagged_and_stops_the_charge(bench_for, text, series, volts):
    log = steady(30)
    log.voltage_v[:11] *= series
    log.voltage_v[11:] = volts
    with bench_for(text, log, pack=Pack(series)) as (board, wiring):
        wiring.run_until(10.3)
        assert wiring.switches() == (True, False)
        assert heard(board, wiring, 12)[-1].outputs["flags"] & 255 == OVER_VOLTAGE | SENSOR_FAULT


def currents_a(board, wiring, from_s, to_s):
    wiring.run_until(from_s)
    with Link(board.port) as link:
        link.request(WATCH)
        snapshots = watch(link)
        wiring.run_until(to_s, patience_s=None)
        rows = [next(snapshots).readings for _ in range(round(9.8 * (to_s - from_s)))]
    dt_ms, current_ma, *_, current_ua = np.array(rows).T
    return dt_ms / 1000, current_ma / 1e3 + current_ua / 1e6


@pytest.mark.slow
@pytest.mark.parametrize(
    ("hertz", "port"), [(50, "rp2"), (100, "rp2"), (1000, "rp2"), (100, "esp32")]
)
def test_a_pwm_load_on_an_analogue_sensor_reads_as_its_mean(bench_for, hertz, port):
    """10 A for 15 % of the time, in step with the board's period and with its millisecond."""
    time_s = (np.arange(10 * hertz)[:, None] + [0.4, 0.55]).ravel() / hertz
    time_s = np.r_[0, time_s]
    current_a = np.r_[0, np.tile([0, 10.0], 10 * hertz)]
    log = Log("pwm", time_s, current_a, 3.6 - 0.03 * current_a, np.full(len(time_s), 25.0))
    with bench_for(ADC, log, port=port) as (board, wiring):
        _, read_a = currents_a(board, wiring, 1, 9)
    assert read_a.mean() == pytest.approx(1.5, abs=0.2)
    assert read_a[:70].reshape(7, 10).mean(axis=1) == pytest.approx(
        1.5, abs=0.7 if port == "rp2" else 1.1
    )


def test_the_ina228_counts_the_pulses_that_fall_between_its_averages(bench_for):
    """Its average spans 88 ms, so at a period of 150 ms it misses some and overrates others."""
    time_s = np.arange(0, 10, 0.01)
    current_a = np.where((time_s > 2) & (time_s < 5) & (np.arange(1000) % 37 == 0), 8.0, 0)
    log = Log("pulses", time_s, current_a, np.full(1000, 3.6), np.full(1000, 25.0))
    with bench_for("period_ms = 150\n" + with_ina("ina228"), log) as (board, wiring):
        wiring.run_until(1)
        with Link(board.port) as link:
            link.request(WATCH)
            wiring.run_until(8)
            snapshots = watch(link)
            rows = np.array([next(snapshots).readings for _ in range(40)])
    charge_as = np.sum(rows[:, 0] * (1000 * rows[:, 1] + rows[:, 5])) / 1e9
    assert charge_as == pytest.approx(0.01 * current_a.sum(), rel=0.005)


@pytest.mark.parametrize(("shunt_mohm", "range_bit"), [(2, 16), (5, 0)])
def test_the_ina228_takes_its_fine_range_where_the_limits_fit(bench_for, shunt_mohm, range_bit):
    text = with_ina("ina228").replace("shunt_mohm = 2", f"shunt_mohm = {shunt_mohm}")
    with bench_for(text, steady()) as (board, wiring):
        assert heard(board, wiring, 3)[-1].readings[1] in (999, 1000)
        assert wiring.chip.registers[0] == range_bit
