"""Schemes: TOML files of steps, unrolled for one station and held to its limits."""

import math
import re
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from hil.cycler.station import Station
from hil.cycler.steps import Kind, Step
from lookup_tables.errors import InputError, warn
from lookup_tables.files import StrPath, shipped_or_given
from lookup_tables.files.fields import Fields, read_toml
from lookup_tables.logs import Reading, read_log
from lookup_tables.logs.log import each_second
from lookup_tables.logs.signals import read_columns, warn_of_repairs

VERSION = 1
SHIPPED_FOLDER = Path(__file__).with_name("schemes")
LONGEST_SAMPLE_S = 5.0  # well inside the contactor's 15 s
MOST_STEPS = 200_000
_DEEPEST = 8
_HEADROOM_C = 5.0  # a cell warms itself, and a thermostat wanders
_KINDS = (*Kind, "pulses", "profile", "loop", "log", "include")


@dataclass(frozen=True)
class Scheme:
    name: str
    steps: list[Step]
    outline: list[str]  # for people, with each loop's steps once
    sample_s: float


def shipped_schemes() -> list[str]:
    return sorted(path.stem for path in SHIPPED_FOLDER.glob("*.toml"))


def load_scheme(name_or_path: StrPath, station: Station) -> Scheme:
    """Whatever would exceed the cell's or the station's limits is refused here."""
    top_v = station.ratings.series * station.ratings.limits.max_v
    if top_v > min(station.source_v, station.load_v):
        raise InputError(
            f"The cells reach {top_v:g} V, which is over the source's or load's max_v."
        )
    unroller = _Unroller(station)
    sample_s = unroller.add_file(str(name_or_path), Path(), _Place())
    if not unroller.steps:
        raise InputError(f"{name_or_path}: it has no steps. Add a [[steps]] table.")
    for note in sorted(unroller.notes):
        warn(note)
    return Scheme(Path(name_or_path).stem, unroller.steps, unroller.outline, sample_s)


@dataclass(frozen=True)
class _Place:
    """What a step takes from the files and loops around it."""

    folder: Path = Path()
    adapts: bool = False
    prefix: str = ""
    depth: int = 0
    is_shown: bool = True
    each_c: float | None = None


class _Unroller:
    def __init__(self, station: Station) -> None:
        self._station, self._ratings, self._limits = (
            station,
            station.ratings,
            station.ratings.limits,
        )
        self.steps: list[Step] = []
        self.outline: list[str] = []
        self.notes: set[str] = set()
        self._log, self._fit, self._logs, self._read = "01-test", "", 0, 0
        self._temperature_c: float | None = None
        self._pulses: set[int] = set()

    def add_file(self, name: str, folder: Path, place: _Place) -> float:
        path = shipped_or_given(name, SHIPPED_FOLDER.glob("*.toml"), "scheme", folder)
        top = read_toml(path)
        top.check_version(VERSION, default=VERSION)
        sample_s = top.within("sample_s", 0.01, LONGEST_SAMPLE_S, LONGEST_SAMPLE_S)
        self._add_all(top, replace(place, folder=path.parent, adapts=top.boolean("adapt", False)))
        top.refuse_the_rest()
        return sample_s

    def _add_all(self, parent: Fields, place: _Place) -> None:
        for table in parent.tables("steps"):
            self._read += 1
            if place.depth > _DEEPEST or max(self._read, len(self.steps)) > MOST_STEPS:
                raise table.error(
                    "kind", f"is past {MOST_STEPS:,} steps, or {_DEEPEST} loops deep."
                )
            kind = table.choice("kind", _KINDS)
            if kind in list(Kind):
                self._add(place, self._step(Kind(kind), table, place))
            else:
                getattr(self, f"_add_{kind}")(table, place)

    def _show(self, place: _Place, text: object) -> None:
        self.outline += ["  " * place.depth + str(text)] * place.is_shown

    def _add(self, place: _Place, step: Step | None) -> None:
        if step:
            self._show(place, step)
            self.steps.append(replace(step, log=self._log, fit=self._fit))

    def _step(self, kind: Kind, table: Fields, place: _Place) -> Step | None:
        if kind == Kind.REST:
            return Step(kind, for_s=table.within("for_s", self._station.settle_s, 1e8))
        if kind == Kind.TEMPERATURE:
            return self._temperature_step(table, place)
        limits, capacity_ah = self._limits, self._ratings.capacity_ah
        if kind == Kind.POWER:
            level, lowest_v = table.number("power_w"), self._ratings.series * limits.min_v
            level = lowest_v * self._allowed_a(table, "power_w", level / lowest_v, place)
        else:
            key, level = _either(table, "current_a", "c_rate", capacity_ah)
            level = self._allowed_a(table, key, -abs(level) if kind == Kind.CCCV else level, place)
        end_v = limits.min_v if level > 0 else limits.max_v
        step = Step(
            kind,
            level,
            table.within("until_v", limits.min_v, limits.max_v, end_v),
            until_ah=_positive(table, "until_ah", "until_pct", capacity_ah / 100, math.inf),
            for_s=table.within("for_s", self._station.settle_s, 1e8)
            if table.has("for_s")
            else math.inf,
        )
        if step.until_v == (limits.max_v if level > 0 else limits.min_v):
            raise table.error("until_v", "is at the wrong end. A charge has a negative current.")
        if kind != Kind.CCCV:
            return step
        end_a = _positive(table, "until_a", "until_c_rate", capacity_ah, -level / 24)
        return replace(step, until_a=end_a)

    def _allowed_a(self, table: Fields, key: str, current_a: float, place: _Place) -> float:
        station, limits, top_v = (
            self._station,
            self._limits,
            self._ratings.series * self._limits.max_v,
        )
        mosts_a = {"cell": limits.max_charge_a, "source": station.source_a}
        if current_a > 0:
            load_a = min(station.load_a, station.load_w / top_v)
            mosts_a = {"cell": limits.max_discharge_a, "load": load_a}
        whose, most_a = min(mosts_a.items(), key=lambda it: it[1])
        if not current_a:
            raise table.error(key, 'is 0. Use kind = "rest".')
        if (
            current_a < 0
            and self._temperature_c is not None
            and self._temperature_c < limits.min_charge_c
        ):
            raise table.error(key, f"charges at {self._temperature_c:g} °C, below min_charge_c.")
        if abs(current_a) <= most_a * (1 + 1e-9):
            return current_a
        if not place.adapts:
            raise table.error(
                key, f"takes {abs(current_a):.4g} A, over the {whose}'s {most_a:.4g} A."
            )
        self.notes.add(f"Currents are held to the {whose}'s {most_a:.4g} A.")
        return math.copysign(most_a, current_a)

    def _temperature_step(self, table: Fields, place: _Place) -> Step | None:
        celsius = table.number("celsius", place.each_c)
        soak_s, span_c = table.within("soak_s", 0, 1e7, 1800), self._station.thermostat_c
        if span_c is None:
            if not place.adapts:
                raise table.error("kind", "needs a thermostat, and the station has none.")
            self.notes.add("There is no thermostat, so all runs once, at the room's temperature.")
            return None
        coldest_c = (
            max(self._limits.min_c, self._limits.min_charge_c)
            if place.adapts
            else self._limits.min_c
        )
        low_c = max(span_c[0], coldest_c + _HEADROOM_C)
        high_c = min(span_c[1], self._limits.max_c - _HEADROOM_C * (1 + place.adapts))
        if not low_c <= celsius <= high_c:
            if not place.adapts or low_c > high_c:
                raise table.error(
                    "celsius",
                    f"is {celsius:g}, where the cell and the thermostat allow "
                    f"{low_c:g} to {high_c:g}.",
                )
            self.notes.add(f"Temperatures are held from {low_c:g} to {high_c:g} °C.")
        self._temperature_c = min(max(celsius, low_c), high_c)
        return Step(Kind.TEMPERATURE, self._temperature_c, for_s=soak_s)

    def _add_current(
        self, table: Fields, key: str, current_a: float, for_s: float, place: _Place
    ) -> None:
        step = Step(Kind.REST, for_s=for_s)
        if current_a:
            end_v = self._limits.min_v if current_a > 0 else self._limits.max_v
            step = Step(
                Kind.CURRENT, self._allowed_a(table, key, current_a, place), end_v, for_s=for_s
            )
        self._add(replace(place, is_shown=False), step)

    def _add_pulses(self, table: Fields, place: _Place) -> None:
        key = "currents_a" if table.has("currents_a") else "c_rates"
        currents_a = table.array(key).ravel() * (
            self._ratings.capacity_ah if key == "c_rates" else 1
        )
        for_s, rest_s = (
            table.within("for_s", self._station.settle_s, 1e5, 2),
            table.within("rest_s", self._station.settle_s, 1e6, 40),
        )
        first = len(self.steps)
        for current_a in currents_a.tolist():
            self._pulses.add(len(self.steps))
            self._add_current(table, key, current_a, for_s, place)
            self._add_current(table, key, 0, rest_s, place)
        listed = ", ".join(f"{step.level:.3g}" for step in self.steps[first::2])
        self._show(place, f"pulses of {listed} A for {for_s:g} s, with rests of {rest_s:g} s")

    def _add_profile(self, table: Fields, place: _Place) -> None:
        path, repairs = place.folder / table.text("file"), Counter[str]()
        _, time_s, columns = read_columns(path, Reading(essential=("current",)), repairs)
        if "voltage" in columns:  # a cycler's log, whose sign may be the other
            columns["current"] = read_log(path, temperature_c=25).current_a
        else:
            warn_of_repairs(path, repairs)
        if self._station.settle_s > 1:
            raise table.error("file", "changes each second, which is sooner than settle_s.")
        seconds = each_second(str(path), time_s[0], time_s[-1] + 1e-6)
        if not 1 < len(seconds) <= MOST_STEPS:
            raise table.error("file", f"must last from 1 to {MOST_STEPS:,} s.")
        moved_as = np.cumsum(columns["current"] * np.diff(time_s, prepend=time_s[0]))
        currents_a = (
            table.number("scale", 1) * np.diff(np.interp(seconds, time_s, moved_as))
        ).round(5)
        starts, first = np.flatnonzero(np.diff(currents_a, prepend=np.inf)), len(self.steps)
        for start, for_s in zip(starts, np.diff(starts, append=len(currents_a)), strict=True):
            self._add_current(table, "file", float(currents_a[start]), float(for_s), place)
        self._leave_when_empty(first)
        span = f"from {currents_a.min():.3g} to {currents_a.max():.3g} A"
        self._show(place, f"play {path.name}, {span}, taking {currents_a.sum() / 3600:.3g} Ah out")

    def _add_loop(self, table: Fields, place: _Place) -> None:
        each_c: list[float | None]
        if table.has("each_celsius"):
            each_c = [*table.array("each_celsius").ravel().tolist()]
            each_c = each_c[:1] if place.adapts and not self._station.thermostat_c else each_c
            head = f"at each of {', '.join(f'{it:g}' for it in each_c)} °C"
        else:
            table.within("times", 1, MOST_STEPS)
            each_c = [place.each_c] * table.whole_number("times")
            head = f"{len(each_c)} times"
        if not table.has("steps") or not each_c:
            raise table.error("steps", "is missing, or is never run.")
        first, until_empty = len(self.steps), table.boolean("until_empty", False)
        self._show(place, f"{head}{', or until it is empty' * until_empty}:")
        for turn, celsius in enumerate(each_c):
            is_shown = place.is_shown and not turn
            self._add_all(
                table, replace(place, depth=place.depth + 1, is_shown=is_shown, each_c=celsius)
            )
        if until_empty:
            self._leave_when_empty(first)

    def _leave_when_empty(self, first: int) -> None:
        """A pulse that reaches cut-off does not show that the cell is empty."""
        for index, step in enumerate(self.steps[first:], first):
            if (
                step.kind in (Kind.CURRENT, Kind.POWER)
                and step.level > 0
                and index not in self._pulses
            ):
                self.steps[index] = replace(step, leave_to=len(self.steps))

    def _add_log(self, table: Fields, place: _Place) -> None:
        name, fit = _word(table, "name"), _word(table, "fit") if table.has("fit") else ""
        at = (
            f"-{place.each_c:g}C" if place.each_c is not None and self._station.thermostat_c else ""
        )
        self._logs = max(self._logs, bool(self.steps)) + 1
        self._log, self._fit = (
            f"{self._logs:02}-{place.prefix}{name}{at}",
            fit and place.prefix + fit,
        )
        self._show(place, f"start {self._log}.csv")

    def _add_include(self, table: Fields, place: _Place) -> None:
        name, prefix = (
            table.text("scheme"),
            f"{_word(table, 'prefix')}-" if table.has("prefix") else "",
        )
        self._show(place, f"{name}:")
        self.add_file(
            name, place.folder, replace(place, depth=place.depth + 1, prefix=place.prefix + prefix)
        )


def _either(table: Fields, plain: str, scaled: str, unit: float) -> tuple[str, float]:
    if table.has(plain) and table.has(scaled):
        raise table.error(plain, f"cannot stand beside {scaled}.")
    return (
        (plain, table.number(plain)) if table.has(plain) else (scaled, unit * table.number(scaled))
    )


def _positive(table: Fields, plain: str, scaled: str, unit: float, default: float) -> float:
    if not (table.has(plain) | table.has(scaled)):
        return default
    key, value = _either(table, plain, scaled, unit)
    if value <= 0:
        raise table.error(key, "must be above 0.")
    return value


def _word(table: Fields, key: str) -> str:
    """It becomes part of a file's name."""
    if not re.fullmatch(r"[\w-]{1,40}", word := table.text(key)):
        raise table.error(key, "may hold only letters, digits, - and _.")
    return word
