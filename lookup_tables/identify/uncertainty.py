"""A fitted cell's uncertainty: what the logs leave open, and how far they differ."""

import numpy as np

from lookup_tables.cell import Cell, Origin, Uncertainty
from lookup_tables.chemistries.spread import KNOTS_PCT, discharge_curve_v
from lookup_tables.identify.least_squares import Step
from lookup_tables.identify.records import Record
from lookup_tables.identify.start import Start

_ERROR_LASTS_S = 600.0  # the errors that would mislead the gauge are the slow ones
_SPECIMEN_CAPACITY = 0.015  # how far two cells of one type differ
_SPECIMEN_RESISTANCE = 0.05
_WIDEST_OCV_V = 0.25
_WIDEST_RESISTANCE = 1.0


def measure_uncertainty(cell: Cell, records: list[Record], start: Start) -> Uncertainty:
    """`cell` must have its noise measured already."""
    ocv_v, resistance = Step(cell, records, start.prior, turns=True).posterior_sigmas(
        _ERROR_LASTS_S
    )
    if start.soc_sigma_pct is not None:  # the whole curve may lie that far to one side
        knots_pct, curve_v = cell.grid.soc_pct, discharge_curve_v(cell, cell.grid.soc_pct)
        shift_pct = np.interp(knots_pct, KNOTS_PCT, start.soc_sigma_pct)
        ocv_v = np.hypot(ocv_v, np.interp(knots_pct + shift_pct, knots_pct, curve_v) - curve_v)
    capacity_drift = float(np.std(np.log([record.capacity_ah for record in records])))
    resistance_drift = np.std(np.log([record.resistance_share for record in records]))
    least_resistance = np.hypot(resistance_drift, _SPECIMEN_RESISTANCE)
    return Uncertainty(
        Origin.REFINED if start.prior.template else Origin.FITTED,
        100 * float(np.linalg.norm([start.capacity_sigma, capacity_drift, _SPECIMEN_CAPACITY])),
        np.hypot(ocv_v, cell.noise.bias_v).clip(max=_WIDEST_OCV_V),
        100 * np.hypot(resistance, least_resistance).clip(max=_WIDEST_RESISTANCE),
    )
