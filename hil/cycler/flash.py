"""Making a MicroPython board the station's contactor guard."""

from pathlib import Path

import firmware
from hil.flash import Repl
from hil.link import DEFAULT_TIMEOUT_S
from lookup_tables.errors import InputError, warn

_MARK = b"# Written by bms cycler flash.\n"
_WATCHDOG_MS = 5000


def guard_script(pin: int) -> bytes:
    """One file, so that it stands on a board that has nothing else."""
    folder = Path(firmware.__file__).parent
    parts = [
        (folder / it).read_bytes() for it in ("standalone/watchdog.py", "contactor/__init__.py")
    ]
    return b"\n".join([_MARK, *parts, b"serve(%d, Watchdog(%d))\n" % (pin, _WATCHDOG_MS)])


def flash_guard(
    port: str, pin: int, force: bool = False, timeout_s: float = DEFAULT_TIMEOUT_S
) -> None:
    """With `force`, another main.py is renamed. Without it, that is an error."""
    with Repl(port, timeout_s) as repl:
        repl.run(f"import machine; machine.Pin({pin:d}, machine.Pin.OUT, value=0)")
        if repl.exists("main.py") and not _MARK.startswith(repl.read("main.py")[: len(_MARK)]):
            if not force:
                raise InputError(f"{port}: the board has its own main.py. Give --force to rename.")
            warn(f"{port}: its main.py is now {repl.set_aside('main.py')}.")
        repl.write("main.py", guard_script(pin))
