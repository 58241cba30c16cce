"""What a board needs at its start: its tables, its configuration, and control of Ctrl-C."""

import gc
import sys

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


def interrupt_on(byte: int) -> None:
    """Which byte raises KeyboardInterrupt by itself, or -1 for none."""
    if sys.implementation.name == "micropython":
        __import__("micropython").kbd_intr(byte)
