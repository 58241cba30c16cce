"""The battery gauge, in integers only. The same source runs on MicroPython and CPython.

    gauge = Gauge(open("tables.bin", "rb").read())
    gauge.step(dt_ms, current_ma, voltage_mv, temperature_dc)
    print(gauge.soc_mpct, gauge.energy_mwh)

Import from here alone: on a board, the package is compiled into one file.

Each folder imports only those before it: arithmetic, model, filter, learning, protection, outputs,
steps and memory. To follow one sample through them, start at steps/each_sample.py.

Throughout, discharge is positive, volts are one cell's, and a rate is a current in C. A sigma is
one standard deviation. A share is a fraction of ONE. A number that names no unit is Q24, as in
arithmetic/fixed.py. The comment on a constant of the filter or the learning ends with its origin:
Physical, Tuned on logs and simulated lives, or a Range that the arithmetic needs.
"""

from bms_core.arithmetic.crc import crc16
from bms_core.arithmetic.fixed import hot
from bms_core.gauge import Gauge
from bms_core.memory.layout import MEMORY_INTS, SHORT_MEMORY_INTS, V1_MEMORY_INTS
from bms_core.outputs.report import LATER_OUTPUTS, OUTPUTS
from bms_core.outputs.runtime import NEVER_S
from bms_core.protection.cells import MOST_CELLS
from bms_core.protection.flags import (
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
from bms_core.protection.mismatch import MISMATCH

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
