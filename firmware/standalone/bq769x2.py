"""Texas Instruments' BQ76942 and BQ76952 battery monitors, over I2C.

The chip measures, bleeds and switches as it is told. Its own over-voltage, under-voltage and short
circuit protections are set just outside the gauge's, and it opens both FETs if we fall silent.
"""

import struct
import time

from bms_core import OVER_CHARGE_CURRENT, OVER_DISCHARGE_CURRENT, OVER_VOLTAGE, UNDER_VOLTAGE
from firmware.standalone.channel import Channel

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

# Direct commands.
SAFETY_STATUS_A, BATTERY_STATUS, CELL_1_MV, TS1_DK = 0x03, 0x12, 0x14, 0x70
SUBCOMMAND, BUFFER, CHECKSUM = 0x3E, 0x40, 0x60
IS_CONFIGURING, WAS_RESET = 1 << 0, 1 << 3  # in the battery status
# Subcommands.
DEVICE_NUMBER, FET_ENABLE, MANUFACTURING_STATUS, DASTATUS5 = 0x0001, 0x0022, 0x0057, 0x0075
BALANCE_CELLS, ENTER_CONFIGURING, EXIT_CONFIGURING, FET_CONTROL = 0x0083, 0x0090, 0x0092, 0x0097
FETS_ARE_ENABLED = 1 << 4  # in the manufacturing status
DISCHARGE_OFF, CHARGE_OFF = 0b0011, 0b1100  # each with its pre-charge FET
CC1_OFFSET = 22  # in DASTATUS5: the mean current over 250 ms, with no gap between the means

FAMILY = 0x76  # the high byte of the device number
SHUNT_RANGE_V = 0.2
GAIN_MOHM, CAPACITY_PER_CURRENT_GAIN = 7.5684, 298_261.6178
THRESHOLD_STEP_V = 0.0506
BACKSTOP_V = 0.1  # The chip's own trips are set this far beyond the gauge's limits.
SHORT_CIRCUIT_MV = (10, 20, 40, 60, 80, 100, 125, 150, 175, 200, 250, 300, 350, 400, 450, 500)
SHORT_CIRCUIT_MULTIPLE = 4  # The chip's short-circuit trip, over the discharge limit.
SILENCE_S = 5
REFRESH_MS = 1000
SAFETY_FLAGS = (
    (0xE0, OVER_DISCHARGE_CURRENT),
    (0x10, OVER_CHARGE_CURRENT),
    (0x08, OVER_VOLTAGE),
    (0x04, UNDER_VOLTAGE),
)
# It may take a second to act on new cells to bleed, and it forgets them after 20.
BLEEDING_TURN_MS = 10_000
# Never sleep, or it would measure only now and then. It pauses the bleeding for each measurement,
# so while it bleeds, measure at a quarter of the speed: about four times a second.
POWER_CONFIG = 0x28A2
HOST_DRIVES_FETS, SERIES_FETS, PREDISCHARGE, START_WITH_FETS_OFF = 0x0C, 0x01, 0x10, 0x20
SHORT_CIRCUIT_STEP_US, PREDISCHARGE_STEP_MS = 15, 10
ZERO_C_K = 273.15
TRIES, TRY_US = 20, 500


def crc8(crc: int) -> int:
    """Of one byte, with the polynomial x^8 + x^2 + x + 1."""
    for _ in range(8):
        crc = ((crc << 1) ^ 0x07 if crc & 0x80 else crc << 1) & 0xFF
    return crc


CRC_TABLE = bytes(crc8(byte) for byte in range(256))


class Registers:
    """The chip's transactions. With a CRC, one follows each data byte."""

    def __init__(self, i2c: "Any", address: int, has_crc: bool) -> None:
        self._i2c, self._address, self._has_crc = i2c, address, has_crc

    def read(self, register: int, length: int) -> bytes:
        if not self._has_crc:
            return bytes(self._i2c.readfrom_mem(self._address, register, length))
        wire = self._i2c.readfrom_mem(self._address, register, 2 * length)
        crc = CRC_TABLE[self._header_crc(register) ^ ((self._address << 1) | 1)]
        for at in range(0, len(wire), 2):
            if CRC_TABLE[crc ^ wire[at]] != wire[at + 1]:
                raise OSError("wrong CRC: check the wires, and the configuration's crc")
            crc = 0
        return bytes(wire[at] for at in range(0, len(wire), 2))

    def write(self, register: int, data: bytes) -> None:
        wire, crc = bytearray(), self._header_crc(register)
        for byte in data:
            wire.append(byte)
            if self._has_crc:
                wire.append(CRC_TABLE[crc ^ byte])
            crc = 0
        self._i2c.writeto_mem(self._address, register, wire)

    def tell(self, subcommand: int, data: bytes = b"") -> None:
        """Run a subcommand, or write to the data memory at that address."""
        message = struct.pack("<H", subcommand) + data
        self.write(SUBCOMMAND, message)
        if data:
            self.write(CHECKSUM, bytes((~sum(message) & 0xFF, len(message) + 2)))
        time.sleep_us(2 * TRY_US)

    def ask(self, subcommand: int, offset: int = 0) -> bytes:
        """Two bytes of a subcommand's answer."""
        self.tell(subcommand)
        for _ in range(TRIES):
            if self.read(SUBCOMMAND, 2) == struct.pack("<H", subcommand):  # FF FF while it works
                return self.read(BUFFER + offset, 2)
            time.sleep_us(TRY_US)
        raise OSError("the chip stays busy")

    def _header_crc(self, register: int) -> int:
        return CRC_TABLE[CRC_TABLE[self._address << 1] ^ register]


class Bq769x2:
    """After each `update`, `channels` hold the readings, and `flags` what the chip tripped on."""

    def __init__(self, i2c: "Any", settings: "dict[str, Any]", pack: "dict[str, Any]") -> None:
        self._chip = Registers(i2c, settings["address"], settings["crc"])
        self._settings, self._pack = settings, pack
        self._inputs = [number - 1 for number in settings["inputs"]]
        range_a = SHUNT_RANGE_V / abs(settings["shunt_ohm"])
        # The finest unit, from 0.1 to 100 mA, in which that range fits 16 bits.
        self._unit_code = sum(1 for code in range(3) if 3.2767 * 10**code < range_a)
        self._unit_a = 1e-4 * 10**self._unit_code
        self._largest = min(0.995 * range_a / self._unit_a, 32_767)
        self._is_set_up = False
        self._closed, self._unrefreshed_ms = -1, 0
        self._bled, self._turn_ms = 0, BLEEDING_TURN_MS
        self._cell_v: list[float] = []
        self.flags = 0
        self.channels = {"current": Channel(), "voltage": Channel(), "cells": Channel()}
        if settings["thermistors"]:
            self.channels["temperature"] = Channel()

    def start(self) -> bool:
        """Set the chip up unless it is. Returns whether it was, and so has a result."""
        chip = self._chip
        # Reading first finds a wrong `crc` setting, before a write could be misunderstood.
        if not chip.read(BATTERY_STATUS, 1)[0] & (IS_CONFIGURING | WAS_RESET) and self._is_set_up:
            return True
        self._is_set_up = False
        if chip.ask(DEVICE_NUMBER)[1] != FAMILY:
            raise OSError("another chip answers, or the configuration's crc is wrong")
        chip.tell(ENTER_CONFIGURING)
        self._wait_until(IS_CONFIGURING)
        for address, form, value in self._data_memory():
            chip.tell(address, struct.pack(form, value))
        chip.tell(EXIT_CONFIGURING)
        self._wait_until(0)
        chip.tell(FET_CONTROL, bytes((DISCHARGE_OFF | CHARGE_OFF,)))
        if not chip.ask(MANUFACTURING_STATUS)[0] & FETS_ARE_ENABLED:
            chip.tell(FET_ENABLE)  # which toggles
        self._is_set_up, self._closed, self._turn_ms = True, -1, BLEEDING_TURN_MS
        return False

    def update(self, dt_ms: int) -> None:
        self._unrefreshed_ms = min(self._unrefreshed_ms + dt_ms, REFRESH_MS)
        self._turn_ms = min(self._turn_ms + dt_ms, BLEEDING_TURN_MS)
        if not self.start():
            raise OSError("the chip had lost its settings")
        chip, channels = self._chip, self.channels
        tripped = chip.read(SAFETY_STATUS_A, 1)[0]
        self.flags = sum(flag for bits, flag in SAFETY_FLAGS if tripped & bits)
        cell_mv = struct.unpack("<16h", chip.read(CELL_1_MV, 32))
        self._cell_v = cell_v = [cell_mv[number] / 1000 for number in self._inputs]
        channels["cells"].set(cell_v)
        channels["voltage"].set(sum(cell_v))
        charging = struct.unpack("<h", chip.ask(DASTATUS5, CC1_OFFSET))[0]
        sign = -1 if self._settings["shunt_ohm"] > 0 else 1
        channels["current"].set(sign * charging * self._unit_a, abs(charging) >= self._largest)
        if pins := self._settings["thermistors"]:
            kelvins_dk = struct.unpack("<3h", chip.read(TS1_DK, 6))
            channels["temperature"].set([kelvins_dk[pin - 1] / 10 - ZERO_C_K for pin in pins])

    def drive(self, closed: int, balancing: int) -> None:
        """`closed` has 1 for the discharge FET and 2 for the charge FET."""
        if not self._is_set_up:
            return
        if closed != self._closed or self._unrefreshed_ms == REFRESH_MS:
            off = (0 if closed & 1 else DISCHARGE_OFF) | (0 if closed & 2 else CHARGE_OFF)
            self._chip.tell(FET_CONTROL, bytes((off,)))
            self._closed, self._unrefreshed_ms = closed, 0
        if self._turn_ms == BLEEDING_TURN_MS:
            self._bleed(self._next_turn(balancing))
            self._turn_ms = 0
        elif self._bled & ~balancing:
            self._bleed(self._bled & balancing)

    def _bleed(self, cells: int) -> None:
        mask = sum(1 << number for cell, number in enumerate(self._inputs) if (cells >> cell) & 1)
        self._chip.tell(BALANCE_CELLS, struct.pack("<H", mask))
        self._bled = cells

    def _next_turn(self, balancing: int) -> int:
        """The highest cells first. The chip bleeds whatever a host asks for, so we keep its limits.

        Those are no two neighbours, and only so many cells at once.
        """
        chosen, allowed = 0, self._settings["most_bleeding"]
        for _, cell in sorted(zip(self._cell_v, range(len(self._inputs))), reverse=True):
            if allowed and (balancing >> cell) & 1 and not chosen & ((0b101 << cell) >> 1):
                chosen, allowed = chosen | (1 << cell), allowed - 1
        return chosen

    def _wait_until(self, is_configuring: int) -> None:
        for _ in range(TRIES):
            if self._chip.read(BATTERY_STATUS, 1)[0] & IS_CONFIGURING == is_configuring:
                return
            time.sleep_us(TRY_US)
        raise OSError("the chip stays busy")

    def _data_memory(self) -> "list[tuple[int, str, float]]":
        pack, settings = self._pack, self._settings
        shunt_mohm = 1000 * abs(settings["shunt_ohm"])
        fet_options = HOST_DRIVES_FETS | START_WITH_FETS_OFF
        fet_options |= SERIES_FETS if settings["fets"] == "series" else 0
        fet_options |= PREDISCHARGE if settings["predischarge_ms"] else 0
        short_mv = SHORT_CIRCUIT_MULTIPLE * pack["max_discharge_a"] * shunt_mohm
        over = min(int((pack["max_cell_v"] + BACKSTOP_V) / THRESHOLD_STEP_V) + 1, 110)
        under = max(int((pack["min_cell_v"] - BACKSTOP_V) / THRESHOLD_STEP_V), 20)
        memory: list[tuple[int, str, float]] = [
            (0x91A8, "<f", GAIN_MOHM / shunt_mohm),
            (0x91AC, "<f", GAIN_MOHM / shunt_mohm * CAPACITY_PER_CURRENT_GAIN),
            (0x9234, "<H", POWER_CONFIG),
            (0x9308, "<B", fet_options),
            (0x930E, "<B", -(-settings["predischarge_ms"] // PREDISCHARGE_STEP_MS)),
            (0x9303, "<B", 0x04 | self._unit_code),
            (0x9304, "<H", sum(1 << number for number in self._inputs)),
            (0x9261, "<B", 0x8C),  # trip on a short circuit, over-voltage and under-voltage
            (0x9263, "<B", 0x02),  # and on our silence
            (0x92B2, "<H", SILENCE_S),
            (0x9275, "<B", under),
            (0x9278, "<B", over),
            (0x9286, "<B", sum(1 for mv in SHORT_CIRCUIT_MV[:-1] if mv < short_mv)),
            (0x9287, "<B", 1 + settings["short_circuit_us"] // SHORT_CIRCUIT_STEP_US),
        ]
        memory.extend((0x92FC + pin, "<B", 0x07) for pin in settings["thermistors"])
        return memory
