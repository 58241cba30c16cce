"""Readings that cannot belong to the pack in the tables, as from a wrong or a broken sensor.

The main test compares the count with the voltage, over hours or days. From a moment at which the
SOC was known, the count gives the range that it can be in now, for any plausible capacity and
offset. The filter's SOC, which follows the voltage, must stay in that range.

A failure raises a fault score. So do jumps of the voltage, and a resting voltage that is too high
for the cell. The score decays with charge and time. MISMATCH rises at a score of 1, and falls at 0.
"""

from bms_core.arithmetic.fixed import MILLI, ONE, PERCENT, clamp, hot, mul
from bms_core.filter.sampling import Sample
from bms_core.learning.capacity_offset import LARGEST_SHIFT_RATE
from bms_core.learning.count_error import Interval
from bms_core.model.tables import Settings

MISMATCH = 512
# A resting voltage this far over the maximum is another pack's. Physical.
FOREIGN_VOLTS = 200 * MILLI
FOREIGN_AFTER_MS = 60_000  # Debounce of that test, longer than a charge pulse relaxes. Physical.
IDLE_RATE = ONE // 16  # A current above this is more than a sensor's offset. Physical.
COUNT_TOLERANCE = 6 * PERCENT  # How far the SOC may leave its range, beyond its sigma. Tuned.
WIDEST_RANGE = 3 * ONE // 4  # The range is started again once it has grown by this much. Tuned.
FAULT_SCORE_DECAY_HOURS = 20  # Hours without a failure that clear a full fault score. Tuned.
JUMP_FAULT_SCORE = ONE // 5  # Score of one voltage jump. An open switch makes two. Tuned.


class Mismatch:
    def __init__(self) -> None:
        self.is_raised = 0
        self.fault_score = 0  # 0 to 1
        self.foreign_ms = 0
        self.first_soc = 0  # The SOC at which the range was started.
        self.used_soc = 0  # Net SOC counted since the range was started.
        self.tolerance = 0  # Half-width of the range, from the first sigma and the time since.


@hot
def add_to_fault_score(mismatch: Mismatch, amount: int) -> None:
    mismatch.fault_score = clamp(mismatch.fault_score + amount, 0, ONE)
    if mismatch.fault_score == ONE or not mismatch.fault_score:
        mismatch.is_raised = mismatch.fault_score // ONE


@hot
def check_voltage(mismatch: Mismatch, sample: Sample, settings: Settings, dt_ms: int) -> None:
    """It looks at every sample, since the filter never sees a voltage that is impossible."""
    if sample.raw_volts > settings.max_volts + FOREIGN_VOLTS and sample.rate > -IDLE_RATE:
        mismatch.foreign_ms += min(dt_ms, FOREIGN_AFTER_MS // 2)
    else:
        mismatch.foreign_ms = 0
    if mismatch.foreign_ms >= FOREIGN_AFTER_MS:
        mismatch.foreign_ms = 0
        add_to_fault_score(mismatch, ONE)


@hot
def start_range(mismatch: Mismatch, soc: int, sigma: int) -> None:
    mismatch.first_soc = soc
    mismatch.used_soc = 0
    mismatch.tolerance = 2 * sigma


@hot
def check_count(
    mismatch: Mismatch, interval: Interval, soc: int, sigma: int, offset_sigma: int
) -> int:
    """Returns 1 if the test fails."""
    mismatch.used_soc += interval.used_soc
    mismatch.tolerance += mul(
        interval.hours, LARGEST_SHIFT_RATE // 2 + min(offset_sigma, LARGEST_SHIFT_RATE)
    )
    used = abs(mismatch.used_soc)
    moved = mismatch.first_soc - soc if mismatch.used_soc > 0 else soc - mismatch.first_soc
    # The pack may hold from 2/3 to 5/4 of what is believed.
    least = 13 * (used >> 4) - mismatch.tolerance
    most = used + (used >> 1) + mismatch.tolerance
    if max(least - moved, moved - most) > COUNT_TOLERANCE + min(sigma, COUNT_TOLERANCE):
        add_to_fault_score(mismatch, ONE)
        return 1
    add_to_fault_score(
        mismatch, -(interval.throughput_soc >> 1) - interval.hours // FAULT_SCORE_DECAY_HOURS
    )
    if mismatch.tolerance + (used >> 2) > (WIDEST_RANGE >> 1) + 2 * sigma:
        start_range(mismatch, soc, sigma)
    return 0
