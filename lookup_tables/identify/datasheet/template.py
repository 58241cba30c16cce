"""The model before any curve is fitted: a chemistry's, or a plain one, with the table's OCV."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from lookup_tables.cell import Cell, Origin, Uncertainty, default_limits, uncertainty_of
from lookup_tables.cell_file import load_cell
from lookup_tables.chemistries import CHEMISTRIES, KINDS, advice, suited_to, typical_cell, unsuited
from lookup_tables.chemistries.spread import ROOM_C, discharge_curve_v, lasting_drop_v, with_curve
from lookup_tables.errors import InputError
from lookup_tables.identify.datasheet.points import Curve, OcvTable
from lookup_tables.logs import Floats
from lookup_tables.model import worn
from lookup_tables.scaling import checked_limits, like, sigma_over_temperature

_COMPARED_PCT = np.arange(15, 91, 5.0)
_NEAR_V = 0.07  # the mean distance from a chemistry's curve, within which it is taken for that
_FOREIGN_V = 0.25  # A curve that is further from a chemistry's cannot be of that chemistry.
_GAP_SIGMA = 0.06  # of the rise between two of its points, half way between them
_WHOLE_PCT = (10.0, 90.0)
_UNKNOWN_OCV_V = 0.1
_UNKNOWN_RESISTANCE_PCT = 70.0
_LITHIUM_V = 3.7


def rough_table(curves: list[Curve], capacity_ah: float) -> OcvTable:
    """The gentlest curve, with its drop put back: the one that two curves show, or a usual one."""
    first, *others = sorted(
        curves, key=lambda it: (abs(it.temperature_c - ROOM_C) > 8, it.current_a)
    )
    middle_ah = first.charge_ah[-1] / 2
    middle_v = float(np.interp(middle_ah, first.charge_ah, first.voltage_v))
    usual = typical_cell("lipo")
    drop_v = lasting_drop_v(usual, first.current_a / capacity_ah, first.temperature_c)
    drop_v *= middle_v / _LITHIUM_V
    for other in others:
        if other.temperature_c == first.temperature_c and other.current_a > 1.4 * first.current_a:
            gap_v = middle_v - float(np.interp(middle_ah, other.charge_ah, other.voltage_v))
            drop_v = max(gap_v, 0.005) * first.current_a / (other.current_a - first.current_a)
            break
    soc_pct = 100 - 100 * first.charge_ah[::-1] / first.charge_ah[-1]
    return OcvTable(soc_pct, np.maximum.accumulate(first.voltage_v[::-1]) + drop_v)


def _distance_v(template: Cell, table: OcvTable) -> float:
    at_pct = _COMPARED_PCT.clip(table.soc_pct[0], table.soc_pct[-1])
    table_v = np.interp(at_pct, table.soc_pct, table.ocv_v)
    return float(np.mean(np.abs(discharge_curve_v(template, at_pct) - table_v)))


def nearest_to(table: OcvTable, limits: Mapping[str, float]) -> Cell | None:
    """The chemistry that such a cell is, if it is near to any."""
    limits = {"max_v": charge_voltage_of(table)} | dict(limits)
    suited = [it for it in map(typical_cell, CHEMISTRIES) if not unsuited(it, limits)]
    distances_v = [_distance_v(suited_to(it, limits), table) for it in suited]
    return suited[np.argmin(distances_v)] if suited and min(distances_v) < _NEAR_V else None


def check_kinship(template: Cell, table: OcvTable, limits: Mapping[str, float]) -> None:
    if (distance_v := _distance_v(template, table)) > _FOREIGN_V:
        raise InputError(
            f"These points lie {distance_v:.2f} V from the curve of {template.name}, so the cell "
            f"is not like it. {advice(limits)}"
        )
    if table.ocv_v[-1] > (max_v := limits.get("max_v", template.limits.max_v)) + 0.1:
        raise InputError(
            f"These points reach {table.ocv_v[-1]:.2f} V, in a cell that is full at {max_v:g} V. "
            f"Give --max-v. {advice({'max_v': charge_voltage_of(table)})}"
        )


def charge_voltage_of(table: OcvTable) -> float:
    return float(np.ceil(table.ocv_v[-1] * 20 - 0.3) / 20)


def plain_model(
    table: OcvTable, capacity_ah: float, resistance_ohm: float | None, limits: Mapping[str, float]
) -> Cell:
    """For any chemistry: this curve, with a lithium cell's dynamics, and wide sigmas for both."""
    if table.soc_pct[0] > _WHOLE_PCT[0] or table.soc_pct[-1] < _WHOLE_PCT[1]:
        raise InputError(
            f"The points cover {table.soc_pct[0]:.0f} to {table.soc_pct[-1]:.0f} % of the charge. "
            "With no chemistry to fill the rest in, they must go from full to empty."
        )
    lender = worn(typical_cell("lipo"), 1, float(np.median(table.ocv_v)) / _LITHIUM_V)
    origin = load_cell(KINDS["lipo"].lender)
    cell = like(lender, capacity_ah, resistance_ohm)
    knots_pct, ones = cell.grid.soc_pct, np.ones(cell.grid.shape)
    slopes = np.diff(table.ocv_v)[[0, -1]] / np.diff(table.soc_pct)[[0, -1]]
    curve_v = np.interp(knots_pct, table.soc_pct, table.ocv_v)
    curve_v += slopes[0] * (knots_pct - table.soc_pct[0]).clip(max=0)
    curve_v += slopes[1] * (knots_pct - table.soc_pct[-1]).clip(min=0)
    seen = default_limits(
        round(20 * curve_v[0]) / 20, charge_voltage_of(OcvTable(knots_pct, curve_v)), capacity_ah
    )
    resistance_pct = uncertainty_of(cell).resistance_pct
    if resistance_ohm is None:
        resistance_pct = np.maximum(resistance_pct, _UNKNOWN_RESISTANCE_PCT)
    return replace(
        with_curve(cell, curve_v),
        name="datasheet",
        limits=checked_limits(replace(seen, **limits)),
        doubt=Uncertainty(
            Origin.DATASHEET,
            uncertainty_of(cell).capacity_pct,
            _UNKNOWN_OCV_V * ones,
            resistance_pct,
        ),
        credit=f"Its dynamics are borrowed from {origin.name}. {origin.credit}",
    )


def with_table(cell: Cell, table: OcvTable) -> Cell:
    """The cell's own curve gives the shape where the table is too coarse to: near its ends."""
    from scipy.interpolate import PchipInterpolator  # slow to import

    knots_pct, (soc_pct, ocv_v) = cell.grid.soc_pct, (table.soc_pct, table.ocv_v)
    own_v = discharge_curve_v(cell, knots_pct)
    own_at_points_v = np.interp(soc_pct, knots_pct, own_v)
    inside_pct = knots_pct.clip(soc_pct[0], soc_pct[-1])
    is_at_an_end = (knots_pct < soc_pct[1]) | (knots_pct > soc_pct[-2])
    shaped_v = (
        np.interp(own_v, own_at_points_v, ocv_v) + own_v - np.interp(inside_pct, knots_pct, own_v)
    )
    curve_v: Floats = np.where(
        is_at_an_end, shaped_v, PchipInterpolator(soc_pct, ocv_v)(inside_pct)
    )

    if table.is_mean:
        curve_v = curve_v + own_v - discharge_curve_v(replace(cell, hysteresis=None), knots_pct)

    place = np.interp(knots_pct, soc_pct, np.arange(len(soc_pct)))
    rise_v = np.diff(ocv_v).take(place.astype(int), mode="clip")
    between = np.sin(np.pi * (place % 1)) * rise_v * _GAP_SIGMA * np.where(is_at_an_end, 2, 1)
    uncertainty = uncertainty_of(cell)
    beyond = np.minimum(np.abs(knots_pct - inside_pct) / 10, 1) * uncertainty.ocv_v.min(axis=0)
    sigma_v = sigma_over_temperature(cell.grid, np.hypot(table.sigma_v, between + beyond))
    return replace(with_curve(cell, curve_v), doubt=replace(uncertainty, ocv_v=sigma_v))
