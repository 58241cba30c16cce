"""The Thevenin model's parameters, read from the tables at one SOC and temperature.

    V = OCV + hysteresis * half_gap - R0 * I - R_saturating * sat(I) - fast - middle - slow

The last three are the volts across three RC pairs, and sat(I) = knee * asinh(I / knee). The OCV,
the half gap and each resistance are bilinear maps over SOC and temperature.
"""

from bms_core.arithmetic.fixed import ONE, TYPE_CHECKING, clamp, div, hot, mul, product
from bms_core.model.tables import (
    COLDEST_KNOT_DC,
    CURVE_WORDS,
    MAPS,
    OCV_SIGMA_BITS,
    RESISTANCE_SIGMA_BITS,
    Settings,
)

if TYPE_CHECKING:
    from bms_core.model.tables import Words

WHOLE = 1 << 14  # An interpolation weight of 1, chosen so that a weighted word is under 2^30.
# Each degree beyond the tested temperatures widens the model's sigmas.
OCV_SIGMA_PER_C = 5 * ONE // 4000  # Growth of the OCV's sigma, in volts. Tuned.
RESISTANCE_SIGMA_PER_C = ONE // 80  # Growth of the resistance's relative sigma. Tuned.
FIRST_RESISTANCE_MAP = 3  # The maps are in the order of Circuit's fields.
FIRST_DIFFUSION_MAP = 7
# Current steps reveal only the fast resistances, so diffusion is scaled less.
DIFFUSION_FOLLOWS_BITS = 2  # The slow pairs grow by 1/2^2 of the learned growth. Tuned.


class Circuit:
    def __init__(self) -> None:
        self.ocv = 0
        self.half_gap = 0  # Half the gap between the charge and the discharge OCV.
        self.floor = 0  # Sigma of the model's voltage with no load.
        self.r0 = 0  # Each resistance is in volts at 1C.
        self.r0_charge = 0
        self.r_saturating = 0
        self.r_fast = 0
        self.r_middle = 0
        self.r_slow = 0
        self.depletion = 0  # Mean SOC less the electrode surface's, at a steady 1C.
        self.ocv_sigma = 0  # Sigma of the OCV's systematic error, in volts.
        self.resistance_sigma = 0  # Sigma of the resistance's systematic error, as a share.
        self.beyond_dc = 0  # How far the temperature is outside the tables.
        self.knot = 0  # The SOC knot below the present SOC, where the next search starts.
        self.soc_weight = 0  # Interpolation weight of the next higher SOC knot.
        self.row = 0  # The temperature knot below the present temperature.
        self.temperature_weight = 0  # Interpolation weight of the next warmer row.
        self.first_word = 0  # Index of the colder row's first word.
        self.interpolated = [0] * MAPS


@hot
def set_temperature(
    circuit: Circuit, settings: Settings, words: "Words", temperature_mc: int
) -> None:
    knots = CURVE_WORDS + settings.soc_knots
    above_coldest_mc = temperature_mc - 100 * COLDEST_KNOT_DC
    row = circuit.row
    while row > 0 and above_coldest_mc < 100 * words[knots + row]:
        row -= 1
    while row < settings.temperature_knots - 2 and above_coldest_mc > 100 * words[knots + row + 1]:
        row += 1
    width_dc = words[knots + row + 1] - words[knots + row]
    above_row_mc = above_coldest_mc - 100 * words[knots + row]
    part_mc = clamp(above_row_mc, 0, 100 * width_dc)  # under 2^18
    # 41 / 2^12 divides by 100.
    circuit.beyond_dc = (min(abs(above_row_mc - part_mc), 60_000) * 41) >> 12
    circuit.row = row
    circuit.temperature_weight = (part_mc << 12) // (25 * width_dc)
    circuit.first_word = knots + 2 * settings.temperature_knots + row * settings.soc_knots * MAPS
    lower = knots + settings.temperature_knots + row
    circuit.depletion = (
        words[lower] * (WHOLE - circuit.temperature_weight)
        + words[lower + 1] * circuit.temperature_weight
    ) >> 5


@hot
def _interpolate(
    circuit: Circuit, settings: Settings, words: "Words", soc: int, first: int, end: int
) -> None:
    """Interpolate a range of the maps, at the temperature that was last set."""
    knot = circuit.knot
    while soc < (words[CURVE_WORDS + knot] << 9):
        knot -= 1
    while soc > (words[CURVE_WORDS + knot + 1] << 9):
        knot += 1
    circuit.knot = knot
    low = words[CURVE_WORDS + knot]
    right = ((soc - (low << 9)) << 5) // (words[CURVE_WORDS + knot + 1] - low)
    circuit.soc_weight = right
    upper_right = (right * circuit.temperature_weight) >> 14
    upper_left = circuit.temperature_weight - upper_right
    right -= upper_right
    left = WHOLE - circuit.temperature_weight - right
    lower = circuit.first_word + knot * MAPS + first
    upper = lower + settings.soc_knots * MAPS
    for index in range(first, end):
        weighted = words[lower] * left + words[lower + MAPS] * right
        weighted += words[upper] * upper_left + words[upper + MAPS] * upper_right
        circuit.interpolated[index] = weighted >> 3  # a word counts 2^-13 V
        lower += 1
        upper += 1


@hot
def open_circuit(circuit: Circuit, settings: Settings, words: "Words", soc: int) -> int:
    """The OCV at any other SOC. The circuit's own parameters stay as they are."""
    _interpolate(circuit, settings, words, clamp(soc, 0, ONE), 0, 1)
    return circuit.interpolated[0]


@hot
def soc_at_ocv(circuit: Circuit, settings: Settings, words: "Words", ocv: int) -> int:
    """Invert the OCV curve, at the temperature that was last set."""
    lower = circuit.first_word
    row = settings.soc_knots * MAPS
    below = 0
    for knot in range(settings.soc_knots):
        above = (
            words[lower] * (WHOLE - circuit.temperature_weight)
            + words[lower + row] * circuit.temperature_weight
        ) >> 3
        if above > ocv:
            if not knot:
                return 0
            soc = words[CURVE_WORDS + knot - 1] << 9
            width = (words[CURVE_WORDS + knot] << 9) - soc
            return soc + mul(width, div(ocv - below, above - below))
        below = above
        lower += MAPS
    return ONE


@hot
def look_up(
    circuit: Circuit,
    settings: Settings,
    words: "Words",
    soc: int,
    surface_delta: int,
    resistance: int,
) -> None:
    """Fill in the circuit for an SOC from 0 to 1, with the resistances scaled by `resistance`.

    Resistances are read at the electrode surface, whose SOC is `surface_delta` lower.
    """
    _interpolate(
        circuit, settings, words, clamp(soc - surface_delta, 0, ONE), FIRST_RESISTANCE_MAP, MAPS
    )
    _interpolate(circuit, settings, words, soc, 0, FIRST_RESISTANCE_MAP)
    diffusion = ONE + ((resistance - ONE) >> DIFFUSION_FOLLOWS_BITS)
    for index in range(FIRST_RESISTANCE_MAP, MAPS):
        circuit.interpolated[index] = mul(
            circuit.interpolated[index], resistance if index < FIRST_DIFFUSION_MAP else diffusion
        )
    circuit.ocv = circuit.interpolated[0]
    circuit.half_gap = circuit.interpolated[1]
    circuit.floor = circuit.interpolated[2]
    circuit.r0 = circuit.interpolated[3]
    circuit.r0_charge = circuit.interpolated[4]
    circuit.r_saturating = circuit.interpolated[5]
    circuit.r_fast = circuit.interpolated[6]
    circuit.r_middle = circuit.interpolated[7]
    circuit.r_slow = circuit.interpolated[8]


@hot
def look_up_sigmas(circuit: Circuit, settings: Settings, words: "Words") -> None:
    """Fill in the model's sigmas, at the SOC of the last `look_up`."""
    points = settings.soc_knots * settings.temperature_knots
    first = CURVE_WORDS + settings.soc_knots + 2 * settings.temperature_knots + points * MAPS
    lower = first + circuit.row * settings.soc_knots + circuit.knot
    upper = lower + settings.soc_knots
    for byte in range(2):
        bits = 8 * byte
        cold = ((words[lower] >> bits) & 255) * (WHOLE - circuit.soc_weight)
        cold += ((words[lower + 1] >> bits) & 255) * circuit.soc_weight
        warm = ((words[upper] >> bits) & 255) * (WHOLE - circuit.soc_weight)
        warm += ((words[upper + 1] >> bits) & 255) * circuit.soc_weight
        # In 2^-14ths of a count.
        circuit.interpolated[byte] = cold + (
            (((warm - cold) >> 7) * circuit.temperature_weight) >> 7
        )
    widening = circuit.beyond_dc * (OCV_SIGMA_PER_C // 10)
    circuit.ocv_sigma = min((circuit.interpolated[0] << (10 - OCV_SIGMA_BITS)) + widening, ONE // 4)
    widening = circuit.beyond_dc * (RESISTANCE_SIGMA_PER_C // 10)
    circuit.resistance_sigma = min(
        (circuit.interpolated[1] << (10 - RESISTANCE_SIGMA_BITS)) + widening, 2 * ONE
    )


@hot
def saturated(words: "Words", rate: int) -> int:
    """knee * asinh(rate / knee), from eight points in each octave from C/16 to 32C."""
    size = abs(rate)
    if size < ONE // 16:
        curve = (words[0] * (size >> 6)) >> 2
    else:
        index = -8
        while size >= ONE // 8:
            size >>= 1
            index += 8
        index += size >> 17
        part = (size >> 5) & 0xFFF
        curve = (words[index] << 12) + (words[index + 1] - words[index]) * part
    return curve if rate >= 0 else -curve


@hot
def pair_drop(settings: Settings, words: "Words", resistance: int, rate: int) -> int:
    """The voltage across the middle or the slow RC pair, with this rate in its resistor."""
    if settings.pair_knee:
        rate = product(
            settings.pair_knee, saturated(words, product(settings.per_pair_knee, rate >> 2) << 2)
        )
    return product(resistance, rate)


@hot
def instant_drop(circuit: Circuit, words: "Words", rate: int) -> int:
    """The part of the overpotential that follows the current at once, within ±8 V."""
    linear = product(circuit.r0 if rate >= 0 else circuit.r0_charge, rate)
    return linear + product(circuit.r_saturating, saturated(words, rate))


@hot
def core_temperature_mc(settings: Settings, case_mc: int, rate: int) -> int:
    beyond_1c = abs(rate) - ONE
    return case_mc + mul(settings.core_heating_mc, beyond_1c) if beyond_1c > 0 else case_mc
