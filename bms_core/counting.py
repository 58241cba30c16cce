"""The charge that has been counted in the last minute, and how wrong that count may be.

    error = offset's error * hours + fade's error * charge + noise

The first two last, so they are "consider" states of the filter: they widen the SOC's sigma, but no
voltage moves them. learning.py estimates them. The noise is what the count cannot see: drains
that bypass the sensor, gain errors, and what the current did between two samples.
"""

from bms_core.estimator import FADE, OCV_ERROR, OFFSET, SOC, UNKNOWN_SOC_SIGMA, Estimate
from bms_core.fixed import (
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
from bms_core.kalman import Kalman, add_process_noise, add_transition, sigma_of
from bms_core.learning import Learning
from bms_core.sampling import Step

INTERVAL_HOURS = ONE // 61  # The slow work is done once a minute. Range.
INTERVAL_SOC = ONE // 50  # Or sooner, once this much has flowed. Range.
SOC_DRIFT_PER_ROOT_DAY = 10 * MILLI  # Self-discharge, and drains that bypass the sensor. Tuned.
SOC_DRIFT_PER_ROOT_CHARGE = 14 * MILLI  # A gain that is not the same at every current. Tuned.
SECOND_HOURS = ONE // 3600  # A load is taken to be steady for this long. Physical.


class Interval:
    def __init__(self) -> None:
        self.hours = 0
        self.used_soc = 0  # net
        self.flowed_soc = 0  # in either direction
        self.unseen_variance = 0  # of the charge between the samples, times 64


@hot
def add_to_interval(interval: Interval, estimate: Estimate, step: Step) -> None:
    interval.hours += step.hours
    interval.used_soc += estimate.used_soc
    interval.flowed_soc += abs(estimate.used_soc)
    # If the current was only sampled, its change may have come at any moment of the step. That
    # is a sigma of half of this, with the load that came and went unseen.
    unseen = min(product(max(step.hours - SECOND_HOURS, 0), step.rate_change), ONE // 2) << 2
    interval.unseen_variance += mul(unseen, unseen)


@hot
def count_noise(interval: Interval) -> int:
    """One sigma of the part of the interval's error that does not repeat."""
    in_time = mul(SOC_DRIFT_PER_ROOT_DAY, sqrt(interval.hours // 24))
    in_use = mul(SOC_DRIFT_PER_ROOT_CHARGE, sqrt(interval.flowed_soc))
    return root_sum(root_sum(in_time, in_use), sqrt(interval.unseen_variance) >> 3)


@hot
def add_count_errors(
    kalman: Kalman, learning: Learning, hours: int, charge: int, noise: int
) -> None:
    """The part of the fade that was learned from a wrong OCV is one with that OCV's error."""
    add_transition(kalman, SOC, OFFSET, 4 * min(mul(learning.offset_sigma, hours), ONE // 4))
    own = root_difference(learning.fade_sigma, learning.repeated)
    add_transition(kalman, SOC, FADE, -4 * clamp(mul(own, charge), -ONE // 4, ONE // 4))
    repeated = clamp(mul(learning.repeated, charge), -ONE // 4, ONE // 4)
    add_transition(kalman, SOC, OCV_ERROR, -4 * repeated)
    add_process_noise(kalman, SOC, ONE, noise)
    if kalman.shift[SOC] < 3:  # a sigma over 1/2 says no more than "unknown"
        add_process_noise(kalman, SOC, div(UNKNOWN_SOC_SIGMA, sigma_of(kalman, SOC)), 0)


@hot
def clear_interval(interval: Interval) -> None:
    interval.hours = 0
    interval.used_soc = 0
    interval.flowed_soc = 0
    interval.unseen_variance = 0
