"""Playing one case at a board, with its faults, and at the gauge in this process beside it."""

import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from bms_core import OUTPUTS
from firmware.protocol import READINGS
from hil.bench import Bench
from hil.bench.foreign import with_zeros_for_missing, without_switches
from hil.campaign.case import Case
from hil.campaign.host import HostBench, HostRunner
from hil.campaign.played import Played
from hil.campaign.sources import everyday_faults, stretches
from hil.faults import Fault, FaultyLine, FaultySensors
from hil.outcome import Outcome, Truth
from hil.plant.life import Life
from hil.reference import count_charge
from hil.replay import Rows
from hil.replay.samples import Samples, samples_of
from hil.score.display import DisplayTruth
from hil.trace import LATER, SWITCHES
from lookup_tables.logs import Floats, Log
from lookup_tables.logs.log import SIGNALS


class Player:
    def __init__(self, case: Case, bench: Bench | HostBench, line: FaultyLine) -> None:
        self._case, self._bench, self._line = case, bench, line
        # Only our gauge on a board has rows that must equal those of the gauge in this process.
        has_twin = isinstance(bench, Bench) and not bench.runner.is_foreign
        self._twin = HostRunner(case.cell, case.pack) if has_twin else None
        gives_later = isinstance(bench, Bench) and bench.runner.gives_later
        self._compared = slice(None if gives_later else -LATER)
        self._runners = [bench.runner, *filter(None, [self._twin])]
        self._outputs: list[Rows] = []
        self._seen: list[Log] = []
        self._differing_rows, self._measured_cells = 0, 0
        self._memories = [b""] * len(self._runners)
        self._started_s = 0.0
        self._wakes_s: Floats = np.zeros(0)
        self._events: list[tuple[float, Callable[[], None]]] = []
        for fault in case.faults_of("power_cut"):
            self._events.append((max(fault["at_s"] - fault["saved_before_s"], 0), self._save))
        for fault in case.faults_of("reset", "power_cut"):
            self._events.append((fault["at_s"], partial(self._restart, fault)))
        for fault in case.faults_of("unplug"):
            self._events.append((fault["at_s"], partial(line.unplug, fault["for_real_s"])))
        for fault in case.faults_of("deep_sleep"):
            source = case.source
            last_s = np.ptp(source.time_s) if isinstance(source, Log) else source.duration_s
            self._wakes_s = np.arange(fault["every_s"], last_s, fault["every_s"])
        self._events.sort(key=lambda event: event[0])

    def play(self) -> Played:
        case, begun_s = self._case, time.perf_counter()
        capacity_ah = case.cell.capacity_ah * case.pack.parallel
        faults = [*everyday_faults(case), *case.faults]
        sensors = FaultySensors(faults, capacity_ah, case.pack.series, case.seed)
        seen = self._seen
        truths, marks = [], []
        for stretch in stretches(case, self._latest):
            log = sensors.read(stretch.log)
            samples = samples_of(log, case.pack)
            rows = samples.rows
            if seen:
                rows[0, 0] = round(1000 * (log.time_s[0] - seen[-1].time_s[-1]))
            else:
                self._begin(rows.shape[1] - READINGS)
            seen.append(log)
            marks += self._send(samples, log.time_s)
            truths.append(stretch)
        log, since_start_s = _joined(case.name, seen), np.concatenate(marks)
        is_on = since_start_s >= 0
        counted_pct = count_charge(
            case.cell, replace(log, current_a=log.current_a * is_on), case.pack
        )
        soc_pct = np.concatenate([truth.soc_pct.min(axis=1) for truth in truths])[is_on]
        is_simulated = not isinstance(case.source, Log)
        source = f"The true SOC is the {'simulated pack' if is_simulated else 'cycler'}'s. "
        source += f"Faults: {'; '.join(map(str, case.faults)) or 'none'}."
        outcome = Outcome(
            self._bench.runner.whole_trace_of(log[is_on], np.concatenate(self._outputs)),
            self._differing_rows,
            counted_pct[is_on],
            Truth(soc_pct, source, is_simulated, truths[-1].is_last),
            len(log) / (time.perf_counter() - begun_s),
            self._bench.runner.timing,
            ((since_start_s >= case.limits.settle_s) & ~_is_upset(case, log.time_s))[is_on],
            DisplayTruth(log[is_on], soc_pct, case.cell, case.pack, truths[-1].is_last),
        )
        wraps = [
            fault
            for fault in case.faults_of("tick_wrap", "pack_swap")
            if fault["at_s"] > log.time_s[-1]
        ]
        sensing = [fault for fault in case.faults if fault.values.get("from_s", 0) > log.time_s[-1]]
        unreached = len(self._events) + len(wraps) + len(sensing) + int(not is_on[-1])
        if isinstance(case.source, Life):  # its length and its faults' times are drawn apart
            unreached = 0
        true_log = _joined(case.name, [replace(it.log, cell_v=it.cell_v) for it in truths])
        charge_ends_s = [float(truth.log.time_s[-1]) for truth in truths if truth.ends_a_charge]
        return Played(outcome, true_log, truths[-1].soc_pct[-1], unreached, charge_ends_s)

    def log_so_far(self) -> Log | None:
        return _joined(self._case.name, self._seen) if self._seen else None

    def _latest(self) -> dict[str, int]:
        if not self._outputs:
            return {}
        rows, closed = without_switches(self._outputs[-1][-1:])
        said = dict(zip(OUTPUTS, with_zeros_for_missing(rows[0]).tolist(), strict=False))
        return said | ({} if closed is None else dict(zip(SWITCHES, closed[0], strict=True)))

    def _begin(self, measured_cells: int) -> None:
        saved = [fault["soc_pct"] for fault in self._case.faults_of("wrong_saved_soc")]
        wraps_s = [fault["at_s"] for fault in self._case.faults_of("tick_wrap")]
        self._measured_cells = measured_cells
        self._start(saved[-1] if saved else None, -round(1000 * max(wraps_s, default=0)))

    def _start(self, soc_pct: float | None, ticks_ms: int) -> None:
        for runner in self._runners:
            runner.start(soc_pct, self._measured_cells, ticks_ms=ticks_ms)

    def _save(self) -> None:
        self._memories = [runner.memory() for runner in self._runners]

    def _restart(self, fault: Fault) -> None:
        if isinstance(self._bench, Bench):
            self._line.boot()
            self._bench.link.restart()
        self._start(None, 0)
        self._started_s = max(self._started_s, fault["at_s"] + fault.values.get("for_s", 0))
        if fault.kind == "power_cut":
            self._restore()

    def _restore(self) -> None:
        for runner, memory in zip(self._runners, self._memories, strict=True):
            runner.restore(memory)

    def _wake(self) -> None:
        """All that outlasts a deep sleep is the memory."""
        self._save()
        self._start(None, 0)
        self._restore()

    def _send(self, samples: Samples, time_s: Floats) -> list[Floats]:
        """Returns each row's time since the board last started: negative while it is off."""
        marks, first = [], 0
        while first < len(samples):
            is_first_row = not self._outputs  # a run has at least that one
            while self._events and self._events[0][0] <= time_s[first] and not is_first_row:
                self._events.pop(0)[1]()
            if len(self._wakes_s) and self._wakes_s[0] <= time_s[first] and not is_first_row:
                self._wakes_s = self._wakes_s[self._wakes_s > time_s[first]]
                self._wake()
            next_s = min([*(event[0] for event in self._events[:1]), *self._wakes_s[:1], np.inf])
            end = max(int(np.searchsorted(time_s, next_s)), first + 1)
            marks.append(time_s[first:end] - self._started_s)
            if len(live := samples[first:end][marks[-1] >= 0]):
                runner = self._bench.runner
                self._outputs.append(runner.send_whole(live.rows, extremes=live.extremes))
                if self._twin:
                    expected = self._twin.send_whole(live.rows, extremes=live.extremes)
                    differs = self._outputs[-1] != expected
                    self._differing_rows += int(differs[:, self._compared].any(axis=1).sum())
            first = end
        return marks


def _is_upset(case: Case, time_s: Floats) -> np.ndarray:
    """The rows behind an open switch, and those that the gauge has to settle in after a change."""
    spans_s = [(fault["at_s"], 0.0) for fault in case.faults_of("pack_swap")]
    spans_s += [(fault["from_s"], fault["for_s"]) for fault in case.faults_of("open_switch")]
    is_upset = np.zeros(len(time_s), bool)
    for first_s, length_s in spans_s:
        is_upset |= (time_s >= first_s) & (time_s < first_s + length_s + case.limits.settle_s)
    return is_upset


def _joined(name: str, parts: list[Log]) -> Log:
    columns = {signal: [getattr(part, signal) for part in parts] for signal in SIGNALS}
    signals: dict[str, Any] = {
        signal: np.concatenate(arrays)
        for signal, arrays in columns.items()
        if arrays[0] is not None
    }
    return Log(name, **signals)
