"""The gauge with its Kalman algebra in floats, and the Thevenin model's maps in floats.

It is the reference that the fixed-point algebra must match. Every rule is bms_core's own.
"""

from hil.reference.floats.belief import Belief
from hil.reference.floats.gauge import FloatGauge
from hil.reference.floats.maps import Model, Tables

__all__ = ["Belief", "FloatGauge", "Model", "Tables"]
