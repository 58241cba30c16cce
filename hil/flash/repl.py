"""A board's raw REPL, through mpremote, with errors that name the port."""

import hashlib
import io
import socket
import time
from collections.abc import Callable
from contextlib import redirect_stdout, suppress
from pathlib import PurePosixPath
from typing import Any, Self

import serial
from mpremote.transport import TransportError, TransportExecError
from mpremote.transport_serial import SerialTransport

from hil.link import BAUD_RATE, DEFAULT_TIMEOUT_S, open_port
from lookup_tables.errors import InputError

_POLL_S = 0.1


class BoardError(InputError):
    """Code raised an exception on the board."""


class _Impatient:
    """A port that gives up some time after the last write.

    mpremote's own timeouts never end while bytes keep coming, as they do from a GPS or a logger.
    """

    def __init__(self, port: serial.Serial, patience_s: float) -> None:
        self._port, self.patience_s = port, patience_s
        self._written_s = time.monotonic()

    def __getattr__(self, name: str) -> Any:  # noqa: ANN401
        return getattr(self._port, name)

    def write(self, data: bytes) -> None:
        self._port.write(data)
        self._written_s = time.monotonic()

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
        open_port(port, timeout_s).close()  # mpremote does not say why a port fails to open
        self._transport = self._call(SerialTransport, port, BAUD_RATE, 0, True, _POLL_S)
        self._transport.serial.write_timeout = timeout_s
        if connection := getattr(
            self._transport.serial, "_socket", None
        ):  # or each write waits 40 ms
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._serial = self._transport.serial = _Impatient(self._transport.serial, timeout_s)
        self._transport.is_pty = True  # so that it waits in a read, and not in 10 ms naps

    def __enter__(self) -> Self:
        try:
            self.reset()
        except BaseException:
            self._transport.serial.close()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        """Restart the board into its main.py."""
        self._serial.patience_s = min(self._timeout_s, 1)
        with suppress(OSError, TransportError):
            self._transport.exit_raw_repl()
            self._transport.serial.write(b"\x04")
            self._transport.read_until(1, b"soft reboot")
        self._transport.serial.close()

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
        self._call(self._transport.fs_writefile, path, content, 512)
        if (
            self._call(self._transport.fs_hashfile, path, "sha256", 1024)
            != hashlib.sha256(content).digest()
        ):
            raise InputError(f"{self.port}: {path} reads back differently. Flash again.")

    def set_aside(self, path: str) -> str:
        """Rename a file to a name that is free, and return that."""
        backup = f"{path}.bak"
        while self.exists(backup):
            backup += "~"
        self.run(f"import os; os.rename({path!r}, {backup!r})")
        return backup

    def _board_error(self, traceback: str) -> BoardError:
        last_line = traceback.strip().splitlines()[-1]
        return BoardError(f"{self.port}: the board raised {last_line!a}.")

    def _call(self, function: Callable[..., Any], *arguments: object) -> Any:  # noqa: ANN401
        try:
            with redirect_stdout(io.StringIO()):  # mpremote prints whatever it could not parse
                return function(*arguments)
        except TransportExecError as error:
            raise self._board_error(error.error_output) from None
        except TransportError:
            raise InputError(
                f"{self.port}: no answer from a MicroPython REPL in {self._timeout_s:g} s. "
                "Is it the right port, and is MicroPython installed?"
            ) from None
        except OSError as error:
            raise InputError(f"{self.port}: {error}. Check the cable and the free space.") from None
