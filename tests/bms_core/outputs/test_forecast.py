"""What the gauge says of the future: the display, energy, times, range and health."""

import numpy as np
import pytest

from bms_core import NEVER_S
from hil.plant.cell import Warmth
from hil.replay import replay
from lookup_tables.cell_file import load_cell
from lookup_tables.logs import read_log
from lookup_tables.model import worn
from lookup_tables.pack import OnDip, Pack
from tests.support.cells import held, modelled
from tests.support.closed_loop import Rig


@pytest.mark.slow
@pytest.mark.parametrize("name", ["panasonic-18650pf", "a123-26650", "nissan-leaf"])
def test_the_display_reaches_both_ends_and_never_jumps_or_goes_against_the_current(name):
    cell = load_cell(name)
    one_c = cell.capacity_ah
    rig = Rig(cell, 70, true_cell=worn(cell, 0.92, 1.2), offset_a=one_c / 100)
    rig.hold(0, 200)
    rig.shown.clear()
    for _ in range(2):
        rig.discharge(one_c / 2)
        rig.hold(0, 120)
        assert (rig.gauge.is_empty, rig.gauge.display_soc_mpct, rig.gauge.energy_mwh) == (1, 0, 0)
        rig.charge(one_c / 2, one_c / 50)
        rig.hold(0, 120)
        assert (rig.gauge.is_full, rig.gauge.display_soc_mpct) == (1, 100_000)
    current_a, shown_pct = np.transpose(rig.shown)
    assert np.all(np.diff(shown_pct) * current_a[1:] <= 0)
    assert np.abs(np.diff(shown_pct)).max() < 2  # in a step of up to 20 s


@pytest.mark.slow
@pytest.mark.parametrize(("capacity", "resistance"), [(1, 1), (0.8, 1.6)])
def test_learns_capacity_and_resistance(panasonic, capacity, resistance):
    rig = Rig(panasonic, 100, true_cell=worn(panasonic, capacity, resistance))
    for _ in range(3):
        while rig.socs_pct[0] > 20:
            rig.hold(3, 20, 2)
            rig.hold(0.3, 20, 2)
        rig.hold(0, 1800, 60)
        rig.charge(1.5, 0.06)
    assert rig.gauge.capacity_mpct / 1e5 == pytest.approx(capacity, abs=0.03)
    assert rig.gauge.resistance_mpct / 1e5 == pytest.approx(resistance, rel=0.1)


def to_cut_off(cell, current_a, temperature_c=25, on_dip=OnDip.STOP):
    log, _ = modelled(cell, current_a, temperature_c=temperature_c)
    log = log[: np.argmax(log.voltage_v < cell.limits.min_v)]
    delivered_wh = np.cumsum(log.current_a * log.voltage_v) / 3600
    return replay(cell, log, Pack(on_dip=on_dip)), delivered_wh[-1] - delivered_wh


@pytest.mark.parametrize("temperature_c", [-10, 25])
@pytest.mark.parametrize("load", [((1.5, 60),), ((1, 50), (7, 10))], ids=["steady", "peaks"])
def test_energy_is_what_comes_out_before_cut_off(panasonic, temperature_c, load):
    trace, left_wh = to_cut_off(panasonic, held(*load * 130), temperature_c)
    excess = (trace["energy_wh"] - left_wh)[900:] / left_wh[0]
    assert excess.max() < 0.03
    # In the cold the peaks' voltage is nearly level, so a few mV move the cut-off far.
    assert excess.min() > (-0.2 if temperature_c < 0 and len(load) > 1 else -0.03)


def test_one_peak_hardly_moves_the_energy(panasonic):
    lap = (1, 50), (3, 10)
    calm, left_wh = to_cut_off(panasonic, held(*lap * 130), 0)
    upset, _ = to_cut_off(panasonic, held(*lap * 30, (1, 50), (3, 8), (10, 2), *lap * 99), 0)
    lost_wh = (calm["energy_wh"][2000:4000] - upset["energy_wh"][2000:4000]).max()
    assert lost_wh < 0.015 * left_wh[0]


def test_a_load_that_derates_has_the_energy_of_its_mean(panasonic):
    _, steady_wh = to_cut_off(panasonic, held((2, 8000)), 0)
    bursts = held(*((1, 50), (7, 10)) * 130)
    stops, derates = (to_cut_off(panasonic, bursts, 0, it)[0] for it in (OnDip.STOP, OnDip.DERATE))
    assert derates["energy_wh"][1200] == pytest.approx(steady_wh[1200], abs=0.06 * steady_wh[0])
    assert stops["energy_wh"][1200] < 0.85 * derates["energy_wh"][1200]


@pytest.mark.parametrize(("power_w", "temperature_c"), [(2, 25), (10, 25), (6, -10)])
def test_the_run_time_at_another_power(panasonic, power_w, temperature_c):
    rig = Rig(panasonic, 80, ambient_c=temperature_c)
    rig.plants[0].warmth = Warmth(0, 1)
    before, told_s = rig.gauge.outputs[:], rig.gauge.run_time_s(1000 * power_w)
    assert rig.gauge.outputs == before
    seconds, volts = 0, 3.9
    while volts > panasonic.limits.min_v:
        volts, seconds = rig.hold(power_w / volts, 20, 20)[0, 0], seconds + 20
    assert told_s == pytest.approx(seconds, rel=0.06)
    assert rig.gauge.run_time_s(1000 * power_w) < 0.05 * told_s


def test_time_to_empty(panasonic):
    trace, _ = to_cut_off(panasonic, held((1.5, 8000)))
    left_s = trace.log.time_s[-1] - trace.log.time_s
    assert trace["time_to_empty_s"][600:] == pytest.approx(left_s[600:], abs=200)
    assert trace["time_to_full_s"][600] == NEVER_S


@pytest.mark.parametrize(
    ("name", "pattern"),
    [
        ("panasonic-18650pf", "panasonic_18650pf/one_c/03*Charge*"),
        ("a123-26650", "a123_26650/charge/*1C*"),
        ("a123-26650", "a123_26650/charge/*4C*"),
    ],
)
def test_a_real_charge_ends_full_and_on_time(data, name, pattern):
    cell, log = load_cell(name), read_log(next(data.glob(pattern)))
    trace, charging = replay(cell, log), np.flatnonzero(log.current_a < -cell.capacity_ah / 20)
    start_s, end_s = log.time_s[charging[[0, -1]]]
    rows = charging[log.time_s[charging] > start_s + 300]
    miss_s = trace["time_to_full_s"][rows] - (end_s - log.time_s[rows])
    assert np.abs(miss_s).mean() < 0.11 * (end_s - start_s)
    assert np.all(trace["time_to_empty_s"][rows] == NEVER_S)
    assert (trace["is_full"][-1], trace["soc_pct"][-1]) == (1, pytest.approx(100, abs=0.2))
