"""Resistance growth, learned from how far the voltage moves between two steady currents.

    evidence += step^2,  resistance *= 1 + step * excess / evidence      (recursive least squares)

The step is the change of the modelled drop, and the excess is how much further the voltage moved.
A voltage that is read late, or a current that is a mean, would make a change look smaller than it
is. So the current must have been steady for a step at both ends.

The resistance is no state of the filter: as one, it soaks up the error of a wrong SOC.
"""

from bms_core.estimator import Estimate
from bms_core.fixed import ONE, clamp, div, hot, mul, product
from bms_core.model import Circuit
from bms_core.sampling import LONGEST_MEAN_MS, Step

# Evidence is the sum of squared steps, each in units of 64 sigmas.
SIGMA_OF_ONE_EVIDENCE = ONE // 10  # Of the resistance, as a share. Tuned.
LEAST_EVIDENCE = ONE // 512  # So that one step never moves it far. Range.
MOST_EVIDENCE = 16 * ONE  # So that it goes on learning. Range.
LEAST_RESISTANCE = ONE // 4  # Over the table's. Range.
MOST_RESISTANCE = 3 * ONE  # Beyond these, it is a wrong sensor and not wear. Range.
LONGEST_CHANGE_MS = 130_000  # In a longer one, the slow pairs and hysteresis move too. Physical.
LOWEST_TEACHING_SOC = ONE // 4  # Below it, resistance depends too much on the SOC. Physical.
NEW_TEMPERATURE_MC = 4000  # A change that makes the evidence stale. Tuned.
MOST_CHANGE_STEPS = 8  # Between the two steady currents. Tuned.


class Health:
    def __init__(self) -> None:
        self.evidence = 0
        self.steps_left = 0  # for which the steady moment below may be used
        self.steady_drop = 0  # the model's quick drop then
        self.steady_ocv = 0  # and the implied OCV
        self.steady_wobble = 0  # and how far the drop had moved in that step


@hot
def learn_resistance(health: Health, estimate: Estimate, circuit: Circuit, step: Step) -> None:
    """One step of recursive least squares, which forgets over a few cycles."""
    if (
        abs(step.temperature_mc - estimate.learned_at_mc) > NEW_TEMPERATURE_MC
        or not health.evidence
    ):
        estimate.learned_at_mc = step.temperature_mc
        # The less the tables know of this temperature, the less the past counts.
        prior = min(div(SIGMA_OF_ONE_EVIDENCE, circuit.resistance_doubt + 1), 2 * ONE - 1)
        prior = mul(prior, prior)
        health.evidence = min(health.evidence, 4 * prior) if health.evidence else prior
    health.evidence = max(
        health.evidence - mul(health.evidence, abs(estimate.used_soc) >> 2), LEAST_EVIDENCE
    )
    drop = estimate.r0_drop + estimate.fast_drop
    change = drop - health.steady_drop
    # Two long means may be equal by chance, so the steps before them must be quiet too.
    wobble = estimate.load_change << (2 if step.dt_ms <= LONGEST_MEAN_MS else 4)
    if health.steps_left and abs(change) > estimate.noise + wobble + health.steady_wobble:
        per_volt = div(ONE // 64, estimate.noise)
        size = clamp(product(per_volt, change), -ONE, ONE)
        excess = product(per_volt, health.steady_ocv - estimate.implied_ocv)
        health.evidence = min(health.evidence + mul(size, size), MOST_EVIDENCE)
        weighted = mul(size, clamp(excess, -abs(size), abs(size)))
        growth = mul(weighted, div(estimate.resistance, health.evidence))
        estimate.resistance = clamp(estimate.resistance + growth, LEAST_RESISTANCE, MOST_RESISTANCE)
        health.steps_left = 0
    elif health.steps_left > 1 and wobble > max(health.steady_wobble, estimate.noise):
        health.steps_left -= 1
    else:
        health.steps_left = min(LONGEST_CHANGE_MS // (step.dt_ms + 1), MOST_CHANGE_STEPS)
        health.steady_drop = drop
        health.steady_ocv = estimate.implied_ocv
        health.steady_wobble = wobble
