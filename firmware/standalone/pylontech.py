"""The CAN frames that low-voltage inverters take from a battery. See docs/pylontech.dbc."""

import struct

import bms_core
from firmware.standalone.charge_control import ChargeControl
from firmware.standalone.discharge_control import DischargeControl
from firmware.standalone.mcp2515 import Mcp2515
from firmware.standalone.result import LastSound

TYPE_CHECKING = False
if TYPE_CHECKING:
    from array import array
    from typing import Any

    from firmware.standalone.result import Result

EVERY_MS = 1000
FIRST_READING_MS = 5000  # The longest wait for a first reading, before limits of 0 are sent.
# The gauge's flags, and their bits in frame 0x359. Some inverters stop on any protection.
PROTECTIONS = (
    (bms_core.OVER_VOLTAGE, 1),
    (bms_core.UNDER_VOLTAGE, 2),
    (bms_core.OVER_TEMPERATURE, 3),
    (bms_core.UNDER_TEMPERATURE, 4),
    (bms_core.OVER_DISCHARGE_CURRENT, 7),
    (bms_core.OVER_CHARGE_CURRENT, 8),
    (bms_core.SENSOR_FAULT, 11),
)
WARNINGS = ((bms_core.COLD_CHARGE, 4), (bms_core.MISMATCH, 11))
MAY_CHARGE, MAY_DISCHARGE, FORCE_CHARGE = 1 << 7, 1 << 6, 0b11 << 4


class InverterLink:
    def __init__(self, settings: "dict[str, Any]", pack: "dict[str, Any]") -> None:
        from firmware.standalone.buses import open_spi

        self._chip = Mcp2515(open_spi(settings), settings["cs"], settings["crystal_mhz"])
        self.charging = ChargeControl(settings, pack)
        self._discharging = DischargeControl(settings, pack)
        self._sound = LastSound(pack["series"])
        self._empty_dv = -(-round(1000 * pack["series"] * pack["min_cell_v"]) // 100)
        self._least_da = 1 if settings["inverter"] == "sofar" else 0  # which ignores a 0
        self._waited_ms = 0
        self._last_state: tuple[int, bool, bool] | None = None

    def take(self, result: "Result", readings: "array[int]") -> None:
        """Send each second, and at once when a fault or a switch has changed."""
        self._waited_ms += readings[0]
        self._sound.take(result)
        if not (self._sound.voltage_mv or self._last_state or self._waited_ms >= FIRST_READING_MS):
            return
        state = _flags_of(result), result.may_discharge, result.may_charge
        if self._waited_ms >= EVERY_MS or state != self._last_state:
            self._last_state = state
            self._send(result)

    def stop(self, result: "Result") -> None:
        """The last frames have both switches open, and so limits of zero."""
        self._send(result)

    def _send(self, result: "Result") -> None:
        dt_ms, self._waited_ms = self._waited_ms, 0
        self.charging.update(dt_ms, result, self._sound)
        if self._sound.voltage_mv:
            self._discharging.update(dt_ms, result, self._sound)
        self._chip.start()
        for identifier, data in self._frames(result):
            self._chip.send(identifier, data)

    def _frames(self, result: "Result") -> "list[tuple[int, bytes]]":
        """Here, a charging current is positive."""
        sound, flags = self._sound, _flags_of(result)
        charge_da, discharge_da = (
            self.charging.current_ma // 100,
            self._discharging.current_ma // 100,
        )
        requests = MAY_DISCHARGE if discharge_da else 0
        if charge_da:
            requests |= MAY_CHARGE | (FORCE_CHARGE if self._discharging.requests_charge else 0)
        limits = (
            self.charging.voltage_mv // 100,
            max(charge_da, self._least_da),
            max(discharge_da, self._least_da),
            self._empty_dv,
        )
        health_pct = min((result.capacity_mpct + 500) // 1000, 100)
        measured = (sound.voltage_mv + 5) // 10, (50 - sound.current_ma) // 100
        alarms = _bits_of(flags, PROTECTIONS), _bits_of(flags, WARNINGS)
        frames = [
            (0x351, _words(*limits)),
            (0x355, _words((result.display_soc_mpct + 500) // 1000, health_pct)),
            (0x356, _words(measured[0], measured[1], sound.temperature_dc)),
            (0x359, struct.pack("<HHB2s", alarms[0], alarms[1], 1, b"PN")),
            (0x35C, bytes((requests, 0))),
            (0x35E, b"PYLON   "),
        ]
        if not sound.voltage_mv:  # nothing is known of the pack yet
            del frames[1:3]
        return frames


def _flags_of(result: "Result") -> int:
    """A sensor fault counts only once it has stopped both directions."""
    is_working = result.may_charge or result.may_discharge
    return result.flags & ~(bms_core.OUTLIER | (bms_core.SENSOR_FAULT if is_working else 0))


def _bits_of(flags: int, places: "tuple[tuple[int, int], ...]") -> int:
    return sum(1 << bit for flag, bit in places if flags & flag)


def _words(*values: int) -> bytes:
    return b"".join(struct.pack("<h", max(min(value, 32_767), -32_768)) for value in values)
