"""Many samples at a gauge in this process, as fast as its form allows."""

from array import array
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from bms_core import OUTPUTS, Gauge
from firmware.protocol import READINGS
from hil.lowering import fast_core
from hil.trace import LATER

OnRows = Callable[[int], None]
Rows = NDArray[np.int32]
_ROWS_AT_ONCE = 10_000  # between two reports of progress


def play_rows(
    gauge: Gauge, rows: Rows, on_rows: OnRows = lambda _: None, extremes: Rows | None = None
) -> Rows:
    """The whole rows of a gauge from `fast_core`, for the rows and extremes of `Samples`.

    A whole row has OUTPUTS, each measured cell's SOC, and LATER_OUTPUTS.
    """
    if rows.shape[1] != READINGS + gauge.measured_cells:
        raise ValueError(f"the gauge was started with {gauge.measured_cells} measured cells")
    rows = np.ascontiguousarray(rows, np.int32)
    outputs = np.empty((len(rows), len(OUTPUTS) + gauge.measured_cells + LATER), np.int32)
    play = getattr(fast_core(), "play", _play_in_python)
    for start in range(0, len(rows), _ROWS_AT_ONCE):
        part = slice(start, start + _ROWS_AT_ONCE)
        given = None if extremes is None else np.ascontiguousarray(extremes[part], np.int32)
        play(gauge, rows[part], given, outputs[part])
        on_rows(len(rows[part]))
    return outputs


def _play_in_python(gauge: Gauge, rows: Rows, extremes: Rows | None, outputs: Rows) -> None:
    cells, results, latest = gauge.measured_cells, bytearray(), memoryview(gauge.outputs)
    first, later = latest[: len(OUTPUTS) + cells], latest[-LATER:]
    for number, row in enumerate(rows.tolist()):
        if extremes is not None:
            gauge.set_cell_extremes(*extremes[number, :2].tolist())
            gauge.set_temperature_extremes(*extremes[number, 2:].tolist())
        if cells:
            gauge.cell_mv[:cells] = array("i", row[READINGS:])
        gauge.step(*row[:READINGS])
        results += first
        results += later
    outputs[:] = np.frombuffer(results, np.int32).reshape(outputs.shape)
