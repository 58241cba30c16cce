"""Whether a gauge could have written a memory. What passes is safe to restore."""

from bms_core.arithmetic.fixed import ONE, TYPE_CHECKING, clamp, hot
from bms_core.filter.kalman import HIGHEST_VARIANCE, LARGEST_SHIFT
from bms_core.filter.measurement import BIAS
from bms_core.learning.resistance import LEAST_RESISTANCE, MOST_RESISTANCE
from bms_core.memory.layout import (
    AT_COVARIANCE,
    AT_CRUISING,
    AT_RESISTANCE,
    AT_SHIFTS,
    AT_SOC,
    AT_VERSION,
    MEMORY_INTS,
    SHORT_MEMORY_INTS,
    V1_MEMORY_INTS,
    VERSION_MARK,
)

if TYPE_CHECKING:
    from bms_core.model.tables import Ints

KEPT_STATES = BIAS + 1  # The later states decay too fast to be worth saving.
# Entries in the lower triangle of their covariance.
TRIANGLE = KEPT_STATES * (KEPT_STATES + 1) // 2
SCRATCH = MEMORY_INTS  # Where a copy of the covariance is checked.
CHECK_BUFFER_INTS = SCRATCH + TRIANGLE
LARGEST_INTEGER = (1 << 30) - 1
LOWEST_SHIFT = 0
ROUNDING_ALLOWANCE = 16  # in the check of a covariance, which counts 2^-10ths


@hot
def has_filter(ints: "Ints", count: int) -> int:
    return 1 if count == MEMORY_INTS and ints[AT_VERSION] < 0 and ints[AT_SHIFTS] else 0


@hot
def is_sound(ints: "Ints", count: int) -> int:
    """`ints` is a copy, with room for CHECK_BUFFER_INTS."""
    if count != V1_MEMORY_INTS and count != SHORT_MEMORY_INTS and count != MEMORY_INTS:
        return 0
    for place in range(count):
        ints[place] = clamp(ints[place], -LARGEST_INTEGER, LARGEST_INTEGER)
        if place < AT_CRUISING and abs(ints[place]) >= 32 * ONE:
            return 0
    resistance = ints[AT_RESISTANCE]
    if ints[AT_SOC] > ONE or resistance < LEAST_RESISTANCE or resistance > MOST_RESISTANCE:
        return 0
    if count > V1_MEMORY_INTS and ints[AT_VERSION] < 0 and ints[AT_VERSION] != VERSION_MARK:
        return 0
    return _is_covariance(ints) if has_filter(ints, count) else 1


@hot
def _is_covariance(ints: "Ints") -> int:
    """Gaussian elimination: a covariance has only positive pivots."""
    for place in range(TRIANGLE):
        if abs(ints[AT_COVARIANCE + place]) >= HIGHEST_VARIANCE + ONE:
            return 0
        ints[SCRATCH + place] = ints[AT_COVARIANCE + place] >> 14
    for done in range(KEPT_STATES):
        shift = (ints[AT_SHIFTS] >> (5 * done)) & 31
        place = _row_start(done) + done
        pivot = ints[SCRATCH + place] + ROUNDING_ALLOWANCE
        if min(pivot, ints[AT_COVARIANCE + place]) <= 0 or shift != clamp(
            shift, LOWEST_SHIFT, LARGEST_SHIFT
        ):
            return 0
        for row in range(done + 1, KEPT_STATES):
            place = _row_start(row)
            for column in range(done + 1, row + 1):
                cross = ints[SCRATCH + place + done] * ints[SCRATCH + _row_start(column) + done]
                rest = ints[SCRATCH + place + column] - cross // pivot
                ints[SCRATCH + place + column] = clamp(rest, -32767, 32767)
    return 1


@hot
def _row_start(row: int) -> int:
    return (row * (row + 1)) >> 1
