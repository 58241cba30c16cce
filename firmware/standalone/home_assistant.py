"""The gauge's results over MQTT, with the discovery messages that Home Assistant reads."""

import json
import time

import bms_core
from firmware.standalone.mqtt import Client

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from firmware.standalone.result import Result

# The key in the state, the name, the device class, the unit, and the sensor that it needs.
SENSORS = (
    ("soc_pct", "State of charge", "battery", "%", "current"),
    ("soc_sigma_pct", "State of charge uncertainty", None, "%", "current"),
    ("voltage_v", "Voltage", "voltage", "V", "current"),
    ("current_a", "Discharge current", "current", "A", "current"),
    ("power_w", "Discharge power", "power", "W", "current"),
    ("energy_wh", "Energy left", "energy_storage", "Wh", "current"),
    ("time_to_empty_s", "Time to empty", "duration", "s", "current"),
    ("time_to_full_s", "Time to full", "duration", "s", "current"),
    ("capacity_pct", "Health", None, "%", "current"),
    ("late_samples", "Late samples", None, None, "current"),
    ("charged_kwh", "Energy in", "energy", "kWh", "current"),
    ("discharged_kwh", "Energy out", "energy", "kWh", "current"),
    ("cycles", "Cycles", None, None, "current"),
    ("charge_limit_a", "Charge limit", "current", "A", "current"),
    ("discharge_limit_a", "Discharge limit", "current", "A", "current"),
    ("temperature_c", "Temperature", "temperature", "°C", "temperature"),
    ("coldest_c", "Coldest cell", "temperature", "°C", "temperature"),
    ("hottest_c", "Hottest cell", "temperature", "°C", "temperature"),
    ("range_km", "Range", "distance", "km", "speed"),
    ("lowest_cell_v", "Lowest cell", "voltage", "V", "cells"),
    ("highest_cell_v", "Highest cell", "voltage", "V", "cells"),
    ("charge_voltage_v", "Charge voltage", "voltage", "V", "can"),
    ("charge_stage", "Charge stage", None, None, "can"),
)
# The energy dashboard takes only totals. Any other number is a measurement.
STATE_CLASSES = {
    "charged_kwh": "total_increasing",
    "discharged_kwh": "total_increasing",
    "cycles": "total_increasing",
    "charge_stage": None,
}
BINARY_SENSORS = (
    ("has_fault", "Fault", "problem"),
    ("may_discharge", "Discharge allowed", None),
    ("may_charge", "Charge allowed", None),
)
REJOIN_MS = 30_000
FIRST_JOIN_MS = 10_000


class Wifi:
    def __init__(self, settings: "dict[str, Any]") -> None:
        network = __import__("network")
        self._settings, self._interface = settings, network.WLAN(network.STA_IF)
        self._interface.active(True)  # which can take a second, so it is done before any sample
        self._asked_ms: Any = None  # to join, unless it has joined

    def is_up(self) -> bool:
        """If not, it asks to join now and then, without waiting."""
        if self._interface.isconnected():
            self._asked_ms = None
            return True
        is_first = self._asked_ms is None
        if is_first or time.ticks_diff(time.ticks_ms(), self._asked_ms) > REJOIN_MS:
            self._asked_ms = time.ticks_ms()
            if not is_first:
                self._interface.disconnect()  # an ESP32 refuses a second request during the first
            self._interface.connect(self._settings["ssid"], self._settings["password"])
            if not is_first:
                raise OSError("the Wi-Fi network cannot be joined")
        return False


class Publisher:
    def __init__(
        self, config: "dict[str, Any]", sensors: "dict[str, Any]", charging: "Any"
    ) -> None:
        """`charging` is the inverter's ChargeControl, if there is one."""
        self._charging = charging
        self._settings = settings = config["mqtt"]
        self._wifi = Wifi(config["wifi"]) if "wifi" in config else None
        self._id = "cellgauge_" + settings["name"]
        self._topic = "cellgauge/" + settings["name"]
        self._client = Client(settings, self._id, (self._topic + "/status", "offline"))
        sources = ["cells" if name == "cell_extremes" else name for name in sensors]
        sources += ["can"] if charging else []
        self._sensors = [sensor for sensor in SENSORS if sensor[4] in sources]
        self._introduced = 0  # how many of the messages that open a connection have been sent
        self._published_ms = time.ticks_ms()
        self._last_state: tuple[int, bool, bool] | None = None

    def start(self, wait_a_little: "Callable[[], object]") -> None:
        """Before the first sample, since a broker's name cannot be looked up without waiting."""
        if self._client.has_a_name:
            give_up_ms = time.ticks_add(time.ticks_ms(), FIRST_JOIN_MS)
            while self._wifi and not self._wifi.is_up():
                if time.ticks_diff(time.ticks_ms(), give_up_ms) > 0:
                    raise OSError("the Wi-Fi network cannot be joined")
                wait_a_little()
            self._client.find_the_broker()

    def tend(self, result: "Result") -> None:
        """Send one message at most, so that no call takes long."""
        client = self._client
        if self._wifi and not self._wifi.is_up():
            return
        if not client.is_connected:
            self._introduced, self._last_state = 0, None
        elif client.can_publish():
            self._publish_what_is_due(result)
        client.tend()

    def _publish_what_is_due(self, result: "Result") -> None:
        entities = len(self._sensors) + len(BINARY_SENSORS) if self._settings["discovery"] else 0
        state = result.flags & ~bms_core.OUTLIER, result.may_discharge, result.may_charge
        waited_ms = time.ticks_diff(time.ticks_ms(), self._published_ms)
        if self._introduced < entities:
            topic, description = self._discovery(self._introduced)
            self._client.publish(topic, json.dumps(description), is_retained=True)
            self._introduced += 1
        elif self._introduced == entities:
            self._client.publish(self._topic + "/status", "online", is_retained=True)
            self._introduced += 1
        elif state != self._last_state or waited_ms >= self._settings["interval_ms"]:
            values = values_of(result)
            if self._charging:
                values["charge_voltage_v"] = _decimal(self._charging.voltage_mv)
                values["charge_stage"] = json.dumps(self._charging.stage)
            keys = [entity[0] for entity in self._sensors] + [
                entity[0] for entity in BINARY_SENSORS
            ]
            payload = ", ".join(f'"{key}": {values[key]}' for key in keys + ["flags"])  # noqa: RUF005
            self._client.publish(self._topic + "/state", "{" + payload + "}")
            self._published_ms, self._last_state = time.ticks_ms(), state

    def _discovery(self, index: int) -> "tuple[str, dict[str, Any]]":
        if index < len(self._sensors):
            key, name, device_class, unit, _ = self._sensors[index]
            component, template = "sensor", "{{ value_json." + key + " }}"
            state_class = STATE_CLASSES.get(key, "measurement")
            details = {"unit_of_measurement": unit, "state_class": state_class}
        else:
            key, name, device_class = BINARY_SENSORS[index - len(self._sensors)]
            component, template = "binary_sensor", "{{ 'ON' if value_json." + key + " else 'OFF' }}"
            details = {}
        description = {
            "name": name,
            "unique_id": self._id + "_" + key,
            "device_class": device_class,
            "state_topic": self._topic + "/state",
            "value_template": template,
            "availability_topic": self._topic + "/status",
            "device": {
                "identifiers": [self._id],
                "name": self._settings["name"],
                "model": "cellgauge",
            },
            "origin": {"name": "cellgauge"},
        }
        description.update(details)
        topic = "/".join((self._settings["discovery"], component, self._id, key, "config"))
        return topic, {key: value for key, value in description.items() if value is not None}


def values_of(result: "Result") -> "dict[str, str]":
    """As JSON. A board's floats have seven digits, so the decimals are written from integers."""
    current_ma, voltage_mv = result.current_ma, result.voltage_mv
    has_power = current_ma is not None and voltage_mv is not None
    thousandths = {
        "soc_pct": result.display_soc_mpct,
        "soc_sigma_pct": result.soc_sigma_mpct,
        "voltage_v": voltage_mv,
        "current_a": current_ma,
        "power_w": (current_ma or 0) * (voltage_mv or 0) // 1000 if has_power else None,
        "energy_wh": result.energy_mwh,
        "capacity_pct": result.capacity_mpct,
        "charged_kwh": result.charged_wh,
        "discharged_kwh": result.discharged_wh,
        "cycles": result.cycles_milli,
        "charge_limit_a": result.charge_limit_ma,
        "discharge_limit_a": result.discharge_limit_ma,
        "range_km": result.range_m or None,
        "lowest_cell_v": result.lowest_cell_mv,
        "highest_cell_v": result.highest_cell_mv,
    }
    for name in ("temperature", "coldest", "hottest"):
        tenths = getattr(result, name + "_dc")
        thousandths[name + "_c"] = None if tenths is None else 100 * tenths
    values = {key: _decimal(value) for key, value in thousandths.items()}
    for key in ("time_to_empty_s", "time_to_full_s"):
        seconds = getattr(result, key)
        values[key] = json.dumps(seconds if seconds < bms_core.NEVER_S else None)
    for key, value in (
        ("late_samples", result.troubles.late_samples),
        ("flags", result.flags),
        ("has_fault", bool(result.flags & ~bms_core.OUTLIER)),
        ("may_discharge", result.may_discharge),
        ("may_charge", result.may_charge),
    ):
        values[key] = json.dumps(value)
    return values


def _decimal(thousandths: int | None) -> str:
    if thousandths is None:
        return "null"
    sign = "-" if thousandths < 0 else ""
    return f"{sign}{abs(thousandths) // 1000}.{abs(thousandths) % 1000:03d}"
