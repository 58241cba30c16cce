"""The service's saved state. A crash leaves the old file or the new one, and never a mixture."""

import json
import time
import zlib
from array import array
from pathlib import Path

from bms_core import Gauge
from lookup_tables.errors import InputError
from lookup_tables.files import read_bytes, write_atomically

FORMAT, VERSION = "cellgauge service state", 1


def save_state(path: Path, gauge: Gauge) -> None:
    memory = list(gauge.memory())
    state = {"format": FORMAT, "version": VERSION, "cell_tag": gauge.cell_tag}
    state |= {"saved_at_s": round(time.time()), "memory": memory, "crc32": _checksum(memory)}
    write_atomically(path, json.dumps(state) + "\n", is_synced=True)


def restore_state(path: Path, gauge: Gauge) -> float | None:
    """Its age in seconds, or None if there is none. A file that cannot be used is refused."""
    if not path.exists():
        return None
    advice = "Move it away, or give another --state."
    try:
        state = json.loads(read_bytes(path))
        if (state["format"], state["version"]) != (FORMAT, VERSION):
            raise InputError(f"{path}: it is not a state that this version can read. {advice}")
        if state["cell_tag"] != gauge.cell_tag:
            raise InputError(f"{path}: it was saved for another cell or pack. {advice}")
        if state["crc32"] != _checksum(state["memory"]):
            raise ValueError("its checksum is wrong")
        gauge.restore(array("i", state["memory"]))
        return max(time.time() - int(state["saved_at_s"]), 0)
    except InputError:
        raise
    except (ValueError, TypeError, KeyError, OverflowError, RecursionError):
        raise InputError(f"{path}: it is damaged, or is not a saved state. {advice}") from None


def _checksum(memory: list[int]) -> int:
    return zlib.crc32(json.dumps(memory).encode())
