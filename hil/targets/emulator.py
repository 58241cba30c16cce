"""Starting and stopping an emulated board."""

import ctypes
import importlib.util
import os
import signal
import socket
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from enum import StrEnum
from pathlib import Path
from typing import Self

from hil.targets import qemu
from hil.targets.ports import pty_port, socket_port, unread_output_dropped
from lookup_tables.errors import InputError, warn

Answer = Callable[[str], int]
_FOLDER = Path(__file__).parent
_BOARD_SCRIPT = str(_FOLDER / "board.py")
_PR_SET_PDEATHSIG = 1


class Target(StrEnum):
    MICROPYTHON = "micropython"
    CPYTHON = "cpython"
    CORTEX_M = "cortex-m"
    CORTEX_M4 = "cortex-m4"
    RISCV = "riscv"
    XTENSA = "xtensa"


_CHIPS = {chip.name: chip for chip in (qemu.CORTEX_M0, qemu.CORTEX_M4, qemu.RISCV, qemu.XTENSA)}


def chip_of(where: Target | str) -> qemu.Chip | None:
    """The chip that QEMU emulates, and whose instructions it counts, for such a target."""
    return _CHIPS.get(where) if isinstance(where, Target) else None


def available(target: Target) -> Target:
    """The target itself, or its stand-in on a platform that lacks it."""
    if target == Target.MICROPYTHON and not importlib.util.find_spec("micropython_unix"):
        warn("MicroPython has no wheel for this platform, so the cpython target is used.")
        return Target.CPYTHON
    return target


def prepare(target: Target) -> None:
    """Build the target if need be, before many emulators start at once."""
    _command(available(target))


class Emulator:
    """A board with nothing on it. Its files last until it is closed.

    With `answer`, its pins are wired: see peripherals.py. It then has a `uart_port` too. With
    `command`, that program runs in place of the target's own.
    """

    def __init__(
        self,
        target: Target,
        use_socket: bool = False,
        answer: Answer | None = None,
        command: list[str] | None = None,
    ) -> None:
        target = Target(target) if command else available(Target(target))
        if answer and (chip_of(target) or os.name != "posix"):
            raise InputError("Only micropython and cpython have pins, and not on Windows.")
        self._command, self._answer = command or _command(target), answer
        open_port = socket_port if use_socket or os.name != "posix" else pty_port
        with ExitStack() as stack:
            self._folder = stack.enter_context(
                tempfile.TemporaryDirectory(prefix="cellgauge-board-")
            )
            self.port, self._input, self._output = stack.enter_context(open_port())
            if answer:
                self.uart_port, self._uart, _ = stack.enter_context(pty_port())
                stack.enter_context(unread_output_dropped(self.uart_port, self._uart))
            if answer and not use_socket:
                stack.enter_context(unread_output_dropped(self.port, self._output))
            self._power = stack.enter_context(ExitStack())
            self.power_on()
            self._stack = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def power_off(self) -> None:
        """With no warning. Only the targets on QEMU lose their files."""
        self._power.close()

    def power_on(self) -> None:
        descriptors = (
            [self._power.enter_context(_wires(self._answer)), self._uart] if self._answer else []
        )
        process = subprocess.Popen(
            self._command + ([str(_FOLDER), *map(str, descriptors)] if descriptors else []),
            cwd=self._folder,
            stdin=self._input,
            stdout=self._output,
            pass_fds=descriptors,
            start_new_session=True,  # Ctrl-C is for us, and we then stop it
            preexec_fn=die_with_parent if sys.platform == "linux" else None,
        )
        self._power.callback(process.wait)
        self._power.callback(process.kill)


@contextmanager
def emulate(target: Target = Target.MICROPYTHON, use_socket: bool = False) -> Iterator[str]:
    """Start an `Emulator`, and give its port."""
    with Emulator(target, use_socket) as emulator:
        yield emulator.port


@contextmanager
def _wires(answer: Answer) -> Iterator[int]:
    ours, theirs = socket.socketpair()

    def serve() -> None:
        with ours, ours.makefile() as requests, suppress(ConnectionError):
            for request in requests:
                digits = b"%d" % answer(request)
                ours.sendall(b"%4d" % len(digits) + digits)

    server = threading.Thread(target=serve, daemon=True)
    server.start()
    with theirs:
        yield theirs.fileno()
    server.join()


def _command(target: Target) -> list[str]:
    if chip := chip_of(target):
        return chip.command()
    if target == Target.MICROPYTHON:
        return [sys.executable, "-m", "micropython_unix", _BOARD_SCRIPT]
    # Isolated and without site-packages, it can import only what has been flashed.
    return [sys.executable, "-I", "-S", "-B", "-u", _BOARD_SCRIPT]


def die_with_parent(by: int | None = None) -> None:
    """Linux only."""
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, by or signal.SIGKILL)
