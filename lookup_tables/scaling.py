"""A model for a cell that has only a datasheet, scaled from one of the same chemistry."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from bms_core.arithmetic.fixed import ONE
from bms_core.model.circuit import OCV_SIGMA_PER_C, RESISTANCE_SIGMA_PER_C
from lookup_tables.cell import (
    MAX_V_PER_C,
    Cell,
    Charger,
    Grid,
    Limits,
    Origin,
    Uncertainty,
    default_limits,
    uncertainty_of,
)
from lookup_tables.chemistries import family_of, shipped_spread, suited_to
from lookup_tables.chemistries.spread import (
    KNOTS_PCT,
    ROOM_C,
    discharge_curve_v,
    with_a_milder_knee,
)
from lookup_tables.errors import InputError, warn
from lookup_tables.logs import Floats, Log
from lookup_tables.model import respond, with_resistances, worn

ALONE = "none"  # as `like`: no other cell is a prior
_SLOW_FROM_S = 20.0
_SLOW_FOLLOWS = 0.25  # as in the gauge: diffusion follows the quick terms a quarter as far
_SETTLED_PCT = 95  # above it, a slow discharge curve still shows the end of its charge
# The gauge has two errors of this size: one that every SOC shares, and one that is local.
# Together they are a little over the measured spread, which has heavy tails.
_EACH_PART = 0.8
_KNEE_PCT = 15
_LEAST_OCV_SIGMA_V = 0.012  # slow curves agree better, but rests and hysteresis do not
# How far the template's voltage wanders about another cell's, once the lasting errors are out.
_OTHER_FLOOR_V = 0.005
_OTHER_LOAD_SHARE = 0.15
_OTHER_CORRELATION_S = 300.0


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
        charger=replace(cell.charger, full_a=cell.charger.full_a and cell.charger.full_a * scale),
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
    """`cell` with this capacity and DC resistance, and with the uncertainty that a guess needs.

    It keeps `cell`'s voltage limits. Its other limits are the defaults, unless given.
    """
    if not 1e-3 <= capacity_ah <= 16_000:
        raise InputError(f"The capacity is {capacity_ah:g} Ah, where 0.001 to 16000 belongs.")
    checked_limits(replace(cell.limits, **(limits or {})))
    cell = suited_to(cell, limits or {})
    sized = with_a_milder_knee(resized(cell, capacity_ah))
    if resistance_ohm is not None:
        sized = _with_dc_resistance(sized, resistance_ohm)
    defaults = default_limits(cell.limits.min_v, cell.limits.max_v, capacity_ah)
    new_limits, noise = checked_limits(replace(defaults, **(limits or {}))), cell.noise
    floor_v = np.zeros(cell.grid.shape) if noise.floor_v is None else noise.floor_v
    return replace(
        sized,
        limits=new_limits,
        charger=Charger(),
        noise=replace(
            noise,
            floor_v=np.hypot(floor_v, _OTHER_FLOOR_V),
            load_share=max(noise.load_share, _OTHER_LOAD_SHARE),
            correlation_s=max(noise.correlation_s, _OTHER_CORRELATION_S),
        ),
        doubt=_uncertainty(cell, knows_resistance=resistance_ohm is not None),
        credit=f"Scaled from {cell.name}, and not measured. {cell.credit}".strip(),
    )


def with_settings(cell: Cell, settings: Mapping[str, float | None]) -> Cell:
    """The cell with any of its `Limits` or its `Charger` changed. None changes nothing."""
    given = {name: value for name, value in settings.items() if value is not None}
    charger = replace(
        cell.charger, **{it: given.pop(it) for it in ("full_v", "full_a") if it in given}
    )
    limits = checked_limits(replace(cell.limits, **given))
    lowest_v = float(discharge_curve_v(cell, np.array([0.0, 60, 100]))[1])
    if charger.full_v is not None and not lowest_v < charger.full_v <= limits.max_v:
        raise InputError(
            f"--full-v is {charger.full_v:g}, where {lowest_v:.2f} to {limits.max_v:g} V belongs, "
            "for one cell. A higher one needs a model from bms identify with a higher --max-v."
        )
    if charger.full_a is not None and not 0 < charger.full_a <= 2 * cell.capacity_ah:
        raise InputError(f"--full-a is {charger.full_a:g}, where one cell's, of up to 2C, belongs.")
    return replace(cell, limits=limits, charger=charger)


def checked_limits(limits: Limits) -> Limits:
    if not 0 < limits.min_v < limits.max_v < 7:
        raise InputError(
            f"The voltage limits are {limits.min_v:g} and {limits.max_v:g} V, where two rising "
            "values from 0 to 7 V belong. Give --min-v and --max-v, for one cell."
        )
    for name in ("max_discharge_a", "max_charge_a"):
        if not 0 <= getattr(limits, name) < 1e6:
            flag = "--" + name.replace("_", "-")
            raise InputError(
                f"{flag} is {getattr(limits, name):g}, where a positive current belongs."
            )
    return limits


def with_quick_terms_scaled(cell: Cell, share: float) -> Cell:
    """A DC resistance says much about the terms that act within it, and little about diffusion."""
    slow_share = share**_SLOW_FOLLOWS
    most_ohm = MAX_V_PER_C / cell.capacity_ah

    def scaled(r_ohm: Floats, tau_s: float) -> Floats:
        return (r_ohm * (share if tau_s < _SLOW_FROM_S else slow_share)).clip(max=most_ohm)

    return with_resistances(cell, scaled)


def _with_dc_resistance(cell: Cell, resistance_ohm: float) -> Cell:
    if not 1e-4 < resistance_ohm * cell.capacity_ah < 1:
        raise InputError(
            f"{1000 * resistance_ohm:g} mΩ would drop {resistance_ohm * cell.capacity_ah:.3g} V at "
            "1C, which no cell does. Give one cell's resistance, in mΩ."
        )
    share = resistance_ohm / dc_resistance_ohm(cell)
    if not 0.05 < share < 20:
        warn(f"That is {share:.2g} times the resistance of {cell.name} at this size. Is it mΩ?")
    for _ in range(8):  # the slow terms add a little too, so each round comes closer
        share *= resistance_ohm / dc_resistance_ohm(with_quick_terms_scaled(cell, share))
    return with_quick_terms_scaled(cell, share)


def _uncertainty(template: Cell, knows_resistance: bool) -> Uncertainty:
    """The measured spread of the template's family, which grows away from room temperature."""
    spread, own = shipped_spread(), uncertainty_of(template)
    knots_pct = template.grid.soc_pct
    family, curve_v = family_of(template), discharge_curve_v(template, knots_pct)
    # Near empty, cells fall far below each other's curves, but only the rise can mislead.
    miss_pct = np.interp(knots_pct, KNOTS_PCT, family.soc_pct)
    rise_v = np.interp(knots_pct + miss_pct, knots_pct, curve_v) - curve_v
    ocv_v = np.interp(knots_pct.clip(max=_SETTLED_PCT), KNOTS_PCT, family.ocv_mv) / 1000
    ocv_v = np.where(knots_pct < _KNEE_PCT, np.minimum(ocv_v, rise_v), ocv_v)
    gap_v = template.hysteresis.half_gap_v if template.hysteresis else 0  # the gauge adds it
    resistance_pct = np.interp(knots_pct, KNOTS_PCT, spread.resistance_pct)
    if not knows_resistance:
        resistance_pct = np.hypot(resistance_pct, spread.dc_resistance_pct)
    away_c = np.abs(template.grid.temperature_c - ROOM_C)[:, None]
    return Uncertainty(
        Origin.DATASHEET,
        spread.capacity_pct,
        sigma_over_temperature(
            template.grid, (_EACH_PART * ocv_v - gap_v).clip(min=_LEAST_OCV_SIGMA_V)
        ),
        np.maximum(
            np.hypot(resistance_pct, 100 * away_c * RESISTANCE_SIGMA_PER_C / ONE),
            own.resistance_pct,
        ),
    )


def sigma_over_temperature(grid: Grid, ocv_sigma_v: Floats) -> Floats:
    """The map of an OCV's uncertainty that is known at room temperature."""
    away_c = np.abs(grid.temperature_c - ROOM_C)[:, None]
    return np.asarray(ocv_sigma_v + away_c * OCV_SIGMA_PER_C / ONE)
