"""What a row of outputs tells a pack's switches and its load to do."""

import math

import numpy as np

from bms_core import OUTPUTS, SENSOR_FAULT
from firmware.estimator.adapter import FLAGS, NOT_GIVEN
from firmware.standalone.switches import STOPS_CHARGE, STOPS_DISCHARGE, Switches
from hil.bench.foreign import without_switches
from hil.plant.trial import Command
from hil.replay import Rows

LIMITS = "discharge_limit_ma", "charge_limit_ma"
_BALANCING = OUTPUTS.index("balancing")


class Commands:
    """Our gauge has the switches of a stand-alone board.

    Other firmware has its own. If it gives none, a switch is open while its limit is 0, or while a
    flag of its direction is raised.
    """

    def __init__(self, is_foreign: bool, missing: frozenset[str]) -> None:
        self._switches, self._missing = None if is_foreign else Switches(), missing

    def after(self, dt_ms: int, row: Rows) -> Command:
        closed = None
        if not self._switches:
            rows, closed = without_switches(row[np.newaxis])
            row = rows[0]
        flags, balancing = (max(int(row[place]), 0) for place in (FLAGS, _BALANCING))
        out_ma, in_ma = (self._limit_ma(row, name) for name in LIMITS)
        if self._switches:
            self._switches.update(dt_ms, flags, int(out_ma), int(in_ma))
            may = self._switches.discharge.is_closed, self._switches.charge.is_closed
        elif closed is not None:
            may = bool(closed[0, 0]), bool(closed[0, 1])
        else:
            blind = SENSOR_FAULT if out_ma == in_ma == math.inf else 0
            may = (
                out_ma > 0 and not flags & (STOPS_DISCHARGE | blind),
                in_ma > 0 and not flags & (STOPS_CHARGE | blind),
            )
        return Command(*may, out_ma / 1000, in_ma / 1000, balancing)

    def _limit_ma(self, row: Rows, name: str) -> float:
        limit_ma = int(row[OUTPUTS.index(name)])
        return math.inf if limit_ma == NOT_GIVEN or name in self._missing else max(limit_ma, 0)
