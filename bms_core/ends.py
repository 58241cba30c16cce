"""Telling when the cell is full or empty, which pins the SOC and so teaches the capacity."""

from bms_core.estimator import SOC, Estimate, anchor
from bms_core.fixed import MILLI, ONE, PERCENT, clamp, hot, mul
from bms_core.kalman import Belief
from bms_core.sampling import Sample
from bms_core.tables import Settings

NEAR_VOLTS = 25 * MILLI
TAPERED_RATE = ONE // 12
FULL_AFTER_MS = 30_000
FULL_AGAIN_MS = 600_000
EMPTY_AFTER_MS = 2000
EMPTY_WITHIN = 10 * PERCENT  # a dip to cut-off with more left than this is only a peak


class Ends:
    def __init__(self) -> None:
        self.is_full = 0
        self.is_empty = 0
        self.is_tapering = 0  # a charger holds the top voltage
        self.top_ms = 0
        self.bottom_ms = 0
        self.moved = 0  # the SOC that has been used, or put back, since either was found


@hot
def watch_top(n: Ends, e: Estimate, b: Belief, s: Sample, t: Settings, dt_ms: int) -> None:
    shortfall = t.max_volts - s.highest_volts
    n.is_tapering = s.has_volts if shortfall < NEAR_VOLTS else 0
    if n.is_tapering and abs(e.rate) < TAPERED_RATE:
        n.top_ms += dt_ms
        if n.top_ms >= FULL_AFTER_MS:
            n.top_ms = FULL_AFTER_MS - FULL_AGAIN_MS
            n.is_full = 1
            n.is_empty = 0
            n.moved = 0
            # In a pack, only the highest cell is full.
            lag = clamp(s.highest_volts - s.volts, 0, ONE // 8)
            sigma = 3 * MILLI + min(abs(e.instant + e.fast), ONE) + max(shortfall, 0) + 4 * lag
            to_come = mul(t.taper_hours, max(-e.rate, 0))  # in the rest of the taper
            anchor(e, b, ONE - to_come, sigma)
    else:
        n.top_ms = 0
        if n.is_full:
            n.moved = max(n.moved + e.travel, 0)
            n.is_full = 1 if n.moved < PERCENT // 4 else 0


@hot
def watch_bottom(
    n: Ends, e: Estimate, b: Belief, s: Sample, t: Settings, dt_ms: int, spare: int
) -> None:
    """`spare` is how much SOC the weakest cell is believed to have before cut-off."""
    is_low = 1 if s.lowest_volts < t.min_volts + NEAR_VOLTS and s.has_volts else 0
    n.bottom_ms = min(n.bottom_ms + dt_ms, EMPTY_AFTER_MS) if is_low else 0
    if n.is_empty:
        n.moved = max(n.moved - e.travel, 0)
        if n.moved > PERCENT or (spare > 2 * EMPTY_WITHIN and not is_low):
            n.is_empty = 0
    elif n.bottom_ms == EMPTY_AFTER_MS and (
        abs(e.rate) < TAPERED_RATE or (e.rate > 0 and spare < EMPTY_WITHIN + 3 * e.soc_sigma)
    ):
        n.is_empty = 1
        n.is_full = 0
        n.moved = 0
        soc = max(b.mean[SOC] - spare, 0)
        anchor(e, b, soc, PERCENT + (soc >> 1))
