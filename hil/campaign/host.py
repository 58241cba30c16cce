"""The gauge in this process, behind the calls that a campaign makes of a board."""

import platform
from array import array

from firmware.version import VERSION
from hil.link import Identity
from hil.link.timing import Timing
from hil.replay import Replayer, Rows
from hil.trace import Trace
from lookup_tables.cell import Cell
from lookup_tables.logs import Log
from lookup_tables.pack import Pack

HOST = "host"  # as a `Setup`'s `where`


class HostRunner:
    is_foreign = False

    def __init__(self, cell: Cell, pack: Pack) -> None:
        self._replayer, self.timing = Replayer(cell, pack), Timing()
        table_hash = self._replayer.gauge.table_hash.hex()
        self.identity = Identity(table_hash, VERSION, f"Python {platform.python_version()}")

    def start(self, soc_pct: float | None, measured_cells: int, ticks_ms: int = 0) -> None:
        self._replayer.start(soc_pct, measured_cells)

    def send_whole(self, rows: Rows, *, extremes: Rows | None = None) -> Rows:
        return self._replayer.send_whole(rows, extremes=extremes)

    def memory(self) -> bytes:
        return self._replayer.gauge.memory().tobytes()

    def restore(self, memory: bytes) -> None:
        self._replayer.gauge.restore(array("i", memory))

    def whole_trace_of(self, log: Log, whole_rows: Rows) -> Trace:
        return Trace.of_whole_rows(log, whole_rows)


class HostBench:
    board = "in this process"

    def __init__(self, cell: Cell, pack: Pack) -> None:
        self.cell, self.pack, self.runner = cell, pack, HostRunner(cell, pack)
        self.identity = self.runner.identity
