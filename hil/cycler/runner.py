"""The state machine that takes a cell through a scheme."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from hil.cycler.journal import BETWEEN_STEPS, Journal, Place, open_journal
from hil.cycler.safety import Power, SafetyError, Sample, powered
from hil.cycler.scheme import Scheme
from hil.cycler.station import Bench
from hil.cycler.steps import Kind, Step
from lookup_tables.files import StrPath

_GROWTH = 0.2  # the wait for a sample, as a share of the step so far
_LARGEST_SAMPLE_SHARE = 0.002  # of the capacity
_NEAR_C = 2.0
_PROGRESS_C, _PROGRESS_S = 0.5, 1800.0
_STRAYED_C, _STRAYED_S = 10.0, 3600.0
_FORGETTING_SHARE = 0.02
_METER_V = 0.002
_TRIM_GAIN = 8
_TAPER_SMOOTHING = 0.3
_OVERRUN_SHARE = 1.5  # of the capacity, which no step should move
_LONGEST_HOLD_S = 12 * 3600
_HELD_V = 0.1  # a source may be this far off
_DROP_SAFETY_FACTOR = 1.3


@dataclass(frozen=True)
class Status:
    place: Place
    step: Step
    sample: Sample


OnSample = Callable[[Status], None]


def run_scheme(
    scheme: Scheme, bench: Bench, folder: StrPath, on_sample: OnSample = lambda _: None
) -> bool:
    """Run it, or go on from where the logs in `folder` end. False if it was done already."""
    with open_journal(Path(folder), scheme, bench) as journal:
        if journal.is_done:
            return False
        try:
            with powered(bench) as power:
                _Run(scheme, bench, power, journal, on_sample).to_the_end()
        except BaseException as error:
            why = str(error) if isinstance(error, Exception) else "It was interrupted."
            journal.note(" ".join([f"Stopped: {why}", *getattr(error, "__notes__", [])]))
            raise
        journal.finish()
    return True


class _Run:
    def __init__(
        self, scheme: Scheme, bench: Bench, power: Power, journal: Journal, on_sample: OnSample
    ) -> None:
        self._scheme, self._bench, self._power = scheme, bench, power
        self._journal, self._place, self._on_sample = journal, journal.place, on_sample
        self._ratings = bench.station.ratings
        self._settle_s = bench.station.settle_s
        self._r_ohm = 0.0  # of one cell, as the last step in current showed it
        self._trim_v = 0.0  # what the source has turned out to give too much, for each cell
        self._set_c: float | None = None
        self._near_s = 0.0
        self._taper_a = 0.0  # smoothed, so that one low reading does not end a charge
        self._sample = self._before = power.sample()

    def to_the_end(self) -> None:
        steps, place = self._scheme.steps, self._place
        self._journal.add(self._sample, place.log or steps[0].log, BETWEEN_STEPS, True)
        # After an outage, the cell must first get back to its temperature.
        for step in [step for step in steps[: place.step] if step.kind == Kind.TEMPERATURE][-1:]:
            self._soak(step, place.log, BETWEEN_STEPS)
        while place.step < len(steps):
            step, has_reached_v = steps[place.step], False
            if step.kind == Kind.TEMPERATURE:
                self._soak(step, step.log, place.step + 1)
            else:
                has_reached_v = self._hold(step)
            place.step = (step.leave_to if has_reached_v else None) or place.step + 1
            place.step_s = place.step_ah = 0.0

    def _take(self, wait_s: float, step: Step, log: str, number: int, has_switched: bool) -> None:
        self._bench.clock.sleep(wait_s)
        self._before, self._sample = self._sample, self._power.sample()
        self._journal.add(self._sample, log, number, has_switched)
        if self._set_c is not None:
            self._watch_temperature(self._set_c)
        self._on_sample(Status(self._place, step, self._sample))

    def _soak(self, step: Step, log: str, number: int) -> None:
        self._power.drive(0)
        thermostat = self._bench.instruments["thermostat"]
        thermostat.tell("set", celsius=step.level)
        thermostat.tell("on")
        self._take(self._settle_s, step, log, number, True)
        self._set_c, self._r_ohm = None, 0.0
        away_s = nearer_s = self._sample.time_s
        nearest_c = math.inf
        while True:
            now_s, off_c = self._sample.time_s, abs(self._sample.temperature_c - step.level)
            if off_c <= _NEAR_C or off_c < nearest_c - _PROGRESS_C:
                nearer_s, nearest_c = now_s, max(off_c, _NEAR_C)
            if off_c > _NEAR_C:
                away_s = now_s
            elif now_s - away_s >= step.for_s:
                self._set_c, self._near_s = step.level, now_s
                return
            if now_s - nearer_s > _PROGRESS_S:
                raise SafetyError(
                    f"The cell has not reached {step.level:g} °C, and comes no nearer. "
                    "Check the thermostat, and the thermometer."
                )
            self._take(self._scheme.sample_s, step, log, number, False)

    def _hold(self, step: Step) -> bool:
        """Returns whether it ended by its voltage."""
        place, asked_a = self._place, step.current_a(self._sample.voltage_v)
        if asked_a * self._sample.current_a < 0 and self._power.is_driving:
            self._pause(step, BETWEEN_STEPS)  # one output must be off before the other comes on
        start = self._sample
        drop_v = _DROP_SAFETY_FACTOR * self._r_ohm * max(asked_a - start.current_a, 0)
        if asked_a > 0 and min(start.cell_v) - drop_v <= step.until_v:
            self._pause(step, place.step + 1)
            self._journal.note(f"Left out, since it would pass its voltage at once: {step}.")
            return True
        asked, is_first, self._taper_a = None, True, -asked_a
        while place.step_s < step.for_s - 1e-3 and abs(place.step_ah) < step.until_ah * (1 - 1e-4):
            wanted = round(step.current_a(self._sample.voltage_v), 4), self._charge_v(step)
            if wanted != asked:
                self._power.drive(*(asked := wanted))
            since_s = self._sample.time_s - start.time_s
            wait_s = self._settle_s if is_first else self._wait_s(step, since_s)
            self._take(wait_s, step, step.log, place.step + 1, is_first)
            is_first = False
            self._learn_resistance(start)
            if step.kind != Kind.REST and self._has_arrived(step):
                self._power.drive(0)
                return True
        return False

    def _pause(self, step: Step, number: int) -> None:
        self._power.drive(0)
        self._take(self._settle_s, step, step.log, number, True)

    def _learn_resistance(self, start: Sample) -> None:
        sample, capacity_ah = self._sample, self._ratings.capacity_ah
        step_a = sample.current_a - start.current_a
        if self._place.step_ah < -_FORGETTING_SHARE * capacity_ah:
            self._r_ohm = 0.0  # a fuller cell has less
        elif sample.time_s - start.time_s <= 3 and step_a > 0.04 * capacity_ah:
            self._r_ohm = max((min(start.cell_v) - min(sample.cell_v)) / step_a, 0)

    def _charge_v(self, step: Step) -> float:
        """For the source: the voltage at which the meter shows the fullest cell at the step's."""
        if step.level >= 0:
            return 0.0
        cell_v = self._sample.cell_v
        excess_v = max(cell_v) - step.until_v
        is_holding = self._sample.current_a > 0.97 * step.current_a(sum(cell_v))
        if self._power.is_driving and self._place.step_s:
            # Until the source holds, there is no telling how far off it is, so trim boldly.
            change_v = excess_v / 2 if is_holding else _TRIM_GAIN * excess_v * (excess_v > _METER_V)
            self._trim_v = min(max(self._trim_v + change_v, 0), _HELD_V)
        return round(sum(cell_v) - len(cell_v) * (excess_v + self._trim_v), 4)

    def _watch_temperature(self, set_c: float) -> None:
        if abs(self._sample.temperature_c - set_c) < _STRAYED_C:
            self._near_s = self._sample.time_s
        elif self._sample.time_s - self._near_s > _STRAYED_S:
            self._journal.note(f"The cell has been far from {set_c:g} °C for an hour.")
            self._set_c = None

    def _has_arrived(self, step: Step) -> bool:
        sample, place = self._sample, self._place
        if abs(place.step_ah) > _OVERRUN_SHARE * self._ratings.capacity_ah:
            raise SafetyError(
                f"One step has moved {abs(place.step_ah):.4g} Ah. Check the cell, and capacity_ah."
            )
        if step.level > 0:
            return min(sample.cell_v) <= step.until_v
        asked_a = -step.current_a(sample.voltage_v)
        if (
            place.step_s
            > 3600 * _OVERRUN_SHARE * self._ratings.capacity_ah / asked_a + _LONGEST_HOLD_S
        ):
            raise SafetyError("The charge does not end. The cell may be leaking current inside.")
        if step.kind == Kind.CCCV:
            self._taper_a += (-sample.current_a - self._taper_a) * _TAPER_SMOOTHING
            return max(sample.cell_v) > step.until_v - _HELD_V and self._taper_a <= step.until_a
        # The source holds the voltage, which then shows as a falling current.
        is_held = max(sample.cell_v) > step.until_v - _HELD_V and -sample.current_a < 0.9 * asked_a
        return is_held or max(sample.cell_v) >= step.until_v - _METER_V

    def _wait_s(self, step: Step, since_s: float) -> float:
        """Short after an edge and before an end, and long in between."""
        sample, before, place = self._sample, self._before, self._place
        current_a = max(abs(sample.current_a), 1e-9)
        waits_s = [
            _GROWTH * since_s,
            3600 * _LARGEST_SAMPLE_SHARE * self._ratings.capacity_ah / current_a,
        ]
        if step.level > 0 and (fall_v := min(before.cell_v) - min(sample.cell_v)) > 0:
            waits_s.append(
                (min(sample.cell_v) - step.until_v) / fall_v * (sample.time_s - before.time_s) / 3
            )
        wait_s = min(max(min(waits_s), self._settle_s), self._scheme.sample_s)
        left_s = 3600 * (step.until_ah - abs(place.step_ah)) / current_a
        return max(min(wait_s, step.for_s - place.step_s, left_s), 0.01)
