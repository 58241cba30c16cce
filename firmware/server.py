"""Answers a host's requests. It does no I/O of its own."""

from array import array

from bms_core import LATER_OUTPUTS, MEMORY_INTS, OUTPUTS, SHORT_MEMORY_INTS, Gauge
from firmware.protocol import (
    EXTREME_SAMPLES,
    EXTREMES,
    FORGET,
    HEALTH,
    HELLO,
    LONGEST_REPLY,
    LONGEST_RESTORE,
    MEMORY,
    PROTOCOL_VERSION,
    READINGS,
    REFUSAL,
    REPLY,
    RESTORE,
    REVISION,
    RIDES,
    SAMPLES,
    SET_SOC,
    START,
    TICKS_MASK,
    WATCH,
    WHOLE_MEMORY,
    WHOLE_SAMPLES,
    Codec,
    get_ints,
    most_samples,
    put_ints,
)
from firmware.version import VERSION

LATER = len(LATER_OUTPUTS)
SAMPLE_KINDS = SAMPLES, WHOLE_SAMPLES, EXTREME_SAMPLES


class Server:
    revision = REVISION

    def __init__(self, image: bytes, platform: str) -> None:
        self.codec = Codec(LONGEST_RESTORE, LONGEST_REPLY, True)
        self._platform = platform + self.revision
        self._ints = array("i", bytes(4 * READINGS))
        self._ticks_ms = 0  # of the last sample
        self._is_started = False
        self._last_sample = -1  # the sequence number of the reply that is still in the codec
        self._reply_length = 0
        self.fault = ""  # why there is no gauge
        try:
            self.gauge = Gauge(image)
        except ValueError as error:
            self.fault = str(error)

    def take(self, byte: int) -> int:
        """Take one byte from the host. Returns how many bytes of `codec.wire` to send back."""
        codec = self.codec
        length = codec.take(byte)
        if length < 0 or codec.kind() >= REPLY:  # a line that echoes must not start a dialogue
            return 0
        is_sample = codec.kind() in SAMPLE_KINDS
        # A host repeats a request whose reply was lost, and a sample must not count twice.
        if not is_sample or codec.sequence() != self._last_sample:
            self._last_sample = codec.sequence() if is_sample else -1
            self._reply_length = self._answer(codec.kind(), length)
        return self._reply_length

    def _answer(self, kind: int, length: int) -> int:
        codec = self.codec
        if codec.version() != PROTOCOL_VERSION:
            return self.refuse("it speaks another version of the protocol")
        if self.fault:
            return self.refuse(self.fault)
        if kind == HELLO:
            text = f"{VERSION} {self._platform}"
            return self.reply(codec.put_bytes(self.gauge.table_hash + text.encode()))
        if self.revision and SET_SOC <= kind <= HEALTH:
            return self._serve_the_owner(kind, length)
        return self.comply(kind, length)

    def _serve_the_owner(self, kind: int, length: int) -> int:
        gauge, ints = self.gauge, self._ints
        get_ints(self.codec.incoming, 0, 1, ints)
        if kind == SET_SOC:
            if length != 4 or not 0 <= ints[0] <= 100_000:
                return self.refuse("it cannot use the request")
            gauge.set_soc(ints[0])
        elif kind == FORGET:
            gauge.forget()
        if kind != HEALTH:
            self.keep()
        ints[0], ints[1], ints[2] = gauge.soc_mpct, gauge.capacity_mpct, gauge.resistance_mpct
        ints[3], ints[4] = gauge.lifetime_kwh()
        put_ints(self.codec.outgoing, 0, 5, ints)
        self._put_later_outputs(5)
        return self.reply(4 * (5 + LATER))

    def keep(self) -> None:
        """The owner has changed the gauge. A board that stands alone saves it."""
        return

    def _put_later_outputs(self, first: int) -> None:
        for index in range(LATER):
            self._ints[0] = self.gauge.outputs[index - LATER]
            put_ints(self.codec.outgoing, first + index, 1, self._ints)

    def comply(self, kind: int, length: int) -> int:
        """Act on a request, whose payload is in the codec. Returns the length of the answer."""
        if kind == WATCH or kind == RIDES:  # noqa: SIM109
            return self.refuse("it has no sensors")
        extremes = 0
        if self.revision and kind == EXTREME_SAMPLES:
            kind, extremes = WHOLE_SAMPLES, EXTREMES
        is_whole = self.revision and WHOLE_SAMPLES <= kind <= WHOLE_MEMORY
        if is_whole:
            kind += SAMPLES - WHOLE_SAMPLES
        if not self._is_started and SAMPLES <= kind <= RESTORE:
            return self.refuse("it has been reset")
        cells = self.gauge.measured_cells
        sample_bytes = 4 * (READINGS + cells + extremes)
        samples = 0 if length % sample_bytes else length // sample_bytes
        later = LATER if is_whole else 0
        if kind == SAMPLES and 0 < samples <= most_samples(cells, later, extremes):
            length = self._step(samples, later, extremes)
        elif kind == MEMORY:
            count = MEMORY_INTS if is_whole else SHORT_MEMORY_INTS
            length = self.codec.put_bytes(bytes(self.gauge.memory())[: 4 * count])
        elif self._begin(kind, length):
            length = 0
        else:
            return self.refuse("it cannot use the request")
        return self.reply(length)

    def reply(self, length: int) -> int:
        return self.codec.seal(self.codec.kind() | REPLY, self.codec.sequence(), length)

    def refuse(self, reason: str) -> int:
        codec = self.codec
        return codec.seal(REFUSAL, codec.sequence(), codec.put_bytes(reason.encode()))

    def _begin(self, kind: int, length: int) -> bool:
        ints = array("i", bytes(4 * MEMORY_INTS))
        get_ints(self.codec.incoming, 0, MEMORY_INTS, ints)
        try:
            if kind == START and length == 16:
                self.gauge.reset(ints[0], ints[1], bool(ints[2]))
                self._ticks_ms = ints[3] & TICKS_MASK
            elif kind == RESTORE and length % 4 == 0:
                self.gauge.restore(ints[: length // 4])
            else:
                return False
        except ValueError:
            return False
        self._is_started = True
        return True

    def _step(self, samples: int, later: int, extremes: int) -> int:
        gauge = self.gauge
        ints = self._ints
        codec = self.codec
        cells = gauge.measured_cells
        width = len(OUTPUTS) + cells
        for sample in range(samples):
            first = sample * (READINGS + cells + extremes)
            if extremes:
                get_ints(codec.incoming, first + READINGS + cells, extremes, ints)
                gauge.set_cell_extremes(ints[0], ints[1])
                gauge.set_temperature_extremes(ints[2], ints[3])
            get_ints(codec.incoming, first, READINGS, ints)
            get_ints(codec.incoming, first + READINGS, cells, gauge.cell_mv)
            ticks_ms = ints[0] & TICKS_MASK
            dt_ms = ticks_ms - self._ticks_ms & TICKS_MASK
            self._ticks_ms = ticks_ms
            gauge.step(dt_ms, ints[1], ints[2], ints[3], ints[4], ints[5])
            put_ints(codec.outgoing, sample * (width + later), width, gauge.outputs)
            if later:
                self._put_later_outputs(sample * (width + later) + width)
        return 4 * samples * (width + later)
