"""The state machine that takes a cell through a scheme."""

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
_SLOWEST_THERMOSTAT_S = 6 * 3600
_OVERRUN_SHARE = 1.5  # of the capacity, which no step should move
_LONGEST_HOLD_S = 12 * 3600
_HELD_V = 0.03
_DROP_DOUBT = 1.3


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
        with powered(bench) as power:
            _Run(scheme, bench, power, journal, on_sample).to_the_end()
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
        self._sample = self._before = power.sample()

    def to_the_end(self) -> None:
        steps, place = self._scheme.steps, self._place
        self._journal.add(self._sample, place.log or steps[0].log, BETWEEN_STEPS, True)
        # After an outage, the cell must first get back to its temperature.
        for step in [it for it in steps[: place.step] if it.kind == Kind.TEMPERATURE][-1:]:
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
        self._on_sample(Status(self._place, step, self._sample))

    def _soak(self, step: Step, log: str, number: int) -> None:
        self._power.drive(0)
        thermostat = self._bench.instruments["thermostat"]
        thermostat.tell("set", celsius=step.level)
        thermostat.tell("on")
        self._take(self._settle_s, step, log, number, True)
        begun_s = away_s = self._sample.time_s
        while True:
            if abs(self._sample.temperature_c - step.level) > _NEAR_C:
                away_s = self._sample.time_s
            elif self._sample.time_s - away_s >= step.for_s:
                return
            if away_s - begun_s > _SLOWEST_THERMOSTAT_S:
                raise SafetyError(
                    f"The cell has not reached {step.level:g} °C in 6 h. Check the thermostat."
                )
            self._take(self._scheme.sample_s, step, log, number, False)

    def _hold(self, step: Step) -> bool:
        """Returns whether it ended by its voltage."""
        place, start = self._place, self._sample
        asked_a = step.current_a(start.voltage_v)
        if (
            asked_a > 0
            and min(start.cell_v) - _DROP_DOUBT * self._r_ohm * max(asked_a - start.current_a, 0)
            <= step.until_v
        ):
            self._power.drive(0)
            self._take(self._settle_s, step, step.log, place.step + 1, True)
            return True  # it would fall below its limit before the first sample
        asked, is_first = None, True
        while place.step_s < step.for_s - 1e-3 and abs(place.step_ah) < step.until_ah * (1 - 1e-4):
            wanted = round(step.current_a(self._sample.voltage_v), 4), self._charge_v(step)
            if wanted != asked:
                self._power.drive(*(asked := wanted))
            wait_s = (
                self._settle_s
                if is_first
                else self._wait_s(step, self._sample.time_s - start.time_s)
            )
            self._take(wait_s, step, step.log, place.step + 1, is_first)
            is_first, step_a = False, self._sample.current_a - start.current_a
            if (
                self._sample.time_s - start.time_s <= 3
                and step_a > 0.04 * self._ratings.capacity_ah
            ):
                self._r_ohm = max((min(start.cell_v) - min(self._sample.cell_v)) / step_a, 0)
            if step.kind != Kind.REST and self._has_arrived(step):
                self._power.drive(0)
                return True
        return False

    def _charge_v(self, step: Step) -> float:
        """For the source: the voltage at which the fullest cell is at the step's."""
        if step.level >= 0:
            return 0.0
        cell_v = self._sample.cell_v
        return round(sum(cell_v) + len(cell_v) * (step.until_v - max(cell_v)), 3)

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
            return max(sample.cell_v) > step.until_v - _HELD_V and -sample.current_a <= step.until_a
        # The source holds the voltage, which then shows as a falling current.
        is_held = (
            max(sample.cell_v) > step.until_v - 3 * _HELD_V and -sample.current_a < 0.9 * asked_a
        )
        return is_held or max(sample.cell_v) >= step.until_v - 0.002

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
