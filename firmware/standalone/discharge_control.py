"""When an inverter may draw on the pack, and when it is asked to charge it from the grid.

Some inverters take no notice of a discharge limit until it is 0. So this stops the discharge before
a cell reaches its cut-off, and keeps it stopped until there is something to give.
"""

from bms_core import MISMATCH

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from firmware.standalone.result import LastSound, Result

STOP_MARGIN_MV = 100  # Discharge stops this far over the cut-off, as an inverter obeys late.
RESUMES_AFTER_MPCT = 3000  # Discharge resumes once this much charge is back.
PLENTY_MPCT = 10_000  # With this much left, only a peak took a cell down to the cut-off.
PEAK_PAUSE_MS = 30_000
REQUEST_ENDS_ABOVE_MPCT = 5000  # A request for charge ends this far above its threshold.
MA_MS_PER_MPCT_AH = 36_000


class DischargeControl:
    def __init__(self, settings: "dict[str, Any]", pack: "dict[str, Any]") -> None:
        self._stop_mv = round(1000 * pack["min_cell_v"]) + STOP_MARGIN_MV
        self._ma_ms_per_mpct = round(MA_MS_PER_MPCT_AH * pack["capacity_ah"])
        self._request_mpct = settings["request_charge_mpct"]
        self._is_stopped = self.requests_charge = False
        self._stopped_ms = self._charged_ma_ms = 0
        self.current_ma = 0

    def update(self, dt_ms: int, result: "Result", sound: "LastSound") -> None:
        shown_mpct, is_known = result.display_soc_mpct, not result.flags & MISMATCH
        if sound.lowest_cell_mv <= self._stop_mv:
            self._is_stopped, self._stopped_ms, self._charged_ma_ms = True, 0, 0
        elif self._is_stopped:
            self._stopped_ms = min(self._stopped_ms + dt_ms, PEAK_PAUSE_MS)
            self._charged_ma_ms = max(self._charged_ma_ms - sound.current_ma * dt_ms, 0)
            is_recharged = self._charged_ma_ms >= RESUMES_AFTER_MPCT * self._ma_ms_per_mpct
            has_plenty = is_known and shown_mpct >= PLENTY_MPCT
            if is_recharged or (has_plenty and self._stopped_ms == PEAK_PAUSE_MS):
                self._is_stopped = False
        may_discharge = result.may_discharge and not self._is_stopped
        self.current_ma = result.discharge_limit_ma if may_discharge else 0
        low_mpct = self._request_mpct + REQUEST_ENDS_ABOVE_MPCT * self.requests_charge
        is_low = self._is_stopped or (is_known and shown_mpct < low_mpct)
        self.requests_charge = is_low and self._request_mpct > 0
