"""The main loop: serve a host on the port that the REPL uses, or else stand alone."""

import sys

from firmware.line import CTRL_C, repl_line
from firmware.server import Server

TABLES_FILE = "tables.bin"


def read_tables() -> bytes:
    try:
        with open(TABLES_FILE, "rb") as file:
            return bytes(file.read())
    except OSError:
        return b""


def platform() -> str:
    version = ".".join(str(part) for part in sys.implementation.version[:3])
    return f"{sys.implementation.name} {version} on {sys.platform}"


def load_server() -> Server:
    return Server(read_tables(), platform())


def main() -> None:
    try:
        config = __import__("bms_config").CONFIG
    except ImportError:
        config = None
    _interrupt_on(-1)  # the line itself tells a real Ctrl-C from noise
    try:
        if config:
            from firmware.standalone.station import run

            run(config)
        else:
            repl_line().serve(load_server())
    finally:
        _interrupt_on(CTRL_C)


def _interrupt_on(byte: int) -> None:
    if sys.implementation.name == "micropython":
        __import__("micropython").kbd_intr(byte)
