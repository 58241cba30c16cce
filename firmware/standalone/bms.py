"""The gauge on real sensors, with room for the user's own code. See docs/device.md.

bms = Bms()
bms.on_result(lambda result: print(result.display_soc_mpct), every_ms=1000)
bms.run()
"""

import time

from bms_core import SENSOR_FAULT
from firmware import interrupt_on, load_server, read_config
from firmware.standalone import ports
from firmware.standalone.backup_timer import BackupTimer
from firmware.standalone.channel import Saturated
from firmware.standalone.controller import Controller, output_pins
from firmware.standalone.interrupt import CTRL_C
from firmware.standalone.reporter import Lines, Reporter
from firmware.standalone.result import Result
from firmware.standalone.sensors import Sensors
from firmware.standalone.store import AUTO, EARNS_A_WRITE_MS, OFTEN
from firmware.standalone.troubles import Troubles
from firmware.standalone.watchdog import Watchdog

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

__all__ = ["Bms", "Result", "Saturated"]

DEFAULTS = {
    "period_ms": 100,
    "watchdog_ms": 8000,
    "adc_reference_v": 3.3,
    "taps": [],
    "outputs": [],
    "saving": AUTO,
}
LONGEST_AWAIT_MS = 20  # since the serial lines are not looked at meanwhile
MOST_BYTES_AT_ONCE = 64
LONGEST_LIGHT_SLEEP_MS = 3_600_000  # an RP2 refuses over 71 minutes
FIRST_CONVERSION_MS = 300  # beyond the period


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
        self._listeners: list[Listener] = []
        self._outputs: list[tuple[str, Any]] = []  # these never wait, so they are part of a sample
        self._publisher: Any = None
        self._add_outputs(config)
        self._sampled_ms = time.ticks_ms()
        self._unheard_ms = 0  # of samples, since the listeners were last called
        self._has_woken = False
        self._is_away, self._is_stopped = False, True  # the first is while the user's code runs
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
                self._is_away = True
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
        self._check_the_sleep(slept_ms)
        now_s, saved_at_s = ports.clock_s(), self._controller.store.saved_at_s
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

    def light_sleep(self, duration_ms: int) -> Result:
        """Sleep for that long, whatever interrupts it. Then take one sample and save the state."""
        import machine

        self._check_the_sleep(duration_ms)
        if not self._has_woken:
            self._sample_after(0)
        while (left_ms := duration_ms - self._waited_ms()) > 0:
            machine.lightsleep(min(left_ms, LONGEST_LIGHT_SLEEP_MS))
        return self._sample_after(self._waited_ms())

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

    def _check_the_sleep(self, duration_ms: int) -> None:
        if duration_ms < EARNS_A_WRITE_MS:
            raise ValueError("a sleep under a minute would wear the flash out")
        if self._controller.store.saving != OFTEN:
            raise ValueError("each sleep ends in a save, and this board does not save so often")

    def _sample_after(self, slept_ms: int, is_counted: bool = True) -> Result:
        """A sleep of 0 is one of unknown length, whose charge is lost."""
        chip, controller = self._sensors.chip, self._controller
        can_count = hasattr(chip, "resume_count")
        if not (self._sensors.start() and slept_ms):
            time.sleep_ms(self._period_ms + FIRST_CONVERSION_MS if chip else 0)
        elif can_count:
            chip.resume_count()
        self._sampled_ms, self._has_woken = time.ticks_ms(), True
        controller.sample(slept_ms)  # the switches stay open, as nothing will watch them
        if can_count and self.result.current_ma is not None and is_counted:
            chip.count_from_zero()
        if is_counted:
            controller.store.tend(slept_ms, must_save=True)
        controller.drive(0, 0)
        return self.result

    def _add_outputs(self, config: "dict[str, Any]") -> None:
        link = None
        if settings := config.get("can"):
            from firmware.standalone.pylontech import InverterLink

            link = InverterLink(settings, config["pack"])
            self._outputs.append(("CAN", link))
        if settings := config.get("rides"):
            from firmware.standalone.ride_log import RideLog

            self._reporter.ride_log = RideLog(settings, config["pack"], self._sensors.sources)
            self._outputs.append(("ride log", self._reporter.ride_log))
        if "mqtt" in config:
            from firmware.standalone.home_assistant import Publisher

            self._publisher = Publisher(config, self._sensors.sources, link and link.charging)
            self._listeners.append(Listener(self._publisher.tend, 0, "MQTT"))

    def _turn(self) -> int:
        """Do what is due. Returns the ms until something more is."""
        if self._waited_ms() >= self._period_ms:
            self._sample()
        if self._unheard_ms:
            self._tell_the_listeners()
        oversampler = self._sensors.oversampler
        point_ms = oversampler.tend() if oversampler else self._period_ms
        # Even a board that is always late looks at its lines, or nothing could stop it.
        return max(min(self._period_ms - self._waited_ms(), point_ms), 0)

    def _waited_ms(self) -> int:
        return time.ticks_diff(time.ticks_ms(), self._sampled_ms)

    def _sample(self) -> None:
        controller, troubles, readings = self._controller, self.troubles, self._sensors.readings
        dt_ms = self._waited_ms()
        self._sampled_ms = time.ticks_add(self._sampled_ms, dt_ms)
        self._unheard_ms = min(self._unheard_ms + dt_ms, 1 << 29)
        troubles.late_samples += dt_ms > 2 * self._period_ms
        troubles.longest_step_ms = max(troubles.longest_step_ms, dt_ms)
        controller.sample(dt_ms)
        controller.switch(dt_ms)
        if not self.gauge.flags & SENSOR_FAULT:
            controller.store.tend(dt_ms)
        self._watchdog.feed()
        for name, output in self._outputs:
            try:
                output.take(self.result, readings)
            except Exception as error:
                troubles.note(name, error)
        if length := self._reporter.telemetry(readings, controller.store.found, controller.closed):
            self._lines.asker.send(self._reporter.codec.wire, length)

    def _tell_the_listeners(self) -> None:
        dt_ms, self._unheard_ms = self._unheard_ms, 0
        if self._news:
            self._news.set()
            self._news.clear()
        for listener in self._listeners:
            listener.waited_ms += dt_ms
            if listener.waited_ms >= listener.every_ms:
                listener.waited_ms = 0
                self._is_away = True
                try:
                    listener.callback(self.result)
                except Exception as error:
                    self.troubles.note(listener.name, error)
                self._come_back()

    def _come_back(self) -> None:
        self._is_away = False
        if self._is_stopped:
            raise KeyboardInterrupt

    def _stand_in(self, _: object) -> None:
        """The backup timer samples and serves while the user's code holds the loop up."""
        if self._is_away and 4 * self._waited_ms() >= 5 * self._period_ms:
            self._is_away = False
            try:
                self._sample()
                self._serve_what_has_come()
            except KeyboardInterrupt:  # which cannot reach the main program from here
                self._stop(is_meant=True)
            finally:
                self._is_away = True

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


def stand_alone(config: "dict[str, Any]") -> None:
    """What `firmware.main` runs. With no sensors or no tables, it only answers a host."""
    if any(name in config for name in ("ina", "bq", "current")):
        try:
            Bms(config).run()
        except BadTablesError:
            pass  # the server below tells the host what is wrong with them
    Lines(config).serve_a_testbed(load_server())
