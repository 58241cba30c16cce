"""Telling when the cell is full or empty. Each is a known SOC, for the filter and the learning.

full:   at the charger's voltage for 30 s, with the current down to where the charger stops
empty:  at the cut-off voltage for 2 s, unless that is a peak with charge to spare
"""

from bms_core.consistency import update_from_known_soc
from bms_core.estimator import SOC, Estimate
from bms_core.fixed import MILLI, ONE, PERCENT, clamp, div, hot, mul
from bms_core.kalman import Kalman
from bms_core.known_soc import LEAST_NOISE, KnownSoc, set_known_soc
from bms_core.learning import Learning, doubt_the_trickle
from bms_core.sampling import Sample
from bms_core.tables import Settings

LIGHT_LOAD_RATE = ONE // 12  # Under it, a cell is near enough to rest. Tuned.
NEAR_VOLTS = 25 * MILLI  # A charger's tolerance. Physical.
HELD_WITHIN_VOLTS = 10 * MILLI  # How still a charger holds its voltage. Physical.
FULL_RATE_MARGIN = ONE // 36  # So that full is found before the charger stops. Tuned.
FULL_AFTER_MS = 30_000  # Longer than a burst of regeneration. Physical.
EMPTY_AFTER_MS = 2000  # So that at 1 Hz one sample is not enough. Physical.
EMPTY_WITHIN = 10 * PERCENT  # A dip to cut-off with more left than this is only a peak. Tuned.
LIGHT_RATE = ONE // 4  # A load this light reaches cut-off at about 0 %. Physical.
LOAD_PER_CUT_OFF_DOUBT = 100  # Each C of a steady load blurs the cut-off by a point. Tuned.
LEAST_FULL_BIAS = 3 * MILLI  # The same voltage fills a cold cell less than a warm one. Physical.
FULL_CLEARS_AFTER_SOC = PERCENT // 4  # Discharge that ends the full state. Tuned.


class Ends:
    def __init__(self) -> None:
        self.is_full = 0
        self.is_empty = 0
        self.is_tapering = 0  # a charger holds the top voltage
        self.is_low = 0  # the weakest cell is at cut-off
        self.top_ms = 0
        self.held_volts = 0  # at which a charge near the top was last well above its end current
        self.bottom_ms = 0
        self.moved = 0  # the SOC that has been used, or put back, since either was found


@hot
def _take_end(
    estimate: Estimate, kalman: Kalman, known: KnownSoc, soc: int, bias: int, noise: int
) -> None:
    set_known_soc(known, soc, bias, noise + LEAST_NOISE)
    update_from_known_soc(estimate, kalman, soc, bias + noise + LEAST_NOISE)


@hot
def detect_full(
    ends: Ends,
    estimate: Estimate,
    kalman: Kalman,
    learning: Learning,
    sample: Sample,
    settings: Settings,
    dt_ms: int,
) -> None:
    """Full is where the user's charger stops, which may be short of 100 %.

    A sensor may read that voltage low. It is then known by holding still while the current falls.
    """
    shortfall = settings.full_volts - sample.highest_volts
    tolerance = NEAR_VOLTS + (estimate.per_voltage_gain >> 1)
    end_rate = settings.full_rate + (settings.full_rate >> 3) + FULL_RATE_MARGIN
    if shortfall > tolerance or not ends.held_volts:
        ends.held_volts = settings.full_volts
    elif -estimate.rate > 2 * end_rate:
        ends.held_volts = sample.highest_volts
    top_volts = min(settings.full_volts - NEAR_VOLTS, ends.held_volts - HELD_WITHIN_VOLTS)
    is_at_top = 1 if sample.highest_volts > top_volts and estimate.rate < LIGHT_LOAD_RATE else 0
    ends.is_tapering = is_at_top & sample.has_volts
    ends.top_ms = min(ends.top_ms + dt_ms, FULL_AFTER_MS) * ends.is_tapering
    if ends.top_ms == FULL_AFTER_MS and -estimate.rate < end_rate:
        ends.top_ms = 0
        if ends.is_full and not learning.new.noise:
            doubt_the_trickle(learning)
        ends.is_full = 1
        ends.is_empty = 0
        ends.moved = 0
        # In a pack, only the highest cell is full.
        lag = clamp(sample.highest_volts - sample.volts, 0, ONE // 8)
        bias = div(max(shortfall, 0), max(estimate.steepest_slope, ONE)) + 4 * lag + LEAST_FULL_BIAS
        noise = min(abs(estimate.r0_drop + estimate.fast_drop), ONE)
        to_come = mul(settings.taper_hours, max(-estimate.rate, 0))  # in the rest of the taper
        # If it is well above that voltage, another charger took it there.
        if shortfall > -tolerance or settings.top_soc == ONE:
            soc = max(settings.top_soc - to_come, 0)
            _take_end(estimate, kalman, learning.new, soc, bias + settings.top_sigma, noise)
    elif ends.is_full and not ends.is_tapering:
        ends.moved = max(ends.moved + estimate.used_soc, 0)
        lowest_soc = settings.full_soc - EMPTY_WITHIN - 3 * estimate.soc_sigma
        if ends.moved > FULL_CLEARS_AFTER_SOC or kalman.mean[SOC] < lowest_soc:
            ends.is_full = 0


@hot
def detect_empty(
    ends: Ends,
    estimate: Estimate,
    kalman: Kalman,
    known: KnownSoc,
    sample: Sample,
    settings: Settings,
    dt_ms: int,
    spare: int,
    soc: int,
) -> None:
    """`spare` is how much SOC the weakest cell is believed to have before cut-off.

    `soc` is the mean cell's at cut-off, by the tables alone.
    """
    ends.is_low = (
        1 if sample.lowest_volts < settings.min_volts + NEAR_VOLTS and sample.has_volts else 0
    )
    ends.bottom_ms = min(ends.bottom_ms + dt_ms, EMPTY_AFTER_MS) * ends.is_low
    if ends.is_empty:
        ends.moved = max(ends.moved - estimate.used_soc, 0)
        if ends.moved > PERCENT or (spare > EMPTY_WITHIN and not ends.is_low):
            ends.is_empty = 0
    elif ends.bottom_ms == EMPTY_AFTER_MS:
        is_light = 1 if abs(estimate.rate) < LIGHT_RATE and estimate.middle_rate < LIGHT_RATE else 0
        if (
            spare < EMPTY_WITHIN + 3 * estimate.soc_sigma * is_light
            and estimate.rate > -LIGHT_LOAD_RATE
        ):
            ends.is_empty = 1
            ends.is_full = 0
            ends.moved = 0
            if is_light:  # this is the very cut-off by which 0 % is defined
                _take_end(estimate, kalman, known, soc, PERCENT + (soc >> 1), 0)
            elif abs(estimate.rate - estimate.middle_rate) < estimate.rate >> 3:  # a steady load
                load_doubt = min(estimate.rate, 4 * ONE) // LOAD_PER_CUT_OFF_DOUBT
                _take_end(estimate, kalman, known, soc, PERCENT + (soc >> 1) + load_doubt, 0)
