"""The gauge's results over MQTT, with the discovery messages that Home Assistant reads."""

import json
import time

import bms_core
from firmware.standalone.mqtt import Client
from firmware.standalone.unloading import unload

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from firmware.standalone.result import Result

FIRST_JOIN_MS = 10_000


class Publisher:
    def __init__(
        self, config: "dict[str, Any]", sensors: "dict[str, Any]", charging: "Any"
    ) -> None:
        """`charging` is the inverter's ChargeControl, if there is one."""
        self._charging = charging
        self._settings = settings = config["mqtt"]
        self._wifi = None
        if "wifi" in config:
            from firmware.standalone.wifi import Wifi

            self._wifi = Wifi(config["wifi"])
        self._id = "cellgauge_" + settings["name"]
        self._topic = "cellgauge/" + settings["name"]
        self._client = Client(settings, self._id, (self._topic + "/status", "offline"))
        sources = ["cells" if name == "cell_extremes" else name for name in sensors]
        self._sources = sources + (["can"] if charging else [])
        from firmware.standalone.discovery import entities_of, keys_without_a_source

        self._entity_count = len(entities_of(self._sources)) if settings["discovery"] else 0
        self._absent = keys_without_a_source(self._sources)
        unload("discovery")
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
        entities = self._entity_count
        state = result.flags & ~bms_core.OUTLIER, result.may_discharge, result.may_charge
        waited_ms = time.ticks_diff(time.ticks_ms(), self._published_ms)
        if self._introduced < entities:
            self._introduce(self._introduced)
            self._introduced += 1
        elif self._introduced == entities:
            self._client.publish(self._topic + "/status", "online", is_retained=True)
            unload("discovery")
            self._introduced += 1
        elif state != self._last_state or waited_ms >= self._settings["interval_ms"]:
            values = values_of(result)
            if self._charging:
                values["charge_voltage_v"] = _decimal(self._charging.voltage_mv)
                values["charge_stage"] = json.dumps(self._charging.stage)
            for key in self._absent:
                values.pop(key, None)
            payload = ", ".join(f'"{key}": {value}' for key, value in values.items())
            self._client.publish(self._topic + "/state", "{" + payload + "}")
            self._published_ms, self._last_state = time.ticks_ms(), state

    def _introduce(self, index: int) -> None:
        from firmware.standalone.discovery import describe, entities_of

        entity = entities_of(self._sources)[index]
        topic, payload = describe(entity, self._settings, self._id, self._topic)
        self._client.publish(topic, payload, is_retained=True)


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
