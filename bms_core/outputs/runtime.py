"""Time to empty at the mean load, and time to full at the last minute's current.

to empty = charge before cut-off / mean current
to full  = time at constant current + taper's time constant * ln(current / last current)
"""

from bms_core.arithmetic.fixed import MILLI, ONE, div, hot, mul, product
from bms_core.filter.sampling import Step
from bms_core.model.tables import Settings

NEVER_S = 999 * 3600
SHORTEST_HORIZON_MS = 60_000  # The mean load covers at least this, so single pulses do not show.
LONGEST_HORIZON_MS = 86_400_000  # The mean load covers at most a day, a household's whole pattern.
HORIZON_MS_PER_S_LEFT = 200  # The mean load covers a fifth of the time left.
LEAST_DEVIATION = 8 * MILLI  # A smaller extra charge is a burst, and not a new load.


class MeanLoad:
    """The mean load, over a horizon that is long enough to hide a thermostat's cycles."""

    def __init__(self) -> None:
        self.first_lag = 0  # The rate after one low-pass, which still ripples.
        self.rate = 0  # The rate after a second, shorter low-pass.
        self.horizon_ms = 0
        self.deviation = 0  # The charge lately drawn beyond the mean.


@hot
def update_mean_load(
    mean_load: MeanLoad, step: Step, rate: int, recent_rate: int, soc_to_cutoff: int
) -> None:
    """The mean restarts once the load has deviated from it by much of the charge that is left."""
    left_s = min(
        seconds_to_move(soc_to_cutoff, mean_load.rate), LONGEST_HORIZON_MS // HORIZON_MS_PER_S_LEFT
    )
    longest_ms = max(HORIZON_MS_PER_S_LEFT * left_s, SHORTEST_HORIZON_MS)
    mean_load.horizon_ms = min(mean_load.horizon_ms + step.dt_ms, max(longest_ms, step.dt_ms))
    share = div(step.dt_ms, mean_load.horizon_ms + 1)
    mean_load.first_lag += mul(rate - mean_load.first_lag, share)
    mean_load.rate += mul(mean_load.first_lag - mean_load.rate, min(share, ONE // 8) << 3)
    mean_load.deviation += product(step.hours, rate - mean_load.first_lag) - mul(
        mean_load.deviation, share
    )
    if abs(mean_load.deviation) > LEAST_DEVIATION + (soc_to_cutoff >> 4):
        mean_load.first_lag = recent_rate
        mean_load.rate = recent_rate
        mean_load.horizon_ms = SHORTEST_HORIZON_MS
        mean_load.deviation = 0


@hot
def seconds_to_move(charge: int, rate: int) -> int:
    if rate <= 0:
        return NEVER_S
    return min(mul(div(charge >> 6, rate), 3600 << 6), NEVER_S)  # hours are Q18 here


@hot
def seconds_to_fill(settings: Settings, charge: int, rate: int) -> int:
    """Constant current, and then a taper whose last time constant replaces the last of that.

    `charge` is what a taper would put in if it went on for ever.
    """
    steady_s = seconds_to_move(charge, rate)
    if rate <= settings.full_rate:
        return steady_s
    octaves = 0
    while rate >= 2 * settings.full_rate:
        rate >>= 1
        octaves += ONE
    octaves += div(rate - settings.full_rate, settings.full_rate)
    taper_s = min(mul(settings.taper_hours, 3600), steady_s)
    return min(steady_s - taper_s + mul(taper_s, (octaves >> 4) * 11), NEVER_S)  # ln 2 is 11/16
