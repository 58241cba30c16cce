"""Requests and replies over a serial port."""

import math
import secrets
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol, Self

from firmware.estimator.adapter import TAKES_LIMITS
from firmware.protocol import (
    HEADER_BYTES,
    HELLO,
    LONGEST_REPLY,
    LONGEST_RESTORE,
    PROTOCOL_VERSION,
    REFUSAL,
    REPLY,
    REVISION,
    TELEMETRY,
    Codec,
)
from hil.link.printout import Printout
from hil.link.serial_port import POLL_S, open_port
from lookup_tables.errors import InputError

DEFAULT_TIMEOUT_S = 10.0
_WAIT_RANGE_S = (0.01, 0.5)  # Bounds of the wait before a request is sent again.
_REOPEN_S = 0.05
_RESTART = b"\r\x03", b"\x04"  # to the REPL, and a soft reset
_CURES = {
    "it has been reset": "Check its supply",
    "it has no sensors": "Run `bms flash` with --config",
    "it keeps no ride log": "Add [rides] to its configuration, and run `bms flash`",
    "it runs stand-alone": "Use `bms monitor`, or run `bms flash` without --config",
}


class LinkError(InputError):
    """The board fell silent, was reset, or refused."""


class RefusedError(LinkError):
    def __init__(self, port: str, reason: str) -> None:
        super().__init__(
            f"{port}: the board says: {reason}. {_CURES.get(reason, 'Run `bms flash`')}."
        )
        self.reason = reason


class NoAnswerError(LinkError):
    pass


class Wire(Protocol):
    @property
    def in_waiting(self) -> int: ...
    def read(self, size: int, /) -> bytes: ...
    def write(self, data: bytes, /) -> object: ...
    def close(self) -> None: ...


@dataclass(frozen=True)
class Identity:
    table_hash: str
    firmware_version: str
    platform: str
    is_revised: bool = False  # it knows the requests of protocol 1.1
    takes_limits: bool = False  # as a part of the pack


class Link:
    """One request at a time, repeated until its reply comes or the time is up.

    `tamper` may put something between the link and its port, each time that is opened.
    """

    def __init__(
        self,
        port: str,
        timeout_s: float = DEFAULT_TIMEOUT_S,
        tamper: Callable[[Wire], Wire] = lambda wire: wire,
    ) -> None:
        self.port, self.timeout_s, self._tamper = port, timeout_s, tamper
        self.retries, self.printout = 0, Printout()
        self._wire = tamper(open_port(port, timeout_s))
        self._terminal = _terminal_at(port)
        self._codec = Codec(LONGEST_REPLY, LONGEST_RESTORE)
        self._sequence = secrets.randbits(16)  # so that a stale reply cannot pass for ours
        self._typical_s: dict[int, float] = {}  # a round trip, by the kind of request
        self._telemetry: deque[tuple[int, bytes]] = deque(maxlen=100_000)
        self._breakage = ""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._wire.close()

    @contextmanager
    def tampered(self, tamper: Callable[[Wire], Wire]) -> Iterator[None]:
        """Put something between the link and its port for a while."""
        before, ports = self._tamper, [self._wire]

        def remembering(wire: Wire) -> Wire:
            ports.append(before(wire))
            return tamper(ports[-1])

        self._tamper, self._wire = remembering, tamper(self._wire)
        try:
            yield
        finally:
            self._tamper, self._wire = before, ports[-1]

    def hello(self) -> Identity:
        reply = self.request(HELLO)
        version, _, platform = reply[4:].decode(errors="replace").partition(" ")
        plain = platform.removesuffix(REVISION)
        name = plain.removesuffix(TAKES_LIMITS)
        return Identity(reply[:4].hex(), version, name, plain != platform, name != plain)

    def restart(self) -> None:
        """Have MicroPython reboot, and wait until the firmware answers again."""
        for keys in _RESTART:
            with suppress(OSError):
                self._wire.write(keys)
            time.sleep(0.05)  # a board may drop what follows Ctrl-C at once
        self._typical_s.clear()
        self.hello()

    def request(self, kind: int, payload: bytes = b"", timeout_s: float | None = None) -> bytes:
        codec, timeout_s = self._codec, timeout_s or self.timeout_s
        self._sequence = self._sequence + 1 & 0xFFFF
        frame = bytes(codec.wire[: codec.seal(kind, self._sequence, codec.put_bytes(payload))])
        start_s = time.monotonic()
        wait_s = max(3 * self._typical_s.get(kind, math.inf), _WAIT_RANGE_S[0])
        while (left_s := start_s + timeout_s - time.monotonic()) > 0:
            sent_s = time.monotonic()
            reply = self._exchange(frame, kind, sent_s + min(wait_s, _WAIT_RANGE_S[1], left_s))
            if reply is not None:
                # After a retry it is not known which copy was answered, so lean to the longer.
                took_s = time.monotonic() - sent_s if sent_s - start_s < POLL_S else wait_s / 2
                took_s = min(took_s, _WAIT_RANGE_S[1])
                self._typical_s[kind] = 0.8 * self._typical_s.get(kind, took_s) + 0.2 * took_s
                return reply
            self.retries += 1
            wait_s *= 2
        if self._breakage:
            raise LinkError(f"{self.port}: the link broke ({self._breakage}). Check the cable.")
        raise NoAnswerError(
            f"{self.port}: no answer in {timeout_s:g} s. "
            "Is it the right port, and has `bms flash` been run?"
        )

    def telemetry(self, wait_s: float) -> list[tuple[int, bytes]]:
        """The sequence number and payload of each frame that has come unasked by then."""
        self._exchange(b"", None, time.monotonic() + wait_s)
        frames = list(self._telemetry)
        self._telemetry.clear()
        return frames

    def _exchange(self, frame: bytes, kind: int | None, until_s: float) -> bytes | None:
        try:
            if frame:
                self._wire.write(frame)
            reply = None
            while reply is None and time.monotonic() < until_s:
                reply = self._take(self._wire.read(self._wire.in_waiting or 1), kind)
        except OSError as error:  # a USB port vanishes when it is unplugged, and may come back
            self._breakage = self._breakage or str(error)
            with suppress(OSError):
                self._wire.close()
            time.sleep(_REOPEN_S)
            with suppress(InputError):
                if _terminal_at(self.port) == self._terminal:
                    self._wire = self._tamper(open_port(self.port, self.timeout_s))
            self._wire = self._wire if getattr(self._wire, "is_open", True) else _Unplugged()
            return None
        self._breakage = ""
        return reply

    def _take(self, data: bytes, kind: int | None) -> bytes | None:
        codec, reply = self._codec, None
        self.printout.take(data)
        for byte in data:
            length = codec.take(byte)
            if length < 0:
                continue
            payload = bytes(codec.incoming[HEADER_BYTES : HEADER_BYTES + length])
            if codec.kind() == TELEMETRY:
                self._telemetry.append((codec.sequence(), payload))
            elif kind is None or codec.sequence() != self._sequence:
                continue
            elif codec.kind() == REFUSAL or codec.version() != PROTOCOL_VERSION:
                reason = payload.decode(errors="replace")
                shown = (
                    letter if " " <= letter <= "~" else ascii(letter)[1:-1] for letter in reason
                )
                raise RefusedError(self.port, "".join(shown))
            elif codec.kind() == kind | REPLY:
                reply = payload
        return reply


def _terminal_at(port: str) -> int | None:
    """Tells one pty from another: once it is closed, its name passes to some other program's."""
    with suppress(OSError):
        if port.startswith("/dev/pts/"):
            return Path(port).stat().st_ctime_ns
    return None


class _Unplugged:
    in_waiting = 0

    def read(self, _: object, /) -> bytes:
        raise OSError("unplugged")

    write = read

    def close(self) -> None:
        pass
