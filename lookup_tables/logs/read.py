"""From a file of any known format to a checked `Log` in our conventions."""

from pathlib import Path

from lookup_tables.files import StrPath
from lookup_tables.logs.limits import (
    too_large_for_memory,
)
from lookup_tables.logs.log import Log
from lookup_tables.logs.reading import AS_LOGGED, Reading
from lookup_tables.logs.signals import read_signals


def read_log(
    path: StrPath,
    reading: Reading = AS_LOGGED,
    *,
    temperature_c: float | None = None,
    part: str | None = None,
) -> Log:
    """Read a log, whose format is told by its content. The keywords override `reading`."""
    try:
        return Log(
            Path(path).stem, *read_signals(Path(path), Reading(temperature_c, part).over(reading))
        )
    except MemoryError:
        raise too_large_for_memory(Path(path)) from None
