"""Answers a host's requests. It does no I/O of its own."""

from array import array

from bms_core import MOST_CELLS, OUTPUTS, Gauge
from firmware.protocol import (
    HELLO,
    LONGEST_REPLY,
    LONGEST_REQUEST,
    PROTOCOL_VERSION,
    READINGS,
    REFUSAL,
    REPLY,
    SAMPLES,
    START,
    Codec,
    get_ints,
    most_samples,
    put_ints,
)
from firmware.version import VERSION


class Server:
    def __init__(self, image: bytes, platform: str) -> None:
        self.codec = Codec(LONGEST_REQUEST, LONGEST_REPLY)
        self._platform = platform
        self._ints = array("i", bytes(4 * READINGS))
        self._is_started = False
        self._last_sample = -1  # the sequence number of the reply that is still in the codec
        self._reply_length = 0
        self._fault = ""
        try:
            self.gauge = Gauge(image)
        except ValueError as error:
            self._fault = str(error)

    def take(self, byte: int) -> int:
        """Take one byte from the host. Returns how many bytes of `codec.wire` to send back."""
        codec = self.codec
        length = codec.take(byte)
        if length < 0 or codec.kind() >= REPLY:  # a line that echoes must not start a dialogue
            return 0
        is_sample = codec.kind() == SAMPLES
        # A host repeats a request whose reply was lost, and a sample must not count twice.
        if not is_sample or codec.sequence() != self._last_sample:
            self._last_sample = codec.sequence() if is_sample else -1
            self._reply_length = self._answer(codec.kind(), length)
        return self._reply_length

    def _answer(self, kind: int, length: int) -> int:
        codec = self.codec
        if codec.version() != PROTOCOL_VERSION:
            return self._refuse("it speaks another version of the protocol")
        if self._fault:
            return self._refuse(self._fault)
        if kind == SAMPLES and not self._is_started:
            return self._refuse("it has been reset")
        cells = self.gauge.measured_cells
        sample_bytes = 4 * (READINGS + cells)
        samples = 0 if length % sample_bytes else length // sample_bytes
        if kind == SAMPLES and 0 < samples <= most_samples(cells):
            length = self._step(samples)
        elif kind == START and length == 12 and self._start():
            length = 0
        elif kind == HELLO:
            length = codec.put_bytes(self.gauge.table_hash + f"{VERSION} {self._platform}".encode())
        else:
            return self._refuse("it cannot use the request")
        return codec.seal(kind | REPLY, codec.sequence(), length)

    def _refuse(self, reason: str) -> int:
        codec = self.codec
        return codec.seal(REFUSAL, codec.sequence(), codec.put_bytes(reason.encode()))

    def _start(self) -> bool:
        get_ints(self.codec.incoming, 0, 3, self._ints)
        soc_mpct, measured_cells, carry = self._ints[:3]
        if soc_mpct > 100_000 or not 0 <= measured_cells <= MOST_CELLS:
            return False
        self.gauge.reset(soc_mpct, measured_cells, bool(carry))
        self._is_started = True
        return True

    def _step(self, samples: int) -> int:
        gauge = self.gauge
        ints = self._ints
        codec = self.codec
        cells = gauge.measured_cells
        width = len(OUTPUTS) + cells
        for sample in range(samples):
            first = sample * (READINGS + cells)
            get_ints(codec.incoming, first, READINGS, ints)
            get_ints(codec.incoming, first + READINGS, cells, gauge.cell_mv)
            gauge.step(ints[0], ints[1], ints[2], ints[3], ints[4], ints[5])
            put_ints(codec.outgoing, sample * width, width, gauge.outputs)
        return 4 * samples * width
