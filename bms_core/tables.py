"""The table image: a header, the settings, 16-bit words, and a CRC. See docs/formats.md."""

import struct
from array import array

from bms_core.crc import crc16
from bms_core.fixed import ONE, TYPE_CHECKING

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
# Last comes a word of doubt for each of those points: the OCV's, and above it the resistance's.
CURVE_WORDS = 73
MAPS = 9
COLDEST_KNOT_DC = -1000
OCV_DOUBT_BITS = 10  # a byte of it counts 2^-10 V
RESISTANCE_DOUBT_BITS = 7

# What a dip to the cut-off voltage does to the load. Else it stops, until one has been outlived.
DIP_STOPS = 1
DIP_DERATES = 2

# Version 1 has fewer settings and no doubt, which is then inferred from its noise.
V1_SETTINGS = 38
V2_SETTINGS = 48
USUAL_VOLTAGE_GAIN_SIGMA = ONE // 200  # of a plain divider of 1 % resistors, and an ADC
V1_LOAD_SHARE = 18  # places among the settings
V1_BIAS_VOLTS = 20
V1_MAX_VOLTS = 23
CAPACITY_DOUBT_PER_BIAS_VOLT = 4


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
        self.voltage_shift = next(values)  # and likewise from the pack's mV to volts
        self.volts_per_mv = next(values)
        self.fast_tau_ms = next(values)
        self.middle_tau_ms = next(values)
        self.slow_tau_ms = next(values)
        self.core_heating_mc = next(values)
        self.sixteenth_per_swing = next(values)  # of the hysteresis
        self.pair_knee = next(values)  # of the two slower pairs, over the curve's; 0 for none
        self.per_pair_knee = next(values)
        self.depletion_tau_ms = next(values)
        self.per_tested_rate = next(values)  # beyond that lasting rate, the model extrapolates
        self.per_tested_charge_rate = next(values)
        self.load_share = next(values)
        self.correlation_ms = next(values)
        self.bias_volts = next(values)
        self.offset_sigma = next(values)  # how far off the current sensor may be
        self.min_volts = next(values)
        self.max_volts = next(values)
        self.max_discharge_rate = next(values)
        self.max_charge_rate = next(values)
        self.min_mc = next(values)
        self.min_charge_mc = next(values)
        self.max_mc = next(values)
        self.fast_pulse_share = next(values)  # how far each pair moves in a 10 s pulse
        self.middle_pulse_share = next(values)
        self.slow_pulse_share = next(values)
        self.tangent_rate = next(values)  # the saturation curve's tangent at 1C: its intercept
        self.tangent_slope = next(values)
        self.tangent_from_rate = next(values)  # and where it falls below the identity
        self.taper_hours = next(values)  # the time constant of a constant-voltage charge
        self.bleed_rate = next(values)  # what a balancing resistor draws
        self.expected_reach = next(values)  # see travel.py; 0 if none was given
        self.capacity_sigma = next(values)
        self.charge_loss = next(values)  # the share of the charge put in that is not stored
        self.full_volts = next(values)  # what the user's charger holds
        self.full_rate = next(values)  # and the current at which it stops
        self.top_soc = next(values)  # where holding that voltage for ever would lead
        self.top_sigma = next(values)
        self.full_soc = next(values)  # where the charger stops, and the display shows 100 %
        self.on_dip = next(values)
        self.cell_tag = next(values)  # the same for one cell and layout, whatever its limits
        self.v1_tag = next(values)  # for the saved states of these tables in version 1
        self.voltage_gain_sigma = next(values)  # how far off the voltage may read, as a share
        # Version 2 held a current limit to 30C and to 1 MW. These are the rest, in units of 4C.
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
    capacity_sigma = min(CAPACITY_DOUBT_PER_BIAS_VOLT * bias_volts, ONE // 4)
    charger = [values[V1_MAX_VOLTS], ONE // 20, ONE, 0, ONE]
    values.extend(array("i", [capacity_sigma, 0] + charger + [0, tag, tag]))  # noqa: RUF005
    ocv = min((bias_volts >> 23 - OCV_DOUBT_BITS) + 1 >> 1, 255)
    resistance = (values[V1_LOAD_SHARE] >> 23 - RESISTANCE_DOUBT_BITS) + 1 >> 1
    words.extend(array("H", [resistance << 8 | ocv] * (values[0] * values[1])))
