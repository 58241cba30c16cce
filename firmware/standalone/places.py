"""Where each number is in the arrays of a sample. An index is far quicker than a name."""

from bms_core import OUTPUTS

# In `Sensors.readings`, in the order of Gauge.step's arguments. The cells' voltages follow.
DT_MS, CURRENT_MA, VOLTAGE_MV, TEMPERATURE_DC, SPEED_MM_S, CURRENT_UA = range(6)
LARGEST = (1 << 30) - 1
IMPOSSIBLE = -LARGEST  # stands for a failed reading, which the gauge then flags

# In `Sensors.extremes`.
LOWEST_MV, HIGHEST_MV, COLDEST_DC, HOTTEST_DC = range(4)

# In `Gauge.outputs`.
SOC_MPCT = OUTPUTS.index("soc_mpct")
FLAGS = OUTPUTS.index("flags")
DISCHARGE_LIMIT_MA = OUTPUTS.index("discharge_limit_ma")  # Its power is the next output.
CHARGE_LIMIT_MA = OUTPUTS.index("charge_limit_ma")
BALANCING = OUTPUTS.index("balancing")
