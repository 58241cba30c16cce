"""Starts the sensors of a configuration. Each driver is imported only if it is used."""

import math
from array import array

from firmware.standalone.adc import FEWEST_POINTS, HOTTEST_KNOT_DC, KNOT_STEP_DC, KNOTS, open_adc
from firmware.standalone.buses import open_i2c

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

ZERO_C_K = 273.15
QUANTITIES = ("current", "voltage", "temperature", "speed", "cells", "cell_extremes")


def check_own_sensors(own: "dict[str, Any]") -> None:
    for name, sensor in own.items():
        if name not in QUANTITIES or not hasattr(sensor, "read"):
            raise TypeError(f"{name}: a sensor has a read method, and is one of {QUANTITIES}")


def sources_of(config: "dict[str, Any]", chip: "Any", own: "dict[str, Any]") -> "dict[str, Any]":
    """Each quantity's sensor. The user's own come first, and then those on a pin."""
    sources = dict(chip.channels) if chip else {}
    sources.update(_on_pins(config))
    sources.update(own)
    if "current" not in sources or "voltage" not in sources:
        raise ValueError("it needs a current and a voltage sensor")
    return sources


def in_integers(sources: "dict[str, Any]", quantity: str) -> "Any":
    """That quantity's sensor, if there is one, as it reads in the gauge's units."""
    source = sources.get(quantity)
    if source is None or getattr(source, "gives_integers", False):
        return source
    from firmware.standalone.float_sensors import adapted

    return adapted(quantity, source)


def oversampler_of(
    config: "dict[str, Any]", sources: "dict[str, Any]", own: "dict[str, Any]"
) -> "Any":
    """For a current and a voltage on the board's own pins, which a PWM may pulse."""
    pulsed = [
        sources[name] for name in ("current", "voltage") if name in config and name not in own
    ]
    if not pulsed:
        return None
    from firmware.standalone.analog import Oversampler

    return Oversampler(pulsed)


def chip_of(config: "dict[str, Any]") -> "Any":
    if settings := config.get("bq"):
        from firmware.standalone.bq769x2 import Bq769x2

        return Bq769x2(open_i2c(settings), settings, config["pack"])
    if not (settings := config.get("ina")):
        return None
    arguments = open_i2c(settings), settings, config["period_ms"]
    if settings["chip"] == "ina219":
        from firmware.standalone.ina219 import Ina219

        return Ina219(*arguments)
    if settings["chip"] == "ina226":
        from firmware.standalone.ina226 import Ina226

        return Ina226(*arguments)
    from firmware.standalone.ina228 import Ina228

    return Ina228(*arguments)


def _on_pins(config: "dict[str, Any]") -> "dict[str, Any]":
    reference_v = config["adc_reference_v"]
    sources: dict[str, Any] = {}
    for name in ("current", "voltage"):
        if name in config:
            from firmware.standalone.analog import Analog

            sources[name] = Analog(reference_v=reference_v, **config[name])
    if "ntc" in config:
        sources["temperature"] = _thermistor_of(config["ntc"], reference_v)
    if "wheel" in config:
        from firmware.standalone.wheel import Wheel

        sources["speed"] = Wheel(**config["wheel"])
    if config["taps"]:
        from firmware.standalone.analog import Taps

        sources["cells"] = Taps(config["taps"], reference_v)
    return sources


def _thermistor_of(ntc: "dict[str, Any]", reference_v: float) -> "Any":
    from firmware.standalone.thermistor import Thermistor

    adc, read_level, full_level = open_adc(ntc["pin"], reference_v)
    sums = array("i", range(KNOTS))
    for knot in range(KNOTS):
        kelvin = ZERO_C_K + (HOTTEST_KNOT_DC - KNOT_STEP_DC * knot) / 10
        r_ohm = ntc["r25_ohm"] * math.exp(ntc["beta_k"] * (1 / kelvin - 1 / (ZERO_C_K + 25)))
        sums[knot] = round(FEWEST_POINTS * full_level * r_ohm / (r_ohm + ntc["series_ohm"]))
    return Thermistor(adc, read_level, full_level, sums)
