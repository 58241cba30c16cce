"""The steps that the station runs, and how long they should take."""

import math
from dataclasses import dataclass
from enum import StrEnum

from hil.cycler.station import Ratings

_TAPER_TAU_S = 900.0  # of a typical constant-voltage phase


class Kind(StrEnum):
    CURRENT = "current"
    POWER = "power"
    CCCV = "cccv"
    REST = "rest"
    TEMPERATURE = "temperature"


@dataclass(frozen=True)
class Step:
    """It ends at the first of its limits. Discharge is positive, and a voltage is one cell's."""

    kind: Kind
    level: float = 0.0  # in amperes, watts or °C
    until_v: float = math.nan  # CC-CV holds it, where the others end at it
    until_a: float = 0.0
    until_ah: float = math.inf
    for_s: float = math.inf  # for a temperature, the soak
    log: str = "test"
    fit: str = ""  # the cell file that its log goes to make
    leave_to: int | None = None  # the step to go on with, if it ends by its voltage

    def __str__(self) -> str:
        way = "discharge" if self.level > 0 else "charge"
        head = {
            Kind.CURRENT: f"{way} at {abs(self.level):.4g} A to {self.until_v:g} V",
            Kind.POWER: f"{way} at {abs(self.level):.4g} W to {self.until_v:g} V",
            Kind.CCCV: f"charge at {-self.level:.4g} A, and hold {self.until_v:g} V "
            f"to {self.until_a:.3g} A",
            Kind.REST: "rest",
            Kind.TEMPERATURE: f"go to {self.level:g} °C, and soak",
        }[self.kind]
        conditions = [f"{self.until_ah:.4g} Ah"] * (self.until_ah < math.inf)
        conditions += [duration_text(self.for_s)] if self.for_s < math.inf else []
        is_loaded = self.kind not in (Kind.REST, Kind.TEMPERATURE)
        return head + "".join(f"{', or' * is_loaded} for {end}" for end in conditions)

    def current_a(self, battery_v: float) -> float:
        if self.kind == Kind.TEMPERATURE:
            return 0.0
        return self.level / battery_v if self.kind == Kind.POWER else self.level


def duration_text(seconds: float) -> str:
    for unit, size, least in (("days", 86_400, 3), ("h", 3600, 2), ("min", 60, 2)):
        if seconds >= least * size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds:.3g} s"


def expected_s(steps: list[Step], ratings: Ratings) -> list[float]:
    """For each step, on a cell of its rated capacity that starts half full."""
    limits, capacity_ah = ratings.limits, ratings.capacity_ah
    held_ah, lengths_s, skip_to = capacity_ah / 2, [], 0
    for index, step in enumerate(steps):
        current_a = step.current_a(ratings.series * (limits.min_v + 2 * limits.max_v) / 3)
        if index < skip_to or not current_a:
            lengths_s.append(0.0 if index < skip_to else step.for_s)
            continue
        available_ah = held_ah if current_a > 0 else capacity_ah - held_ah
        moved_ah = min(available_ah, step.until_ah, abs(current_a) * step.for_s / 3600)
        held_ah -= math.copysign(moved_ah, current_a)
        length_s = 3600 * moved_ah / abs(current_a)
        if moved_ah == available_ah and step.kind == Kind.CCCV and length_s:
            length_s += _TAPER_TAU_S * max(math.log(-current_a / step.until_a) - 1, 0)
        elif moved_ah == available_ah:
            skip_to = step.leave_to or 0
        lengths_s.append(min(length_s, step.for_s))
    return lengths_s
