"""The load to expect until cut-off: its mean, its peaks, and how far it will warm the pack.

The expected peak is the mean of the highest rates in each 1/32 of a charge. A peak that recurs
sets it, and one alone hardly moves it.
"""

from bms_core.arithmetic.fixed import ONE, clamp, div, hot, mul, product
from bms_core.filter.measurement import LARGEST_PAIR_RATE, Estimate
from bms_core.filter.sampling import Step
from bms_core.model.tables import Settings

FIRST_RATE = 5 * ONE // 8  # The mean load that is expected until one has been seen.
IDLE_RATE = ONE // 256  # A current below this is no load.
LONGEST_PAUSE_MS = 120_000  # A longer pause is no part of the mean load.
LONGEST_MEAN_HOURS = 2 * ONE  # Horizon of the mean load, so that it follows a change of use.
BLOCK_SOC = ONE // 32  # The peak current is found in each block of this much discharge.
MOST_BLOCKS = 16  # The usual peak is the mean over this many blocks, or half a charge.
WARMING_PRIOR_SOC = ONE // 2  # A prior of this much discharge with no warming, against noise.
WARMING_AT_THE_KNEE = ONE // 4  # The extra heat near empty, as an equal amount of discharge.
SMALL_WARMING_MC = 4000  # A pack that has warmed by less than this sheds its heat as it goes.
MOST_WARMING_MC = 25_000  # Ceiling of the forecast warming.


class Load:
    def __init__(self) -> None:
        self.recent = 0  # The last minute's mean rate, in use or not.
        self.mean = FIRST_RATE  # The mean rate over the time in use.
        self.mean_hours = 0  # The time that `mean` covers.
        self.typical = FIRST_RATE  # The charge-weighted rate over the last sixteenth of a charge.
        self.regenerated = 0  # Regenerated charge, as a share of all that moved in use.
        self.peak = FIRST_RATE  # The peak rate to expect at cut-off.
        self.usual_peak = 0  # The mean of the finished blocks' peaks.
        self.blocks = 0
        self.block_peak = 0
        self.block_soc = 0
        self.pause_ms = 0
        self.warmed_mc = 0  # How far the pack has warmed in use.
        self.warmed_over_soc = 0  # The discharge over which it warmed that far.
        self.last_mc = 0


@hot
def update_load(load: Load, estimate: Estimate, step: Step, settings: Settings) -> None:
    rate = clamp(estimate.rate, -LARGEST_PAIR_RATE, LARGEST_PAIR_RATE)
    load.recent += mul(rate - load.recent, min(step.hours, ONE // 64) << 6)
    load.pause_ms = 0 if rate > IDLE_RATE else min(load.pause_ms + step.dt_ms, LONGEST_PAUSE_MS)
    if rate > IDLE_RATE:
        used = max(estimate.used_soc, 0)
        span = ONE // 16 if load.blocks else load.block_soc + BLOCK_SOC // 4
        load.typical += mul(rate - load.typical, min(div(used, span), ONE))
        _update_peaks(load, _rate_at_cut_off(load, rate, step.volts, settings.min_volts), used)
    if load.pause_ms < LONGEST_PAUSE_MS:
        load.mean_hours = min(load.mean_hours + step.hours, LONGEST_MEAN_HOURS)
        share = min(div(step.hours, load.mean_hours + ONE // 64), ONE)
        load.mean = max(load.mean + mul(rate - load.mean, share), 0)
        forgotten = abs(estimate.used_soc)  # so that it remembers about one charge
        is_back = ONE if rate < 0 else 0
        load.regenerated += mul(is_back - load.regenerated, min(forgotten, ONE // 4) << 2)
        load.warmed_mc += step.temperature_mc - load.last_mc - mul(load.warmed_mc, forgotten)
        load.warmed_mc = clamp(load.warmed_mc, -100_000, 100_000)
        load.warmed_over_soc += estimate.used_soc - mul(load.warmed_over_soc, forgotten)
    load.last_mc = step.temperature_mc


@hot
def expect_peak(load: Load, derating: int) -> None:
    """`derating` is the share of a peak, over the mean load, that a dip to cut-off will shed."""
    peak = max(_peak_so_far(load), load.typical)
    load.peak = peak + mul(load.mean - peak, derating)


@hot
def loss_rate(load: Load) -> int:
    """The steady rate that would lose as much. Charge that comes back meets the resistance too."""
    net_share = max(ONE - 2 * load.regenerated, ONE // 2)
    return min(div(load.typical, net_share), LARGEST_PAIR_RATE)


@hot
def _rate_at_cut_off(load: Load, rate: int, volts: int, min_volts: int) -> int:
    """A constant power draws more current at cut-off. Bursts are more often of constant power."""
    growth = min(div(max(volts - min_volts, 0), min_volts), ONE)
    extra = product(growth, min(max(rate - load.typical, 0) + (rate >> 2), 3 * (rate >> 3)))
    return min(rate + extra, LARGEST_PAIR_RATE)


@hot
def _update_peaks(load: Load, rate: int, used_soc: int) -> None:
    if load.blocks > 1:
        rate = min(rate, load.usual_peak + (load.usual_peak >> 2))  # so that one peak counts little
    load.block_peak = max(load.block_peak, rate)
    load.block_soc += used_soc
    if load.block_soc >= BLOCK_SOC:
        load.usual_peak += (load.block_peak - load.usual_peak) // (load.blocks + 1)
        load.blocks = min(load.blocks + 1, MOST_BLOCKS)
        load.block_peak = 0
        load.block_soc = 0


@hot
def _peak_so_far(load: Load) -> int:
    """An unfinished block can only raise it, unless it is the first of a trip."""
    if load.block_peak <= load.usual_peak:
        seen = 0 if load.blocks else div(load.block_soc, BLOCK_SOC)
        return load.usual_peak + mul(load.block_peak - load.usual_peak, seen)
    return load.usual_peak + (load.block_peak - load.usual_peak) // (load.blocks + 1)


@hot
def begin_a_trip(load: Load) -> None:
    """A new trip may be unlike the last, so its first block outweighs all earlier ones."""
    load.blocks = 0
    load.mean_hours = min(load.mean_hours, ONE // 16)
    load.warmed_mc = 0
    load.warmed_over_soc = 0


@hot
def warming_mc(load: Load, soc_to_cutoff: int) -> int:
    """How far the pack will warm by cut-off.

    A small cell soon nears a steady temperature, so half of its pace so far is expected. A pack
    that has warmed far holds its heat, so more of its pace is expected.
    """
    ahead = div(
        soc_to_cutoff + WARMING_AT_THE_KNEE, max(load.warmed_over_soc, 0) + WARMING_PRIOR_SOC
    )
    kept_up = ONE // 2 + clamp(load.warmed_mc - SMALL_WARMING_MC, 0, 8191) * (ONE >> 14)
    return clamp(mul(mul(load.warmed_mc, ahead), kept_up), -MOST_WARMING_MC, MOST_WARMING_MC)
