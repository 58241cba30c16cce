"""A test's folder. Its logs are appended row by row, and alone say how far the test has come."""

import hashlib
import json
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import BinaryIO

import filelock

from hil.cycler.safety import Sample
from hil.cycler.scheme import Scheme
from hil.cycler.station import Bench
from lookup_tables.errors import InputError
from lookup_tables.files import write_atomically
from lookup_tables.files.fields import Fields, read_json

VERSION = 1
MANIFEST, EVENTS = "test.json", "events.txt"
BETWEEN_STEPS = 0  # in the step column, where steps count from 1
_SIMULATED_OUTAGE_S = 3600.0


@dataclass
class Place:
    """Where a test stands."""

    step: int = 0
    step_s: float = 0.0
    step_ah: float = 0.0
    log: str = ""
    time_s: float = 0.0
    charge_ah: float = 0.0


def read_manifest(folder: Path) -> Fields:
    top = read_json(folder / MANIFEST, "record of a test", "bms analyze still reads the logs")
    top.check_version(VERSION)
    return top


class Journal:
    def __init__(self, folder: Path, scheme: Scheme, bench: Bench) -> None:
        self._folder, self._bench, self._steps = folder, bench, len(scheme.steps)
        self._file: BinaryIO | None = None
        ratings = bench.station.ratings
        self._fits = {step.log: step.fit for step in scheme.steps}
        cells = [f"cell{n}_v" for n in range(1, ratings.series + 1)] * (ratings.series > 1)
        self._header = ",".join(["time_s,current_a,voltage_v,temperature_c,charge_ah,step", *cells])
        identity = repr(
            (
                [tuple(map(str, vars(step).values())) for step in scheme.steps],
                (ratings.label, ratings.capacity_ah, ratings.series),
                bench.is_simulated,
            )
        )
        self._manifest = {
            "version": VERSION,
            "scheme": scheme.name,
            "fingerprint": hashlib.sha256(identity.encode()).hexdigest(),
            "simulated": bench.is_simulated,
            "cell": asdict(ratings),
            "logs": self._fits,
            "is_done": False,
        }
        self.place, self.is_done, self._outage_s = Place(), False, 0.0
        self._last: Sample | None = None
        if (folder / MANIFEST).exists():
            self._resume()
        elif any(folder.glob("*.csv")):
            raise InputError(f"{folder}: it holds other logs. Choose another -o.")
        else:
            self._save_manifest()

    def add(self, sample: Sample, log: str, step: int, has_switched: bool) -> None:
        """`step` counts from 1. `has_switched` if the current was set anew since the last row."""
        place, last = self.place, self._last
        if log != place.log:
            self.close()
            place.log, place.time_s, place.charge_ah, self._outage_s = log, 0.0, 0.0, 0.0
            if last:  # the new log opens with the moment at which the old one ended
                self._write(last, last.current_a, BETWEEN_STEPS)
        dt_s = sample.time_s - last.time_s if last else self._outage_s
        if last is None:
            mean_a = 0.0  # nothing is known to have flowed during an outage
        elif has_switched:
            mean_a = sample.current_a
        else:
            mean_a = (sample.current_a + last.current_a) / 2
        place.time_s += dt_s
        place.charge_ah += mean_a * dt_s / 3600
        if step != BETWEEN_STEPS:
            place.step_s += dt_s
            place.step_ah += mean_a * dt_s / 3600
        self._write(sample, mean_a, step)
        self._last = sample

    def note(self, text: str) -> None:
        """What the logs cannot say. A full disk must not hide the fault that is being noted."""
        place = self.place
        line = f"{place.log}, {place.time_s:.1f} s, step {place.step + 1}: {text}\n"
        with suppress(OSError), (self._folder / EVENTS).open("ab") as file:
            file.write(line.encode(errors="replace"))

    def finish(self) -> None:
        self._manifest["is_done"] = self.is_done = True
        self._save_manifest()

    def close(self) -> None:
        if self._file:
            self._file.close()
        self._file = None

    def _save_manifest(self) -> None:
        write_atomically(
            self._folder / MANIFEST, json.dumps(self._manifest, indent=1) + "\n", is_synced=True
        )

    def _write(self, sample: Sample, mean_a: float, step: int) -> None:
        place = self.place
        row = (
            f"{place.time_s:.3f},{mean_a:.6g},{sample.voltage_v:.5f},{sample.temperature_c:.2f},"
            f"{place.charge_ah:.9g},{step}"
        )
        row += "".join(f",{volts:.5f}" for volts in sample.cell_v) * (len(sample.cell_v) > 1) + "\n"
        try:
            if self._file is None:
                self._file = (self._folder / f"{place.log}.csv").open("ab", buffering=0)
                row = f"{self._header}\n{row}" if not self._file.tell() else row
            if self._file.write(row.encode()) != len(row):
                raise OSError(0, "the disk is full")
            if not self._bench.is_simulated:
                os.fsync(self._file.fileno())
        except OSError as error:
            raise InputError(
                f"{self._folder / place.log}.csv: cannot write it: {error.strerror}."
            ) from None

    def _resume(self) -> None:
        top = read_manifest(self._folder)
        if top.text("fingerprint") != self._manifest["fingerprint"]:
            raise InputError(
                f"{self._folder}: it holds another test, or one of another cell. Choose another -o."
            )
        self.is_done = top.boolean("is_done", False)
        for log in () if self.is_done else self._fits:
            path = self._folder / f"{log}.csv"
            if path.exists():
                written_s = path.stat().st_mtime
                self._recall(path)
                real_s = max(time.time() - written_s, 0)
                self._outage_s = _SIMULATED_OUTAGE_S if self._bench.is_simulated else real_s

    def _recall(self, path: Path) -> None:
        place, whole_bytes = self.place, 0
        place.log, place.time_s, place.charge_ah = path.stem, 0.0, 0.0
        with path.open("r+b") as file:
            for number, line in enumerate(file, 1):
                if not line.endswith(b"\n"):  # the crash came in the middle of it
                    break
                whole_bytes += len(line)
                if number == 1:
                    continue
                try:
                    time_s, current_a, _, _, charge_ah, step = map(float, line.split(b",")[:6])
                    if not 0 <= step <= self._steps:
                        raise ValueError(step)
                except ValueError:
                    raise InputError(
                        f"{path}, row {number}: it is damaged. Remove the row."
                    ) from None
                if step not in (BETWEEN_STEPS, place.step + 1):
                    place.step, place.step_s, place.step_ah = int(step) - 1, 0.0, 0.0
                if step != BETWEEN_STEPS:
                    place.step_s += time_s - place.time_s
                    place.step_ah += charge_ah - place.charge_ah
                self._bench.recall(current_a, time_s - place.time_s)
                place.time_s, place.charge_ah = time_s, charge_ah
            file.truncate(whole_bytes)


@contextmanager
def open_journal(folder: Path, scheme: Scheme, bench: Bench) -> Iterator[Journal]:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        held = filelock.FileLock(folder / ".lock", blocking=False).acquire()
    except filelock.Timeout:
        raise InputError(f"{folder}: a test is running in it.") from None
    except OSError as error:
        raise InputError(f"{folder}: cannot write there: {error.strerror}.") from None
    with held:
        journal = Journal(folder, scheme, bench)
        try:
            yield journal
        finally:
            journal.close()
