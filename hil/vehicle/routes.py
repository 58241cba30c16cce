"""What a vehicle is asked to drive: a standard cycle, a table of speeds, or a GPX track."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from hil.vehicle.gpx import read_track
from lookup_tables.errors import InputError, warn
from lookup_tables.files import StrPath
from lookup_tables.logs import Floats, Reading
from lookup_tables.logs.log import each_second
from lookup_tables.logs.signals import read_columns, warn_of_repairs

DATA_FOLDER = Path(__file__).with_name("data")
_KMH_PER_MPH = 1.609344
_FASTEST_KMH = 500
_JOINING_KMH_PER_S = 2.0
_STEEPEST_SINE = 0.75

# The corners of the two parts of the NEDC (UN Regulation No. 83), as seconds and km/h.
_URBAN = {
    0: 0, 11: 0, 15: 15, 23: 15, 25: 10, 28: 0, 49: 0, 54: 15, 56: 15, 61: 32, 85: 32, 93: 10,
    96: 0, 117: 0, 122: 15, 124: 15, 133: 35, 135: 35, 143: 50, 155: 50, 163: 35, 178: 35,
    185: 10, 188: 0, 195: 0,
}  # fmt: skip
_EXTRA_URBAN = {
    0: 0, 20: 0, 25: 15, 27: 15, 36: 35, 38: 35, 46: 50, 48: 50, 61: 70, 111: 70, 119: 50,
    188: 50, 201: 70, 251: 70, 286: 100, 316: 100, 336: 120, 346: 120, 362: 80, 370: 50, 380: 0,
    400: 0,
}  # fmt: skip
# Ours, for bicycles.
_COMMUTE = {
    0: 0, 12: 20, 100: 20, 108: 0, 128: 0, 143: 24, 300: 24, 315: 15, 420: 15, 435: 25, 510: 25,
    520: 0, 550: 0, 564: 22, 710: 22, 720: 0,
}  # fmt: skip
_COMMUTE_HEIGHT_M = {0: 0, 315: 0, 420: 15, 435: 15, 510: 0, 720: 0}


@dataclass(frozen=True)
class Route:
    name: str
    speed_kmh: Floats  # at each whole second, from the start to the end
    slope_sine: Floats  # in each second between those

    @property
    def mean_kmh(self) -> Floats:
        return (self.speed_kmh[1:] + self.speed_kmh[:-1]) / 2

    def tilted(self, slope_deg: float) -> "Route":
        if not abs(slope_deg) <= 45:
            raise InputError(f"The slope is {slope_deg:g}°, where -45 to 45 belongs.")
        angle = np.arcsin(self.slope_sine) + np.radians(slope_deg)
        return Route(self.name, self.speed_kmh, np.sin(angle))


def level(name: str, speed_kmh: Floats) -> Route:
    return Route(name, speed_kmh, np.zeros(len(speed_kmh) - 1))


def _over_hills(name: str, speed_kmh: Floats, height_m: Floats) -> Route:
    run_m = level(name, speed_kmh).mean_kmh / 3.6
    sine = np.divide(np.diff(height_m), run_m, out=np.zeros(len(run_m)), where=run_m > 0.1)
    return Route(name, speed_kmh, sine.clip(-_STEEPEST_SINE, _STEEPEST_SINE))


def _between(corners: dict[int, int]) -> Floats:
    return np.interp(np.arange(max(corners) + 1), list(corners), list(corners.values()))


def _nedc(name: str) -> Route:
    return level(name, np.r_[0, *(_between(it)[1:] for it in [_URBAN] * 4 + [_EXTRA_URBAN])])


def _listed(file: str, kmh_per_unit: float, name: str) -> Route:
    lines = (DATA_FOLDER / file).read_text().splitlines()
    speeds = np.array([it for line in lines if line[0] != "#" for it in line.split(",")], float)
    return level(name, kmh_per_unit * speeds)


CYCLES: dict[str, Callable[[str], Route]] = {
    "nedc": _nedc,
    "wltc": partial(_listed, "wltc-3b.csv", 1),
    **{it: partial(_listed, f"{it}.csv", _KMH_PER_MPH) for it in ("udds", "hwfet", "us06")},
    "commute": lambda name: _over_hills(name, _between(_COMMUTE), _between(_COMMUTE_HEIGHT_M)),
}


def load_route(
    name_or_path: StrPath, track_kmh: float | None = None, repeats: bool = True
) -> Route:
    """A standard cycle by its name, or a file. `track_kmh` paces a GPX track that has no times.

    A route that `repeats` is made to end at the speed that it starts at.
    """
    key, path = str(name_or_path).lower().removesuffix("3b").rstrip("-_ "), Path(name_or_path)
    if key in CYCLES:
        return CYCLES[key](key)
    if not path.exists():
        raise InputError(f"{path}: no such route file. Standard cycles: {', '.join(CYCLES)}.")
    is_gpx = path.suffix.lower() == ".gpx"
    route = _over_hills(path.stem, *read_track(path, track_kmh)) if is_gpx else _read_table(path)
    if not len(route.slope_sine) or not route.speed_kmh.any():
        raise InputError(f"{path}: this route goes nowhere, or lasts under a second.")
    if route.speed_kmh.max() > _FASTEST_KMH:
        second = route.speed_kmh.argmax()
        raise InputError(
            f"{path}: it reaches {route.speed_kmh.max():,.0f} km/h after {second} s. "
            "Check the unit, or remove a stray point."
        )
    first_kmh, last_kmh = route.speed_kmh[[0, -1]]
    if abs(first_kmh - last_kmh) < _JOINING_KMH_PER_S or not repeats:
        return route
    # It is driven over and over, and a leap in speed would lose energy, or make it.
    seconds = int(np.ceil(abs(first_kmh - last_kmh) / _JOINING_KMH_PER_S))
    warn(
        f"{path}: it ends at another speed than it starts at, so {seconds} s are added to join up."
    )
    speed_kmh = np.r_[route.speed_kmh, np.linspace(last_kmh, first_kmh, seconds + 1)[1:]]
    return Route(route.name, speed_kmh, np.r_[route.slope_sine, np.zeros(seconds)])


def _read_table(path: Path) -> Route:
    repairs: Counter[str] = Counter()
    _, time_s, columns = read_columns(path, Reading(essential=("speed",)), repairs)
    repairs["speeds in reverse, taken as forward"] += int((columns["speed"] < -1).sum())
    warn_of_repairs(path, repairs)
    seconds = each_second(str(path), time_s[0], time_s[-1] + 1e-6)
    speed_kmh = np.interp(seconds, time_s, np.abs(columns["speed"]))
    if "slope" in columns:
        if np.abs(columns["slope"]).max() > 100:
            raise InputError(f"{path}: a slope is over 100 %, or 45°. Check its unit.")
        rise = np.interp(seconds[1:] - 0.5, time_s, columns["slope"]) / 100
        return Route(path.stem, speed_kmh, np.sin(np.arctan(rise)))
    if "elevation" in columns:
        return _over_hills(path.stem, speed_kmh, np.interp(seconds, time_s, columns["elevation"]))
    return level(path.stem, speed_kmh)
