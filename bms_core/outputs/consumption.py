"""Range, from the consumption that the vehicle has shown over its last few charges.

    energy = (energy per kilometre) * distance + (standing power) * hours

The standing power is that at a standstill. When it changes, as when a heater is switched on, past
consumption is worked out again at the new power. Distance counts 1/128 m, and energy is in volts
times rated capacity. Throughput is energy in either direction.
"""

from bms_core.arithmetic.fixed import ONE, clamp, div, hot, mul, product, root_sum, sqrt
from bms_core.filter.measurement import LARGEST_PAIR_RATE, Estimate
from bms_core.filter.sampling import Step
from bms_core.outputs.speed_sensor import SpeedSensor, check_speed_sensor

DISTANCE_PER_MM_S_HOUR = 461
SHORTEST_DISTANCE = 50 * 128  # No consumption is estimated from less than these 50 m.
EXPECTED_ENERGY = ONE // 16  # The weight of a consumption given in advance, as energy driven.
FORGETTING_BITS = 4  # The sums decay over a throughput of 2^4, which is a few charges.
RECENT_BITS = 3  # The recent sums decay over 2^-3, which is about 1/30 of a charge.
PARKED_MS = 180_000  # A longer stop is no part of the trip.
LAUNCH_MS = 2000  # A wheel sensor still reads 0 this long after the motor starts.
STANDING_LAG_MS = 8000  # Low-pass of a stop's power. At its end, the vehicle is surely on.
STANDING_HORIZON_MS = 30_000  # Time constant of the standing power, in time stood.
FALL_BITS = 3  # A heater may only have paused, so the standing power falls 2^3 times slower.
OFFSET_DEAD_BAND = ONE // 320  # A smaller learned offset is ignored, as it holds other errors.
# Until about half a charge has been seen, the hardest driving may still be to come.
CAUTIOUS_THROUGHPUT = 2 * ONE
CAUTION = ONE // 23  # The energy that is added until then, about 1 % of a charge.
USUAL_SPREAD = ONE // 5  # Relative spread of the recent consumption, in mixed driving.
IMPLAUSIBLE_DISTANCE_BITS = 2  # 2^2 times the usual distance is a long descent, or a sensor fault.
LEAST_THROUGHPUT = ONE // 4  # Before this throughput, there is no usual consumption.
# The range's bounds are meant to hold nine times in ten. docs/accuracy.md measures that.
BOUND_PER_SPREAD = 9 * ONE // 8
BOUND_PER_SOC_SIGMA = 6  # 1.65 sigmas, at 3.7 V.


class Consumption:
    def __init__(self) -> None:
        self.distance_per_energy = 0
        self.distance = 0
        self.hours = 0
        self.energy = 0  # Net of regeneration.
        self.throughput = 0  # Energy in either direction.
        self.hourly_energy = 0  # The part of the energy that the standing power took.
        self.offset = 0  # The current offset with which the energy was last counted.
        self.standing_power = 0  # Power at a standstill, not corrected for the offset.
        self.has_stood = 0
        # The present stop, which counts only if the vehicle soon moves on.
        self.stop_ms = PARKED_MS
        self.stop_hours = 0
        self.stop_energy = 0
        self.stop_power = 0  # The stop's mean power, without its last two steps.
        self.stop_powers = [0] * 2  # The two newest means, which may hold the launch.
        self.recent_distance = 0
        self.recent_energy = 0
        self.spread = USUAL_SPREAD  # Relative deviation of the recent consumption from the mean.
        self.sensor = SpeedSensor()


@hot
def power_of(rate: int, volts: int) -> int:
    """Within ±16."""
    return product(volts, rate >> 2) << 2


@hot
def sure_offset(offset: int) -> int:
    """The learned offset, less its dead band."""
    return clamp(offset - clamp(offset, -OFFSET_DEAD_BAND, OFFSET_DEAD_BAND), -ONE // 2, ONE // 2)


@hot
def set_expected_consumption(consumption: Consumption, distance_per_energy: int) -> None:
    consumption.distance_per_energy = distance_per_energy
    consumption.energy = EXPECTED_ENERGY if distance_per_energy else 0
    consumption.distance = mul(distance_per_energy, EXPECTED_ENERGY)


@hot
def forget_consumption(consumption: Consumption, expected_distance_per_energy: int) -> None:
    set_expected_consumption(consumption, expected_distance_per_energy)
    consumption.hours = 0
    consumption.throughput = 0
    consumption.hourly_energy = 0
    consumption.standing_power = 0
    consumption.has_stood = 0
    consumption.spread = USUAL_SPREAD


@hot
def learn_consumption(consumption: Consumption, estimate: Estimate, step: Step) -> int:
    """Returns 1 if the vehicle moved, at a speed that can be believed."""
    offset = sure_offset(step.rate - estimate.rate)
    charge = product(step.hours, clamp(step.rate - offset, -LARGEST_PAIR_RATE, LARGEST_PAIR_RATE))
    energy = clamp(mul(charge, step.volts >> 1) << 1, -ONE, ONE)
    check_speed_sensor(consumption.sensor, step, consumption.standing_power)
    if not step.speed_mm_s:
        _accumulate_stop(consumption, step, energy)
        return 0
    if consumption.sensor.is_faulty:
        return 0
    hours = min(step.hours, ONE)
    if consumption.stop_ms < PARKED_MS:
        hours += consumption.stop_hours
        energy = clamp(energy + consumption.stop_energy, -ONE, ONE)
        _learn_standing_power(consumption)
    consumption.stop_ms = 0
    consumption.stop_hours = 0
    consumption.stop_energy = 0
    # What is learned about the sensor's offset holds for the past as well.
    consumption.energy -= product(consumption.hours, mul(step.volts, offset - consumption.offset))
    consumption.energy = clamp(consumption.energy, -8 * ONE, 16 * ONE)
    consumption.offset = offset
    distance = product(step.hours, step.speed_mm_s * DISTANCE_PER_MM_S_HOUR)
    is_implausible = _update_spread(consumption, distance, energy)
    _fade_the_sums(consumption, abs(energy) >> FORGETTING_BITS)
    if is_implausible:
        return 0
    consumption.distance += distance
    consumption.hours += hours
    consumption.energy += energy
    consumption.throughput += abs(energy)
    consumption.hourly_energy = clamp(
        consumption.hourly_energy + product(hours, consumption.standing_power), -4 * ONE, 4 * ONE
    )
    if consumption.distance > SHORTEST_DISTANCE:
        spent = (
            consumption.energy
            + product(consumption.hours, consumption.standing_power)
            - consumption.hourly_energy
        )
        spent += min(
            mul(CAUTION, clamp(CAUTIOUS_THROUGHPUT - consumption.throughput, 0, ONE)),
            consumption.throughput >> 3,
        )
        # Downhill the net energy is nothing or less, but no hill goes on for ever.
        consumption.distance_per_energy = div(
            consumption.distance, max(spent, 3 * (consumption.throughput >> 3) + 1)
        )
    return 1


@hot
def _accumulate_stop(consumption: Consumption, step: Step, energy: int) -> None:
    if consumption.stop_ms < PARKED_MS:
        consumption.stop_ms += step.dt_ms
        consumption.stop_hours += step.hours
        consumption.stop_energy = clamp(consumption.stop_energy + energy, -ONE, ONE)
        mean = consumption.stop_powers[0]
        share = div(step.dt_ms, min(consumption.stop_ms, STANDING_LAG_MS + step.dt_ms) + 1)
        mean += mul((power_of(step.rate, step.volts) - mean) >> 1, share << 1)
        consumption.stop_power = consumption.stop_powers[1]
        consumption.stop_powers[1] = consumption.stop_powers[0]
        consumption.stop_powers[0] = mean


@hot
def _learn_standing_power(consumption: Consumption) -> None:
    stood_ms = min(consumption.stop_ms - LAUNCH_MS, STANDING_HORIZON_MS // 2)
    if stood_ms > LAUNCH_MS and consumption.stop_power >= 0:
        if consumption.has_stood:
            is_falling = 1 if consumption.stop_power < consumption.standing_power else 0
            share = div(stood_ms, stood_ms + (STANDING_HORIZON_MS << (FALL_BITS * is_falling)))
            consumption.standing_power += mul(
                (consumption.stop_power - consumption.standing_power) >> 1, share << 1
            )
        else:
            consumption.has_stood = 1
            consumption.standing_power = consumption.stop_power
            consumption.hourly_energy = product(consumption.hours, consumption.stop_power)


@hot
def _update_spread(consumption: Consumption, distance: int, energy: int) -> int:
    """Returns 1 if the recent distance is implausibly long for the recent energy."""
    lost = min(abs(energy) << RECENT_BITS, ONE)
    consumption.recent_distance += distance - mul(consumption.recent_distance, lost)
    consumption.recent_distance = min(consumption.recent_distance, 16 * ONE)
    consumption.recent_energy += energy - mul(consumption.recent_energy, lost)
    if consumption.throughput < LEAST_THROUGHPUT:
        return 0
    usual_energy = div(consumption.recent_distance, consumption.distance_per_energy + 1)
    deviation = (
        min(abs(usual_energy - consumption.recent_energy), ONE >> RECENT_BITS) << RECENT_BITS
    )
    consumption.spread += mul(deviation - consumption.spread, min(abs(energy), ONE))
    return 1 if usual_energy > (ONE >> (RECENT_BITS - IMPLAUSIBLE_DISTANCE_BITS)) else 0


@hot
def _fade_the_sums(consumption: Consumption, lost: int) -> None:
    if consumption.distance > 16 * ONE or consumption.hours > 16 * ONE:
        lost = ONE // 2
    consumption.distance -= mul(consumption.distance, lost)
    consumption.hours -= mul(consumption.hours, lost)
    consumption.energy -= mul(consumption.energy, lost)
    consumption.throughput -= mul(consumption.throughput, lost)
    consumption.hourly_energy -= mul(consumption.hourly_energy, lost)


@hot
def range_half_width(consumption: Consumption, energy: int, soc_sigma: int) -> int:
    """Half the width of the range's bounds, as an energy.

    The mean consumption ahead differs from the mean so far by spread * sqrt(1/ahead + 1/so far).
    """
    if consumption.sensor.is_faulty:
        return (3 * (energy >> 2)) + BOUND_PER_SOC_SIGMA * soc_sigma
    ahead = min(energy, 4 * ONE)
    variance = mul(ahead, ONE + min(div(ahead, consumption.throughput + EXPECTED_ENERGY), 6 * ONE))
    spread = mul((consumption.spread + USUAL_SPREAD) >> 1, BOUND_PER_SPREAD)
    return root_sum(mul(spread, sqrt(variance)), BOUND_PER_SOC_SIGMA * soc_sigma)


@hot
def range_m(distance_per_energy: int, energy: int) -> int:
    return mul(distance_per_energy >> 4, energy) >> 3
