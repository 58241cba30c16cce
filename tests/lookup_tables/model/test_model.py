from dataclasses import replace

import numpy as np
import pytest
import thevenin

from lookup_tables.cell import Grid, Hysteresis, Pair, Saturation
from lookup_tables.model import Position, core_temperature_c, respond, simulate
from tests.support.cells import held, modelled, plain_cell, town_driving

PULSES = ((0, 10), (4, 30), (0, 60), (-3, 30), (0, 60), (6, 400), (0, 300), (1, 600))


@pytest.mark.parametrize("pair_count", [0, 1, 2, 3])
def test_agrees_with_nrel_thevenin_within_a_millivolt(pair_count):
    knots_pct = np.array([0.0, 20, 50, 80, 100])
    ocv_v, shape = np.array([3.0, 3.5, 3.7, 3.95, 4.2]), np.array([2, 1.4, 1.1, 1, 1.05])
    pairs = ((3.0, 0.01), (30.0, 0.015), (400.0, 0.02))[:pair_count]
    cell = replace(
        plain_cell(),
        grid=Grid(knots_pct, np.array([25.0])),
        ocv_v=ocv_v[None],
        r0_ohm=0.03 * shape[None],
        pairs=tuple(Pair(tau_s, r_ohm * shape[None]) for tau_s, r_ohm in pairs),
    )

    def over_soc(values):
        return lambda soc, T_cell: np.interp(100 * soc, knots_pct, values)

    parameters = {
        "num_RC_pairs": pair_count, "soc0": 0.9, "capacity": 2.0, "ce": 1.0, "gamma": 0.0,
        "mass": 1.0, "isothermal": True, "Cp": 1000.0, "T_inf": 298.15, "h_therm": 1.0,
        "A_therm": 1.0, "M_hyst": lambda soc: 0.0, "R0": over_soc(0.03 * shape),
        "ocv": lambda soc: np.interp(100 * soc, knots_pct, ocv_v),
    }  # fmt: skip
    for number, (tau_s, r_ohm) in enumerate(pairs, 1):
        resistance = parameters[f"R{number}"] = over_soc(r_ohm * shape)
        parameters[f"C{number}"] = lambda soc, T_cell, r=resistance, s=tau_s: s / r(soc, T_cell)
    experiment = thevenin.Experiment(max_step=1.0)
    for current_a, seconds in PULSES:
        experiment.add_step("current_A", float(current_a), (float(seconds), 1.0))
    solution = thevenin.Simulation(parameters).run(experiment)
    steps = [solution.get_steps(index).vars["voltage_V"][1:] for index in range(len(PULSES))]

    log, _ = modelled(cell, held(*PULSES), soc_pct=90)
    assert np.ptp(log.voltage_v) > 0.5
    assert log.voltage_v[1:] == pytest.approx(np.concatenate(steps), abs=0.001)


@pytest.mark.parametrize("dt_s", [0.01, 1, 20])
def test_a_step_of_current_matches_the_solution_by_hand(dt_s):
    log, soc_pct = modelled(plain_cell(), held((2, 180), dt_s=dt_s), dt_s=dt_s)
    drop_v = 2 * (0.03 + 0.015 * (1 - np.exp(-18)) + 0.025 * (1 - np.exp(-0.9)))
    assert soc_pct[-1] == pytest.approx(95)
    assert log.voltage_v[-1] == pytest.approx(4.14 - drop_v)


def test_charge_has_its_own_resistance():
    cell = replace(plain_cell(pairs=()), r0_charge_ohm=np.full((1, 2), 0.05))
    response = simulate(cell, modelled(cell, held((1, 1), (-1, 1)))[0], 50)
    assert response.instant_v == pytest.approx([0, 0.03, -0.05])


def test_resistance_fades_past_the_knee():
    cell = replace(plain_cell(0, ()), saturation=Saturation(1.0, np.full((1, 2), 0.1), 1.0))
    response = simulate(cell, modelled(cell, held((0.01, 1), (10, 1)))[0], 50)
    assert response.instant_v[1:] == pytest.approx([0.001, 0.1 * np.arcsinh(10)], rel=1e-4)


def test_the_rested_voltage_depends_on_the_way_there():
    cell = replace(plain_cell(0, ()), hysteresis=Hysteresis(1.0, np.full((1, 2), 0.02)))
    log, _ = modelled(cell, held((2, 360), (2, 360), (-2, 360)), soc_pct=60)
    assert log.voltage_v[[360, -1]] == pytest.approx([3.58, 3.62], abs=1e-4)


def test_the_core_is_hotter_only_beyond_1c():
    cell = replace(plain_cell(), core_heating_c=0.5)
    assert list(core_temperature_c(cell, np.array([1, 6, -6]), np.zeros(3))) == [0, 1, 1]


def test_maps_hold_their_edges():
    grid = Grid(np.array([0.0, 100]), np.array([0.0, 20]))
    at = Position(grid, np.array([-5.0, 50, 120]), np.array([-40.0, 10, 90]))
    assert list(at.read(np.array([[1.0, 2], [3, 4]]))) == [1, 2.5, 4]


def test_a_run_in_two_parts_equals_one_run(panasonic):
    log, soc_pct = modelled(panasonic, town_driving(600, 3), temperature_c=0)
    first = respond(panasonic, log[:301], soc_pct[:301])
    second = respond(panasonic, log[300:], soc_pct[300:], first)
    assert second.voltage_v == pytest.approx(log.voltage_v[300:])
