"""How fast cycling wears a cell, and what that costs. Health and SOC are in percent."""

import json
import math
from dataclasses import asdict, dataclass, fields
from pathlib import Path

import numpy as np

from lookup_tables.analysis.rates import Discharge, steady_discharges, whole
from lookup_tables.analysis.stretches import IDLE_C_RATE, groups, legs, mean
from lookup_tables.errors import InputError
from lookup_tables.files import StrPath, write_atomically
from lookup_tables.files.fields import read_json
from lookup_tables.logs import Log

FORMAT, VERSION = "cellgauge-wear", 1
_FEWEST_TESTS = 3  # one to start from, one for the metacycle that is left out, and one more
_REPEATABILITY_PCT = 0.5  # of a capacity test, on a good cycler in a steady room
_SAME = {"c_rate": 0.1, "depth_pct": 5.0, "temperature_c": 6.0}  # conditions this close are one


@dataclass(frozen=True)
class Economics:
    """A battery is bought at full health, and sold at `old_soh_pct`."""

    new_price: float | None = None
    old_price: float = 0.0
    old_soh_pct: float = 80.0

    def __post_init__(self) -> None:
        is_priced = self.new_price is None or 0 <= self.old_price <= self.new_price < math.inf
        if not (is_priced and 0 <= self.old_soh_pct < 100):
            raise InputError(
                "The old price must be from 0 to the new, and the old SOH under 100 %."
            )

    def cost(self, lost_pct: float) -> float:
        if self.new_price is None:
            return math.nan
        return max(lost_pct, 0) * (self.new_price - self.old_price) / (100 - self.old_soh_pct)

    def cycles(self, rate: float, depth_pct: float) -> float:
        return (100 - self.old_soh_pct) / (rate * depth_pct) if rate > 0 else math.inf


@dataclass(frozen=True)
class Point:
    c_rate: float
    depth_pct: float
    temperature_c: float
    rate: float  # points of health lost, for each point of SOC that is discharged


@dataclass(frozen=True)
class Metacycle:
    log: str
    metacycle: int
    is_counted: bool
    soh_pct: float  # at its end, against the largest capacity test
    lost_pct: float
    discharged_pct: float
    discharged_wh: float
    rate: float


@dataclass(frozen=True)
class PartialTest:
    log: str
    point: Point
    cost_per_kwh: float
    cycles_in_a_life: float
    metacycles: list[Metacycle]


@dataclass(frozen=True)
class WearModel:
    points: list[Point]

    def rate(self, c_rate: float, depth_pct: float, temperature_c: float) -> float:
        """That at the median conditions, plus the difference that each of the three makes alone."""
        asked = dict(zip(_SAME, (c_rate, depth_pct, temperature_c), strict=True))
        medians = {key: float(np.median([getattr(it, key) for it in self.points])) for key in _SAME}

        def away(point: Point, but: str = "") -> float:
            return max(
                abs(float(getattr(point, it)) - medians[it]) / _SAME[it]
                for it in _SAME
                if it != but
            )

        nearest = max(min(map(away, self.points)), 1)
        total = float(np.mean([it.rate for it in self.points if away(it) <= nearest]))
        for key, value in asked.items():
            along = [it for it in self.points if away(it, key) <= nearest]
            knots = [
                np.mean([(getattr(along[n], key), along[n].rate) for n in same], axis=0)
                for same in groups([getattr(it, key) for it in along], _SAME[key])
            ]
            places, rates = np.transpose(knots)
            total += float(np.interp(value, places, rates) - np.interp(medians[key], places, rates))
        return max(total, 0.0)


def partial_tests(logs: list[Log], capacity_ah: float, economics: Economics) -> list[PartialTest]:
    """Each log that repeats a capacity test is one."""
    tested = [(log, its) for log in logs if (its := _capacity_tests(log, capacity_ah))]
    found = []
    for log, tests in tested:
        alike = [
            it
            for _, others in tested
            for it in others
            if abs(it.current_a / tests[0].current_a - 1) < 0.05
        ]
        new_ah = max(it.out_ah for it in alike)
        metacycles = [_metacycle(log, tests, n, new_ah, capacity_ah) for n in range(1, len(tests))]
        lost_pct, moved_pct, out_wh = (
            sum(getattr(metacycle, key) for metacycle in metacycles[1:])
            for key in ("lost_pct", "discharged_pct", "discharged_wh")
        )
        point = Point(*_conditions(log, tests, capacity_ah), lost_pct / moved_pct)
        cost, life = (
            economics.cost(lost_pct) / (out_wh / 1000),
            economics.cycles(point.rate, point.depth_pct),
        )
        if 0 < lost_pct < _least_clear_loss_pct(metacycles[1:]):
            life = math.nan
        found.append(PartialTest(log.name, point, cost, life, metacycles))
    return found


def _least_clear_loss_pct(metacycles: list[Metacycle]) -> float:
    """Twice the scatter of one metacycle's loss. With fewer than three, that is only assumed."""
    losses_pct = [metacycle.lost_pct for metacycle in metacycles]
    return 2 * float(np.std(losses_pct, ddof=1)) if len(losses_pct) > 2 else _REPEATABILITY_PCT


def _capacity_tests(log: Log, capacity_ah: float) -> list[Discharge]:
    """The gentlest kind of whole discharge that is repeated."""
    discharges = whole(steady_discharges(log, capacity_ah))
    for same_a in groups([np.log(discharge.current_a) for discharge in discharges], 0.05):
        kinds = groups([discharges[n].temperature_c for n in same_a])
        places = sorted(same_a[n] for n in max(kinds, key=len))
        if len(places) >= _FEWEST_TESTS:
            return [discharges[n] for n in places]
    return []


def _metacycle(
    log: Log, tests: list[Discharge], number: int, new_ah: float, rated_ah: float
) -> Metacycle:
    before, after = tests[number - 1 : number + 1]
    rows = (log.time_s > before.end_s) & (log.time_s <= after.end_s)
    out_ah, out_wh = (
        float(it[rows].clip(min=0) @ log.dt_s[rows] / 3600) for it in (log.current_a, log.power_w)
    )
    soh_pct, lost_pct = 100 * after.out_ah / new_ah, 100 * (before.out_ah - after.out_ah) / new_ah
    moved_pct = 100 * out_ah / (rated_ah * (soh_pct + lost_pct / 2) / 100)
    return Metacycle(
        log.name, number, number > 1, soh_pct, lost_pct, moved_pct, out_wh, lost_pct / moved_pct
    )


def _conditions(log: Log, tests: list[Discharge], capacity_ah: float) -> tuple[float, float, float]:
    """Of the ordinary cycles, or of the capacity tests if there are no others."""
    outs = [leg for leg in legs(log, capacity_ah) if leg.counted_ah[-1] > 0]
    ordinary = [
        it for it in outs if not any(it.time_s[0] < test.end_s <= it.time_s[-1] for test in tests)
    ]
    figures = []
    for leg in ordinary if len(ordinary) >= len(tests) - 1 else outs:
        weights = leg.dt_s * leg.current_a * (leg.current_a > IDLE_C_RATE * capacity_ah)
        c_rate, depth_pct = (
            mean(leg.current_a, weights) / capacity_ah,
            100 * leg.counted_ah[-1] / capacity_ah,
        )
        figures.append((c_rate, depth_pct, mean(leg.temperature_c, weights)))
    c_rate, depth_pct, temperature_c = map(float, np.median(figures, axis=0))
    return c_rate, depth_pct, temperature_c


def save_wear_model(tests: list[PartialTest], path: StrPath) -> None:
    content = {
        "format": FORMAT,
        "version": VERSION,
        "points": [asdict(test.point) for test in tests],
    }
    write_atomically(path, json.dumps(content, indent=1) + "\n")


def load_wear_model(path: StrPath) -> WearModel:
    top = read_json(Path(path), "wear file", "Make one with bms analyze -o")
    top.choice("format", [FORMAT])
    top.check_version(VERSION)
    points = [
        Point(*(table.number(field.name) for field in fields(Point)))
        for table in top.tables("points")
    ]
    if not points:
        raise top.error("points", "is empty.")
    top.refuse_the_rest()
    return WearModel(points)
