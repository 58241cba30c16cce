"""Recording a board's readings as a log, a row at a time."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from hil.monitor import Snapshot
from lookup_tables.errors import InputError
from lookup_tables.files import StrPath


class Recording:
    """The project's CSV, written a row at a time so that a crash loses nothing."""

    def __init__(self, file: TextIO) -> None:
        self._file = file
        self.rows = 0

    def add(self, snapshot: Snapshot) -> None:
        columns = snapshot.measured() | {
            "board_soc_pct": snapshot.outputs["soc_mpct"] / 1000,
            "board_flags": snapshot.outputs["flags"],
        }
        header = "" if self.rows else ",".join(columns) + "\n"
        try:
            self._file.write(header + ",".join(map(repr, columns.values())) + "\n")
            self._file.flush()
        except BrokenPipeError:
            raise
        except OSError as error:
            raise InputError(f"{self._file.name}: cannot write it: {error.strerror}.") from None
        self.rows += 1


@contextmanager
def record(path: StrPath) -> Iterator[Recording]:
    path = Path(path)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        file = path.open("x", encoding="utf-8", newline="")
    except OSError as error:
        raise InputError(
            f"{path}: cannot record to it: {error.strerror}. Choose another -o."
        ) from None
    recording = Recording(file)
    try:
        with file:
            yield recording
    finally:
        if not recording.rows:
            path.unlink()
