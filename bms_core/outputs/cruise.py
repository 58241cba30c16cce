"""The power that a steady speed takes, learned from the moments at which the speed held.

    power = standing power + speed * (rolling + drag * speed^2)

The mean power in a slow and a fast band of speed gives the two unknowns.
"""

from bms_core.arithmetic.fixed import ONE, clamp, div, hot, mul, product
from bms_core.filter.sampling import Step
from bms_core.outputs.consumption import power_of

BANDS = 2
SLOW_BAND = 0
FAST_BAND = 1
LONGEST_SEEN_MS = 1_800_000  # Horizon of each band's mean.
LEAST_SEEN_MS = 20_000  # A band's mean is too noisy to use before this time.
STEADY_BITS = 7  # A steady speed changes by under 1/2^7 of itself in a step.
USUAL_DRAG_SHARE = ONE // 3  # Drag's share of the fast band's consumption, with no slow band.


class Cruise:
    def __init__(self) -> None:
        self.last_speed_mm_s = 0
        self.seen_ms = [0] * BANDS
        self.speed_mm_s = [0] * BANDS
        self.power = [0] * BANDS


@hot
def learn_cruising(cruise: Cruise, step: Step) -> None:
    speed = step.speed_mm_s
    is_steady = 1 if abs(speed - cruise.last_speed_mm_s) <= (speed >> STEADY_BITS) else 0
    cruise.last_speed_mm_s = speed
    if is_steady:
        between = (cruise.speed_mm_s[SLOW_BAND] + cruise.speed_mm_s[FAST_BAND]) >> 1
        band = FAST_BAND if speed > between else SLOW_BAND
        cruise.seen_ms[band] = min(cruise.seen_ms[band] + step.dt_ms, LONGEST_SEEN_MS)
        share = min(div(step.dt_ms, cruise.seen_ms[band] + 1), ONE)
        cruise.speed_mm_s[band] += mul(speed - cruise.speed_mm_s[band], share)
        cruise.power[band] += mul(
            (power_of(step.rate, step.volts) - cruise.power[band]) >> 1, share << 1
        )


@hot
def cruising_power(cruise: Cruise, standing_power: int, speed_mm_s: int) -> int:
    """0 if too little has been seen."""
    fast_mm_s = cruise.speed_mm_s[FAST_BAND]
    fast_power = clamp(cruise.power[FAST_BAND] - standing_power, 0, 16 * ONE)
    if cruise.seen_ms[FAST_BAND] < LEAST_SEEN_MS or not fast_power or not fast_mm_s:
        return 0
    drag_share = USUAL_DRAG_SHARE
    slow = div(cruise.speed_mm_s[SLOW_BAND], fast_mm_s)  # speeds are shares of the fast band's
    if cruise.seen_ms[SLOW_BAND] >= LEAST_SEEN_MS and slow and slow < 7 * ONE // 8:
        slow_power = clamp(cruise.power[SLOW_BAND] - standing_power, 0, 16 * ONE)
        saving = ONE - min(div(div(slow_power, fast_power), slow), ONE)
        drag_share = clamp(div(saving, ONE - mul(slow, slow)), ONE // 8, 7 * ONE // 8)
    speed = min(div(speed_mm_s, fast_mm_s), 4 * ONE)
    per_km = ONE - drag_share + mul(drag_share, mul(speed, speed))
    moving_power = product(fast_power, product(per_km, speed >> 4) << 2) << 2
    return clamp(standing_power + moving_power, 1, 16 * ONE)
