"""A GPX track as a speed and a height for each second."""

from pathlib import Path

import numpy as np

from lookup_tables.errors import InputError, warn
from lookup_tables.files import decode, read_bytes
from lookup_tables.logs import Floats
from lookup_tables.logs.log import each_second

# A receiver's jitter would pass for hard acceleration, and for hills.
_SMOOTH_S = 2.5
_SMOOTH_M = 50.0
_HEIGHT_STEP_M = 10.0
_LONGEST_STOP_S = 120.0
_SLOWEST_M_S = 0.5


def read_track(path: Path, pace_kmh: float | None) -> tuple[Floats, Floats]:
    from scipy.ndimage import gaussian_filter1d  # slow to import

    along_m, time_s, heights_m = _points(path)
    if pace_kmh is not None:
        if not 1 <= pace_kmh <= 300:
            raise InputError(f"The track's speed is {pace_kmh:g} km/h, where 1 to 300 belongs.")
        time_s = 3.6 * along_m / pace_kmh
    if np.isnan(time_s).any():
        raise InputError(f"{path}: its points lack times. Give the speed, with --track-kmh.")
    dt_s = np.diff(time_s)
    if np.any(dt_s < 0):
        raise InputError(f"{path}: time goes back at point {np.argmax(dt_s < 0) + 2}.")
    # Over a long stop the vehicle was off, or was carried.
    is_stop = (dt_s > _LONGEST_STOP_S) & (np.diff(along_m) < _SLOWEST_M_S * dt_s)
    if (carried_m := np.diff(along_m) @ is_stop) > _SMOOTH_M:
        warn(f"{path}: {carried_m:,.0f} m that passed during long pauses are left out.")
    has_height = np.isfinite(heights_m)
    if has_height.any():
        heights_m = np.interp(along_m, along_m[has_height], heights_m[has_height])
    along_m, heights_m = (
        np.r_[0, np.cumsum(np.diff(it) * ~is_stop)]
        for it in (along_m, np.where(has_height.any(), heights_m, 0))
    )
    time_s = np.r_[0, np.cumsum(np.where(is_stop, _LONGEST_STOP_S, dt_s))]
    seconds = each_second(str(path), -4 * _SMOOTH_S, time_s[-1] + 4 * _SMOOTH_S + 1)
    place_m = gaussian_filter1d(np.interp(seconds, time_s, along_m), _SMOOTH_S, mode="nearest")
    speed_kmh = 3.6 * np.gradient(place_m).clip(min=0)
    if not has_height.any():
        warn(f"{path}: it has no elevations, so the road is taken as level.")
        return speed_kmh, 0 * speed_kmh
    marks_m = _HEIGHT_STEP_M * each_second(str(path), 0, along_m[-1] / _HEIGHT_STEP_M + 1)
    height_m = np.interp(marks_m, along_m, heights_m)
    height_m = gaussian_filter1d(height_m, _SMOOTH_M / _HEIGHT_STEP_M, mode="nearest")
    return speed_kmh, np.interp(place_m, marks_m, height_m)


def _points(path: Path) -> tuple[Floats, Floats, Floats]:
    """Each one's distance along the way, time and height. What is not given is NaN."""
    import gpxpy

    try:
        gpx = gpxpy.parse(decode(read_bytes(path)).lstrip())
    except (gpxpy.gpx.GPXException, ValueError) as error:
        raise InputError(f"{path}: not a whole GPX file ({error}).") from None
    tracked = [it for track in gpx.tracks for part in track.segments for it in part.points]
    planned = [it for route in gpx.routes for it in route.points]
    points = tracked or planned
    if len(points) < 2:
        raise InputError(f"{path}: it has no track or route of two points or more.")
    steps_m = [a.distance_2d(b) or 0.0 for a, b in zip(points, points[1:], strict=False)]  # noqa: RUF007
    if not np.isfinite(steps_m).all():
        raise InputError(f"{path}: a point's latitude or longitude is not a number.")
    times_s = [it.time.timestamp() if it.time else np.nan for it in points]
    heights_m = np.array([it.elevation for it in points], float)
    return np.r_[0, np.cumsum(steps_m)], np.array(times_s), heights_m
