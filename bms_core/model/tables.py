"""The table image: a header, the settings, 16-bit words, and a CRC. See docs/formats.md."""

import struct
from array import array

from bms_core.arithmetic.crc import crc16
from bms_core.arithmetic.fixed import ONE, TYPE_CHECKING

if TYPE_CHECKING:
    from collections.abc import Iterator

    Ints = array[int]  # of type "i"
    Words = array[int]  # of type "H"

IMAGE_MAGIC = b"CGTB"
IMAGE_VERSION = 3
IMAGE_HEADER = "<4sHHH4s"  # magic, version, how many settings, how many words, hash
IMAGE_HEADER_BYTES = 14

# The words: the saturation curve, the SOC knots, the temperature knots, the depletion at each of
# those, and then every map's value at each SOC knot in turn, one temperature after another.
# Last comes a word of sigmas for each point: the OCV's, and above it the resistance's.
CURVE_WORDS = 73
MAPS = 9
COLDEST_KNOT_DC = -1000
OCV_SIGMA_BITS = 10  # The OCV's sigma is stored in units of 2^-10 V.
RESISTANCE_SIGMA_BITS = 7  # The resistance's relative sigma is stored in units of 2^-7.

# What the load does when the voltage dips to cut-off. With 0, the gauge learns which.
DIP_STOPS = 1
DIP_DERATES = 2

# Version 1 has fewer settings and no sigmas. They are inferred from its noise.
V1_SETTINGS = 38
V2_SETTINGS = 48
USUAL_VOLTAGE_GAIN_SIGMA = ONE // 200  # Gain error of an ADC behind a divider of 1 % resistors.
V1_LOAD_SHARE = 18  # This and the next two are indices into the settings.
V1_BIAS_VOLTS = 20
V1_MAX_VOLTS = 23
CAPACITY_SIGMA_PER_BIAS_VOLT = 4


class Settings:
    """What the image says of the cell and the pack, in the image's order.

    Here and in the whole core, volts are one cell's, a rate is a current over the rated capacity,
    a resistance is in volts per unit of rate, and whatever names no other unit is Q24.
    """

    def __init__(self, values: "Iterator[int]") -> None:
        self.soc_knots = next(values)
        self.temperature_knots = next(values)
        self.series = next(values)
        self.capacity_mah = next(values)
        self.current_shift = next(values)  # rate = mul(ma << current_shift, rate_per_ma)
        self.rate_per_ma = next(values)
        self.voltage_shift = next(values)  # volts = mul(mv << voltage_shift, volts_per_mv)
        self.volts_per_mv = next(values)
        self.fast_tau_ms = next(values)
        self.middle_tau_ms = next(values)
        self.slow_tau_ms = next(values)
        self.core_heating_mc = next(values)  # Warming of the core for each C of current beyond 1C.
        self.sixteenth_per_swing = next(values)  # 1/16 over the SOC that turns the hysteresis.
        # Knee of the two slower RC pairs over the curve's. 0 for none.
        self.pair_knee = next(values)
        self.per_pair_knee = next(values)
        self.depletion_tau_ms = next(values)
        self.per_tested_rate = next(values)  # 1 over the highest sustained rate in the fitted logs.
        self.per_tested_charge_rate = next(values)
        self.load_share = next(values)  # Voltage noise as a share of the overpotential.
        self.correlation_ms = next(values)  # Correlation time of the model's voltage error.
        self.bias_volts = next(values)
        self.offset_sigma = next(values)  # Sigma of the current sensor's offset, as a rate.
        self.min_volts = next(values)
        self.max_volts = next(values)
        self.max_discharge_rate = next(values)
        self.max_charge_rate = next(values)
        self.min_mc = next(values)
        self.min_charge_mc = next(values)
        self.max_mc = next(values)
        self.fast_pulse_share = next(values)  # How far each RC pair charges in a 10 s pulse.
        self.middle_pulse_share = next(values)
        self.slow_pulse_share = next(values)
        self.tangent_rate = next(values)  # Intercept of the saturation curve's tangent at 1C.
        self.tangent_slope = next(values)
        # Rate above which that tangent bounds the curve better.
        self.tangent_from_rate = next(values)
        # Time constant of the current in a constant-voltage charge.
        self.taper_hours = next(values)
        self.bleed_rate = next(values)  # Current of one balancing resistor.
        self.expected_distance_per_energy = next(values)  # From --wh-per-km, or 0 if not given.
        self.capacity_sigma = next(values)
        self.charge_loss = next(values)  # Share of the charge put in that is not stored.
        self.full_volts = next(values)  # Voltage that the user's charger holds.
        self.full_rate = next(values)  # Current at which the user's charger stops.
        self.top_soc = next(values)  # SOC reached by holding full_volts for ever.
        self.top_sigma = next(values)
        self.full_soc = next(values)  # SOC at which the charger stops, and the display shows 100 %.
        self.on_dip = next(values)
        self.cell_tag = next(values)  # Identifies the cell and the layout, whatever the limits.
        self.v1_tag = next(values)  # Identifies saved states of version 1 that suit these tables.
        self.voltage_gain_sigma = next(values)  # Sigma of the voltage sensor's gain, as a share.
        # The part of each current limit beyond the 30C and 1 MW of version 2, in units of 4C.
        self.more_discharge_quarter_rate = next(values)
        self.more_charge_quarter_rate = next(values)


def unpack_image(image: bytes) -> "tuple[Settings, Words, bytes]":
    """The settings, the words and the hash. Raises ValueError unless the image is whole."""
    if len(image) < IMAGE_HEADER_BYTES or image[:4] != IMAGE_MAGIC:
        raise ValueError("not a table image")
    _, version, settings, words, table_hash = struct.unpack_from(IMAGE_HEADER, image)
    first_word = IMAGE_HEADER_BYTES + 4 * settings
    if version > IMAGE_VERSION:
        raise ValueError("the table image is newer than this firmware")
    if len(image) != first_word + 2 * words + 2 or crc16(image, len(image)):
        raise ValueError("the table image is corrupt")
    values = array("i", image[IMAGE_HEADER_BYTES:first_word])
    entries = array("H", image[first_word:-2])
    if version == 1:
        _upgrade(values, entries, table_hash)
    if version < 3:
        values.extend(array("i", [USUAL_VOLTAGE_GAIN_SIGMA, 0, 0]))
    return Settings(iter(values)), entries, table_hash


def tag_of(digest: bytes) -> int:
    """29 bits of a hash, which a board can hold without allocating."""
    return int.from_bytes(digest[:4], "little") >> 3


def _upgrade(values: "Ints", words: "Words", table_hash: bytes) -> None:
    bias_volts, tag = values[V1_BIAS_VOLTS], tag_of(table_hash)
    capacity_sigma = min(CAPACITY_SIGMA_PER_BIAS_VOLT * bias_volts, ONE // 4)
    charger = [values[V1_MAX_VOLTS], ONE // 20, ONE, 0, ONE]
    values.extend(array("i", [capacity_sigma, 0] + charger + [0, tag, tag]))  # noqa: RUF005
    ocv = min(((bias_volts >> (23 - OCV_SIGMA_BITS)) + 1) >> 1, 255)
    resistance = ((values[V1_LOAD_SHARE] >> (23 - RESISTANCE_SIGMA_BITS)) + 1) >> 1
    words.extend(array("H", [(resistance << 8) | ocv] * (values[0] * values[1])))
