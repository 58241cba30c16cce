"""Starts the outputs of a configuration. Each one's code is imported only if it is used."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


def outputs_of(
    config: "dict[str, Any]", sensors: "dict[str, Any]"
) -> "tuple[list[tuple[str, Any]], Any]":
    """Those that take each sample, with their names, and then the MQTT publisher or None."""
    outputs: list[tuple[str, Any]] = []
    charging = None
    if settings := config.get("can"):
        from firmware.standalone.pylontech import InverterLink

        link = InverterLink(settings, config["pack"])
        charging = link.charging
        outputs.append(("CAN", link))
    if settings := config.get("rides"):
        from firmware.standalone.ride_log import RideLog

        outputs.append(("ride log", RideLog(settings, config["pack"], sensors)))
    if "mqtt" not in config:
        return outputs, None
    from firmware.standalone.home_assistant import Publisher

    return outputs, Publisher(config, sensors, charging)
