"""Resistance growth, learned from how far the voltage moves between two steady currents.

    information += step^2,  resistance *= 1 + step * excess / information

This is recursive least squares. The step is the change of the modelled drop, and the excess is how
much further the voltage moved. A voltage that is read late, or a current that is a mean, would make
a change look smaller than it is. So the current must be steady before and after it.

The resistance is not a state of the filter, because it would absorb the error of a wrong SOC.
"""

from bms_core.arithmetic.fixed import ONE, clamp, div, hot, mul, product
from bms_core.filter.measurement import Estimate
from bms_core.filter.sampling import LONGEST_MEAN_MS, Step
from bms_core.model.circuit import Circuit

# Information is the sum of the squared steps, each in units of 64 sigmas of noise.
# The resistance's relative sigma at an information of 1. Tuned.
SIGMA_AT_UNIT_INFORMATION = ONE // 10
LEAST_INFORMATION = ONE // 512  # A floor, so that one step never moves the resistance far. Range.
MOST_INFORMATION = 16 * ONE  # A ceiling, so that the resistance goes on being learned. Range.
LEAST_RESISTANCE = ONE // 4  # The lowest learned resistance, over the table's. Range.
MOST_RESISTANCE = 3 * ONE  # A higher learned resistance is a wrong sensor, and not wear. Range.
LONGEST_CHANGE_MS = 130_000  # In a longer change of load, the slow pairs move too. Physical.
LOWEST_LEARNING_SOC = ONE // 4  # Below this SOC, the resistance depends too much on it. Physical.
NEW_TEMPERATURE_MC = 4000  # A temperature change that makes the information stale. Tuned.
MOST_CHANGE_STEPS = 8  # The most filter steps between the two steady currents. Tuned.


class Health:
    def __init__(self) -> None:
        self.information = 0
        self.steps_left = 0  # Steps for which the last steady point may still be used.
        self.steady_drop = 0  # The R0 and fast drops at the last steady point.
        self.steady_ocv = 0  # The implied OCV at the last steady point.
        self.steady_load_noise = 0  # How far the drop had moved in that point's step.


@hot
def learn_resistance(health: Health, estimate: Estimate, circuit: Circuit, step: Step) -> None:
    """One step of recursive least squares, which forgets over a few cycles."""
    if (
        abs(step.temperature_mc - estimate.learned_at_mc) > NEW_TEMPERATURE_MC
        or not health.information
    ):
        estimate.learned_at_mc = step.temperature_mc
        # The less the tables know of this temperature, the less the past counts.
        prior = min(div(SIGMA_AT_UNIT_INFORMATION, circuit.resistance_sigma + 1), 2 * ONE - 1)
        prior = mul(prior, prior)
        health.information = min(health.information, 4 * prior) if health.information else prior
    health.information = max(
        health.information - mul(health.information, abs(estimate.used_soc) >> 2), LEAST_INFORMATION
    )
    drop = estimate.r0_drop + estimate.fast_drop
    change = drop - health.steady_drop
    # Two long means may be equal by chance, so the steps before them must be quiet too.
    load_noise = estimate.load_change << (2 if step.dt_ms <= LONGEST_MEAN_MS else 4)
    if health.steps_left and abs(change) > estimate.noise + load_noise + health.steady_load_noise:
        per_volt = div(ONE // 64, estimate.noise)
        scaled_change = clamp(product(per_volt, change), -ONE, ONE)
        excess = product(per_volt, health.steady_ocv - estimate.implied_ocv)
        health.information = min(
            health.information + mul(scaled_change, scaled_change), MOST_INFORMATION
        )
        weighted = mul(scaled_change, clamp(excess, -abs(scaled_change), abs(scaled_change)))
        growth = mul(weighted, div(estimate.resistance, health.information))
        estimate.resistance = clamp(estimate.resistance + growth, LEAST_RESISTANCE, MOST_RESISTANCE)
        health.steps_left = 0
    elif health.steps_left > 1 and load_noise > max(health.steady_load_noise, estimate.noise):
        health.steps_left -= 1
    else:
        health.steps_left = min(LONGEST_CHANGE_MS // (step.dt_ms + 1), MOST_CHANGE_STEPS)
        health.steady_drop = drop
        health.steady_ocv = estimate.implied_ocv
        health.steady_load_noise = load_noise
