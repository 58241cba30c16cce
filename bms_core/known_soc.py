"""Moments at which the SOC is known without the count: full, empty, or from the voltage.

Such an SOC has two errors. Its noise is new each time. Its bias, as from a wrong OCV curve, comes
again at each visit to the same SOC, so no number of visits averages it away.
"""

from bms_core.estimator import FLAT_SLOPE, Estimate, ocv_sigma
from bms_core.fixed import MILLI, ONE, PERCENT, TYPE_CHECKING, clamp, div, hot, mul, root_sum
from bms_core.model import Circuit, soc_at_ocv
from bms_core.sampling import Step
from bms_core.tables import Settings

if TYPE_CHECKING:
    from bms_core.tables import Words

VOLTAGE_NOISE = MILLI  # How far a rested voltage wanders. Physical.
LEAST_MOVE = 2 * PERCENT  # That a noisy voltage can confirm. Tuned.
LEAST_NOISE = 3 * MILLI  # Of any known SOC. Tuned.


class KnownSoc:
    def __init__(self) -> None:
        self.soc = 0
        self.bias = 0  # one sigma
        self.noise = 0  # one sigma, with that of the count since; 0 if no SOC is known
        self.charge = 0  # counted since, over the rated capacity
        self.days = 0  # since, in units of 16 days
        self.drift = 0  # one sigma of that charge's error, from the offset


class MeanVoltage:
    """Over about the last minute."""

    def __init__(self) -> None:
        self.ocv = 0  # the implied one
        self.drop_sigma = ONE  # of the drops that the model added back to find it
        self.unconfirmed_soc = 0  # counted, net, since the OCV last showed that the SOC had moved
        self.confirming_ocv = 0  # the OCV then


@hot
def set_known_soc(known: KnownSoc, soc: int, bias: int, noise: int) -> None:
    known.soc = soc
    known.bias = bias
    known.noise = noise
    known.charge = 0
    known.days = 0
    known.drift = 0


@hot
def age_known_soc(known: KnownSoc, charge: int, hours: int, drift: int, noise: int) -> None:
    if known.noise:
        known.charge += charge
        known.days += (hours + 192) // 384
        known.drift += drift
        known.noise = root_sum(known.noise, noise)
        if max(abs(known.charge), max(known.days, known.drift + known.noise)) > 8 * ONE:
            set_known_soc(known, 0, 0, 0)  # too long ago to tell anything


@hot
def follow_voltage(mean: MeanVoltage, estimate: Estimate, step: Step) -> None:
    share = ONE if mean.drop_sigma == ONE else min(step.hours, ONE // 128) << 6
    mean.ocv += mul(estimate.implied_ocv - mean.ocv, share)
    mean.drop_sigma += mul(estimate.drop_sigma - mean.drop_sigma, share)


@hot
def confirmed_move(mean: MeanVoltage, used_soc: int, slope: int) -> int:
    """How far the SOC has really moved. Under a still voltage, the count may be an offset."""
    mean.unconfirmed_soc = clamp(mean.unconfirmed_soc + used_soc, -ONE, ONE)
    moved = abs(mean.unconfirmed_soc)
    volts = abs(mean.ocv - mean.confirming_ocv)
    least_volts = mul(max(slope - FLAT_SLOPE, 0), LEAST_MOVE >> 1)
    if moved < LEAST_MOVE or volts < least_volts:
        mean.unconfirmed_soc = clamp(mean.unconfirmed_soc, -2 * LEAST_MOVE, 2 * LEAST_MOVE)
        return 0
    mean.unconfirmed_soc = 0
    mean.confirming_ocv = mean.ocv
    return moved


@hot
def read_soc_from_voltage(
    known: KnownSoc,
    mean: MeanVoltage,
    estimate: Estimate,
    circuit: Circuit,
    settings: Settings,
    words: "Words",
) -> None:
    """Read the OCV curve backwards. It says much at rest, or where the curve is steep."""
    noise_volts = VOLTAGE_NOISE + mean.drop_sigma
    volts = ocv_sigma(estimate, circuit, mean.drop_sigma)
    soc = soc_at_ocv(circuit, settings, words, mean.ocv)
    lowest = soc_at_ocv(circuit, settings, words, mean.ocv - volts)
    sigma = (soc_at_ocv(circuit, settings, words, mean.ocv + volts) - lowest) >> 1
    estimate.allowed_slope = div(volts, sigma + 1)
    least_slope = max(estimate.allowed_slope - FLAT_SLOPE, 1)
    set_known_soc(known, soc, sigma, min(div(noise_volts, least_slope), sigma) + LEAST_NOISE)
