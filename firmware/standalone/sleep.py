"""One sample after each sleep, for a board that does not stay awake. See `Bms.wake`."""

import time

import machine

from firmware.standalone.ports import clock_s
from firmware.standalone.store import EARNS_A_WRITE_MS, OFTEN

TYPE_CHECKING = False
if TYPE_CHECKING:
    from firmware.standalone.controller import Controller
    from firmware.standalone.result import Result
    from firmware.standalone.sensors import Sensors

LONGEST_LIGHT_SLEEP_MS = 3_600_000  # an RP2 refuses over 71 minutes
FIRST_CONVERSION_MS = 300  # A sensor's first conversion may take the period plus this.


class Sleeper:
    def __init__(self, controller: "Controller", sensors: "Sensors", period_ms: int) -> None:
        self._controller, self._sensors, self._period_ms = controller, sensors, period_ms
        self._sampled_ms, self._has_woken = time.ticks_ms(), False

    def wake(self, slept_ms: int) -> "Result":
        self._check_the_sleep(slept_ms)
        now_s, saved_at_s = clock_s(), self._controller.store.saved_at_s
        if not now_s:
            raise RuntimeError("no clock here outlasts a deep sleep, so use light_sleep")
        if not saved_at_s or now_s < saved_at_s:  # the first start, or the first after a power cut
            return self._sample_after(0)
        elapsed_ms = 1000 * (now_s - saved_at_s)
        if elapsed_ms > 2 * slept_ms:  # the clock has been set
            elapsed_ms = slept_ms
        if elapsed_ms < EARNS_A_WRITE_MS - 1000:  # so that a boot loop writes nothing
            return self._sample_after(0, is_counted=False)  # the next wake counts this sleep too
        return self._sample_after(elapsed_ms)

    def light_sleep(self, duration_ms: int) -> "Result":
        self._check_the_sleep(duration_ms)
        if not self._has_woken:
            self._sample_after(0)
        while (left_ms := duration_ms - self._waited_ms()) > 0:
            machine.lightsleep(min(left_ms, LONGEST_LIGHT_SLEEP_MS))
        return self._sample_after(self._waited_ms())

    def _check_the_sleep(self, duration_ms: int) -> None:
        if duration_ms < EARNS_A_WRITE_MS:
            raise ValueError("a sleep under a minute would wear the flash out")
        if self._controller.store.saving != OFTEN:
            raise ValueError("each sleep ends in a save, and this board does not save so often")

    def _sample_after(self, slept_ms: int, is_counted: bool = True) -> "Result":
        """A sleep of 0 is one of unknown length, whose charge is lost."""
        chip, controller = self._sensors.chip, self._controller
        can_count = hasattr(chip, "resume_count")
        if not (self._sensors.start() and slept_ms):
            time.sleep_ms(self._period_ms + FIRST_CONVERSION_MS if chip else 0)
        elif can_count:
            chip.resume_count()
        self._sampled_ms, self._has_woken = time.ticks_ms(), True
        controller.sample(slept_ms)  # the switches stay open, as nothing will watch them
        if can_count and self._controller.result.current_ma is not None and is_counted:
            chip.count_from_zero()
        if is_counted:
            controller.store.tend(slept_ms, must_save=True)
        controller.drive(0, 0)
        return self._controller.result

    def _waited_ms(self) -> int:
        return time.ticks_diff(time.ticks_ms(), self._sampled_ms)
