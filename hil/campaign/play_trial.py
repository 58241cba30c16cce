"""Playing a trial: each sample's answer drives the switches before the next is taken."""

import time
from dataclasses import replace

import numpy as np

from firmware.protocol import READINGS
from hil.bench import Bench
from hil.campaign.case import Case
from hil.campaign.commands import Commands
from hil.campaign.host import HostBench, HostRunner
from hil.campaign.needs import outputs_lacking
from hil.campaign.played import Played
from hil.campaign.sources import true_cell_of
from hil.campaign.trips import Duty
from hil.faults import FaultySensors
from hil.outcome import Outcome, Truth
from hil.plant.series import SeriesCells
from hil.plant.trial import Command, Moment, Trial, TrialPack
from hil.reference import count_charge
from hil.replay import Rows
from hil.trace import LATER
from lookup_tables.logs import Floats, Log

_START_SOC_PCT = 60.0
_NOISE_C_RATE, _NOISE_C = 0.005, 0.1
_LARGEST = 2**30 - 1


class TrialPlayer:
    def __init__(self, case: Case, bench: Bench | HostBench) -> None:
        assert isinstance(case.source, Trial)
        self._case, self._trial, self._bench = case, case.source, bench
        self._capacity_ah = case.cell.capacity_ah * case.pack.parallel
        self._sensors = FaultySensors(case.faults, self._capacity_ah, case.pack.series, case.seed)
        self._rows: list[Rows] = []

    def play(self) -> Played:
        case, trial, runner = self._case, self._trial, self._bench.runner
        begun_s, series = time.perf_counter(), case.pack.series
        start_pct = _START_SOC_PCT if case.start_soc_pct is None else case.start_soc_pct
        cells = SeriesCells(true_cell_of(case, trial), [start_pct] * series, trial.ambient_c)
        plant = TrialPack(trial, cells, case.cell, case.pack, case.faults)
        commands = Commands(runner.is_foreign, outputs_lacking(case, runner))
        times_ms = trial.times_ms()
        noise = np.random.default_rng(case.seed).standard_normal((len(times_ms), 3 + series))
        runner.start(None, series)
        moments, answers, said = [], [], [Command()]
        for time_ms, last_ms, draws in zip(times_ms, [0, *times_ms], noise, strict=False):
            dt_ms = time_ms - last_ms
            moments.append(plant.step(time_ms / 1000, dt_ms / 1000, said[-1]))
            self._rows.append(self._read(time_ms / 1000, dt_ms, moments[-1], draws))
            answers.append(runner.send_whole(self._rows[-1][np.newaxis])[0])
            said.append(commands.after(dt_ms, answers[-1]))
        switches = np.array([(command.may_discharge, command.may_charge) for command in said[1:]])
        return self._played(moments, np.array(answers), switches, time.perf_counter() - begun_s)

    def log_so_far(self) -> Log | None:
        if not self._rows:
            return None
        rows = np.array(self._rows)
        time_s, current_a, voltage_v = rows[:, 0].cumsum() / 1000, rows[:, 1], rows[:, 2] / 1000
        log = Log(self._case.name, time_s, current_a / 1000, voltage_v, rows[:, 3] / 10)
        return replace(log, cell_v=rows[:, READINGS:] / 1000)

    def _read(self, time_s: float, dt_ms: int, moment: Moment, draws: Floats) -> Rows:
        """There is one temperature to give, so it is that of the cell furthest from the air's."""
        trial, faults = self._trial, self._case.faults
        celsius = moment.temperature_c[np.abs(moment.temperature_c - trial.ambient_c).argmax()]
        current_a = moment.current_a + _NOISE_C_RATE * self._capacity_ah * draws[0]
        voltage_v, celsius = (
            moment.cell_v.sum() + trial.noise_v * draws[1],
            celsius + _NOISE_C * draws[2],
        )
        if any(fault.sensor for fault in faults):
            log = Log("", *np.array([[time_s], [current_a], [voltage_v], [celsius]]))
            log = self._sensors.read(log)
            current_a, voltage_v, celsius = log.current_a[0], log.voltage_v[0], log.temperature_c[0]
        cell_v = moment.cell_v + trial.noise_v * draws[3:]
        for fault in faults:
            if fault.kind == "open_wire" and fault.is_on(time_s - dt_ms / 2000):
                # The wire above that cell floats down to the one below it.
                place = int(fault["cell"]) - 1
                cell_v[place + 1 : place + 2] += cell_v[place]
                cell_v[place] = 0
        row = np.r_[dt_ms, 1000 * current_a, 1000 * voltage_v, 10 * celsius, 0, 0, 1000 * cell_v]
        return np.asarray(row.round().clip(-_LARGEST, _LARGEST), np.int32)

    def _played(
        self, moments: list[Moment], answers: Rows, switches: np.ndarray, seconds: float
    ) -> Played:
        case, runner, log = self._case, self._bench.runner, self.log_so_far()
        assert log
        demand_a, current_a, cell_v, celsius, soc_pct = map(np.array, zip(*moments, strict=True))
        truth = replace(
            Log(case.name, log.time_s, current_a, cell_v.sum(axis=1), celsius.mean(axis=1)),
            cell_v=cell_v,
            coldest_c=celsius.min(axis=1),
            hottest_c=celsius.max(axis=1),
        )
        limits, parallel = case.cell.limits, case.pack.parallel
        limits = replace(
            limits,
            max_discharge_a=limits.max_discharge_a * parallel,
            max_charge_a=limits.max_charge_a * parallel,
        )
        source = "The true SOC is the simulated pack's. "
        source += f"Faults: {'; '.join(map(str, case.faults)) or 'none'}."
        outcome = Outcome(
            replace(runner.whole_trace_of(log, answers), switches=switches),
            self._differing_rows(answers),
            count_charge(case.cell, log, case.pack),
            Truth(soc_pct.min(axis=1), source, is_simulated=True),
            len(log) / seconds,
            runner.timing,
            log.time_s >= case.limits.settle_s,
        )
        duty = Duty.of(self._trial, limits, case.faults, truth, demand_a < 0, switches)
        unreached = sum(fault.values.get("from_s", 0) > log.time_s[-1] for fault in case.faults)
        demanded_ah = float(np.abs(demand_a) @ log.dt_s) / 3600
        return Played(outcome, truth, soc_pct[-1], unreached, [], duty, demanded_ah)

    def _differing_rows(self, answers: Rows) -> int:
        if not isinstance(self._bench, Bench) or self._bench.runner.is_foreign:
            return 0
        twin = HostRunner(self._case.cell, self._case.pack)
        twin.start(None, self._case.pack.series)
        differs = answers != twin.send_whole(np.array(self._rows))
        return int(
            differs[:, : None if self._bench.runner.gives_later else -LATER].any(axis=1).sum()
        )
