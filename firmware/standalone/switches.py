"""When the pack may be discharged and charged. It touches no pin, so the host uses it too."""

from bms_core import (
    COLD_CHARGE,
    OVER_CHARGE_CURRENT,
    OVER_DISCHARGE_CURRENT,
    OVER_TEMPERATURE,
    OVER_VOLTAGE,
    SENSOR_FAULT,
    UNDER_TEMPERATURE,
    UNDER_VOLTAGE,
)

STOPS_BOTH = OVER_TEMPERATURE | UNDER_TEMPERATURE
STOPS_DISCHARGE = STOPS_BOTH | UNDER_VOLTAGE | OVER_DISCHARGE_CURRENT
STOPS_CHARGE = STOPS_BOTH | OVER_VOLTAGE | OVER_CHARGE_CURRENT | COLD_CHARGE
NO_LIMIT_OPENS_MS = 30_000  # A limit of 0 opens the switch after this, against a standby drain.
HOLD_OFF_MS = 30_000  # opening a switch removes its cause, so it would otherwise chatter


class Switch:
    def __init__(self) -> None:
        self.is_closed = False
        self._wait_ms = 0

    def update(self, dt_ms: int, may_close: bool) -> None:
        if not self.is_closed:
            self._wait_ms = max(self._wait_ms - dt_ms, 0)
            self.is_closed = may_close and not self._wait_ms
        elif not may_close:
            self.is_closed, self._wait_ms = False, HOLD_OFF_MS


class Switches:
    def __init__(self) -> None:
        self.discharge, self.charge = Switch(), Switch()
        self.closed = 0  # 1 for the discharge switch, and 2 for the charge switch
        self._no_limit_ms = 0

    def update(self, dt_ms: int, flags: int, discharge_limit_ma: int, charge_limit_ma: int) -> None:
        if discharge_limit_ma:
            self._no_limit_ms = 0
        has_a_limit = discharge_limit_ma > 0 or self._rides_through(dt_ms, flags)
        self.discharge.update(dt_ms, has_a_limit and not flags & STOPS_DISCHARGE)
        self.charge.update(dt_ms, charge_limit_ma > 0 and not flags & STOPS_CHARGE)
        self.closed = self.discharge.is_closed | (self.charge.is_closed << 1)

    def _rides_through(self, dt_ms: int, flags: int) -> bool:
        """A limit that dips to nothing under load must not cut a moving vehicle's power."""
        self._no_limit_ms = min(self._no_limit_ms + dt_ms, NO_LIMIT_OPENS_MS)
        is_brief = self._no_limit_ms < NO_LIMIT_OPENS_MS
        return is_brief and self.discharge.is_closed and not flags & SENSOR_FAULT
