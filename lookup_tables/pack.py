"""How cells are wired and measured."""

import math
import re
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import Self

import numpy as np

from bms_core.arithmetic.fixed import ONE
from bms_core.model.tables import USUAL_VOLTAGE_GAIN_SIGMA
from lookup_tables.errors import InputError
from lookup_tables.logs import Log

USUAL_VOLTAGE_ERROR_PCT = round(100 * USUAL_VOLTAGE_GAIN_SIGMA / ONE, 3)
_OPEN_CONTACTOR_SHARE = 0.55
_LARGEST_VOLTAGE_ERROR_PCT = 3.0
_BUS_SETTLES_S = (-3.0, 10.0)


class OnDip(StrEnum):
    """What the load does when one of its peaks takes a cell to the cut-off voltage."""

    AUTO = (
        "auto"  # as STOP, until it has outlived a dip; then as DERATE, until the next full charge
    )
    STOP = "stop"  # it browns out, so its peaks end the discharge
    DERATE = "derate"  # it obeys the power limits, so only its mean load does


@dataclass(frozen=True)
class Pack:
    series: int = 1
    parallel: int = 1
    offset_a: float | None = None  # one sigma of the current sensor's offset; C/32 if not given
    bleed_a: float = 0.0  # what one balancing resistor draws, if known
    wh_per_km: float | None = None  # the consumption to expect until it has been learned
    on_dip: OnDip = OnDip.AUTO
    voltage_error_pct: float = USUAL_VOLTAGE_ERROR_PCT  # one sigma of the voltage's gain

    def __post_init__(self) -> None:
        if not (1 <= self.series <= 1000 and 1 <= self.parallel <= 10_000):
            raise InputError(f"{self}: a pack has 1 to 1000 in series and 1 to 10000 in parallel.")
        for name in ("offset_a", "bleed_a", "wh_per_km"):
            value = getattr(self, name)
            if value is not None and not 0 <= value < math.inf:
                raise InputError(f"{name} is {value}, where a positive number belongs.")
        if not 0 <= self.voltage_error_pct <= _LARGEST_VOLTAGE_ERROR_PCT:
            raise InputError(
                f"The voltage's error is {self.voltage_error_pct:g} %, where 0 to "
                f"{_LARGEST_VOLTAGE_ERROR_PCT:g} belongs. Calibrate a sensor that is further out."
            )
        if self.on_dip not in list(OnDip):
            raise InputError(f"on_dip is {self.on_dip!r}. Use {', '.join(OnDip)}.")

    def __str__(self) -> str:
        return f"{self.series}s{self.parallel}p"

    def cell_log(self, log: Log) -> Log:
        """One mean cell's share of the pack's log, less the rows where its contactor was open."""
        is_open = log.voltage_v < _OPEN_CONTACTOR_SHARE * np.percentile(log.voltage_v, 75)
        # The bus takes a moment to discharge, and to be precharged, while next to nothing flows.
        first, end = (
            np.searchsorted(log.time_s[is_open], log.time_s + it) for it in _BUS_SETTLES_S
        )
        is_open |= (end > first) & (np.abs(log.current_a) < 0.02 * np.abs(log.current_a).max())
        share = replace(
            log,
            current_a=np.where(np.r_[False, is_open[:-1]], 0, log.current_a) / self.parallel,
            voltage_v=log.voltage_v / self.series,
            charge_ah=log.discharged_ah / self.parallel,
            cell_v=None,
            lowest_cell_v=None,
            highest_cell_v=None,
        )
        return share[~is_open]

    @classmethod
    def parse(cls, text: str) -> Self:
        """Read a layout such as 96s2p or 13S."""
        match = re.fullmatch(r"(\d{1,6})s(?:(\d{1,6})p)?", text.strip().lower())
        if not match:
            raise InputError(f"{text!r} is not a pack. Write it like 13s4p.")
        return cls(int(match[1]), int(match[2] or 1))
