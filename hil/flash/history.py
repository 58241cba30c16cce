"""What this computer has flashed, so that a board's table hash can be put in words."""

from contextlib import suppress
from pathlib import Path

from hil.lowering.cache import cached_path
from lookup_tables.errors import InputError
from lookup_tables.files import write_atomically


def note_flags(table_hash: str, flags: str) -> None:
    with suppress(InputError):  # it only makes a message better
        write_atomically(_path(table_hash), flags.encode(errors="replace"))


def flags_of(table_hash: str) -> str:
    """Those that made these tables, or nothing if that was not done here."""
    with suppress(OSError):
        return _path(table_hash).read_text("utf-8", "replace")
    return ""


def _path(table_hash: str) -> Path:
    return cached_path("flashed", table_hash.encode(), ".txt")
