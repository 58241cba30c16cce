"""Requests and replies over a serial port."""

import errno
import math
import secrets
import time
from dataclasses import dataclass
from typing import Self

import serial

from firmware.protocol import (
    HEADER_BYTES,
    HELLO,
    LONGEST_REPLY,
    LONGEST_REQUEST,
    PROTOCOL_VERSION,
    REFUSAL,
    REPLY,
    Codec,
)
from lookup_tables.errors import InputError

BAUD_RATE = 115_200
DEFAULT_TIMEOUT_S = 10.0
_LONGEST_WAIT_S = 0.5  # before a request is sent again


@dataclass(frozen=True)
class Identity:
    table_hash: str
    firmware_version: str
    platform: str


def open_port(port: str, timeout_s: float) -> serial.Serial:
    """Open a device or a pyserial URL exclusively, or say why that cannot be done."""
    if not 0 < timeout_s < math.inf:
        raise InputError(f"The timeout is {timeout_s:g} s. It must be above 0.")
    try:
        return serial.serial_for_url(
            port,
            BAUD_RATE,
            timeout=min(timeout_s / 4, _LONGEST_WAIT_S),
            write_timeout=timeout_s,
            exclusive=True,
        )
    except (OSError, ValueError) as error:
        code = getattr(error, "errno", None)
        if code == errno.ENOENT:
            problem = "no such port. Plug the board in; `mpremote devs` lists the ports"
        elif code in (errno.EAGAIN, errno.EBUSY):
            problem = "the port is busy. Close the program that has it open"
        elif code == errno.EACCES:
            problem = "no permission to open it. On Linux, join the dialout group"
        else:
            problem = f"cannot open it as a serial port ({error})"
        raise InputError(f"{port}: {problem}.") from None


class Link:
    """One request at a time, repeated until its reply comes or the time is up."""

    def __init__(self, port: str, timeout_s: float = DEFAULT_TIMEOUT_S) -> None:
        self.port = port
        self.retries = 0
        self._timeout_s = timeout_s
        self._serial = open_port(port, timeout_s)
        self._codec = Codec(LONGEST_REPLY, LONGEST_REQUEST)
        self._sequence = secrets.randbits(16)  # so that a stale reply cannot pass for ours

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._serial.close()

    def hello(self) -> Identity:
        reply = self.request(HELLO)
        version, _, platform = reply[4:].decode(errors="replace").partition(" ")
        return Identity(reply[:4].hex(), version, platform)

    def request(self, kind: int, payload: bytes = b"") -> bytes:
        codec = self._codec
        self._sequence = self._sequence + 1 & 0xFFFF
        wire = codec.wire[: codec.seal(kind, self._sequence, codec.put_bytes(payload))]
        deadline_s = time.monotonic() + self._timeout_s
        try:
            while True:
                self._serial.write(wire)
                reply = self._await_reply(kind, min(time.monotonic() + _LONGEST_WAIT_S, deadline_s))
                if reply is not None:
                    return reply
                if time.monotonic() >= deadline_s:
                    raise InputError(
                        f"{self.port}: no answer in {self._timeout_s:g} s. "
                        "Is it the right port, and has `bms flash` been run?"
                    )
                self.retries += 1
        except OSError as error:
            raise InputError(f"{self.port}: the link broke ({error}). Check the cable.") from None

    def _await_reply(self, kind: int, until_s: float) -> bytes | None:
        codec = self._codec
        while time.monotonic() < until_s:
            for byte in self._serial.read(self._serial.in_waiting or 1):
                length = codec.take(byte)
                if length < 0 or codec.sequence() != self._sequence:
                    continue
                payload = bytes(codec.incoming[HEADER_BYTES : HEADER_BYTES + length])
                if codec.kind() == REFUSAL or codec.version() != PROTOCOL_VERSION:
                    reason = ascii(payload.decode(errors="replace"))[1:-1]
                    raise InputError(f"{self.port}: the board says: {reason}. Run `bms flash`.")
                if codec.kind() == kind | REPLY:
                    return payload
        return None
