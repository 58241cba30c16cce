"""Fitting a model to discharge curves, as if each were the log of a test."""

from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from lookup_tables.cell import Cell, Grid, Origin, Uncertainty, uncertainty_of
from lookup_tables.chemistries.spread import ROOM_C, discharge_curve_v
from lookup_tables.identify.datasheet.points import Curve
from lookup_tables.identify.least_squares import Step
from lookup_tables.identify.priors import Prior
from lookup_tables.identify.records import Record
from lookup_tables.identify.structure import SOC_KNOTS_PCT
from lookup_tables.logs import Log
from lookup_tables.model import HEATING_C_PER_W_PER_AH, THERMAL_TAU_S, lag, on_grid

_ROWS = 250
_ROUNDS = 4
_CURVE_WEIGHT_S = 3000.0  # a curve is as much evidence as a log of this length
_ERROR_LASTS_S = 600.0
_WIDER_PRIOR = 2.0  # so that the points outweigh a chemistry that is not quite the cell's
_SLOW_C_RATE = 1 / 20  # at which the capacity is defined
_LOSS_EXPONENT = 0.6  # the charge that a load leaves behind goes with this power of it
_USUAL_LOSS = 0.025  # at 1C
_LOSS_PRIOR = 0.15  # it counts as much as two curves whose powers of C are this far apart
_WARM_C = 15.0
_ENDS_NEAR_CUT_OFF = 0.2  # of the voltage's fall comes in the last tenth of a whole curve
_SPECIMEN_CAPACITY = 0.025  # a maker shows a typical new cell
_SPECIMEN_RESISTANCE = 0.15
_SPECIMEN_OCV_V = 0.008


def capacity_of(curves: list[Curve], label_ah: float | None) -> tuple[float, float | None]:
    """At C/20 and 25 °C, and its sigma as a share, or None if the curves do not show it."""
    most_ah = max(float(it.charge_ah[-1]) for it in curves)
    whole = [it for it in curves if it.temperature_c >= _WARM_C and _reaches_the_knee(it)]
    if not whole:
        return max(label_ah or 0, most_ah * (1 + _USUAL_LOSS)), None
    whole = sorted(whole, key=lambda it: (it.current_a, abs(it.temperature_c - ROOM_C)))
    first = whole[0]
    alike = [it for it in whole if abs(it.temperature_c - first.temperature_c) < 8][:3]
    loads = np.array([(it.current_a / most_ah) ** _LOSS_EXPONENT for it in alike])
    losses = np.array([1 - it.charge_ah[-1] / first.charge_ah[-1] for it in alike])
    further = loads - loads[0]
    loss = (further @ losses + _USUAL_LOSS * _LOSS_PRIOR**2) / (further @ further + _LOSS_PRIOR**2)
    gain = max(loss, 0) * max(loads[0] - _SLOW_C_RATE**_LOSS_EXPONENT, 0)
    capacity_ah = max(first.charge_ah[-1] * (1 + gain), most_ah)
    return float(f"{capacity_ah:.4g}"), float(np.hypot(gain, _SPECIMEN_CAPACITY))


def _reaches_the_knee(curve: Curve) -> bool:
    first_v, late_v = np.interp(
        np.array([0.05, 0.9]) * curve.charge_ah[-1], curve.charge_ah, curve.voltage_v
    )
    last_v = curve.voltage_v[-1]
    return bool(late_v - last_v > _ENDS_NEAR_CUT_OFF * (first_v - last_v))


def record_of(curve: Curve, cell: Cell) -> Record:
    """A datasheet gives the air's temperature, so the cell's is worked out from its losses."""
    from scipy.interpolate import PchipInterpolator  # slow to import

    used_ah = curve.charge_ah[-1] * np.sin(np.linspace(0, np.pi / 2, _ROWS)) ** 1.5
    time_s, ones = 3600 * used_ah / curve.current_a, np.ones(_ROWS)
    first_ah = max(curve.charge_ah[0], min(curve.charge_ah[1], 0.005 * curve.charge_ah[-1]))
    voltage_v = PchipInterpolator(curve.charge_ah, curve.voltage_v)(used_ah.clip(min=first_ah))
    knots_pct = cell.grid.soc_pct
    rested_v = np.interp(
        100 - 100 * used_ah / cell.capacity_ah, knots_pct, discharge_curve_v(cell, knots_pct)
    )
    loss_w = curve.current_a * (rested_v - voltage_v).clip(min=0)
    steps_s = np.diff(time_s, prepend=0)
    rise_c = lag(HEATING_C_PER_W_PER_AH / cell.capacity_ah * loss_w, steps_s / THERMAL_TAU_S)
    log = Log(str(curve), time_s, curve.current_a * ones, voltage_v, curve.temperature_c + rise_c)
    weight_s = _CURVE_WEIGHT_S / _ROWS * (used_ah >= first_ah)
    return Record(log, weight_s, 100, True, used_ah, 0 * ones, cell.capacity_ah)


def fitted_to(curves: list[Curve], cell: Cell, knows_the_ocv: bool) -> tuple[Cell, list[Record]]:
    cell = on_grid(cell, Grid(SOC_KNOTS_PCT, cell.grid.temperature_c))
    uncertainty = uncertainty_of(cell)
    wider = replace(uncertainty, ocv_v=uncertainty.ocv_v * (1 if knows_the_ocv else _WIDER_PRIOR))
    prior = Prior(replace(cell, doubt=wider), frees_knobs=False, frees_drifts=False)
    with threadpool_limits(1):
        for _ in range(_ROUNDS):
            records = [record_of(curve, cell) for curve in curves]
            step = Step(cell, records, prior, turns=False)
            cell = step.solve()[0]
        ocv_v, resistance = step.posterior_sigmas(_ERROR_LASTS_S)
    fastest = max(curve.current_a for curve in curves) / cell.capacity_ah
    return replace(
        cell,
        noise=replace(cell.noise, tested_c_rate=max(cell.noise.tested_c_rate, fastest)),
        doubt=Uncertainty(
            Origin.DATASHEET,
            uncertainty.capacity_pct,
            np.hypot(np.minimum(ocv_v, uncertainty.ocv_v), _SPECIMEN_OCV_V),
            np.minimum(
                100 * np.hypot(resistance, _SPECIMEN_RESISTANCE), uncertainty.resistance_pct
            ),
        ),
    ), records
