"""Opening and closing a serial port without resetting the board behind it.

An ESP32 board resets while RTS is set and DTR is not, and a reset opens its switches. So the two
lines move in the order that mpremote uses.
"""

import errno
import math
import sys
from contextlib import suppress

import serial
import serial.tools.list_ports

from lookup_tables.errors import InputError

BAUD_RATE = 115_200
POLL_S = 0.005
_SILICON_LABS = 0x10C4  # a USB vendor's number


def open_port(port: str, timeout_s: float) -> serial.Serial:
    """Open a device or a pyserial URL exclusively, or say why that cannot be done."""
    if not 0 < timeout_s < math.inf:
        raise InputError(f"The timeout is {timeout_s:g} s. It must be above 0.")
    try:
        wire: serial.Serial = serial.serial_for_url(
            port,
            BAUD_RATE,
            do_not_open=True,
            timeout=POLL_S,
            write_timeout=timeout_s,
            exclusive=True,
        )
        if _sets_its_lines_apart(port):
            wire.dtr = wire.rts = False
            wire.open()
            wire.dtr = True
            wire.rts = True
        else:
            wire.open()
    except (OSError, ValueError) as error:
        raise InputError(f"{port}: {_problem_of(error)}.") from None
    _close_gently(wire)
    return wire


def _sets_its_lines_apart(port: str) -> bool:
    """Windows' driver for the CP210x does, at the first opening after power-on."""
    return sys.platform == "win32" and any(
        found.device.casefold() == port.casefold() and found.vid == _SILICON_LABS
        for found in serial.tools.list_ports.comports()
    )


def _close_gently(wire: serial.Serial) -> None:
    close = wire.close

    def clear_rts_and_close() -> None:
        with suppress(OSError):  # a pty has no such lines
            wire.rts = False  # Windows would clear DTR first
            wire.dtr = False
        close()

    wire.close = clear_rts_and_close  # type: ignore[method-assign]


def _problem_of(error: Exception) -> str:
    code = getattr(error, "errno", None)
    if code == errno.ENOENT:
        return "no such port. Plug the board in; `mpremote devs` lists the ports"
    if code in (errno.EAGAIN, errno.EBUSY):
        return "the port is busy. Close the program that has it open"
    if code == errno.EACCES:
        return "no permission to open it. On Linux, join the dialout group"
    return f"cannot open it as a serial port ({error})"
