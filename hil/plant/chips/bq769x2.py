"""The BQ769x2 family: its I2C framing, data memory, measurements, FETs and basic protections."""

import math
import struct
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

_ADDRESS = 0x08
_CC1_S = 0.25
_SUBCOMMAND_S = 0.0006
_BALANCING_LASTS_S = 20
_BALANCING_STARTS_S = 1  # at worst
_MEASURING_SHARE = 0.25  # of the time, for which bleeding pauses at the full speed of measurement
_SHORT_CIRCUIT_RECOVERS_S = 5
_PREDISCHARGE_ENDS_WITHIN_V = 0.5
_BODY_DIODE_A = 0.05
_SERIES_FETS, _PREDISCHARGE = 0x01, 0x10
_SHORT_CIRCUIT_MV = (10, 20, 40, 60, 80, 100, 125, 150, 175, 200, 250, 300, 350, 400, 450, 500)
_SHORT_CIRCUIT, _OVER_VOLTAGE, _UNDER_VOLTAGE = 0x80, 0x08, 0x04
_STOPS_DISCHARGE, _STOPS_CHARGE = _SHORT_CIRCUIT | _UNDER_VOLTAGE, _SHORT_CIRCUIT | _OVER_VOLTAGE
# The data memory that matters here: each one's address, form and value after a reset.
_DATA_MEMORY = {
    "cc_gain": (0x91A8, "<f", 7.5684),
    "capacity_gain": (0x91AC, "<f", 2_230_042.5),
    "protections_a": (0x9261, "<B", 0x88),
    "protections_c": (0x9263, "<B", 0x00),
    "under_voltage": (0x9275, "<B", 50),
    "over_voltage": (0x9278, "<B", 86),
    "short_circuit": (0x9286, "<B", 0),
    "silence_s": (0x92B2, "<H", 60),
    "ts1": (0x92FD, "<B", 0x07),
    "ts2": (0x92FE, "<B", 0x00),
    "ts3": (0x92FF, "<B", 0x00),
    "units": (0x9303, "<B", 0x05),
    "cell_mode": (0x9304, "<H", 0),
    "power": (0x9234, "<H", 0x2982),
    "short_circuit_delay": (0x9287, "<B", 2),
    "fet_options": (0x9308, "<B", 0x0D),
    "predischarge_10ms": (0x930E, "<B", 5),
}


@dataclass(frozen=True)
class Inputs:
    """What is on the chip's pins."""

    shunt_v: Callable[[float, float], float]  # its mean between two times; charging is positive
    cell_v: Callable[[float], list[float]]  # at each of the 16 inputs
    temperature_c: Callable[[float], float]


@dataclass(frozen=True)
class Load:
    """What is beyond the FETs. Its capacitors are empty whenever the discharge FET is open."""

    shunt_ohm: float
    capacitance_f: float = 0.0
    loop_ohm: float = 0.03  # of the cells, the wires and the FETs
    predischarge_ohm: float = 50.0
    has_a_charge_port: bool = False  # with its FET in parallel to the discharge FET


class Bq769x2Model:
    def __init__(self, inputs: Inputs, has_crc: bool = True, load: Load | None = None) -> None:
        self._inputs, self._has_crc, self._load = inputs, has_crc, load
        self.thermistor_offsets_c = [0.0] * 3  # of each, from the pack's temperature
        self.most_bled = self.inrush_trips = 0
        self.flips_a_bit = False  # in each reply, as noise would
        self.has_bled_neighbours = False
        self.reset(0)

    def reset(self, now_s: float) -> None:
        self.memory = {name: value for name, (_, _, value) in _DATA_MEMORY.items()}
        self._transfer = bytearray(0x62)  # by their direct addresses: subcommand, buffer, checksum
        self._was_reset, self._is_configuring, self._are_fets_enabled = True, False, False
        self._fets_off = self._bleeding = self._tripped = 0
        self._heard_s = self._asked_s = self._balanced_s = now_s
        self._starting = 0  # the cells that are yet to bleed
        self._on_at_s = self._shorted_until_s = -math.inf
        self._is_on = False  # the discharge FET, or before it the pre-discharge FET

    def closed(self, now_s: float) -> tuple[bool, bool]:
        """The discharge FET and the charge FET."""
        self._protect(now_s)
        silence_s = self.memory["silence_s"] if int(self.memory["protections_c"]) & 2 else 0
        is_abandoned = 0 < silence_s < now_s - self._heard_s
        is_off = is_abandoned or self._is_configuring or not self._are_fets_enabled
        is_on = not (is_off or self._fets_off & 1 or self._tripped & _STOPS_DISCHARGE)
        was_on, self._is_on = self._is_on, is_on
        if is_on and not was_on:
            self._close_onto_the_load(now_s)
        discharge = self._is_on and now_s >= self._on_at_s
        charge = not (is_off or self._fets_off & 4 or self._tripped & _STOPS_CHARGE)
        load = self._load
        if load and load.has_a_charge_port and int(self.memory["fet_options"]) & _SERIES_FETS:
            # To spare what it takes for a body diode, it closes the FET of the other port.
            discharge_a = -self._inputs.shunt_v(now_s - _CC1_S, now_s) / load.shunt_ohm
            charge |= discharge and discharge_a > _BODY_DIODE_A
        return discharge, charge

    def bleeding(self, now_s: float) -> int:
        """A bit for each input."""
        if (since_s := now_s - self._balanced_s) < _BALANCING_STARTS_S:
            return self._bleeding & ~self._starting
        return self._bleeding if since_s < _BALANCING_LASTS_S else 0

    @property
    def bleeding_duty(self) -> float:
        return 1 - _MEASURING_SHARE / (1 << ((int(self.memory["power"]) >> 4) & 3))

    def read(self, register: int, length: int, now_s: float) -> bytes:
        self._heard_s = now_s
        data = self._direct_commands(register, now_s)[register : register + length]
        if self._has_crc:
            covered = [bytes((_ADDRESS << 1, register, (_ADDRESS << 1) | 1)), *[b""] * length]
            data = b"".join(
                bytes((byte, _crc8(before + bytes((byte,)))))
                for byte, before in zip(data, covered, strict=False)
            )
        return bytes((data[0] ^ self.flips_a_bit,)) + data[1:length]

    def write(self, register: int, data: bytes, now_s: float) -> None:
        if self._has_crc:
            pairs = [data[at : at + 2] for at in range(0, len(data), 2)]
            pairs[0] = bytes((_ADDRESS << 1, register)) + pairs[0]
            if len(data) % 2 or any(map(_crc8, pairs)):
                raise OSError("not acknowledged")
            data = data[::2]
        self._heard_s, transfer = now_s, self._transfer
        transfer[register : register + len(data)] = data
        subcommand = int.from_bytes(transfer[0x3E:0x40], "little")
        if register == 0x3E and len(data) == 2:
            self._asked_s = now_s
            self._run(subcommand, now_s)
        elif register == 0x60:
            message = bytes(transfer[0x3E : 0x3C + transfer[0x61]])
            if sum(message) + transfer[0x60] & 0xFF == 0xFF:
                self._take(subcommand, message[2:], now_s)

    def _close_onto_the_load(self, now_s: float) -> None:
        """At the end of any pre-discharge it closes, however far the capacitors have come."""
        memory, load, self._on_at_s = self.memory, self._load, now_s
        if not (load and load.capacitance_f):
            return
        gap_v = sum(self._inputs.cell_v(now_s))
        if int(memory["fet_options"]) & _PREDISCHARGE:
            tau_s = load.predischarge_ohm * load.capacitance_f
            needed_s = tau_s * math.log(gap_v / _PREDISCHARGE_ENDS_WITHIN_V)
            taken_s = min(memory["predischarge_10ms"] / 100 or math.inf, needed_s)
            gap_v, self._on_at_s = gap_v * math.exp(-taken_s / tau_s), now_s + taken_s
        delay_s = 15e-6 * (memory["short_circuit_delay"] - 1)
        inrush_a = gap_v / load.loop_ohm * math.exp(-delay_s / (load.loop_ohm * load.capacitance_f))
        if 1000 * inrush_a * load.shunt_ohm > _SHORT_CIRCUIT_MV[int(memory["short_circuit"])]:
            self.inrush_trips += 1
            self._shorted_until_s, self._is_on = self._on_at_s + _SHORT_CIRCUIT_RECOVERS_S, False

    def _run(self, subcommand: int, now_s: float) -> None:
        answer = b""
        if subcommand == 0x0001:
            answer = struct.pack("<H", 0x7695)
        elif subcommand == 0x0022:
            self._are_fets_enabled = not self._are_fets_enabled
        elif subcommand == 0x0057:
            answer = struct.pack("<H", 0x40 | (self._are_fets_enabled << 4))
        elif subcommand == 0x0075:
            end_s = now_s // _CC1_S * _CC1_S
            shunt_mv = 1000 * min(max(self._inputs.shunt_v(end_s - _CC1_S, end_s), -0.2), 0.2)
            unit_a = 1e-4 * 10 ** (int(self.memory["units"]) & 3)
            counts = round(shunt_mv * self.memory["cc_gain"] / 7.5684 / unit_a)
            answer = bytes(22) + struct.pack("<h", min(max(counts, -32_768), 32_767))
        elif subcommand in (0x0090, 0x0092):
            self._was_reset &= not (subcommand == 0x0092 and self._is_configuring)
            self._is_configuring = subcommand == 0x0090
        self._transfer[0x40:0x60] = answer.ljust(32, b"\0")

    def _take(self, subcommand: int, data: bytes, now_s: float) -> None:
        value = int.from_bytes(data, "little")
        if subcommand == 0x0097:
            self._fets_off = value
            self.closed(now_s)
        elif subcommand == 0x0083:  # Cell Balance Max Cells does not hold for a host's commands
            self._starting = value & ~self.bleeding(now_s)
            self._bleeding, self._balanced_s = value, now_s
            self.most_bled = max(self.most_bled, value.bit_count())
            self.has_bled_neighbours |= bool(value & (value >> 1))
        for name, (address, form, _) in _DATA_MEMORY.items():
            if subcommand == address and self._is_configuring:
                self.memory[name] = struct.unpack(form, data)[0]

    def _direct_commands(self, register: int, now_s: float) -> bytes:
        content = bytearray(0x100)
        content[0x3E:0x62] = self._transfer[0x3E:0x62]
        if now_s - self._asked_s < _SUBCOMMAND_S:
            content[0x3E:0x60] = b"\xff" * 0x22
        content[0x12] = self._is_configuring | (self._was_reset << 3)
        if register == 0x03:
            content[0x03] = self._protect(now_s)
        elif 0x14 <= register < 0x34:
            cell_mv = [min(round(1000 * volts), 5500) for volts in self._inputs.cell_v(now_s)]
            struct.pack_into("<16h", content, 0x14, *cell_mv)
        elif register >= 0x70:
            kelvins = self._inputs.temperature_c(now_s) + 273.15
            pins = [
                round(10 * (kelvins + offset_c)) * (self.memory[f"ts{pin}"] == 0x07)
                for pin, offset_c in enumerate(self.thermistor_offsets_c, 1)
            ]
            struct.pack_into("<3h", content, 0x70, *pins)
        return bytes(content)

    def _protect(self, now_s: float) -> int:
        """With no delays, and the voltages' usual hysteresis of 100 mV."""
        memory, used = self.memory, int(self.memory["cell_mode"]) or 0xFFFF
        cell_v = [volts for n, volts in enumerate(self._inputs.cell_v(now_s)) if (used >> n) & 1]
        over_v = 0.0506 * memory["over_voltage"] - 0.1 * bool(self._tripped & _OVER_VOLTAGE)
        under_v = 0.0506 * memory["under_voltage"] + 0.1 * bool(self._tripped & _UNDER_VOLTAGE)
        discharge_mv = -1000 * self._inputs.shunt_v(now_s - 0.001, now_s)
        self._tripped = int(memory["protections_a"]) & (
            _OVER_VOLTAGE * (max(cell_v) > over_v)
            | _UNDER_VOLTAGE * (min(cell_v) < under_v)
            | _SHORT_CIRCUIT * (discharge_mv > _SHORT_CIRCUIT_MV[int(memory["short_circuit"])])
            | _SHORT_CIRCUIT * (now_s < self._shorted_until_s)
        )
        return self._tripped


@lru_cache(maxsize=4096)
def _crc8(data: bytes) -> int:
    """The remainder of the message, times x^8, over x^8 + x^2 + x + 1."""
    remainder = int.from_bytes(data) << 8
    while (length := remainder.bit_length()) > 8:
        remainder ^= 0x107 << (length - 9)
    return remainder
