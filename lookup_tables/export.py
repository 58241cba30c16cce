"""A cell for NREL's `thevenin` package, whose resistances do not depend on the current."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np

from lookup_tables.cell import Cell, Pair
from lookup_tables.errors import InputError, warn
from lookup_tables.files import StrPath, write_atomically
from lookup_tables.logs import Floats, Log
from lookup_tables.model import Position, core_temperature_c, saturated_a, simulate

_LEAST_OHM_AH = 1e-6  # a pair is given by its capacitance, which a resistance of 0 does not have
_KELVIN = 273.15
_HEAD = """\
# A cellgauge cell. Use it as thevenin.Simulation("this.yaml").
# We fit no thermal model: set mass, Cp, h_therm and A_therm before you turn isothermal off.
isothermal: True
mass: 1.0
Cp: 1000.0
h_therm: 10.0
A_therm: 0.01
soc0: 1.0
ce: 1.0
"""


def flattened(cell: Cell, c_rate: float = 1.0, temperature_c: float = 25.0) -> Cell:
    """A plain Thevenin cell that matches this one under a steady discharge at `c_rate`."""
    if not (0.001 <= c_rate <= 30 and -60 <= temperature_c <= 100):
        raise InputError("The load must be from 0.001C to 30C, and the air from -60 to 100 °C.")
    knots_c = cell.grid.temperature_c
    if not knots_c[0] - 5 <= temperature_c <= knots_c[-1] + 5:
        warn(f"The cell's maps span {knots_c[0]:g} to {knots_c[-1]:g} °C, and hold their edges.")
    current_a = np.array(c_rate * cell.capacity_ah)
    soc_pct, case_c = np.meshgrid(cell.grid.soc_pct, cell.grid.temperature_c)
    core_c = core_temperature_c(cell, current_a, case_c)
    soc_delta_pct = 0 * core_c
    if cell.depletion:
        soc_delta_pct = c_rate * np.interp(core_c, cell.grid.temperature_c, cell.depletion.lead_pct)
    # A discharge from full has no surface depletion at its start.
    loaded = Position(cell.grid, soc_pct - np.minimum(soc_delta_pct, 100 - soc_pct), core_c)
    at_air = Position(cell.grid, soc_pct, np.full_like(case_c, temperature_c))

    def faded(r_ohm: Floats, knee_a: float) -> Floats:
        return loaded.read(r_ohm) * float(saturated_a(current_a, knee_a) / current_a)

    fading, gap = cell.saturation, cell.hysteresis
    pairs = [
        faded(pair.r_ohm, fading.pair_knee_a)
        if fading and cell.saturates(n)
        else loaded.read(pair.r_ohm)
        for n, pair in enumerate(cell.pairs)
    ]
    return replace(
        cell,
        ocv_v=at_air.read(cell.ocv_v),
        r0_ohm=loaded.read(cell.r0_ohm) + (faded(fading.r_ohm, fading.knee_a) if fading else 0),
        pairs=tuple(
            Pair(pair.tau_s, r_ohm.clip(min=_LEAST_OHM_AH / cell.capacity_ah))
            for pair, r_ohm in zip(cell.pairs, pairs, strict=True)
        ),
        hysteresis=gap and replace(gap, half_gap_v=at_air.read(gap.half_gap_v)),
        r0_charge_ohm=None,
        saturation=None,
        depletion=None,
        core_heating_c=0.0,
    )


def flattening_error_v(cell: Cell, plain: Cell, c_rate: float, temperature_c: float) -> float:
    """The RMS difference over eight pulses of a tenth of the charge, each with as long a rest."""
    current_a = np.r_[0, np.tile(np.repeat([c_rate * cell.capacity_ah, 0], 100), 8)]
    time_s = np.arange(len(current_a)) * 3.6 / c_rate
    log = Log("", time_s, current_a, 0 * time_s, 0 * time_s + temperature_c)
    error_v = simulate(cell, log).voltage_v - simulate(plain, log).voltage_v
    return float(np.sqrt(np.mean(error_v**2)))


def save_for_thevenin(plain: Cell, path: StrPath, temperature_c: float = 25.0) -> None:
    """`plain` comes from `flattened`. The file is run as code, so it holds none of users' text."""
    if Path(path).suffix != ".yaml":
        raise InputError(f"{path}: the name must end in .yaml.")

    def listed(values: Floats) -> str:
        return json.dumps([float(f"{value:.6g}") for value in values])

    def over_soc(row: Floats) -> str:
        return f"np.interp(soc, {listed(plain.grid.soc_pct / 100)}, {listed(row)})"

    def over_both(values: Floats) -> str:
        knots_k = listed(plain.grid.temperature_c + _KELVIN)
        return "\n    + ".join(
            f"np.interp(T_cell, {knots_k}, {listed(share)}) * {over_soc(row)}"
            for share, row in zip(np.eye(len(values)), values, strict=True)
        )

    gap = plain.hysteresis
    numbers = {
        "T_inf": temperature_c + _KELVIN,
        "capacity": plain.capacity_ah,
        "gamma": 100 / gap.swing_pct if gap else 0,
    }
    functions = {
        "ocv": f"soc: ({over_soc(plain.ocv_v[0])})",
        "M_hyst": f"soc: ({over_soc(gap.half_gap_v[0]) if gap else 0.0})",
        "R0": f"soc, T_cell: ({over_both(plain.r0_ohm)})",
    }
    for number, pair in enumerate(plain.pairs, 1):
        functions[f"R{number}"] = f"soc, T_cell: ({over_both(pair.r_ohm)})"
        functions[f"C{number}"] = f"soc, T_cell: {pair.tau_s:.6g} / ({over_both(pair.r_ohm)})"
    lines = [f"num_RC_pairs: {len(plain.pairs)}"]
    lines += [f"{key}: {number:.6f}" for key, number in numbers.items()]
    lines += [f"{key}: !eval |\n  lambda {function}" for key, function in functions.items()]
    write_atomically(path, _HEAD + "\n".join(lines) + "\n")
