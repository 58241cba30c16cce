"""Calendar and cycle ageing, by the law in Špaček's study. It was measured on that study's cell."""

from dataclasses import replace

import numpy as np

from hil.vehicle.parts import Age
from lookup_tables.cell import Cell
from lookup_tables.errors import InputError
from lookup_tables.model import Position, worn

_KNOTS_C = (25.0, 50.0)
_K1, _K2, _K3_OHM = (8.5e-8, 1.6e-6), (2.5e-4, 2.9e-4), (1.5e-3, 1.7e-3)
_STUDY_R0_OHM = 0.07446
_WORN_OUT_SHARE = 0.3


def _at(values: tuple[float, float], age: Age) -> float:
    return float(np.exp(np.interp(age.temperature_c, _KNOTS_C, np.log(values))))


def capacity_share(age: Age) -> float:
    per_month = 1.544e5 * np.exp(-40498 / (8.3143 * (age.temperature_c + 273.15)))
    cycled = _at(_K1, age) * age.cycles**2 / 2 + _at(_K2, age) * age.cycles
    return float(1 - per_month * age.months - cycled)


def aged(cell: Cell, age: Age) -> Cell:
    """Another cell gains resistance in proportion to its own R0."""
    if not (age.months >= 0 and age.cycles >= 0 and capacity_share(age) > _WORN_OUT_SHARE):
        raise InputError(
            f"An age of {age.months:g} months and {age.cycles:g} cycles is negative, or leaves "
            f"under {100 * _WORN_OUT_SHARE:g} % of the capacity, where the ageing law says nothing."
        )
    r0_ohm = Position(cell.grid, np.array([50.0]), np.array([25.0])).read(cell.pulse_r_ohm(0))[0]
    added_ohm = _at(_K3_OHM, age) * np.sqrt(age.cycles) * r0_ohm / _STUDY_R0_OHM
    return replace(
        worn(cell, capacity_share(age), 1),
        r0_ohm=cell.r0_ohm + added_ohm,
        r0_charge_ohm=None if cell.r0_charge_ohm is None else cell.r0_charge_ohm + added_ohm,
    )
