"""Voltage flags for the cells of a log that the gauge cannot follow one by one."""

from dataclasses import replace

import numpy as np

from bms_core import OUTPUTS, OVER_VOLTAGE, UNDER_VOLTAGE
from firmware.protocol import READINGS
from hil.lowering import fast_core
from hil.samples import Samples
from hil.stepping import play_rows
from hil.trace import Trace

_FLAGS = OUTPUTS.index("flags")
_LIMITS = {UNDER_VOLTAGE: "discharge_limit", OVER_VOLTAGE: "charge_limit"}


def with_cell_flags(trace: Trace, samples: Samples, image: bytes) -> Trace:
    """A second gauge sees only each row's lowest and highest cell, and lends its flags."""
    cell_v = trace.log.cell_v
    if cell_v is None or trace.measured_cells:
        return trace
    extremes_mv = np.column_stack([cell_v.min(axis=1), cell_v.max(axis=1)]) * 1000
    rows = np.column_stack([samples.rows[:, :READINGS], extremes_mv.clip(0, 8000).round()])
    flags = play_rows(fast_core().Gauge(image, -1, 2), rows.astype(np.int32))[:, _FLAGS]
    outputs = trace.outputs.copy()
    for flag, limit in _LIMITS.items():
        is_raised = flags & flag > 0
        outputs[is_raised, _FLAGS] |= flag
        for unit in ("ma", "mw"):
            outputs[is_raised, OUTPUTS.index(f"{limit}_{unit}")] = 0
    return replace(trace, outputs=outputs)
