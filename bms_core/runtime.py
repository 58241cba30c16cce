"""Time to empty and time to full, at the last minute's current."""

from bms_core.fixed import ONE, div, hot, mul
from bms_core.tables import Settings

NEVER_S = 999 * 3600
END_OF_CHARGE_RATE = ONE // 20


@hot
def seconds_to_move(charge: int, rate: int) -> int:
    if rate <= 0:
        return NEVER_S
    return min(mul(div(charge >> 6, rate), 3600 << 6), NEVER_S)  # hours are Q18 here


@hot
def seconds_to_fill(t: Settings, charge: int, rate: int) -> int:
    """Constant current, and then a taper whose last time constant replaces the last of that."""
    steady_s = seconds_to_move(charge, rate)
    if rate <= END_OF_CHARGE_RATE:
        return steady_s
    octaves = 0
    while rate >= 2 * END_OF_CHARGE_RATE:
        rate >>= 1
        octaves += ONE
    octaves += 20 * (rate - END_OF_CHARGE_RATE)
    taper_s = min(mul(t.taper_hours, 3600), steady_s)
    return min(steady_s - taper_s + mul(taper_s, (octaves >> 4) * 11), NEVER_S)  # ln 2 is 11/16
