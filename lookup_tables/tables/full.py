"""Where the user's charger leaves a cell, and how its current tapers on the way."""

import numpy as np

from lookup_tables.cell import Cell, uncertainty_of
from lookup_tables.logs import Floats
from lookup_tables.model import Position, saturated_a

_USUAL_END_C_RATE = 1 / 20
_END_C_RATES = (1 / 200, 2)
_LONGEST_QUICK_TAU_S = 600.0
_SHORTEST_TAPER_H = 0.03
_RESTS_LOWER_V = 0.01  # a voltage this near the OCV of a full cell fills it
_SOC_PCT = np.linspace(50, 100, 501)


def full_settings(cell: Cell) -> dict[str, float]:
    """Under the names of bms_core.model.tables.Settings."""
    at = Position(cell.grid, _SOC_PCT, np.full(len(_SOC_PCT), 25.0))
    full_v, full_a = cell.charger.full_v or cell.limits.max_v, cell.charger.full_a
    rested_v = at.read(cell.ocv_v + (cell.hysteresis.half_gap_v if cell.hysteresis else 0))

    def soc_at(volts: float) -> float:
        return float(np.interp(volts, np.maximum.accumulate(rested_v), _SOC_PCT)) / 100

    top_soc, top_sigma = 1.0, 0.0
    if full_v < rested_v[-1] - _RESTS_LOWER_V:
        top_soc = soc_at(full_v)
        sigma_v = np.interp(100 * top_soc, _SOC_PCT, at.read(uncertainty_of(cell).ocv_v))
        top_sigma = min(top_soc - soc_at(full_v - sigma_v - _RESTS_LOWER_V), 0.25)
    taper_hours = max(_soc_to_full_at_1c(cell, at, full_v) - (1 - top_soc), _SHORTEST_TAPER_H)
    full_rate = np.clip(full_a / cell.capacity_ah if full_a else _USUAL_END_C_RATE, *_END_C_RATES)
    return {
        "taper_hours": taper_hours,
        "full_volts": full_v,
        "full_rate": float(full_rate),
        "top_soc": top_soc,
        "top_sigma": top_sigma,
        "full_soc": max(top_soc - taper_hours * max(full_rate - _USUAL_END_C_RATE, 0), 0.25),
    }


def _soc_to_full_at_1c(cell: Cell, at: Position, full_v: float) -> float:
    """The SOC to go when a 1C charge reaches the voltage, which is the taper's time constant.

    The slowest pair is left out, since few logs show how it behaves in a long charge.
    """
    one_c_a: Floats = np.full(len(_SOC_PCT), cell.capacity_ah)
    r_ohm = cell.r0_ohm if cell.r0_charge_ohm is None else cell.r0_charge_ohm
    r_ohm = r_ohm + sum(pair.r_ohm for pair in cell.pairs if pair.tau_s < _LONGEST_QUICK_TAU_S)
    volts = at.read(cell.ocv_v) + at.read(r_ohm) * one_c_a
    if cell.saturation:
        volts += at.read(cell.saturation.r_ohm) * saturated_a(one_c_a, cell.saturation.knee_a)
    return float(np.mean(volts > full_v)) / 2
