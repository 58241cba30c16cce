"""What runs on a board: the gauge behind a serial protocol.

Import from here alone: on a board, the modules at this level are compiled into one file.
"""

from firmware.boot import interrupt_on, load_server, platform, read_config, read_tables
from firmware.line import Line, repl_line
from firmware.loop import main
from firmware.protocol import READINGS, RIDES, TELEMETRY, TICKS_MASK, WATCH, Codec, put_ints
from firmware.server import Server

__all__ = [
    "READINGS",
    "RIDES",
    "TELEMETRY",
    "TICKS_MASK",
    "WATCH",
    "Codec",
    "Line",
    "Server",
    "interrupt_on",
    "load_server",
    "main",
    "platform",
    "put_ints",
    "read_config",
    "read_tables",
    "repl_line",
]

TYPE_CHECKING = False
if (
    not TYPE_CHECKING
    and __name__ == "firmware"
    and __import__("sys").implementation.name == "cpython"
):
    try:
        from cellgauge.own import on_import  # The one upward import: see docs/architecture.md.
    except ImportError:
        pass  # An emulated board has only what was flashed.
    else:
        on_import(__name__)
