"""A timer that gets a word in while the user's code keeps the main loop waiting."""

import sys

import machine

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

ESP32_TIMER = 1  # An ESP32 has no virtual timers, and users usually take timer 0.


class BackupTimer:
    """It runs between two lines of Python and within sleeps, but not within a long call into C."""

    def __init__(self, period_ms: int, function: "Callable[[Any], None]") -> None:
        self._function = function
        self.is_needed = False  # set it while the user's code runs
        self._is_scheduled = False
        self._run_bound = self._run  # binding a method allocates, which an interrupt may not
        is_board = sys.implementation.name == "micropython"
        self._schedule: Any = __import__("micropython").schedule if is_board else _call
        try:
            self._timer = machine.Timer(ESP32_TIMER if sys.platform == "esp32" else -1)
            self._timer.init(period=period_ms, mode=machine.Timer.PERIODIC, callback=self._tick)
            self.is_running = True
        except (AttributeError, OSError, TypeError, ValueError):
            self.is_running = False

    def stop(self) -> None:
        if self.is_running:
            self.is_running = False
            self._timer.deinit()

    def _tick(self, _: object) -> None:
        if self.is_needed and not self._is_scheduled:
            self._is_scheduled = True
            try:
                self._schedule(self._run_bound, None)
            except RuntimeError:  # the queue is full
                self._is_scheduled = False

    def _run(self, _: object) -> None:
        self._is_scheduled = False
        self._function(None)


def _call(function: "Callable[[Any], None]", argument: object) -> None:
    function(argument)
