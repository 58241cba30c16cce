"""Refusing a run that would not fit in memory, before it has taken its minutes."""

import math
import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from lookup_tables.errors import InputError
from lookup_tables.logs import Log

# The peak of `bms run`, as measured between logs of 300,000 and 900,000 rows.
_BYTES_PER_ROW, _BYTES_PER_CELL = 500, 30


def check_memory_for(logs: Iterable[Log]) -> None:
    rows = needed_bytes = 0
    for log in logs:
        cells = 0 if log.cell_v is None else log.cell_v.shape[1]
        rows += len(log)
        needed_bytes += len(log) * (_BYTES_PER_ROW + _BYTES_PER_CELL * cells)
    if needed_bytes > (free := free_bytes()):
        raise InputError(
            f"Playing {rows:,} rows at a board or an estimator needs about "
            f"{needed_bytes / 1e9:.1f} GB of memory, and {free / 1e9:.1f} GB is free. "
            f"Give at most {int(rows * free / needed_bytes):,} rows at a time."
        )


def free_bytes() -> float:
    """The least that the machine, the container and `ulimit -v` leave. Only Linux tells."""
    machine = 1024 * _number("/proc/meminfo", r"MemAvailable:\s+")
    machine += 1024 * _number("/proc/meminfo", r"SwapFree:\s+")
    container = _number("/sys/fs/cgroup/memory.max", "^")
    container -= _number("/sys/fs/cgroup/memory.stat", "^anon ", 0)
    process = _number("/proc/self/limits", r"Max address space\s+")
    process -= 1024 * _number("/proc/self/status", r"VmSize:\s+", 0)
    return max(min(machine, container, process), 0)


def _number(path: str, before: str, default: float = math.inf) -> float:
    with suppress(OSError):
        if found := re.search(before + r"(\d+)", Path(path).read_text(), re.MULTILINE):
            return int(found[1])
    return default
