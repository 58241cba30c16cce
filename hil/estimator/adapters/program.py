"""Firmware that is built for the host, behind a serial port of its own."""

import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from hil.targets.emulator import die_with_parent
from hil.targets.ports import pty_port


@contextmanager
def port_to(port: str | None, command: Sequence[str]) -> Iterator[str]:
    """The port that the user gave, or else one to the command's standard input and output."""
    if port:
        yield port
        return
    if not command:
        raise ValueError("it has no command, so give --port")
    with pty_port() as (name, reading, writing):
        dies = die_with_parent if sys.platform == "linux" else None
        with subprocess.Popen(command, stdin=reading, stdout=writing, preexec_fn=dies) as process:
            try:
                yield name
            finally:
                process.kill()
