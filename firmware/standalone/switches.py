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
NO_LIMIT_OPENS_MS = 30_000  # by then it is a standby load, which would drain an empty pack
HOLD_OFF_MS = 30_000  # opening a switch removes its cause, so it would otherwise chatter


class Switch:
    def __init__(self) -> None:
        self.is_closed = False
        self._wait_ms = 0

    def update(self, dt_ms: int, may_close: bool) -> None:
        self._wait_ms = max(self._wait_ms - dt_ms, 0)
        if self.is_closed and not may_close:
            self._wait_ms = HOLD_OFF_MS
        self.is_closed = may_close and not self._wait_ms


class Switches:
    def __init__(self) -> None:
        self.discharge, self.charge = Switch(), Switch()
        self._no_limit_ms = 0

    def update(self, dt_ms: int, flags: int, discharge_limit_ma: int, charge_limit_ma: int) -> None:
        no_limit_ms = min(self._no_limit_ms + dt_ms, NO_LIMIT_OPENS_MS)
        self._no_limit_ms = 0 if discharge_limit_ma else no_limit_ms
        # A limit that dips to nothing under load must not cut a moving vehicle's power.
        has_no_limit = not discharge_limit_ma and (
            flags & SENSOR_FAULT or not self.discharge.is_closed or no_limit_ms == NO_LIMIT_OPENS_MS
        )
        self.discharge.update(dt_ms, not (flags & STOPS_DISCHARGE or has_no_limit))
        self.charge.update(dt_ms, charge_limit_ma > 0 and not flags & STOPS_CHARGE)
