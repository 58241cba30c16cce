"""The battery gauge, in integers only. The same source runs on MicroPython and CPython.

    gauge = Gauge(open("tables.bin", "rb").read())
    gauge.step(dt_ms, current_ma, voltage_mv, temperature_dc)
    print(gauge.soc_mpct, gauge.energy_mwh)

Import from here alone: on a board, the package is compiled into one file.

To follow the filter, read model.py, estimator.py, prediction.py and kalman.py, and then step.py.
It starts in start.py, search.py and settling.py, and meets outliers in consistency.py.
What protects the pack is in validation.py, protection.py, power.py, guard.py and balancing.py.
It learns the capacity and the offset apart, in learning.py. A constant there is marked as Physical,
as Tuned on logs and on simulated lives, or as a Range that the arithmetic needs.
Throughout, discharge is positive, volts are one cell's, a rate is a current in C, and a number
that names no unit is Q24 (see fixed.py). A "doubt" is one sigma of an error in the model.
"""

from bms_core.cells import MOST_CELLS
from bms_core.crc import crc16
from bms_core.fixed import hot
from bms_core.gauge import Gauge
from bms_core.memory_layout import MEMORY_INTS, SHORT_MEMORY_INTS, V1_MEMORY_INTS
from bms_core.mismatch import MISMATCH
from bms_core.outputs import LATER_OUTPUTS, OUTPUTS
from bms_core.protection import (
    COLD_CHARGE,
    OUTLIER,
    OVER_CHARGE_CURRENT,
    OVER_DISCHARGE_CURRENT,
    OVER_TEMPERATURE,
    OVER_VOLTAGE,
    SENSOR_FAULT,
    UNDER_TEMPERATURE,
    UNDER_VOLTAGE,
)
from bms_core.runtime import NEVER_S

__all__ = [
    "COLD_CHARGE",
    "LATER_OUTPUTS",
    "MEMORY_INTS",
    "MISMATCH",
    "MOST_CELLS",
    "NEVER_S",
    "OUTLIER",
    "OUTPUTS",
    "OVER_CHARGE_CURRENT",
    "OVER_DISCHARGE_CURRENT",
    "OVER_TEMPERATURE",
    "OVER_VOLTAGE",
    "SENSOR_FAULT",
    "SHORT_MEMORY_INTS",
    "UNDER_TEMPERATURE",
    "UNDER_VOLTAGE",
    "V1_MEMORY_INTS",
    "Gauge",
    "crc16",
    "hot",
]
