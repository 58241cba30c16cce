"""Frames on the wire, for both ends. docs/protocol.md describes them byte by byte."""

from array import array

from bms_core import OUTPUTS, crc16, hot

PROTOCOL_VERSION = 1

# A reply has its request's kind plus REPLY, or else is a REFUSAL with the reason as text.
HELLO = 1
START = 2
SAMPLES = 3
MEMORY = 4
RESTORE = 5
WATCH = 6
RIDES = 7
# A board knows these if its hello ends with REVISION. 8 and 9 are for users' estimators.
WHOLE_SAMPLES = 10
WHOLE_MEMORY = 11
SET_SOC = 12
FORGET = 13
HEALTH = 14
EXTREME_SAMPLES = 15
REVISION = ", protocol 1.1"
REPLY = 0x80
TELEMETRY = 0xC0  # comes unasked, for a while after a WATCH
REFUSAL = 0xFF

HEADER_BYTES = 4  # version, kind, and a 16-bit sequence number
CRC_BYTES = 2
LONGEST_REQUEST = 200  # whole frames, before stuffing
LONGEST_RESTORE = 422  # with a whole memory
LONGEST_REPLY = 680
READINGS = 6  # Integers in each sample, before any cell voltages.
EXTREMES = 4  # Integers that EXTREME_SAMPLES adds: the lowest and highest mV and dC.
TICKS_MASK = (1 << 30) - 1  # a sample's time wraps, as a board's own clock does

FLAG = 0x7E
ESCAPE = 0x7D
FLIP = 0x20
LAST_CONTROL = 0x13  # 1 to here would drive the REPL, or be changed by a terminal


def most_samples(measured_cells: int, later_outputs: int = 0, extremes: int = 0) -> int:
    """How many samples one request may hold, so that both it and its reply fit."""
    request_ints = (LONGEST_REQUEST - HEADER_BYTES - CRC_BYTES) // 4
    reply_ints = (LONGEST_REPLY - HEADER_BYTES - CRC_BYTES) // 4
    outputs = len(OUTPUTS) + measured_cells + later_outputs
    return min(request_ints // (READINGS + measured_cells + extremes), reply_ints // outputs)


class Codec:
    """Buffers for one frame each way. Nothing is allocated after the constructor."""

    def __init__(self, longest_in: int, longest_out: int, is_frugal: bool = False) -> None:
        """If it `is_frugal`, `outgoing` and `wire` are one buffer, so `seal` spoils the payload."""
        self.incoming = bytearray(longest_in)
        self.wire = bytearray(2 * longest_out + 2)
        # Write a payload here, after the header.
        self.outgoing = self.wire if is_frugal else bytearray(longest_out)
        self._capacity = longest_in
        self._length = 0
        self._flip = 0

    def take(self, byte: int) -> int:
        """Returns the payload's length once a byte ends a sound frame in `incoming`, or else -1."""
        length = self._length
        if byte == FLAG:
            self._length = 0
            self._flip = 0
            is_whole = HEADER_BYTES + CRC_BYTES <= length <= self._capacity
            if is_whole and not crc16(self.incoming, length):
                return length - HEADER_BYTES - CRC_BYTES
        elif byte == ESCAPE:
            self._flip = FLIP
        elif length < self._capacity:
            self.incoming[length] = byte ^ self._flip
            self._length = length + 1
            self._flip = 0
        else:
            self._length = self._capacity + 1
        return -1

    def version(self) -> int:
        return self.incoming[0]

    def kind(self) -> int:
        return self.incoming[1]

    def sequence(self) -> int:
        return self.incoming[2] | (self.incoming[3] << 8)

    def put_bytes(self, payload: bytes) -> int:
        self.outgoing[HEADER_BYTES : HEADER_BYTES + len(payload)] = payload
        return len(payload)

    def seal(self, kind: int, sequence: int, payload_length: int) -> int:
        """Frame the payload in `outgoing`. Returns how many bytes of `wire` to send."""
        frame = self.outgoing
        frame[0] = PROTOCOL_VERSION
        frame[1] = kind
        frame[2] = sequence & 0xFF
        frame[3] = sequence >> 8
        length = HEADER_BYTES + payload_length
        crc = crc16(frame, length)
        frame[length] = crc >> 8
        frame[length + 1] = crc & 0xFF
        return _stuff(frame, length + CRC_BYTES, self.wire)


@hot
def _stuff(frame: bytearray, length: int, wire: bytearray) -> int:
    """From the end backwards, so that `wire` may be `frame` itself."""
    total = length + 2
    for index in range(length):
        total += _is_special(frame[index])
    end = total - 1
    wire[end] = FLAG
    while length:
        length -= 1
        end -= 1
        byte = frame[length]
        wire[end] = byte
        if _is_special(byte):
            wire[end] = byte ^ FLIP
            end -= 1
            wire[end] = ESCAPE
    wire[0] = FLAG
    return total


@hot
def _is_special(byte: int) -> int:
    return 1 if (byte and byte <= LAST_CONTROL) or byte == ESCAPE or byte == FLAG else 0  # noqa: SIM109


@hot
def get_ints(frame: bytearray, first: int, count: int, ints: "array[int]") -> None:
    """Read some of a payload's 32-bit integers, held within 30 bits so that none is allocated."""
    at = HEADER_BYTES + 4 * first
    for index in range(count):
        top = (frame[at + 3] ^ 128) - 128
        low = (frame[at + 2] << 16) | (frame[at + 1] << 8) | frame[at]
        ints[index] = max((max(min(top, 63), -64) << 24) + low, -TICKS_MASK)
        at += 4


@hot
def put_ints(frame: bytearray, first: int, count: int, ints: "array[int]") -> None:
    """Write some of a payload's 32-bit integers."""
    at = HEADER_BYTES + 4 * first
    for index in range(4 * count):
        frame[at + index] = (ints[index >> 2] >> (8 * (index & 3))) & 0xFF
