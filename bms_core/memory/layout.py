"""The place of each number in a memory. docs/formats.md explains the versions."""

MEMORY_INTS = 104
SHORT_MEMORY_INTS = 48  # The length of version 2, and all that a host of protocol 1.0 carries.
V1_MEMORY_INTS = 28

# In every version.
AT_SOC = 0  # -1 if none is known
AT_SOC_SIGMA = 1
AT_FADE = 2
AT_RESISTANCE = 3
AT_DISTANCE = 4
AT_NET_ENERGY = 5
AT_THROUGHPUT = 6
AT_DISTANCE_PER_ENERGY = 7
AT_CELL_DELTAS = 12  # three to an integer, and in version 1 one to an integer

# From version 2. A pair is two 15-bit numbers in one integer.
AT_DRIVING_HOURS = 8
AT_HOURLY_ENERGY = 9
AT_CRUISING = 10  # a pair of speed and power for each band
AT_VERSION = 20  # minus the version. Version 2 has 0 here, or more once its filter had begun
AT_CUTOFF_AND_STATUS = 36
AT_OFFSET = 37
AT_INFORMATION = 40
AT_PAIR_RATES = 41
AT_HYSTERESIS_AND_TEMPERATURE = 42
AT_DISPLAY = 43
AT_TYPICAL_AND_PEAK = 44
AT_MEAN_RATE = 45
AT_LOAD_MEAN_AND_HOURS = 46
AT_STANDING_AND_SPREAD = 47

# From version 3. Version 2 has its own filter here, which is not taken over.
AT_OFFSET_SIGMA = 21
AT_FADE_SIGMA = 22
AT_FAULT_SCORE = 23
AT_IS_MISMATCHED = 24
AT_TOTALS = 25  # the fraction, the count and the rollovers of each lifetime total
AT_FADE_BIAS = 34
AT_LOAD_TRAITS = 35  # A triple of 10 bits each: the cut-off's sigma, derating and regeneration.
AT_DISCHARGE = 38  # A triple: the expected cut-off, its earlier forecast, the deepest SOC.
AT_TRIP = 39  # a triple: the SOC that is not yet shown, the warming, and the SOC that it took

# Only in a whole memory.
AT_SHIFTS = 48  # five bits for each kept state; 0 if the filter had not begun
AT_COVARIANCE = 49  # The covariance's lower triangle.
AT_VOLTAGE_GAIN = 70  # The means of VOLTAGE_GAIN and of BIAS.
AT_UNAGED_SOC = 72
AT_INTERVAL = 73  # The four sums of the Interval.
AT_LATEST_SOC = 77  # the six numbers of a KnownSoc
AT_REFERENCE_SOC = 83
AT_COUNT_RANGE = 89  # The range's first SOC, the SOC used since, and its tolerance.
AT_TRUSTED = 92  # the fade, its sigma, the resistance, and the charge since
AT_PENDING = 96  # the SOC and the energy that are not yet in the totals
AT_MEAN_VOLTAGE = 98  # The drop's sigma and the OCV, of the MeanVoltage.
AT_HELD_VOLTS = 100
AT_CONFIRMING = 101  # the SOC that the voltage has yet to confirm, and the OCV before it
AT_DIPS = 103  # A triple: the SOC since a near dip, since a dip, and the drop error.

VERSION_MARK = -3
# The bits of the status. Above them is the horizon of the mean load.
IS_CURRENT = 1
IS_FULL = 2
IS_EMPTY = 4
IS_CONVERGING = 8
