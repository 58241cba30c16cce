"""The limits, the weakest cell and balancing, against simulated cells."""

from dataclasses import replace

import numpy as np
import pytest

from hil.plant.series import SeriesCells
from hil.replay import replay
from lookup_tables.cell_file import load_cell
from lookup_tables.logs import Log
from lookup_tables.model import worn
from lookup_tables.pack import Pack
from lookup_tables.scaling import with_settings
from tests.support.closed_loop import Rig


@pytest.mark.parametrize("name", ["panasonic-18650pf", "a123-26650", "nissan-leaf"])
@pytest.mark.parametrize("ambient_c", [-15, 5, 25])
@pytest.mark.parametrize("rest_s", [0, 60])
def test_a_load_held_at_the_limit_stays_inside_the_voltage_limits(name, ambient_c, rest_s):
    cell = load_cell(name)
    # Beyond 4C, the plant itself would be an extrapolation.
    most_a = min(cell.limits.max_discharge_a, 4 * cell.capacity_ah)
    cell = with_settings(cell, {"max_discharge_a": most_a})
    for sign, start_pct, limit in ((1, 60, "discharge_limit_ma"), (-1, 70, "charge_limit_ma")):
        rig = Rig(cell, start_pct, true_cell=worn(cell, 0.97, 1.15), ambient_c=ambient_c)
        pulses_v = []
        for _ in range(150):
            limit_a = getattr(rig.gauge, limit) / 1000
            voltages_v = rig.hold(sign * limit_a, 10)
            pulses_v += [voltages_v] * (limit_a > 0)  # at rest, a cooling cell sags by itself
            if rest_s:
                rig.hold(0, rest_s, 20)
        assert np.all(np.array(pulses_v) >= cell.limits.min_v)
        assert np.all(np.array(pulses_v) <= cell.limits.max_v)
        if sign > 0:  # a limit of zero would be safe too
            assert rig.socs_pct[0] < 40


def test_balancing_closes_a_spread_of_5_points(panasonic):
    rig = Rig(panasonic, 70, 65, 68, 66, bleed_a=0.05)
    rig.hold(0, 300)
    assert [rig.gauge.cell_soc_mpct(it) / 1000 for it in range(4)] == pytest.approx(
        rig.socs_pct, abs=0.5
    )
    assert (rig.gauge.weakest_cell, rig.gauge.soc_mpct) == (2, rig.gauge.cell_soc_mpct(1))
    for _ in range(240):
        rig.hold(0, 60, 60)
    assert np.ptp(rig.socs_pct) < 1.1
    assert (rig.gauge.balancing, rig.socs_pct[1]) == (0, pytest.approx(65))


def test_the_weakest_cell_sets_the_packs_energy(panasonic):
    uneven, even = Rig(panasonic, 60, 40, 60), Rig(panasonic, 40, 40, 40)
    for rig in (uneven, even):
        rig.hold(0, 600)
    assert uneven.gauge.energy_mwh == pytest.approx(even.gauge.energy_mwh, rel=0.08)
    assert uneven.gauge.discharge_limit_ma == pytest.approx(even.gauge.discharge_limit_ma, rel=0.15)


def log_of(cells, currents_a, dt_s, errors_v=0.0):
    """With every cell's voltage, and the weakest cell's true SOC."""
    states = [cells.carry(amperes, dt_s) for amperes in currents_a]
    cell_v = np.array([state.voltage_v for state in states])
    time_s = dt_s * np.arange(len(states))
    log = Log("", time_s, np.array(currents_a), cell_v.sum(axis=1), 25 + 0 * time_s)
    return replace(log, cell_v=cell_v + errors_v), np.array([it.soc_pct.min() for it in states])


@pytest.mark.parametrize("name", ["panasonic-18650pf", "a123-26650"])
def test_no_cell_is_bled_for_its_resistance_or_the_monitors_error(name):
    cell = load_cell(name)
    cells = SeriesCells(cell, [25] * 4, resistance_share=[1, 1.8, 1, 0.8])
    rates = [0] * 30 + [-1] * 180 + [-0.1] * 180 + [0] * 180 + [1] * 90 + [0.1] * 90 + [0] * 90
    log, _ = log_of(cells, cell.capacity_ah * np.array(rates), 10.0, [0, 0.002, -0.002, 0])
    assert not replay(cell, log, Pack(4, bleed_a=0.05))["balancing"].any()


@pytest.mark.parametrize("series", [25, 96])
def test_a_long_pack_goes_by_its_weakest_cell_as_a_short_one_does(panasonic, series):
    def played(count):
        cells = SeriesCells(panasonic, [40] + [60] * (count - 1))
        log, true_pct = log_of(cells, [0] * 90 + [1.5] * 262, 10.0)
        return replay(panasonic, log, Pack(count)), true_pct

    (short, _), (long, true_pct) = played(24), played(series)
    assert long.log.cell_v.min() < 2.9 < 3.3 < long.log.cell_v[-1].mean()
    assert long["soc_pct"][90:190] == pytest.approx(true_pct[90:190], abs=2)
    assert long["display_soc_pct"] == pytest.approx(short["display_soc_pct"], abs=2)
    assert long["display_soc_pct"][-1] < 3
    assert long["discharge_limit_a"] == pytest.approx(short["discharge_limit_a"], rel=0.1, abs=0.2)
    assert long["discharge_limit_a"][-1] < 0.3 * long["discharge_limit_a"][0]


def test_a_few_mv_between_lfp_cells_do_not_pass_for_a_weak_cell(a123):
    draws = np.random.default_rng(0).uniform(-1, 1, (2, 32))
    cells = SeriesCells(a123, [100] * 32, resistance_share=1 + 0.1 * draws[0])
    log, true_pct = log_of(cells, [0] * 10 + [0.7] * 600 + [0] * 300, 10.0, 0.002 * draws[1])
    assert replay(a123, log, Pack(32))["soc_pct"] == pytest.approx(true_pct, abs=3)
