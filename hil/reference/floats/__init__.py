"""The gauge written plainly in floats, for one cell. It runs on CPython and MicroPython.

It is the reference that fixed point must match, and the baseline that it must beat. bms_core gives
the reason for each rule. Volts are one cell's, and a rate is a current over the rated capacity.
"""

from hil.reference.floats.belief import Belief
from hil.reference.floats.gauge import FloatGauge
from hil.reference.floats.maps import Model, Tables

__all__ = ["Belief", "FloatGauge", "Model", "Tables"]
