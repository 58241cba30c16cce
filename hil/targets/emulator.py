"""Starting and stopping an emulated board."""

import ctypes
import importlib.util
import os
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path

from hil.targets import cortex_m
from hil.targets.ports import pty_port, socket_port
from lookup_tables.errors import warn

_BOARD_SCRIPT = str(Path(__file__).with_name("board.py"))
_PR_SET_PDEATHSIG = 1


class Target(StrEnum):
    MICROPYTHON = "micropython"
    CPYTHON = "cpython"
    CORTEX_M = "cortex-m"


def available(target: Target) -> Target:
    """The target itself, or its stand-in on a platform that lacks it."""
    if target == Target.MICROPYTHON and not importlib.util.find_spec("micropython_unix"):
        warn("MicroPython has no wheel for this platform, so the cpython target is used.")
        return Target.CPYTHON
    return target


@contextmanager
def emulate(target: Target = Target.MICROPYTHON, use_socket: bool = False) -> Iterator[str]:
    """Start a board with nothing on it, and give its port. Its files last as long as it runs."""
    command = _command(available(Target(target)))
    open_ends = socket_port if use_socket or os.name != "posix" else pty_port
    with (
        tempfile.TemporaryDirectory(prefix="cellgauge-board-") as folder,
        open_ends() as (port, board_input, board_output),
        subprocess.Popen(
            command,
            cwd=folder,
            stdin=board_input,
            stdout=board_output,
            start_new_session=True,  # Ctrl-C is for us, and we then stop it
            preexec_fn=_die_with_parent if sys.platform == "linux" else None,
        ) as process,
    ):
        try:
            yield port
        finally:
            process.kill()


def _command(target: Target) -> list[str]:
    match target:
        case Target.MICROPYTHON:
            return [sys.executable, "-m", "micropython_unix", _BOARD_SCRIPT]
        case Target.CPYTHON:
            # Isolated and without site-packages, it can import only what has been flashed.
            return [sys.executable, "-I", "-S", "-B", "-u", _BOARD_SCRIPT]
        case Target.CORTEX_M:
            return cortex_m.command()


def _die_with_parent() -> None:
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
