"""Cells and logs whose truth is known."""

from dataclasses import replace

import numpy as np

from lookup_tables.cell import Cell, Grid, Limits, Pair
from lookup_tables.logs import Log
from lookup_tables.model import simulate


def plain_cell(r0_ohm=0.03, pairs=((10.0, 0.015), (200.0, 0.025)), capacity_ah=2.0):
    """A textbook cell: a straight OCV from 3.0 to 4.2 V, and constant resistances."""
    grid = Grid(np.array([0.0, 100.0]), np.array([25.0]))
    flat = np.ones(grid.shape)
    return Cell(
        "plain",
        capacity_ah,
        grid,
        np.array([[3.0, 4.2]]),
        r0_ohm * flat,
        Limits(2.8, 4.2, 5 * capacity_ah, 2 * capacity_ah),
        tuple(Pair(tau_s, r_ohm * flat) for tau_s, r_ohm in pairs),
    )


def held(*stretches, dt_s=1.0):
    """Currents from pairs of (amperes, seconds), after a first row at rest."""
    return np.concatenate([[0.0], *(np.full(round(s / dt_s), float(a)) for a, s in stretches)])


def town_driving(seconds, mean_a, seed=0):
    """Currents that change every few seconds, with some regeneration."""
    levels = np.random.default_rng(seed).normal(mean_a, 1.2 * mean_a, seconds // 5 + 1)
    return np.r_[0, np.repeat(levels, 5)[:seconds]]


def modelled(cell, current_a, soc_pct=100.0, dt_s=1.0, temperature_c=25.0):
    """The log that the float model gives for these currents, and its true SOC."""
    time_s = dt_s * np.arange(len(current_a), dtype=float)
    log = Log("modelled", time_s, current_a, 0 * time_s, np.full(len(time_s), float(temperature_c)))
    response = simulate(cell, log, soc_pct)
    return replace(log, voltage_v=response.voltage_v), response.soc_pct


def log_of(*stretches, temperature_c=25.0):
    """From (amperes, volts, hours), in 100 rows each, with a rest between."""
    rows = [(0, 4.2, 0)]
    for current_a, voltage_v, hours in stretches:
        volts = np.linspace(*np.broadcast_to(voltage_v, 2), 100)
        rows += [(current_a, it, 36 * hours) for it in volts] + [(0, 4.2, 60)]
    current_a, voltage_v, dt_s = np.array(rows, float).T
    return Log("a", np.cumsum(dt_s), current_a, voltage_v, np.full(len(rows), temperature_c))


def cycled(cell, times, depth=0.7, dt_s=30):
    """From 95 %, at C/5 each way, with a rest at each end."""
    current_a, for_s = cell.capacity_ah / 5, 5 * depth * 3600
    legs = (0, 3600), (current_a, for_s), (0, 3600), (-current_a, for_s)
    return modelled(cell, held(*legs * times, dt_s=dt_s), 95, dt_s)
