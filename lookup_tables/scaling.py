"""A model for a cell that has only a datasheet, scaled from one of the same chemistry."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from lookup_tables.cell import MAX_V_PER_C, Cell
from lookup_tables.errors import InputError, warn
from lookup_tables.logs import Log
from lookup_tables.model import respond, worn

# Another maker's cell is this far off, as one sigma. These are judged, not measured.
_OTHER_OCV_V = 0.03
_OTHER_LOAD_SHARE = 0.3
_SAME_CHEMISTRY_V = 0.11


def resized(cell: Cell, capacity_ah: float) -> Cell:
    """The same electrodes in another size."""
    scale = capacity_ah / cell.capacity_ah
    sized, limits = worn(cell, scale, 1 / scale), cell.limits
    fading = sized.saturation
    return replace(
        sized,
        saturation=fading
        and replace(fading, knee_a=fading.knee_a * scale, pair_knee_a=fading.pair_knee_a * scale),
        limits=replace(
            limits,
            max_discharge_a=limits.max_discharge_a * scale,
            max_charge_a=limits.max_charge_a * scale,
        ),
    )


def dc_resistance_ohm(cell: Cell) -> float:
    """As datasheets give it: after 10 s at 1C, half full, at 25 °C."""
    ones = np.ones(2)
    log = Log("", np.array([0.0, 10]), cell.capacity_ah * ones, 0 * ones, 25 * ones)
    response = respond(cell, log, 50 * ones)
    return float(response.open_circuit_v[-1] - response.voltage_v[-1]) / cell.capacity_ah


def like(
    cell: Cell,
    capacity_ah: float,
    resistance_ohm: float | None = None,
    limits: Mapping[str, float] | None = None,
) -> Cell:
    """`cell` with this capacity and DC resistance, and with the wider doubt that a guess needs."""
    if not 1e-3 <= capacity_ah <= 16_000:
        raise InputError(f"The capacity is {capacity_ah:g} Ah, where 0.001 to 16000 belongs.")
    sized = resized(cell, capacity_ah)
    if resistance_ohm is not None:
        if not 1e-4 < resistance_ohm * capacity_ah < 1:
            raise InputError(
                f"{1000 * resistance_ohm:g} mΩ would drop {resistance_ohm * capacity_ah:.3g} V at "
                "1C, which no cell does. Give one cell's resistance, in mΩ."
            )
        share = resistance_ohm / dc_resistance_ohm(sized)
        if not 0.05 < share < 20:
            warn(f"That is {share:.2g} times the resistance of {cell.name} at this size. Is it mΩ?")
        sized = _within_the_tables(worn(sized, 1, share))
    new_limits, noise = replace(sized.limits, **(limits or {})), cell.noise
    if not 0 < new_limits.min_v < new_limits.max_v < 7:
        raise InputError("--min-v and --max-v must be two rising values from 0 to 7 V.")
    if abs(new_limits.max_v - cell.limits.max_v) > _SAME_CHEMISTRY_V:
        raise InputError(
            f"{cell.name} is full at {cell.limits.max_v:g} V, so a cell that is full at "
            f"{new_limits.max_v:g} V is not like it. Pick one of the same chemistry."
        )
    floor_v = np.zeros(cell.grid.shape) if noise.floor_v is None else noise.floor_v
    return replace(
        sized,
        limits=new_limits,
        noise=replace(
            noise,
            floor_v=np.hypot(floor_v, _OTHER_OCV_V),
            load_share=max(noise.load_share, _OTHER_LOAD_SHARE),
            bias_v=math.hypot(noise.bias_v, _OTHER_OCV_V),
        ),
        credit=f"Scaled from {cell.name}, and not measured. {cell.credit}".strip(),
    )


def _within_the_tables(cell: Cell) -> Cell:
    """Scaled up, the corner that is both cold and empty may pass what a table holds."""
    most_ohm = MAX_V_PER_C / cell.capacity_ah
    fading, charge_ohm = cell.saturation, cell.r0_charge_ohm
    return replace(
        cell,
        r0_ohm=cell.r0_ohm.clip(max=most_ohm),
        r0_charge_ohm=None if charge_ohm is None else charge_ohm.clip(max=most_ohm),
        pairs=tuple(replace(it, r_ohm=it.r_ohm.clip(max=most_ohm)) for it in cell.pairs),
        saturation=fading and replace(fading, r_ohm=fading.r_ohm.clip(max=most_ohm)),
    )
