"""Error figures that several kinds of run share."""

import numpy as np

from hil.trace import Trace
from lookup_tables.logs import Floats


def range_figures(trace: Trace) -> dict[str, float]:
    """Against the distance to the log's end, after the first quarter of it, and as shares of it."""
    log = trace.log
    if log.speed_kmh is None or not log.speed_kmh[1:].any() or not trace.gives("range_m"):
        return {}
    driven_km = np.cumsum(np.abs(log.speed_kmh) * log.dt_s) / 3600
    total_km, rows = driven_km[-1], driven_km > driven_km[-1] / 4
    left_km, weights = (total_km - driven_km)[rows], log.dt_s[rows] + 1e-9
    is_inside = (trace["range_low_km"][rows] <= left_km) & (left_km <= trace["range_high_km"][rows])
    error_pct = 100 * (trace["range_km"][rows] - left_km) / total_km
    width_pct = 100 * (trace["range_high_km"] - trace["range_low_km"])[rows] / total_km
    figures = {
        "range_rmse_pct": rms(error_pct, weights),
        "range_bias_pct": float(np.average(error_pct, weights=weights)),
    }
    if not trace.gives("range_low_m", "range_high_m"):
        return figures
    return figures | {
        "range_bounds_width_pct": float(np.average(width_pct, weights=weights)),
        "range_within_bounds_pct": 100 * float(np.average(is_inside, weights=weights)),
    }


def rms(values: Floats, weights: Floats | None = None) -> float:
    return float(np.sqrt(np.average(np.square(values), weights=weights)))
