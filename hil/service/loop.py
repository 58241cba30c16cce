"""The service's loop: it takes messages, steps the gauge, publishes and saves."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from queue import Empty, Queue
from typing import Any

from bms_core import OUTLIER
from hil.service.live_gauge import LiveGauge
from hil.service.payloads import BadReadingError, Source
from hil.service.state_file import save_state
from lookup_tables.errors import InputError

STEP_S = 1.0
# An SD card wears, and a crash should lose little.
SAVE_EVERY_S, WORTH_SAVING_MPCT = 600.0, 500


@dataclass(frozen=True)
class Message:
    topic: str
    content: object
    is_retained: bool = False


Inbox = Queue[Message | None]  # None ends the service


@dataclass(frozen=True)
class Pace:
    stale_s: float
    publish_every_s: float


class Service:
    """Its time is this computer's monotonic clock, unless the readings bring their own."""

    def __init__(
        self,
        live: LiveGauge,
        sources: Sequence[Source],
        state_path: Path,
        pace: Pace,
        publish: Callable[[dict[str, Any]], None],
    ) -> None:
        self._live, self._state_path, self._pace, self._publish = live, state_path, pace, publish
        # A message's time comes last, since it steps the gauge on the readings beside it.
        self._sources = sorted(sources, key=lambda source: source.quantity == "time")
        self._own_time_s: float | None = None
        self._waited_until_s = self._stepped_at_s = time.monotonic()
        self._unpublished_s = self._unsaved_s = 0.0
        self._published: object = None
        self._saved_mpct = -WORTH_SAVING_MPCT

    def run(self, inbox: Inbox) -> None:
        try:
            while True:
                try:
                    if (message := inbox.get(timeout=STEP_S / 4)) is None:
                        break
                    self._follow_this_computers_clock()
                    self._take(message)
                except Empty:
                    self._follow_this_computers_clock()
            if self._own_time_s is None:
                self._step(0)
            self._publish_the_state()
        finally:
            self._save()

    def _follow_this_computers_clock(self) -> None:
        now_s = time.monotonic()
        seconds = now_s - self._stepped_at_s
        if self._own_time_s is None:
            self._live.wait(now_s - self._waited_until_s)
            if seconds >= STEP_S:
                self._step(seconds)
        elif seconds > self._pace.stale_s:  # their clock has fallen silent too
            self._live.wait(seconds)
            self._own_time_s += seconds
            self._step(seconds)
        self._waited_until_s = now_s

    def _take(self, message: Message) -> None:
        counts = self._live.counts
        if message.is_retained:
            counts.note("stale_inputs", f"{message.topic}: retained, so its age is not known")
            return
        values: dict[str, float] = {}
        complaints = []
        for source in (it for it in self._sources if it.topic == message.topic):
            try:
                if (value := source.value_in(message.content)) is None:
                    continue
                if source.quantity == "time":
                    self._step_to(value, values)
                else:
                    self._live.take(source.quantity, value)
                    values[source.quantity] = value
            except BadReadingError as error:
                complaints.append(f"{source.quantity}: {error}")
        if complaints:
            counts.note("bad_readings", complaints[0])

    def _step_to(self, time_s: float, values: dict[str, float]) -> None:
        """As in a log, the current that comes with a time is the mean since the time before."""
        seconds = 0 if self._own_time_s is None else time_s - self._own_time_s
        self._own_time_s = time_s
        if not 0 <= seconds <= self._pace.stale_s:
            self._live.counts.note("clock_jumps", f"time: it jumped by {seconds:+.6g} s")
            seconds = 0  # a lost stretch and a wrong clock look alike, so nothing is counted
        self._live.wait(seconds)
        for quantity, value in values.items():
            self._live.take(quantity, value)  # they were read at the end of that time
        self._step(seconds)

    def _step(self, seconds: float) -> None:
        live, gauge = self._live, self._live.gauge
        live.step()
        self._stepped_at_s = time.monotonic()
        self._unpublished_s += seconds
        self._unsaved_s += seconds
        has_moved = abs(gauge.soc_mpct - self._saved_mpct) >= WORTH_SAVING_MPCT
        if has_moved or self._unsaved_s >= SAVE_EVERY_S:
            self._save()
        is_due = self._unpublished_s >= self._pace.publish_every_s
        if is_due or self._published != (gauge.flags & ~OUTLIER, live.has_started):
            self._publish_the_state()

    def _publish_the_state(self) -> None:
        live = self._live
        self._published, self._unpublished_s = (live.gauge.flags & ~OUTLIER, live.has_started), 0
        own_time = {} if self._own_time_s is None else {"time_s": self._own_time_s}
        self._publish(own_time | live.state())

    def _save(self) -> None:
        live = self._live
        if live.is_worth_saving:
            self._saved_mpct, self._unsaved_s = live.gauge.soc_mpct, 0
            try:
                save_state(self._state_path, live.gauge)
            except InputError as error:
                live.counts.note("failed_saves", str(error))
