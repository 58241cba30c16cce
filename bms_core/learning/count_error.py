"""The charge that has been counted in the last minute, and the process noise that it adds.

    error = offset's error * hours + fade's error * charge + noise

The first two terms are systematic, so they are consider states of the filter. They widen the SOC's
sigma, but no voltage moves them. capacity_offset.py estimates them. The noise is what the count
cannot see: drains that bypass the sensor, gain errors, and the current between two samples.
"""

from bms_core.arithmetic.fixed import (
    MILLI,
    ONE,
    clamp,
    div,
    hot,
    mul,
    product,
    root_difference,
    root_sum,
    sqrt,
)
from bms_core.filter.kalman import Kalman, add_process_noise, add_transition, sigma_of
from bms_core.filter.measurement import FADE, OCV_ERROR, OFFSET, SOC, UNKNOWN_SOC_SIGMA, Estimate
from bms_core.filter.sampling import Step
from bms_core.learning.capacity_offset import Learning

INTERVAL_HOURS = ONE // 61  # The learning runs after this time, about a minute. Range.
INTERVAL_SOC = ONE // 50  # The learning runs sooner, once this much charge has flowed. Range.
SOC_DRIFT_PER_ROOT_DAY = 10 * MILLI  # Random walk from self-discharge and hidden drains. Tuned.
SOC_DRIFT_PER_ROOT_CHARGE = 14 * MILLI  # Random walk from the sensor's nonlinearity. Tuned.
SECOND_HOURS = ONE // 3600  # A load is taken to be steady for this one second. Physical.


class Interval:
    def __init__(self) -> None:
        self.hours = 0
        self.used_soc = 0  # Net SOC used.
        self.throughput_soc = 0  # SOC moved in either direction.
        self.unseen_variance = 0  # Variance of the charge between the samples, times 64.


@hot
def add_to_interval(interval: Interval, estimate: Estimate, step: Step) -> None:
    interval.hours += step.hours
    interval.used_soc += estimate.used_soc
    interval.throughput_soc += abs(estimate.used_soc)
    # A sampled current may have changed at any moment of the step. With any load that came and
    # went unseen, that gives a sigma of half of the change times the step.
    unseen = min(product(max(step.hours - SECOND_HOURS, 0), step.rate_change), ONE // 2) << 2
    interval.unseen_variance += mul(unseen, unseen)


@hot
def count_noise(interval: Interval) -> int:
    """One sigma of the part of the interval's error that does not repeat."""
    in_time = mul(SOC_DRIFT_PER_ROOT_DAY, sqrt(interval.hours // 24))
    in_use = mul(SOC_DRIFT_PER_ROOT_CHARGE, sqrt(interval.throughput_soc))
    return root_sum(root_sum(in_time, in_use), sqrt(interval.unseen_variance) >> 3)


@hot
def add_count_errors(
    kalman: Kalman, learning: Learning, hours: int, charge: int, noise: int
) -> None:
    """Add the interval's errors to the SOC's. A fade learned from a wrong OCV shares its error."""
    add_transition(kalman, SOC, OFFSET, 4 * min(mul(learning.offset_sigma, hours), ONE // 4))
    random_sigma = root_difference(learning.fade_sigma, learning.systematic_sigma)
    add_transition(kalman, SOC, FADE, -4 * clamp(mul(random_sigma, charge), -ONE // 4, ONE // 4))
    systematic_sigma = clamp(mul(learning.systematic_sigma, charge), -ONE // 4, ONE // 4)
    add_transition(kalman, SOC, OCV_ERROR, -4 * systematic_sigma)
    add_process_noise(kalman, SOC, ONE, noise)
    if kalman.shift[SOC] < 3:  # a sigma over 1/2 says no more than "unknown"
        add_process_noise(kalman, SOC, div(UNKNOWN_SOC_SIGMA, sigma_of(kalman, SOC)), 0)


@hot
def clear_interval(interval: Interval) -> None:
    interval.hours = 0
    interval.used_soc = 0
    interval.throughput_soc = 0
    interval.unseen_variance = 0
