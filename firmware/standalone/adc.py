"""A board's own analogue input, as each port wants it read."""

from machine import ADC, Pin

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

FEWEST_POINTS = 4  # in one reading, since a board's ADC is noisy
FULL_COUNT, RAIL_COUNTS = 65_535, 131
# Of a thermistor's table, whose interpolation is then within 0.1 °C.
HOTTEST_KNOT_DC, KNOT_STEP_DC, KNOTS = 1500, 25, 85


def open_adc(pin: "int | str", reference_v: float) -> "tuple[Any, Any, int]":
    """The ADC, its call that is linear in the voltage, and what that gives at the reference."""
    adc: Any = ADC(Pin(pin))
    if hasattr(ADC, "ATTN_11DB"):  # an ESP32 otherwise ends at 1 V
        adc.atten(ADC.ATTN_11DB)
    if hasattr(adc, "read_uv"):  # an ESP32's counts are not linear, and this corrects them
        return adc, adc.read_uv, round(1e6 * reference_v)
    return adc, adc.read_u16, FULL_COUNT
