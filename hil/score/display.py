"""The error of the SOC that a person sees, and its leaps. docs/accuracy.md defines both."""

import numpy as np
from numpy.typing import NDArray

from hil.trace import Trace
from lookup_tables.cell import Cell
from lookup_tables.logs import Floats, Log
from lookup_tables.pack import Pack

_WINDOW_S = 300.0
_NEAR_CUT_OFF_V = 0.15  # a mean over a second stays above the dip that stopped the load
_AT_CUT_OFF_V = 0.025
_ENDING_PCT = 3.0  # a load that uses more after its first dip has no one true end
_NEARLY_FULL_PCT = 2.0
_LONGEST_ROW_S = 60.0  # a gap in the log counts for no more than this
_FASTEST_PACE = 3.0  # over the true SOC's, which is right if a third of the charge can be drawn


class DisplayTruth:
    """The right display: 100 % when full, 0 % at cut-off, and in step with the charge between."""

    def __init__(
        self, log: Log, true_pct: Floats, cell: Cell, pack: Pack, ends_empty: bool = False
    ) -> None:
        """With `ends_empty`, the last row is a cut-off, whatever its voltage."""
        self._true_pct = true_pct
        margin_v = log.voltage_v / pack.series - cell.limits.min_v
        margin_v[margin_v < -cell.limits.min_v / 2] = np.inf  # a sensor that is cut off
        self._is_low, self._is_dip = margin_v < _NEAR_CUT_OFF_V, margin_v < _AT_CUT_OFF_V
        self._is_low[-1] |= ends_empty
        stops_short = cell.charger.full_v or cell.charger.full_a
        self.right_pct = self._right_pct(float(true_pct.max()) if stops_short else 100.0)

    def _right_pct(self, full_pct: float) -> Floats:
        """It is not a number in a cycle that did not end at cut-off."""
        true_pct, right_pct = self._true_pct, np.full(len(self._true_pct), np.nan)
        is_full = true_pct > full_pct - _NEARLY_FULL_PCT
        edges = np.r_[0, np.flatnonzero(is_full[1:] & ~is_full[:-1]) + 1, len(true_pct)]
        low_rows = np.flatnonzero(self._is_low & ~is_full)
        for cycle in np.unique(np.searchsorted(edges, low_rows, "right")):
            rows = slice(edges[cycle - 1], edges[cycle])
            empty_pct = true_pct[rows].min()
            is_ending = true_pct[rows] - empty_pct <= _ENDING_PCT
            if self._is_low[rows][is_ending].any() and not self._is_dip[rows][~is_ending].any():
                right_pct[rows] = 100 * (true_pct[rows] - empty_pct) / (full_pct - empty_pct)
        return right_pct.clip(max=100)

    def figures(self, trace: Trace, is_scored: NDArray[np.bool_] | None = None) -> dict[str, float]:
        """The first five minutes are never scored."""
        time_s = trace.log.time_s
        is_scored = (time_s > time_s[0] + _WINDOW_S) & (True if is_scored is None else is_scored)
        if not trace.gives("display_soc_mpct") or not is_scored.any():
            return {}
        shown_pct = trace["display_soc_pct"]
        figures = {"display_leap": self._leap(time_s, shown_pct, is_scored)}
        if (rows := is_scored & np.isfinite(self.right_pct)).any():
            weights = np.minimum(trace.log.dt_s[rows], _LONGEST_ROW_S) + 1e-9
            squares = np.square(shown_pct - self.right_pct)[rows]
            figures["display_rmse"] = float(np.sqrt(np.average(squares, weights=weights)))
        return figures

    def _leap(self, time_s: Floats, shown_pct: Floats, is_scored: NDArray[np.bool_]) -> float:
        def change(values: Floats) -> Floats:
            return np.asarray(np.interp(time_s + _WINDOW_S, time_s, values) - values)

        moved, due = change(shown_pct), change(self.right_pct)
        # With no known end, any pace up to the fastest is right, and so is a fall at the cut-off.
        middle = _FASTEST_PACE / 2 * change(self._true_pct)
        excess = np.abs(moved - middle) - np.abs(middle)
        lows = np.cumsum(self._is_low)
        lows_before, lows_after = (
            np.interp(time_s + s, time_s, lows) for s in (-_WINDOW_S, _WINDOW_S)
        )
        excess[(lows_after > lows_before) & (moved < 0)] = 0
        leaps = np.where(np.isfinite(due), np.abs(moved - due), excess)
        return float(leaps[is_scored & (change(np.cumsum(~is_scored)) == 0)].max(initial=0))
