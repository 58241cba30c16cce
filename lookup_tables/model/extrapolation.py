"""A cell's maps beyond the temperatures that it was tested at."""

from dataclasses import replace

import numpy as np

from bms_core.arithmetic.fixed import ONE
from bms_core.model.circuit import OCV_SIGMA_PER_C, RESISTANCE_SIGMA_PER_C
from lookup_tables.cell import MAX_V_PER_C, Cell, Grid
from lookup_tables.logs import Floats
from lookup_tables.model import on_grid, with_resistances

MOST_TEMPERATURES = 8  # with these, a table image stays under 4.5 kB
# Arrhenius' activation energy over the gas constant. It is 27 kJ/mol, which both the Panasonic and
# the LG cell show in their 10 s resistance from -20 to 25 °C.
ACTIVATION_K = 3250.0
_WANTED_C = (-20.0, 0.0, 50.0, -35.0, 15.0, 35.0)  # the most useful first
_NEAR_C = 9.0
_KELVIN = 273.15
_HOT_SHARE = 0.8  # the metal in a cell does not get better with heat


def arrhenius(from_c: Floats | float, to_c: Floats | float) -> Floats:
    """What a resistance is multiplied by, from one temperature to another."""
    return np.asarray(np.exp(ACTIVATION_K * (1 / (to_c + _KELVIN) - 1 / (from_c + _KELVIN))))


def extrapolated(cell: Cell) -> Cell:
    """With rows for colder and hotter use, as far as a table can hold. Their sigmas are wider."""
    known_c = cell.grid.temperature_c
    beyond_c = [
        wanted_c
        for wanted_c in _WANTED_C
        if not known_c[0] - _NEAR_C < wanted_c < known_c[-1] + _NEAR_C
    ]
    knots_c = np.sort(np.r_[known_c, beyond_c[: max(MOST_TEMPERATURES - len(known_c), 0)]])
    edge_c = knots_c.clip(known_c[0], known_c[-1])
    growth = arrhenius(edge_c, knots_c) ** np.where(knots_c > edge_c, _HOT_SHARE, 1)
    cell = on_grid(cell, Grid(cell.grid.soc_pct, knots_c))
    most_ohm = MAX_V_PER_C / cell.capacity_ah
    cell = with_resistances(cell, lambda r_ohm, _: (r_ohm * growth[:, None]).clip(max=most_ohm))
    depletion, uncertainty = cell.depletion, cell.doubt
    distance_c = np.abs(knots_c - edge_c)[:, None]
    return replace(
        cell,
        depletion=depletion
        and replace(depletion, lead_pct=(depletion.lead_pct * growth).clip(max=100)),
        doubt=uncertainty
        and replace(
            uncertainty,
            ocv_v=uncertainty.ocv_v + distance_c * OCV_SIGMA_PER_C / ONE,
            resistance_pct=uncertainty.resistance_pct
            + 100 * distance_c * RESISTANCE_SIGMA_PER_C / ONE,
        ),
    )
