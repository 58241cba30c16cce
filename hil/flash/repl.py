"""A board's raw REPL, through mpremote, with errors that name the port."""

import base64
import hashlib
import io
import socket
import time
import zlib
from collections.abc import Callable
from contextlib import redirect_stdout, suppress
from pathlib import PurePosixPath
from typing import Any, Self

import serial
from mpremote.transport import TransportError, TransportExecError
from mpremote.transport_serial import SerialTransport

from hil.link import DEFAULT_TIMEOUT_S
from hil.link.serial_port import open_port
from lookup_tables.errors import InputError

_POLL_S = 0.1
_KNOCK_S = 0.5
# Five Ctrl-C stop our firmware even on a noisy line.
_KNOCK = b"\r\x03" * 5 + b"\r\x01"
_BANNER = b"raw REPL; CTRL-B to exit\r\n>"
_HEARD_BYTES = 60
_CHUNK_BYTES, _WINDOW_BITS = 4096, 12
_INFLATER = """import binascii, deflate, io
def inflate(text): return deflate.DeflateIO(io.BytesIO(binascii.a2b_base64(text))).read()
"""
_PRIME = 999_999_937
_REMAINDER = """def remainder(rest=1):
 with open({path!r}, 'rb') as file:
  while chunk := file.read(256):
   rest = (rest << 8 * len(chunk) | int.from_bytes(chunk, 'big')) % {prime}
 return rest
try: import hashlib
except ImportError: print(remainder())
"""


class BoardError(InputError):
    """Code raised an exception on the board."""


class BoardMemoryError(BoardError):
    """The board's heap ran out."""


class SilentBoardError(InputError):
    """The board stopped answering, or never did."""


class _Impatient:
    """A port that gives up some time after the last write.

    mpremote's own timeouts never end while bytes keep coming, as they do from a GPS or a logger.
    """

    def __init__(self, port: serial.Serial, patience_s: float) -> None:
        self._port, self.patience_s = port, patience_s
        self._written_s = time.monotonic()

    def __getattr__(self, name: str) -> Any:  # noqa: ANN401
        return getattr(self._port, name)

    def restart_the_wait(self) -> None:
        self._written_s = time.monotonic()

    def write(self, data: bytes) -> None:
        self._port.write(data)
        self.restart_the_wait()

    def read(self, size: int = 1) -> bytes:
        data = b""
        while len(data) < size:
            if time.monotonic() > self._written_s + self.patience_s:
                raise TransportError("no answer")
            data += self._port.read(size - len(data))
        return data


class Repl:
    def __init__(self, port: str, timeout_s: float = DEFAULT_TIMEOUT_S) -> None:
        self.port = port
        self._timeout_s = timeout_s
        # mpremote does not say why a port fails to open, so it is handed one that we have opened.
        self._transport = SerialTransport("loop://")
        self._transport.is_pty = True  # so that it waits in a read, and not in 10 ms naps
        self._has_deflate: bool | None = None
        self._open()

    def _open(self) -> None:
        self._wire = open_port(self.port, self._timeout_s)
        self._wire.timeout = _POLL_S
        if connection := getattr(self._wire, "_socket", None):  # or each write waits 40 ms
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._serial = self._transport.serial = _Impatient(self._wire, self._timeout_s)

    def __enter__(self) -> Self:
        try:
            self._call(self._knock)
            self.reset()
        except BaseException:
            self._wire.close()
            raise
        return self

    def reconnect(self) -> None:
        """After a crash, which restarts many boards and takes their USB port away for a while."""
        with suppress(OSError):
            self._wire.close()
        give_up_s = time.monotonic() + self._timeout_s
        while True:
            try:
                self._open()
                break
            except InputError:
                if time.monotonic() > give_up_s:
                    raise
                time.sleep(_POLL_S)
        self.__enter__()

    def _knock(self) -> None:
        """Ask for the raw REPL until it answers, since a board that is starting hears nothing."""
        heard, start_s, knocks = b"", time.monotonic(), 0
        while _BANNER not in heard:
            waited_s = time.monotonic() - start_s
            if waited_s > self._timeout_s:
                raise self._silence(heard)
            if waited_s >= knocks * _KNOCK_S:
                self._serial.write(_KNOCK)
                knocks += 1
            heard = heard[-_HEARD_BYTES:] + self._wire.read(self._wire.in_waiting or 1)

    def __exit__(self, *_: object) -> None:
        """Restart the board into its main.py."""
        self._serial.patience_s = min(self._timeout_s, 1)
        with suppress(OSError, TransportError):
            self._transport.exit_raw_repl()
            self._transport.serial.write(b"\x04")
            self._transport.read_until(1, b"soft reboot")
        self._wire.close()

    def reset(self) -> None:
        """Empty the board's memory, and stay in the REPL."""
        self._call(self._transport.enter_raw_repl, True, self._timeout_s)

    def run(self, code: str, timeout_s: float | None = None) -> str:
        """Run code on the board, and return what it printed."""
        self._serial.patience_s = timeout_s or self._timeout_s
        try:
            output, error = self._call(self._transport.exec_raw, code, self._serial.patience_s)
        finally:
            self._serial.patience_s = self._timeout_s
        if error:
            raise self._board_error(error.decode(errors="replace"))
        return str(output.decode(errors="replace").strip())

    def exists(self, path: str) -> bool:
        return bool(self._call(self._transport.fs_exists, path))

    def read(self, path: str) -> bytes:
        return bytes(self._call(self._transport.fs_readfile, path, 1024))

    def write(self, path: str, content: bytes) -> None:
        """Write a file, and check its hash."""
        for folder in map(str, reversed(PurePosixPath(path).parents[:-1])):
            if not self.exists(folder):
                self._call(self._transport.fs_mkdir, folder)
        if self._can_inflate():
            self.run(f"{_INFLATER}file = open({path!r}, 'wb')")
            for start in range(0, len(content), _CHUNK_BYTES):
                packed = zlib.compress(content[start : start + _CHUNK_BYTES], 9, _WINDOW_BITS)
                self.run(f"file.write(inflate({base64.b64encode(packed)!r}))")
            self.run("file.close()")
        else:
            self._call(self._transport.fs_writefile, path, content, 512)
        if not self._holds(path, content):
            raise InputError(f"{self.port}: {path} reads back differently. Flash again.")

    def _holds(self, path: str, content: bytes) -> bool:
        # With no hashlib on the board, mpremote fetches the whole file, which is slow.
        if remainder := self.run(_REMAINDER.format(path=path, prime=_PRIME)).strip():
            return int(remainder) == int.from_bytes(b"\x01" + content, "big") % _PRIME
        digest = self._call(self._transport.fs_hashfile, path, "sha256", 1024)
        return bool(digest == hashlib.sha256(content).digest())

    def set_aside(self, path: str) -> str:
        """Rename a file to a name that is free, and return that."""
        backup = f"{path}.bak"
        while self.exists(backup):
            backup += "~"
        self.run(f"import os; os.rename({path!r}, {backup!r})")
        return backup

    def _can_inflate(self) -> bool:
        """Sent as literals, machine code takes many times the bytes."""
        if self._has_deflate is None:
            probe = "try:\n import binascii, deflate, io\n print(1)\nexcept ImportError: pass"
            self._has_deflate = bool(self.run(probe))
        return self._has_deflate

    def _board_error(self, traceback: str) -> BoardError:
        last_line = traceback.strip().splitlines()[-1]
        if last_line.startswith("OSError") and ("28" in last_line or "ENOSPC" in last_line):
            return BoardError(f"{self.port}: the board's flash is full.")
        if last_line.startswith("MemoryError"):
            return BoardMemoryError(f"{self.port}: the board ran out of memory.")
        return BoardError(f"{self.port}: the board raised {last_line!a}.")

    def _call(self, function: Callable[..., Any], *arguments: object) -> Any:  # noqa: ANN401
        self._serial.restart_the_wait()  # mpremote reads first, and the host may have been busy
        try:
            with redirect_stdout(io.StringIO()):  # mpremote prints whatever it could not parse
                return function(*arguments)
        except TransportExecError as error:
            raise self._board_error(error.error_output) from None
        except TransportError:
            raise self._silence() from None
        except OSError as error:
            raise SilentBoardError(
                f"{self.port}: {error}. Check the cable and the free space."
            ) from None

    def _silence(self, heard: bytes = b"") -> SilentBoardError:
        said = f" It said {heard[-_HEARD_BYTES:].decode('latin-1')!a}." if heard else ""
        return SilentBoardError(
            f"{self.port}: no answer from a MicroPython REPL in {self._timeout_s:g} s.{said} "
            "Is it the right port, and is MicroPython installed?"
        )
