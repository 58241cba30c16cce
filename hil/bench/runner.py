"""Playing samples at a board, in lock-step or in real time."""

import math
import struct
import time
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from bms_core import OUTPUTS, SHORT_MEMORY_INTS
from firmware.estimator import COST, PACK
from firmware.estimator.adapter import HIGHEST_SOC_MPCT, LOWEST_SOC_MPCT, NOT_GIVEN
from firmware.protocol import (
    EXTREME_SAMPLES,
    EXTREMES,
    MEMORY,
    READINGS,
    RESTORE,
    SAMPLES,
    START,
    TICKS_MASK,
    WHOLE_MEMORY,
    WHOLE_SAMPLES,
    most_samples,
)
from hil.bench.foreign import (
    asks_for_the_pack,
    is_our_firmware,
    missing_outputs,
    with_zeros_for_missing,
    without_switches,
)
from hil.estimator import EstimatorError
from hil.estimator.pack_model import limit_ints, pack_ints
from hil.flash.history import flags_of
from hil.link import Link, LinkError, NoAnswerError, RefusedError
from hil.link.timing import Timing
from hil.replay import OnRows, Rows
from hil.replay.samples import samples_of, soc_mpct
from hil.trace import LATER, Trace
from lookup_tables.cell import Cell
from lookup_tables.errors import InputError, warn
from lookup_tables.logs import Log
from lookup_tables.pack import Pack
from lookup_tables.tables import make_image, table_hash
from lookup_tables.tables.image import earlier_hashes

_PACK_INTS_AT_ONCE = 47


class OtherTablesError(InputError):
    pass


class FirmwareFaultError(EstimatorError, LinkError):
    """Foreign firmware, or the estimator behind our server, failed while it ran."""


class CutShortError(LinkError):
    """The link failed part of the way through. `trace` has the rows up to there, if any."""

    def __init__(self, message: str, trace: Trace | None) -> None:
        super().__init__(message)
        self.trace = trace


class Runner:
    """Does over a link what `Replayer` does in this process.

    With a `speed`, each sample is sent alone when it is due: 1 is real time.
    """

    def __init__(
        self, link: Link, cell: Cell, pack: Pack | None = None, speed: float | None = None
    ) -> None:
        if speed is not None and not 0 < speed < math.inf:
            raise InputError(f"The speed is {speed:g}, where a number above 0 belongs.")
        self._link, self._pack, self._speed = link, pack, speed
        self.identity = link.hello()
        self.timing = Timing()
        self._ticks_ms, self._due_s, self._answered = 0, 0.0, bytearray()
        self._image = make_image(cell, pack)
        wanted = table_hash(self._image)
        # Any firmware that gives our tables' hash is held to the very rows of our gauge.
        self.is_foreign = self.identity.table_hash != wanted
        self._pack_ints = (
            pack_ints(cell, pack or Pack()) if asks_for_the_pack(self.identity) else []
        )
        if self._pack_ints and self.identity.takes_limits:
            self._pack_ints += limit_ints(cell, pack or Pack())
        self._samples_sent = 0  # since the start
        self.gives_later = self.identity.is_revised  # LATER_OUTPUTS
        if self.identity.table_hash in earlier_hashes(self._image):
            warn(
                f"{link.port}: its tables are from an earlier release, so its rows are not held "
                "to the host's. Run `bms flash` to bring it up to date."
            )
        elif self.is_foreign and is_our_firmware(self.identity):
            flags = flags_of(self.identity.table_hash)
            held = (
                f"It was flashed with {flags}, so give those here, or else"
                if flags
                else "Give the flags that it was flashed with, or else"
            )
            raise OtherTablesError(
                f"{link.port}: the board holds other tables ({self.identity.table_hash}) than "
                f"those of {cell.name} in a {pack or Pack()} pack ({wanted}).\n"
                f"{held} run `bms flash` with that cell, --pack {pack or Pack()} "
                "and the same limits. A cellgauge.toml keeps them the same for every command."
            )

    def play(
        self,
        log: Log,
        soc_pct: float | None = None,
        carry: bool = False,
        on_rows: OnRows = lambda _: None,
    ) -> Trace:
        samples, self.timing = samples_of(log, self._pack), Timing()
        self.start(soc_pct, samples.measured_cells, carry)
        try:
            outputs = self.send_whole(samples.rows, on_rows, samples.extremes)
        except LinkError as error:
            outputs = self._whole(self._outputs(samples.measured_cells + LATER * self.gives_later))
            trace = self.whole_trace_of(log[: len(outputs)], outputs) if len(outputs) else None
            if isinstance(error, FirmwareFaultError):
                raise CutShortError(f"{error} The log is {log.name}.", trace) from None
            message = f"{error} It stopped at row {len(outputs) + 1} of {log.name}."
            raise CutShortError(message, trace) from None
        return self.whole_trace_of(log, outputs)

    def whole_trace_of(self, log: Log, rows: Rows) -> Trace:
        """From the rows of `send_whole`."""
        trace = self.trace_of(log, rows[:, :-LATER])
        return replace(trace, later=rows[:, -LATER:]) if self.gives_later else trace

    def trace_of(self, log: Log, outputs: Rows) -> Trace:
        if self.is_foreign:
            outputs, closed = without_switches(outputs)
            missing = missing_outputs(outputs)
            return Trace(log, with_zeros_for_missing(outputs), missing, switches=closed)
        return Trace(log, outputs)

    def start(
        self, soc_pct: float | None, measured_cells: int, carry: bool = False, ticks_ms: int = 0
    ) -> None:
        """`ticks_ms` is where the samples' clock starts."""
        if carry and self._pack_ints:
            raise InputError("An estimator starts afresh for each log. Leave out --carry.")
        for first in range(0, len(self._pack_ints), _PACK_INTS_AT_ONCE):
            part = first, *self._pack_ints[first : first + _PACK_INTS_AT_ONCE]
            self._link.request(PACK, struct.pack(f"<{len(part)}i", *part))
        self._samples_sent = 0
        self._ticks_ms, self._due_s = ticks_ms & TICKS_MASK, time.monotonic()
        fields = soc_mpct(soc_pct), measured_cells, carry, self._ticks_ms
        self._link.request(START, struct.pack("<4i", *fields))

    def memory(self, timeout_s: float | None = None) -> bytes:
        return self._request(
            WHOLE_MEMORY if self.gives_later else MEMORY, b"", "asked for its memory", timeout_s
        )

    def restore(self, memory: bytes) -> None:
        if is_our_firmware(self.identity) and not self.gives_later:
            memory = memory[: 4 * SHORT_MEMORY_INTS]  # all that its frames can hold
        self._request(RESTORE, memory, "given its memory")

    def spent_us(self) -> int:
        """In an estimator's steps since the start, by the clock of the board that serves it."""
        return int.from_bytes(self._link.request(COST), "little")

    def send(self, rows: Rows, on_rows: OnRows = lambda _: None) -> NDArray[np.int32]:
        """Returns the outputs for rows of `Samples`."""
        outputs = self._send(rows, on_rows, SAMPLES)
        return without_switches(outputs)[0] if self.is_foreign else outputs

    def send_whole(
        self, rows: Rows, on_rows: OnRows = lambda _: None, extremes: Rows | None = None
    ) -> NDArray[np.int32]:
        """The same, with LATER_OUTPUTS at the end of each, and any switches in the flags.

        Unless it `gives_later`, those are 0, and it is not sent the `extremes`.
        """
        if not self.gives_later:
            return self._whole(self._send(rows, on_rows, SAMPLES))
        if extremes is None:
            return self._send(rows, on_rows, WHOLE_SAMPLES)
        return self._send(np.hstack([rows, extremes]), on_rows, EXTREME_SAMPLES)

    def _whole(self, outputs: Rows) -> Rows:
        return outputs if self.gives_later else np.pad(outputs, ((0, 0), (0, LATER)))

    def _send(self, rows: Rows, on_rows: OnRows, kind: int) -> NDArray[np.int32]:
        later, extremes = LATER * (kind != SAMPLES), EXTREMES * (kind == EXTREME_SAMPLES)
        cells, timing, link = rows.shape[1] - READINGS - extremes, self.timing, self._link
        steps_ms = np.clip(rows[:, 0], 0, TICKS_MASK).astype(np.int64)
        stamped = rows.astype("<i4")
        stamped[:, 0] = self._ticks_ms + np.cumsum(steps_ms) & TICKS_MASK
        self._ticks_ms, self._answered = int(stamped[-1, 0]), bytearray()
        # Latency limits a link, so a request holds all that it can.
        at_once = 1 if self._speed else most_samples(cells, later, extremes)
        for first in range(0, len(rows), at_once):
            batch, retries = stamped[first : first + at_once], link.retries
            if self._speed:
                self._due_s += steps_ms[first] / 1000 / self._speed
                time.sleep(max(self._due_s - time.monotonic(), 0))
            sent_s = time.monotonic()
            place = f"at samples {self._samples_sent + 1} to {self._samples_sent + len(batch)}"
            reply = self._request(kind, batch.tobytes(), place)
            answered_s = time.monotonic()
            self._check(reply, len(batch), len(OUTPUTS) + cells + later, place)
            self._samples_sent += len(batch)
            self._answered += reply
            timing.latencies_s.append(answered_s - sent_s)
            timing.retries += link.retries - retries
            if self._speed:
                # A repeated time in a log sets no deadline.
                allowed_s = steps_ms[min(first + 1, len(rows) - 1)] / 1000 / self._speed
                is_late = 0 < allowed_s < answered_s - self._due_s
                timing.missed_deadlines = (timing.missed_deadlines or 0) + int(is_late)
            on_rows(len(batch))
        return self._outputs(cells + later)

    def _request(
        self, kind: int, payload: bytes, place: str, timeout_s: float | None = None
    ) -> bytes:
        try:
            return self._link.request(kind, payload, timeout_s)
        except (RefusedError, NoAnswerError) as error:
            if not self.is_foreign:
                raise
            if isinstance(error, NoAnswerError):
                silence = f"it hung, with no answer in {self._link.timeout_s:g} s"
                raise self._fault(place, silence) from None
            if self._pack_ints and ", at sample " in error.reason:  # it names its own file and line
                raise FirmwareFaultError(f"{error.reason}.") from None
            raise self._fault(place, f"it says: {error.reason}") from None

    def _check(self, reply: bytes, samples: int, width: int, place: str) -> None:
        if len(reply) != 4 * width * samples:
            if self.is_foreign:
                raise self._fault(place, f"it gave {len(reply)} bytes, not {4 * width * samples}")
            raise LinkError(f"{self._link.port}: other firmware answers. Run `bms flash`.")
        rows = np.frombuffer(reply, "<i4").reshape(samples, width) if self.is_foreign else None
        firsts = [] if rows is None else rows[:, :2].tolist()
        for number, (soc, sigma) in enumerate(firsts, self._samples_sent + 1):
            if NOT_GIVEN != sigma < 0:
                raise self._fault(f"at sample {number}", f"it gave a sigma of {sigma} mpct")
            if not LOWEST_SOC_MPCT <= soc <= HIGHEST_SOC_MPCT:
                raise self._fault(f"at sample {number}", f"it gave an SOC of {soc} mpct")

    def _fault(self, place: str, problem: str) -> FirmwareFaultError:
        name = self.identity.platform if self._pack_ints else self._link.port
        return FirmwareFaultError(f"{name}, {place}: {problem}.")

    def _outputs(self, further: int) -> NDArray[np.int32]:
        return np.frombuffer(self._answered, "<i4").reshape(-1, len(OUTPUTS) + further)
