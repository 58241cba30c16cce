"""Off-grid inverters with a solar charger, as they take a Pylontech battery's frames.

Each make has the least helpful of the ways that docs/inverter.md lists for it.
"""

import math
import struct
from collections.abc import Iterable
from dataclasses import dataclass

from hil.plant.chips import Frame

_OBEYS_AFTER_S = 3  # as often as Victron's DVCC acts
_SILENCE_S = 180
_VICTRON_UNKNOWN_ABOVE_V, _VICTRON_24_V_BELOW_V = 55, 30


@dataclass(frozen=True)
class Limits:
    charge_v: float = 0.0
    charge_a: float = 0.0
    discharge_a: float = 0.0
    cut_off_v: float = 0.0
    protections: int = 0


class Inverter:
    def __init__(self, make: str) -> None:
        """`make` is victron, sofar or deye."""
        self._make, self._heard_s, self._obeyed_s = make, -math.inf, -math.inf
        self.heard = self._limits = Limits()

    def hear(self, frames: Iterable[Frame]) -> None:
        values = vars(self.heard).copy()
        for frame in frames:
            if frame.identifier == 0x351:
                self._heard_s = frame.time_s
                for name, tenths in zip(values, struct.unpack("<HhhH", frame.data), strict=False):
                    if tenths or self._make != "sofar":
                        values[name] = tenths / 10
            elif frame.identifier == 0x359:
                values["protections"] = int.from_bytes(frame.data[:2], "little")
        self.heard = Limits(**values)

    def limits_at(self, now_s: float) -> Limits:
        """Those that it keeps to."""
        if now_s - self._heard_s > _SILENCE_S:
            return Limits()
        if now_s - self._obeyed_s >= _OBEYS_AFTER_S:
            self._obeyed_s, self._limits = now_s, self._as_it_takes(self.heard)
        return self._limits

    def _as_it_takes(self, heard: Limits) -> Limits:
        charge_v, charge_a, discharge_a = heard.charge_v, heard.charge_a, heard.discharge_a
        if self._make == "deye" and (heard.protections or charge_v < heard.cut_off_v):
            return Limits()
        if self._make == "victron":
            discharge_a = math.inf if discharge_a else 0
            if charge_v < _VICTRON_24_V_BELOW_V:
                charge_v, charge_a = min(charge_v, 27.8), max(charge_a, 14)
            elif charge_v <= _VICTRON_UNKNOWN_ABOVE_V:
                charge_v, charge_a = min(charge_v, 52.4), max(charge_a, 6)
        return Limits(charge_v, charge_a, discharge_a, heard.cut_off_v)
