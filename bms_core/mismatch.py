"""Readings that cannot belong to the pack in the tables, as from a wrong or a broken sensor.

One test holds the count against the voltage, over hours or days. From a moment at which the SOC
was known, the count alone gives the range that it can be in now, for any capacity and offset that
a sound pack and sensor may have. The filter's SOC, which follows the voltage, must stay in it.

Each failure adds to a suspicion, and so do jumps of the voltage, and a voltage that no cell of this
kind rests at. Charge and time that pass with none of these take it away. MISMATCH rises when the
suspicion is whole, and falls when none is left.
"""

from bms_core.counting import Interval
from bms_core.fixed import MILLI, ONE, PERCENT, clamp, hot, mul
from bms_core.learning import LARGEST_SHIFT_RATE
from bms_core.sampling import Sample
from bms_core.tables import Settings

MISMATCH = 512
FOREIGN_VOLTS = 200 * MILLI  # Above the highest voltage, with no charge flowing. Physical.
FOREIGN_AFTER_MS = 60_000  # Longer than a cell takes to relax from a charge pulse. Physical.
IDLE_RATE = ONE // 16  # More than a sensor's offset. Physical.
COUNT_SLACK = 6 * PERCENT  # What the filter may be out by, beyond its sigma. Tuned.
WIDEST_RANGE = 3 * ONE // 4  # A range that is wider by this much is started again. Tuned.
SUSPICION_LASTS_HOURS = 20  # If the count and the voltage agree all the while. Tuned.
JUMP_SUSPICION = ONE // 5  # A swapped pack makes one jump, and an open switch two. Tuned.


class Mismatch:
    def __init__(self) -> None:
        self.is_raised = 0
        self.suspicion = 0  # 0 to 1
        self.foreign_ms = 0
        self.first_soc = 0  # where the range was started
        self.used_soc = 0  # since then
        self.slack = 0  # from the SOC's sigma then, and from the time since


@hot
def suspect(mismatch: Mismatch, amount: int) -> None:
    mismatch.suspicion = clamp(mismatch.suspicion + amount, 0, ONE)
    if mismatch.suspicion == ONE or not mismatch.suspicion:
        mismatch.is_raised = mismatch.suspicion // ONE


@hot
def check_voltage(mismatch: Mismatch, sample: Sample, settings: Settings, dt_ms: int) -> None:
    """It looks at every sample, since the filter never sees a voltage that is impossible."""
    if sample.raw_volts > settings.max_volts + FOREIGN_VOLTS and sample.rate > -IDLE_RATE:
        mismatch.foreign_ms += min(dt_ms, FOREIGN_AFTER_MS // 2)
    else:
        mismatch.foreign_ms = 0
    if mismatch.foreign_ms >= FOREIGN_AFTER_MS:
        mismatch.foreign_ms = 0
        suspect(mismatch, ONE)


@hot
def start_range(mismatch: Mismatch, soc: int, sigma: int) -> None:
    mismatch.first_soc = soc
    mismatch.used_soc = 0
    mismatch.slack = 2 * sigma


@hot
def check_count(
    mismatch: Mismatch, interval: Interval, soc: int, sigma: int, offset_sigma: int
) -> int:
    """Returns 1 if the test fails."""
    mismatch.used_soc += interval.used_soc
    mismatch.slack += mul(
        interval.hours, LARGEST_SHIFT_RATE // 2 + min(offset_sigma, LARGEST_SHIFT_RATE)
    )
    used = abs(mismatch.used_soc)
    moved = mismatch.first_soc - soc if mismatch.used_soc > 0 else soc - mismatch.first_soc
    # The pack may hold from 2/3 to 5/4 of what is believed.
    least = 13 * (used >> 4) - mismatch.slack
    most = used + (used >> 1) + mismatch.slack
    if max(least - moved, moved - most) > COUNT_SLACK + min(sigma, COUNT_SLACK):
        suspect(mismatch, ONE)
        return 1
    suspect(mismatch, -(interval.flowed_soc >> 1) - interval.hours // SUSPICION_LASTS_HOURS)
    if mismatch.slack + (used >> 2) > (WIDEST_RANGE >> 1) + 2 * sigma:
        start_range(mismatch, soc, sigma)
    return 0
