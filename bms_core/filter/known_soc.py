"""Moments at which the SOC is known without the count: full, empty, or from the voltage.

Such an SOC has two errors. Its noise is independent each time. Its bias, as from a wrong OCV curve,
repeats at each visit to the same SOC, so it does not average out.
"""

from bms_core.arithmetic.fixed import (
    MILLI,
    ONE,
    PERCENT,
    TYPE_CHECKING,
    clamp,
    div,
    hot,
    mul,
    root_sum,
)
from bms_core.filter.measurement import FLAT_SLOPE, Estimate, implied_ocv_sigma
from bms_core.filter.sampling import Step
from bms_core.model.circuit import Circuit, soc_at_ocv
from bms_core.model.tables import Settings

if TYPE_CHECKING:
    from bms_core.model.tables import Words

VOLTAGE_NOISE = MILLI  # Sigma of a rested cell's voltage. Physical.
LEAST_MOVE = 2 * PERCENT  # The smallest change of SOC that a noisy voltage can confirm. Tuned.
LEAST_NOISE = 3 * MILLI  # Floor of the noise of any known SOC. Tuned.


class KnownSoc:
    def __init__(self) -> None:
        self.soc = 0
        self.bias = 0  # Sigma of the error that repeats.
        self.noise = 0  # Sigma of the independent error, with the count's since. 0 if unknown.
        self.charge = 0  # Charge counted since, over the rated capacity.
        self.days = 0  # Time since, in units of 16 days.
        self.drift = 0  # Sigma of that charge's error from the sensor's offset.


class MeanVoltage:
    """The implied OCV, averaged over about a minute."""

    def __init__(self) -> None:
        self.ocv = 0  # In volts.
        self.drop_sigma = ONE  # Sigma of the modelled drops that were added back.
        self.unconfirmed_soc = 0  # Net SOC counted since the OCV last confirmed a change.
        self.confirming_ocv = 0  # The OCV at that confirmation.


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
    """The change of SOC that the voltage confirms. Under a steady voltage, it may be an offset."""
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
    """Invert the OCV curve. The result is precise at rest, or where the curve is steep."""
    noise_volts = VOLTAGE_NOISE + mean.drop_sigma
    volts = implied_ocv_sigma(estimate, circuit, mean.drop_sigma)
    soc = soc_at_ocv(circuit, settings, words, mean.ocv)
    lowest = soc_at_ocv(circuit, settings, words, mean.ocv - volts)
    sigma = (soc_at_ocv(circuit, settings, words, mean.ocv + volts) - lowest) >> 1
    estimate.allowed_slope = div(volts, sigma + 1)
    least_slope = max(estimate.allowed_slope - FLAT_SLOPE, 1)
    set_known_soc(known, soc, sigma, min(div(noise_volts, least_slope), sigma) + LEAST_NOISE)
