"""The main loop: serve a host on the port that the REPL uses, or else stand alone."""

import gc
import sys

from firmware.line import CTRL_C, repl_line
from firmware.server import Server

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

TABLES_FILE = "tables.bin"


def read_tables() -> bytes:
    gc.collect()  # or the garbage of the imports leaves a small heap in pieces
    try:
        with open(TABLES_FILE, "rb") as file:
            return bytes(file.read())
    except OSError:
        pass
    try:
        return bytes(__import__("bms_tables").IMAGE)  # as mip installs them
    except ImportError:
        return b""


def read_config() -> "dict[str, Any]":
    try:
        __import__("bms_config")
    except ImportError:
        return {}
    return dict(sys.modules.pop("bms_config").CONFIG)  # so that its RAM is freed after its use


def platform() -> str:
    version = ".".join(str(part) for part in sys.implementation.version[:3])
    return f"{sys.implementation.name} {version} on {sys.platform}"


def load_server() -> Server:
    return Server(read_tables(), platform())


def main() -> None:
    interrupt_on(-1)  # the line itself tells a real Ctrl-C from noise
    try:
        if read_config():
            from firmware.standalone.bms import stand_alone

            stand_alone()
        else:
            repl_line().serve(load_server())
    finally:
        interrupt_on(CTRL_C)


def interrupt_on(byte: int) -> None:
    """Which byte raises KeyboardInterrupt by itself, or -1 for none."""
    if sys.implementation.name == "micropython":
        __import__("micropython").kbd_intr(byte)
