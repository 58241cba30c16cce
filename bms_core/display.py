"""The SOC to show to a person: 100 % when full, 0 % at cut-off, and no surprises between."""

from bms_core.ends import Ends
from bms_core.estimator import Estimate
from bms_core.fixed import ONE, clamp, div, hot, mul
from bms_core.sampling import Step

SETTLING_MS = 180_000
FASTEST_CATCH_UP = 4 * ONE  # times the charge that really moved
GLIDE_PER_MS = ONE // 500_000  # to an end that has been reached: a point in 5 s


class Display:
    def __init__(self) -> None:
        self.soc = 0
        self.age_ms = 0


@hot
def show(d: Display, e: Estimate, n: Ends, step: Step, spare: int, room: int) -> None:
    """`spare` is the SOC left before cut-off, and `room` the SOC to go before full."""
    if d.age_ms < SETTLING_MS:
        d.age_ms += step.dt_ms
        d.soc = div(spare, spare + room + 1)
        return
    # Move with the charge, at the pace that arrives at the end together with the estimate.
    glide = min(step.dt_ms, 5000) * GLIDE_PER_MS
    if e.travel > 0 and step.rate > 0 and not n.is_full:
        d.soc -= mul(e.travel, min(div(d.soc, spare + 1), FASTEST_CATCH_UP))
    elif e.travel < 0 and step.rate < 0:
        d.soc -= mul(e.travel, min(div(ONE - d.soc, room + 1), FASTEST_CATCH_UP))
    if n.is_full and min(step.rate, e.rate) < ONE // 256:
        d.soc += glide
    elif n.is_empty and max(step.rate, e.rate) > -ONE // 256:
        d.soc -= glide
    d.soc = clamp(d.soc, 0, ONE)
