"""Where the charger really stops."""

from collections.abc import Sequence

import numpy as np

from hil.score.check.stretches import Stretch
from lookup_tables.cell import Cell
from lookup_tables.chemistries.spread import KNOTS_PCT, discharge_curve_v
from lookup_tables.logs import Log
from lookup_tables.model import lag

_LASTING_S = 600.0  # a charge outlasts any braking
_LEAST_C_RATE = 0.01
# No charger is set to stop lower than this, nor on the plateau of an LFP cell.
_LOWEST_TOP_PCT, _LOWEST_TOP_MARGIN_V = 70, 0.1
_SAME_TOP_V = 0.015
_TAPERED_SHARE = 0.5  # of the charge's highest lasting current


def charger_v(cell: Cell, stretches: Sequence[Stretch]) -> float | None:
    """One cell's voltage. It is taken from the higher tops, as a solar charge may end early."""
    tops_v = np.array([top for it in stretches if (top := _top_v(cell, it.cell_log))])
    if not len(tops_v):
        return None
    return float(np.median(tops_v[tops_v >= np.percentile(tops_v, 90) - _SAME_TOP_V]))


def _top_v(cell: Cell, log: Log) -> float | None:
    """A charger holds its voltage while the current falls. A cloud takes both down together."""
    lasting_a = lag(log.current_a, log.dt_s / _LASTING_S)
    is_charging = (lasting_a < -_LEAST_C_RATE * cell.capacity_ah) & (log.current_a <= 0)
    if not is_charging.any():
        return None
    top_v = log.voltage_v[is_charging].max()
    is_at_the_top = np.abs(log.voltage_v - top_v) < _SAME_TOP_V
    has_tapered = log.current_a[is_at_the_top].max() > _TAPERED_SHARE * lasting_a.min()
    lowest_v = np.interp(_LOWEST_TOP_PCT, KNOTS_PCT, discharge_curve_v(cell)) + _LOWEST_TOP_MARGIN_V
    if not has_tapered or top_v < lowest_v:
        return None
    return float(np.percentile(log.voltage_v[is_at_the_top], 90))
