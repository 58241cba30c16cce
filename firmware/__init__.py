"""What runs on a board: the gauge behind a serial protocol.

Import from here alone: on a board, all but `standalone` is compiled into one file.
"""

from firmware.line import Line, repl_line
from firmware.loop import load_server, main, platform, read_tables
from firmware.protocol import READINGS, TELEMETRY, TICKS_MASK, WATCH, Codec, put_ints
from firmware.server import Server

__all__ = [
    "READINGS",
    "TELEMETRY",
    "TICKS_MASK",
    "WATCH",
    "Codec",
    "Line",
    "Server",
    "load_server",
    "main",
    "platform",
    "put_ints",
    "read_tables",
    "repl_line",
]
