"""The gauge on real sensors, with room for the user's own code. See docs/device.md.

bms = Bms()
bms.on_result(lambda result: print(result.display_soc_mpct), every_ms=1000)
bms.run()
"""

import time

from bms_core import SENSOR_FAULT
from firmware.boot import interrupt_on, load_server, read_config
from firmware.standalone.backup_timer import BackupTimer
from firmware.standalone.channel import Saturated
from firmware.standalone.controller import Controller, output_pins
from firmware.standalone.interrupt import CTRL_C
from firmware.standalone.places import FLAGS
from firmware.standalone.reporter import Lines, Reporter
from firmware.standalone.result import Result
from firmware.standalone.sensors import Sensors
from firmware.standalone.store import AUTO
from firmware.standalone.troubles import Troubles
from firmware.standalone.unloading import unload
from firmware.standalone.watchdog import Watchdog

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from firmware.standalone.sleep import Sleeper

__all__ = ["Bms", "Result", "Saturated"]

DEFAULTS = {
    "period_ms": 100,
    "watchdog_ms": 8000,
    "adc_reference_v": 3.3,
    "taps": [],
    "outputs": [],
    "saving": AUTO,
}
SETTING_UP = ("adc", "buses", "drivers", "outputs")  # modules that only the constructor needs
LONGEST_AWAIT_MS = 20  # The serial lines are not polled during an await, so it is kept short.
MOST_BYTES_AT_ONCE = 64


class BadTablesError(ValueError):
    pass


class Listener:
    def __init__(self, callback: "Callable[[Result], object]", every_ms: int, name: str) -> None:
        self.callback, self.every_ms, self.name = callback, every_ms, name
        self.waited_ms = every_ms


class Bms:
    """Samples, protects, saves its state and feeds the configured outputs.

    `config` is what `bms flash --config` has put on the board, unless it is given. Each other
    keyword is a sensor of the user's: `current`, `voltage`, `temperature`, `speed`, `cells` or
    `cell_extremes`.
    """

    def __init__(self, config: "dict[str, Any] | None" = None, **sensors: "Any") -> None:
        from firmware.standalone.outputs import outputs_of

        config = dict(DEFAULTS, **(config or read_config()))
        pins = output_pins(config)  # off, before anything can fail
        self.troubles = Troubles()
        self._reporter, self._lines = Reporter(self.troubles), Lines(config)
        if self._reporter.fault:
            raise BadTablesError(self._reporter.fault)
        self.gauge = self._reporter.gauge
        if config.get("table_hash", self.gauge.table_hash) != self.gauge.table_hash:
            raise ValueError("the configuration was made for other tables, so run bms flash")
        self._sensors = Sensors(config, sensors, self.gauge.series, self.troubles)
        self._controller = Controller(
            self.gauge, self._sensors, pins, self.troubles, config["saving"]
        )
        self.result, self._reporter.store = self._controller.result, self._controller.store
        self._period_ms: int = config["period_ms"]
        self._watchdog = Watchdog(config["watchdog_ms"])
        # These never wait, so they are part of a sample.
        self._outputs, self._publisher = outputs_of(config, self._sensors.sources)
        self._reporter.ride_log = dict(self._outputs).get("ride log")
        self._listeners = [Listener(self._publisher.tend, 0, "MQTT")] if self._publisher else []
        for name in SETTING_UP:
            unload(name)
        self._sampled_ms = time.ticks_ms()
        self._unheard_ms = 0  # of samples, since the listeners were last called
        self._sleep: Sleeper | None = None
        self._is_stopped = True
        self._news: Any = None  # an asyncio.Event, once a task waits for one

    def on_result(self, callback: "Callable[[Result], object]", every_ms: int = 0) -> None:
        """Have it called after each sample, or only that often. What it raises is counted."""
        self._listeners.append(Listener(callback, every_ms, "callback"))

    def run(self) -> None:
        """Until the REPL is asked for. Both switches are open once it ends."""
        with self:
            while True:
                self._lines.serve(self._reporter, self._turn())

    async def run_async(self) -> None:
        """The same, as an asyncio task."""
        import asyncio

        with self:
            while True:
                wait_ms = self._turn()
                self._serve_what_has_come()
                self._timer.is_needed = True
                await asyncio.sleep_ms(min(wait_ms, LONGEST_AWAIT_MS))
                self._come_back()

    async def next_result(self) -> Result:
        """For another task, beside `run_async`."""
        import asyncio

        self._news = self._news or asyncio.Event()
        await self._news.wait()
        return self.result

    def wake(self, slept_ms: int) -> Result:
        """Take one sample after a deep sleep, and save the state for the next.

        `slept_ms` is what was asked for. A sleep may end early, so the board's clock times it.
        """
        return self._sleeper().wake(slept_ms)

    def light_sleep(self, duration_ms: int) -> Result:
        """Sleep for that long, whatever interrupts it. Then take one sample and save the state."""
        return self._sleeper().light_sleep(duration_ms)

    def set_soc(self, soc_mpct: int) -> None:
        """Tell the gauge its SOC, and save that."""
        self.gauge.set_soc(soc_mpct)
        self._controller.store.save()

    def forget(self) -> None:
        """Clear what the gauge has learned, as for a new pack, and save that."""
        self.gauge.forget()
        self._controller.store.save()

    def stop(self) -> None:
        """Open the switches, save the state and stop sampling, as when the REPL is asked for."""
        self._stop(is_meant=True)

    def start_sensors(self) -> bool:
        """Set the sensor chip up ahead of the first sample. Returns whether it was already."""
        return self._sensors.start()

    def __enter__(self) -> None:
        try:
            if self._publisher:
                self._publisher.start(lambda: self._lines.serve(self._reporter, 100))
        except OSError as error:
            self.troubles.note("MQTT", error)
        interrupt_on(-1)  # the lines tell a real Ctrl-C from noise
        self._sensors.start()
        self._sampled_ms, self._is_stopped = time.ticks_ms(), False
        self._timer = BackupTimer(max(self._period_ms // 4, 10), self._stand_in)

    def __exit__(self, kind: object, *_: object) -> None:
        # After a crash the watchdog is left running, so that the board starts again.
        self._stop(is_meant=not (isinstance(kind, type) and issubclass(kind, Exception)))

    def _sleeper(self) -> "Sleeper":
        from firmware.standalone.sleep import Sleeper

        self._sleep = self._sleep or Sleeper(self._controller, self._sensors, self._period_ms)
        return self._sleep

    def _turn(self) -> int:
        """Do what is due. Returns the ms until something more is."""
        if (waited_ms := self._waited_ms()) >= self._period_ms:
            self._sample(waited_ms)
        if self._unheard_ms:
            self._tell_the_listeners()
        wait_ms = self._period_ms
        if self._sensors.oversampler:
            wait_ms = self._sensors.oversampler.tend()
        # Even a board that is always late looks at its lines, or nothing could stop it.
        return max(min(self._period_ms - self._waited_ms(), wait_ms), 0)

    def _waited_ms(self) -> int:
        return time.ticks_diff(time.ticks_ms(), self._sampled_ms)

    def _sample(self, dt_ms: int) -> None:
        controller = self._controller
        self._count_the_time(dt_ms)
        controller.sample(dt_ms)
        controller.switch(dt_ms)
        if not self.gauge.outputs[FLAGS] & SENSOR_FAULT:
            controller.store.tend(dt_ms)
        self._watchdog.feed()
        if self._outputs:
            self._feed_the_outputs()
        readings = self._sensors.readings
        if length := self._reporter.telemetry(readings, controller.store.found, controller.closed):
            self._lines.asker.send(self._reporter.codec.wire, length)

    def _count_the_time(self, dt_ms: int) -> None:
        self._sampled_ms = time.ticks_add(self._sampled_ms, dt_ms)
        if self._listeners or self._news:
            self._unheard_ms = min(self._unheard_ms + dt_ms, 1 << 29)
        if dt_ms > 2 * self._period_ms:
            self.troubles.late_samples += 1
        if dt_ms > self.troubles.longest_step_ms:
            self.troubles.longest_step_ms = dt_ms

    def _feed_the_outputs(self) -> None:
        for name, output in self._outputs:
            try:
                output.take(self.result, self._sensors.readings)
            except Exception as error:
                self.troubles.note(name, error)

    def _tell_the_listeners(self) -> None:
        dt_ms, self._unheard_ms = self._unheard_ms, 0
        if self._news:
            self._news.set()
            self._news.clear()
        for listener in self._listeners:
            listener.waited_ms += dt_ms
            if listener.waited_ms >= listener.every_ms:
                listener.waited_ms = 0
                self._timer.is_needed = True
                try:
                    listener.callback(self.result)
                except Exception as error:
                    self.troubles.note(listener.name, error)
                self._come_back()

    def _come_back(self) -> None:
        self._timer.is_needed = False
        if self._is_stopped:
            raise KeyboardInterrupt

    def _stand_in(self, _: object) -> None:
        """The backup timer samples and serves while the user's code holds the loop up."""
        if self._timer.is_needed and 4 * self._waited_ms() >= 5 * self._period_ms:
            self._timer.is_needed = False
            try:
                self._sample(self._waited_ms())
                self._serve_what_has_come()
            except KeyboardInterrupt:  # which cannot reach the main program from here
                self._stop(is_meant=True)
            finally:
                self._timer.is_needed = True

    def _serve_what_has_come(self) -> None:
        for _ in range(MOST_BYTES_AT_ONCE):
            if not self._lines.serve(self._reporter, 0):
                return

    def _stop(self, is_meant: bool) -> None:
        if self._is_stopped:
            return
        self._is_stopped = True
        self._timer.stop()
        self._controller.drive(0, 0)
        for name, output in self._outputs:
            try:
                output.stop(self.result)
            except OSError as error:
                self.troubles.note(name, error)
        if is_meant:
            self._watchdog.stand_down()
            self._controller.store.save()
        interrupt_on(CTRL_C)


def stand_alone() -> None:
    """What `firmware.main` runs. With no sensors or no tables, it only answers a host."""
    if {"ina", "bq", "current"} & set(read_config()):
        try:
            Bms().run()
        except BadTablesError:
            pass  # the server below tells the host what is wrong with them
    Lines(read_config()).serve_a_testbed(load_server())
