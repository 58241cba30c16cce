"""Playing logs at a board."""

import struct

import numpy as np

from bms_core import OUTPUTS
from firmware.protocol import SAMPLES, START, most_samples
from hil.link import Link
from hil.replay import OnRows
from hil.samples import samples_of, soc_mpct
from hil.trace import Trace
from lookup_tables.cell import Cell
from lookup_tables.errors import InputError
from lookup_tables.logs import Log
from lookup_tables.pack import Pack
from lookup_tables.tables import make_image, table_hash


class Runner:
    """Does over a link what `Replayer` does in this process."""

    def __init__(self, link: Link, cell: Cell, pack: Pack | None = None) -> None:
        self._link, self._pack = link, pack
        self.identity = link.hello()
        wanted = table_hash(make_image(cell, pack))
        if self.identity.table_hash != wanted:
            raise InputError(
                f"{link.port}: the board holds other tables ({self.identity.table_hash}) than "
                f"these ({wanted}). Run `bms flash` with the same cell and pack."
            )

    def play(
        self,
        log: Log,
        soc_pct: float | None = None,
        carry: bool = False,
        on_rows: OnRows = lambda _: None,
    ) -> Trace:
        samples = samples_of(log, self._pack)
        width = len(OUTPUTS) + samples.measured_cells
        self._link.request(
            START, struct.pack("<3i", soc_mpct(soc_pct), samples.measured_cells, carry)
        )
        outputs = bytearray()
        at_once = most_samples(samples.measured_cells)  # since latency, not speed, limits a link
        for start in range(0, len(samples), at_once):
            rows = samples.rows[start : start + at_once].astype("<i4")
            reply = self._link.request(SAMPLES, rows.tobytes())
            if len(reply) != 4 * width * len(rows):
                raise InputError(f"{self._link.port}: other firmware answers. Run `bms flash`.")
            outputs += reply
            on_rows(len(rows))
        return Trace(log, np.frombuffer(outputs, "<i4").reshape(-1, width))
