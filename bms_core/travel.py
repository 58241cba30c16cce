"""Range, from the consumption that the vehicle has shown over its last few charges.

    energy = (what costs per kilometre) * distance + (what costs per hour) * hours

What costs per hour is the power at a standstill. When that changes, as when a heater is switched
on, past consumption is worked out again at the new power. Distance counts 1/128 m, energy is in
volts times rated capacity, and reach is the distance that one unit of energy buys.
"""

from bms_core.estimator import LARGEST_LASTING_RATE, Estimate
from bms_core.fixed import ONE, clamp, div, hot, mul, product, root_sum, sqrt
from bms_core.sampling import Step
from bms_core.speed_sensor import SpeedSensor, check_speed_sensor

DISTANCE_PER_MM_S_HOUR = 461
SHORTEST_DISTANCE = 50 * 128  # before which consumption says nothing
EXPECTED_ENERGY = ONE // 16  # what a reach given in advance weighs, in experience
FORGETTING_BITS = 4  # the sums fade over 2^4 of flow, which is a few charges
LATELY_BITS = 3  # and those of lately over 2^-3, which is about 1/30 of one
PARKED_MS = 180_000  # a longer stop is no part of the trip
LAUNCH_MS = 2000  # a wheel sensor still reads 0 this long after the motor starts
STANDING_LAG_MS = 8000  # the end of a stop is when the vehicle is surely switched on
STANDING_HORIZON_MS = 30_000  # of standing, over which a new standing power is believed
FALL_BITS = 3  # a heater may only have paused, so a fall is believed 2^3 times as slowly
OFFSET_WANDER = ONE // 320  # the learned offset strays this far, since it takes up other errors
# Until about half a charge has been seen, the hardest driving may still be to come.
CAUTIOUS_FLOW = 2 * ONE
CAUTION = ONE // 23  # the energy that is added for it, which is about 1 % of a charge
USUAL_SPREAD = ONE // 5  # of the consumption over 1/30 of a charge, in mixed driving
WILD_REACH_BITS = 2  # a reach of 2^2 times the usual is a long descent, or a faulty sensor
SEASONED_FLOW = ONE // 4  # before which there is no usual consumption to compare with
# The bounds are meant to hold nine times in ten. These are measured in docs/accuracy.md.
SPREAD_TO_DOUBT = 9 * ONE // 8
SOC_SIGMA_TO_DOUBT = 6  # 1.65 sigmas, at 3.7 V


class Travel:
    def __init__(self) -> None:
        self.reach = 0
        self.distance = 0
        self.hours = 0
        self.energy = 0  # net of regeneration
        self.flow = 0  # in either direction
        self.hourly_energy = 0  # the part of the energy that the standing power took
        self.offset = 0  # of the current sensor, as the energy was last counted with
        self.standing_power = 0  # with that offset still in it
        self.has_stood = 0
        # The present stop, which counts only if the vehicle soon moves on.
        self.stop_ms = PARKED_MS
        self.stop_hours = 0
        self.stop_energy = 0
        self.stop_power = 0  # its late mean, but for the last two steps
        self.stop_powers = [0] * 2  # the means that are still too new to trust
        self.late_distance = 0
        self.late_energy = 0
        self.spread = USUAL_SPREAD  # how far the consumption of late strays from the mean
        self.sensor = SpeedSensor()


@hot
def power_of(rate: int, volts: int) -> int:
    """Within ±16."""
    return product(volts, rate >> 2) << 2


@hot
def sure_offset(offset: int) -> int:
    """The part of the learned offset that stands clear of its wandering."""
    return clamp(offset - clamp(offset, -OFFSET_WANDER, OFFSET_WANDER), -ONE // 2, ONE // 2)


@hot
def expect_reach(travel: Travel, reach: int) -> None:
    travel.reach = reach
    travel.energy = EXPECTED_ENERGY if reach else 0
    travel.distance = mul(reach, EXPECTED_ENERGY)


@hot
def forget_consumption(travel: Travel, expected_reach: int) -> None:
    expect_reach(travel, expected_reach)
    travel.hours = 0
    travel.flow = 0
    travel.hourly_energy = 0
    travel.standing_power = 0
    travel.has_stood = 0
    travel.spread = USUAL_SPREAD


@hot
def learn_consumption(travel: Travel, estimate: Estimate, step: Step) -> int:
    """Returns 1 if the vehicle moved, at a speed that can be believed."""
    offset = sure_offset(step.rate - estimate.rate)
    charge = product(
        step.hours, clamp(step.rate - offset, -LARGEST_LASTING_RATE, LARGEST_LASTING_RATE)
    )
    energy = clamp(mul(charge, step.volts >> 1) << 1, -ONE, ONE)
    check_speed_sensor(travel.sensor, step, travel.standing_power)
    if not step.speed_mm_s:
        _accumulate_stop(travel, step, energy)
        return 0
    if travel.sensor.is_faulty:
        return 0
    hours = min(step.hours, ONE)
    if travel.stop_ms < PARKED_MS:
        hours += travel.stop_hours
        energy = clamp(energy + travel.stop_energy, -ONE, ONE)
        _learn_standing_power(travel)
    travel.stop_ms = 0
    travel.stop_hours = 0
    travel.stop_energy = 0
    # What is learned about the sensor's offset holds for the past as well.
    travel.energy -= product(travel.hours, mul(step.volts, offset - travel.offset))
    travel.energy = clamp(travel.energy, -8 * ONE, 16 * ONE)
    travel.offset = offset
    distance = product(step.hours, step.speed_mm_s * DISTANCE_PER_MM_S_HOUR)
    is_wild = _update_spread(travel, distance, energy)
    _fade_the_sums(travel, abs(energy) >> FORGETTING_BITS)
    if is_wild:
        return 0
    travel.distance += distance
    travel.hours += hours
    travel.energy += energy
    travel.flow += abs(energy)
    travel.hourly_energy = clamp(
        travel.hourly_energy + product(hours, travel.standing_power), -4 * ONE, 4 * ONE
    )
    if travel.distance > SHORTEST_DISTANCE:
        spent = travel.energy + product(travel.hours, travel.standing_power) - travel.hourly_energy
        spent += min(mul(CAUTION, clamp(CAUTIOUS_FLOW - travel.flow, 0, ONE)), travel.flow >> 3)
        # Downhill the net energy is nothing or less, but no hill goes on for ever.
        travel.reach = div(travel.distance, max(spent, 3 * (travel.flow >> 3) + 1))
    return 1


@hot
def _accumulate_stop(travel: Travel, step: Step, energy: int) -> None:
    if travel.stop_ms < PARKED_MS:
        travel.stop_ms += step.dt_ms
        travel.stop_hours += step.hours
        travel.stop_energy = clamp(travel.stop_energy + energy, -ONE, ONE)
        mean = travel.stop_powers[0]
        share = div(step.dt_ms, min(travel.stop_ms, STANDING_LAG_MS + step.dt_ms) + 1)
        mean += mul(power_of(step.rate, step.volts) - mean >> 1, share << 1)
        travel.stop_power = travel.stop_powers[1]
        travel.stop_powers[1] = travel.stop_powers[0]
        travel.stop_powers[0] = mean


@hot
def _learn_standing_power(travel: Travel) -> None:
    stood_ms = min(travel.stop_ms - LAUNCH_MS, STANDING_HORIZON_MS // 2)
    if stood_ms > LAUNCH_MS and travel.stop_power >= 0:
        if travel.has_stood:
            is_falling = 1 if travel.stop_power < travel.standing_power else 0
            share = div(stood_ms, stood_ms + (STANDING_HORIZON_MS << FALL_BITS * is_falling))
            travel.standing_power += mul(travel.stop_power - travel.standing_power >> 1, share << 1)
        else:
            travel.has_stood = 1
            travel.standing_power = travel.stop_power
            travel.hourly_energy = product(travel.hours, travel.stop_power)


@hot
def _update_spread(travel: Travel, distance: int, energy: int) -> int:
    """Returns 1 if the distance of late is too long to be true of the energy."""
    lost = min(abs(energy) << LATELY_BITS, ONE)
    travel.late_distance += distance - mul(travel.late_distance, lost)
    travel.late_distance = min(travel.late_distance, 16 * ONE)
    travel.late_energy += energy - mul(travel.late_energy, lost)
    if travel.flow < SEASONED_FLOW:
        return 0
    usual_energy = div(travel.late_distance, travel.reach + 1)
    stray = min(abs(usual_energy - travel.late_energy), ONE >> LATELY_BITS) << LATELY_BITS
    travel.spread += mul(stray - travel.spread, min(abs(energy), ONE))
    return 1 if usual_energy > ONE >> LATELY_BITS - WILD_REACH_BITS else 0


@hot
def _fade_the_sums(travel: Travel, lost: int) -> None:
    if travel.distance > 16 * ONE or travel.hours > 16 * ONE:
        lost = ONE // 2
    travel.distance -= mul(travel.distance, lost)
    travel.hours -= mul(travel.hours, lost)
    travel.energy -= mul(travel.energy, lost)
    travel.flow -= mul(travel.flow, lost)
    travel.hourly_energy -= mul(travel.hourly_energy, lost)


@hot
def range_doubt(travel: Travel, energy: int, soc_sigma: int) -> int:
    """Half the width of the range's bounds, as an energy.

    The mean consumption ahead differs from the mean so far by spread * sqrt(1/ahead + 1/so far).
    """
    if travel.sensor.is_faulty:
        return (3 * (energy >> 2)) + SOC_SIGMA_TO_DOUBT * soc_sigma
    ahead = min(energy, 4 * ONE)
    variance = mul(ahead, ONE + min(div(ahead, travel.flow + EXPECTED_ENERGY), 6 * ONE))
    spread = mul(travel.spread + USUAL_SPREAD >> 1, SPREAD_TO_DOUBT)
    return root_sum(mul(spread, sqrt(variance)), SOC_SIGMA_TO_DOUBT * soc_sigma)


@hot
def range_m(reach: int, energy: int) -> int:
    return mul(reach >> 4, energy) >> 3
