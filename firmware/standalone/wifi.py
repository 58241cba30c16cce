"""Joining a Wi-Fi network, and joining it again when it has been lost."""

import time

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

REJOIN_MS = 30_000


class Wifi:
    def __init__(self, settings: "dict[str, Any]") -> None:
        network = __import__("network")
        self._settings, self._interface = settings, network.WLAN(network.STA_IF)
        self._interface.active(True)  # which can take a second, so it is done before any sample
        self._asked_ms: Any = None  # to join, unless it has joined

    def is_up(self) -> bool:
        """If not, it asks to join now and then, without waiting."""
        if self._interface.isconnected():
            self._asked_ms = None
            return True
        is_first = self._asked_ms is None
        if is_first or time.ticks_diff(time.ticks_ms(), self._asked_ms) > REJOIN_MS:
            self._asked_ms = time.ticks_ms()
            if not is_first:
                self._interface.disconnect()  # an ESP32 refuses a second request during the first
            self._interface.connect(self._settings["ssid"], self._settings["password"])
            if not is_first:
                raise OSError("the Wi-Fi network cannot be joined")
        return False
