"""How cells are wired and measured."""

import math
import re
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from lookup_tables.errors import InputError
from lookup_tables.logs import Log

_OPEN_CONTACTOR_SHARE = 0.55


@dataclass(frozen=True)
class Pack:
    series: int = 1
    parallel: int = 1
    offset_a: float | None = None  # one sigma of the current sensor's offset; C/32 if not given
    bleed_a: float = 0.0  # what one balancing resistor draws, if known
    wh_per_km: float | None = None  # the consumption to expect until it has been learned

    def __post_init__(self) -> None:
        if not (1 <= self.series <= 1000 and 1 <= self.parallel <= 10_000):
            raise InputError(f"{self}: a pack has 1 to 1000 in series and 1 to 10000 in parallel.")
        for name in ("offset_a", "bleed_a", "wh_per_km"):
            value = getattr(self, name)
            if value is not None and not 0 <= value < math.inf:
                raise InputError(f"{name} is {value}, where a positive number belongs.")

    def __str__(self) -> str:
        return f"{self.series}s{self.parallel}p"

    def cell_log(self, log: Log) -> Log:
        """One mean cell's share of the pack's log, less the rows where its contactor was open."""
        log = log[log.voltage_v > _OPEN_CONTACTOR_SHARE * np.percentile(log.voltage_v, 75)]
        return replace(
            log,
            current_a=log.current_a / self.parallel,
            voltage_v=log.voltage_v / self.series,
            charge_ah=None if log.charge_ah is None else log.charge_ah / self.parallel,
            cell_v=None,
        )

    @classmethod
    def parse(cls, text: str) -> Self:
        """Read a layout such as 96s2p or 13S."""
        match = re.fullmatch(r"(\d{1,6})s(?:(\d{1,6})p)?", text.strip().lower())
        if not match:
            raise InputError(f"{text!r} is not a pack. Write it like 13s4p.")
        return cls(int(match[1]), int(match[2] or 1))
