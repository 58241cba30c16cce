"""Detecting a full or an empty cell. Each gives a known SOC, for the filter and the learning.

full:   at the charger's voltage for 30 s, with the current down to where the charger stops
empty:  at the cut-off voltage for 2 s, unless that is a peak with much charge left
"""

from bms_core.arithmetic.fixed import MILLI, ONE, PERCENT, clamp, div, hot, mul
from bms_core.filter.consistency import update_from_known_soc
from bms_core.filter.kalman import Kalman
from bms_core.filter.known_soc import LEAST_NOISE, KnownSoc, set_known_soc
from bms_core.filter.measurement import SOC, Estimate
from bms_core.filter.sampling import Sample
from bms_core.learning.capacity_offset import Learning, discount_trickle_charge
from bms_core.model.tables import Settings

LIGHT_LOAD_RATE = ONE // 12  # Under this current, a cell counts as resting. Tuned.
NEAR_VOLTS = 25 * MILLI  # Tolerance of a charger's voltage, and of the cut-off. Physical.
HELD_WITHIN_VOLTS = 10 * MILLI  # How steady a charger holds its voltage. Physical.
# Added to the end current, to find full before the charger stops. Tuned.
FULL_RATE_MARGIN = ONE // 36
FULL_AFTER_MS = 30_000  # Debounce of full, longer than a burst of regeneration. Physical.
EMPTY_AFTER_MS = 2000  # Debounce of empty, so that one sample at 1 Hz is not enough. Physical.
EMPTY_WITHIN = 10 * PERCENT  # A dip to cut-off with more left than this is only a peak. Tuned.
LIGHT_RATE = ONE // 4  # A load under this reaches cut-off at about 0 % SOC. Physical.
RATE_PER_CUTOFF_SIGMA = 100  # Each C of a steady load adds a point to the sigma of empty. Tuned.
LEAST_FULL_BIAS = 3 * MILLI  # Floor of the bias of full, since a cold cell fills less. Physical.
FULL_CLEARS_AFTER_SOC = PERCENT // 4  # Discharge that ends the full state. Tuned.


class FullEmpty:
    def __init__(self) -> None:
        self.is_full = 0
        self.is_empty = 0
        self.is_tapering = 0  # A charger holds the top voltage.
        self.is_low = 0  # The weakest cell is at the cut-off voltage.
        self.top_ms = 0
        self.held_volts = 0  # The charger's voltage as read, while its current was still high.
        self.bottom_ms = 0
        self.moved = 0  # SOC used since full, or put back since empty.


@hot
def _take_known_soc(
    estimate: Estimate, kalman: Kalman, known: KnownSoc, soc: int, bias: int, noise: int
) -> None:
    set_known_soc(known, soc, bias, noise + LEAST_NOISE)
    update_from_known_soc(estimate, kalman, soc, bias + noise + LEAST_NOISE)


@hot
def detect_full(
    full_empty: FullEmpty,
    estimate: Estimate,
    kalman: Kalman,
    learning: Learning,
    sample: Sample,
    settings: Settings,
    dt_ms: int,
) -> None:
    """Full is where the user's charger stops, which may be short of 100 %.

    A sensor may read that voltage low. Full is then detected by a steady voltage with a falling
    current.
    """
    shortfall = settings.full_volts - sample.highest_volts
    tolerance = NEAR_VOLTS + (estimate.per_voltage_gain >> 1)
    end_rate = settings.full_rate + (settings.full_rate >> 3) + FULL_RATE_MARGIN
    if shortfall > tolerance or not full_empty.held_volts:
        full_empty.held_volts = settings.full_volts
    elif -estimate.rate > 2 * end_rate:
        full_empty.held_volts = sample.highest_volts
    top_volts = min(settings.full_volts - NEAR_VOLTS, full_empty.held_volts - HELD_WITHIN_VOLTS)
    is_at_top = 1 if sample.highest_volts > top_volts and estimate.rate < LIGHT_LOAD_RATE else 0
    full_empty.is_tapering = is_at_top & sample.has_volts
    full_empty.top_ms = min(full_empty.top_ms + dt_ms, FULL_AFTER_MS) * full_empty.is_tapering
    if full_empty.top_ms == FULL_AFTER_MS and -estimate.rate < end_rate:
        full_empty.top_ms = 0
        if full_empty.is_full and not learning.new.noise:
            discount_trickle_charge(learning)
        full_empty.is_full = 1
        full_empty.is_empty = 0
        full_empty.moved = 0
        # In a pack, only the highest cell is full.
        lag = clamp(sample.highest_volts - sample.volts, 0, ONE // 8)
        bias = div(max(shortfall, 0), max(estimate.steepest_slope, ONE)) + 4 * lag + LEAST_FULL_BIAS
        noise = min(abs(estimate.r0_drop + estimate.fast_drop), ONE)
        to_come = mul(settings.taper_hours, max(-estimate.rate, 0))  # in the rest of the taper
        # If it is well above that voltage, another charger took it there.
        if shortfall > -tolerance or settings.top_soc == ONE:
            soc = max(settings.top_soc - to_come, 0)
            _take_known_soc(estimate, kalman, learning.new, soc, bias + settings.top_sigma, noise)
    elif full_empty.is_full and not full_empty.is_tapering:
        full_empty.moved = max(full_empty.moved + estimate.used_soc, 0)
        lowest_soc = settings.full_soc - EMPTY_WITHIN - 3 * estimate.soc_sigma
        if full_empty.moved > FULL_CLEARS_AFTER_SOC or kalman.mean[SOC] < lowest_soc:
            full_empty.is_full = 0


@hot
def detect_empty(
    full_empty: FullEmpty,
    estimate: Estimate,
    kalman: Kalman,
    known: KnownSoc,
    sample: Sample,
    settings: Settings,
    dt_ms: int,
    soc_to_cutoff: int,
    soc: int,
) -> None:
    """`soc_to_cutoff` is what the weakest cell is believed to have left.

    `soc` is the mean cell's SOC at cut-off, by the tables alone.
    """
    full_empty.is_low = (
        1 if sample.lowest_volts < settings.min_volts + NEAR_VOLTS and sample.has_volts else 0
    )
    full_empty.bottom_ms = min(full_empty.bottom_ms + dt_ms, EMPTY_AFTER_MS) * full_empty.is_low
    if full_empty.is_empty:
        full_empty.moved = max(full_empty.moved - estimate.used_soc, 0)
        if full_empty.moved > PERCENT or (soc_to_cutoff > EMPTY_WITHIN and not full_empty.is_low):
            full_empty.is_empty = 0
    elif full_empty.bottom_ms == EMPTY_AFTER_MS:
        is_light = 1 if abs(estimate.rate) < LIGHT_RATE and estimate.middle_rate < LIGHT_RATE else 0
        if (
            soc_to_cutoff < EMPTY_WITHIN + 3 * estimate.soc_sigma * is_light
            and estimate.rate > -LIGHT_LOAD_RATE
        ):
            full_empty.is_empty = 1
            full_empty.is_full = 0
            full_empty.moved = 0
            if is_light:  # this is the very cut-off by which 0 % is defined
                _take_known_soc(estimate, kalman, known, soc, PERCENT + (soc >> 1), 0)
            elif abs(estimate.rate - estimate.middle_rate) < (estimate.rate >> 3):  # a steady load
                load_sigma = min(estimate.rate, 4 * ONE) // RATE_PER_CUTOFF_SIGMA
                _take_known_soc(estimate, kalman, known, soc, PERCENT + (soc >> 1) + load_sigma, 0)
