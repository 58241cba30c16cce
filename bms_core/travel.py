"""Range, from the consumption that the vehicle has shown.

Distance counts 1/128 m, energy is in volts times rated capacity, and reach is the distance that
one unit of energy buys.
"""

from bms_core.estimator import Estimate
from bms_core.fixed import ONE, clamp, div, hot, mul, product
from bms_core.sampling import Step

# Two horizons forget as energy flows: the trip over about half a charge, the lately over 1/30.
HORIZONS = 2
TRIP = 0
LATELY = 1
PARKED_MS = 120_000
DISTANCE_PER_MM_S_HOUR = 461
SHORTEST_DISTANCE = 50 * 128  # before which consumption says nothing
SEASONED_FLOW = 3 * ONE // 4  # about a fifth of a charge; before it, the bounds are wider
EXPECTED_ENERGY = ONE // 16  # what a reach given in advance weighs, in experience


class Travel:
    def __init__(self) -> None:
        self.stopped_ms = PARKED_MS
        self.distance = [0] * HORIZONS
        self.energy = [0] * HORIZONS  # net of regeneration
        self.flow = [0] * HORIZONS  # in either direction
        self.reach = [0] * HORIZONS
        self.offset = 0  # of the current sensor, as the trip's energy was last counted with
        self.exposure = 0  # the trip's volt-hours, over which that offset acted


@hot
def expect_reach(v: Travel, reach: int) -> None:
    for horizon in range(HORIZONS):
        v.reach[horizon] = reach
        v.energy[horizon] = EXPECTED_ENERGY if reach else 0
        v.distance[horizon] = mul(reach, EXPECTED_ENERGY)


@hot
def learn_consumption(v: Travel, e: Estimate, step: Step) -> None:
    if step.speed_mm_s:
        v.stopped_ms = 0
    else:
        v.stopped_ms = min(v.stopped_ms + step.dt_ms, PARKED_MS)
        if v.stopped_ms == PARKED_MS or e.rate < 0:
            return
    # What is learned about the sensor's offset holds for the trip so far as well.
    offset = clamp(step.rate - e.rate, -ONE // 2, ONE // 2)
    v.energy[TRIP] = max(v.energy[TRIP] - product(v.exposure, offset - v.offset), -4 * ONE)
    v.offset = offset
    distance = product(step.hours, step.speed_mm_s * DISTANCE_PER_MM_S_HOUR)
    energy = mul(product(step.hours, e.rate), step.volts >> 1) << 1
    energy = clamp(energy, -4 * ONE, 4 * ONE)
    kept = ONE - min(abs(energy) >> 1, ONE)
    v.exposure = min(mul(v.exposure, kept) + product(step.hours, step.volts), 16 * ONE)
    for horizon in range(HORIZONS):
        lost = min(abs(energy) >> 1 if horizon == TRIP else min(abs(energy), ONE) << 3, ONE)
        if v.distance[horizon] > 16 * ONE:
            lost = max(lost, ONE // 2)
        v.distance[horizon] += distance - mul(v.distance[horizon], lost)
        v.energy[horizon] += energy - mul(v.energy[horizon], lost)
        v.flow[horizon] += abs(energy) - mul(v.flow[horizon], lost)
        if v.distance[horizon] > SHORTEST_DISTANCE:
            # Downhill the net energy is nothing or less, but no hill goes on for ever.
            spent = max(v.energy[horizon], 3 * (v.flow[horizon] >> 3) + 1)
            if horizon == TRIP:
                # A start in town flatters a trip, so at first regeneration counts by half.
                novelty = max(ONE - (v.flow[TRIP] >> 1), 0)
                spent += mul(max(v.flow[TRIP] - spent, 0) >> 2, novelty)
            reach = div(v.distance[horizon], spent)
            v.reach[horizon] = reach if horizon == TRIP else min(reach >> 1, v.reach[TRIP]) << 1


@hot
def range_m(reach: int, energy: int) -> int:
    return mul(reach >> 4, energy) >> 3
