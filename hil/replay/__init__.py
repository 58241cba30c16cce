"""The fixed-point gauge, run on a log in this process."""

import numpy as np
from numpy.typing import NDArray

from bms_core import Gauge
from hil.lowering import fast_core
from hil.replay.samples import samples_of, soc_mpct
from hil.replay.stepping import OnRows, Rows, play_rows
from hil.trace import LATER, Trace
from lookup_tables.cell import Cell
from lookup_tables.logs import Log
from lookup_tables.pack import Pack
from lookup_tables.tables import make_image

__all__ = ["OnRows", "Replayer", "Rows", "replay"]


class Replayer:
    """One gauge, for one log after another."""

    def __init__(self, cell: Cell, pack: Pack | None = None) -> None:
        self._pack = pack
        self.gauge: Gauge = fast_core().Gauge(make_image(cell, pack))

    def play(
        self,
        log: Log,
        soc_pct: float | None = None,
        carry: bool = False,
        on_rows: OnRows = lambda _: None,
    ) -> Trace:
        """With `carry`, the gauge keeps the health and consumption that earlier logs taught it."""
        samples = samples_of(log, self._pack)
        self.start(soc_pct, samples.measured_cells, carry)
        return Trace.of_whole_rows(log, self.send_whole(samples.rows, on_rows, samples.extremes))

    def start(self, soc_pct: float | None, measured_cells: int, carry: bool = False) -> None:
        self.gauge.reset(soc_mpct(soc_pct), measured_cells, carry)

    def send(self, rows: Rows, on_rows: OnRows = lambda _: None) -> NDArray[np.int32]:
        """Returns the outputs for rows of `Samples`."""
        return self.send_whole(rows, on_rows)[:, :-LATER]

    def send_whole(
        self, rows: Rows, on_rows: OnRows = lambda _: None, extremes: Rows | None = None
    ) -> NDArray[np.int32]:
        """The same, with LATER_OUTPUTS at the end of each."""
        return play_rows(self.gauge, rows, on_rows, extremes)


def replay(cell: Cell, log: Log, pack: Pack | None = None, soc_pct: float | None = None) -> Trace:
    """Run a new gauge on a log."""
    return Replayer(cell, pack).play(log, soc_pct)
