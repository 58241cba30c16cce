"""A board's TOML configuration, checked and turned into what firmware.standalone takes."""

import os
import re
from pathlib import Path
from typing import Any

from bms_core import MOST_CELLS
from lookup_tables.errors import InputError, warn
from lookup_tables.files import StrPath
from lookup_tables.files.fields import Fields, read_toml

VERSION = 1
CONFIG_FILE = "bms_config.py"
Config = dict[str, Any]
Pin = int | str
# Each chip's largest shunt voltage, and the largest pack voltage that it is rated for.
INA_RANGES_V = {"ina219": (0.32, 26), "ina226": (0.08192, 36), "ina228": (0.16384, 85)}
BQ_INPUTS = {"bq76942": 10, "bq76952": 16}
BQ_SHUNT_RANGE_V = 0.2
_BQ_FEWEST_CELLS = 3
_TRIP_SHARE = 17 / 16  # of a current limit, where its flag rises
_LONGEST_WATCHDOG_MS = 8388  # on a Pico
_CRYSTALS_MHZ = (8, 12, 16, 20)
_LONGEST_TEXT = 255


class _Pins:
    """Reads pin numbers and names, and refuses one that is used twice."""

    def __init__(self) -> None:
        self._used: set[Pin] = set()

    def take(self, table: Fields, key: str = "pin") -> Pin:
        pin = _number_or_name(table, key)
        if pin in self._used or (isinstance(pin, int) and pin < 0):
            raise table.error(key, f"is {pin}, which is negative or already in use.")
        self._used.add(pin)
        return pin

    def optional(self, table: Fields, key: str) -> Pin | None:
        return self.take(table, key) if table.has(key) else None

    def of_a_bus(self, table: Fields, *keys: str) -> Config:
        """All of them, or none for the pins that the board gives that bus."""
        return {key: self.take(table, key) for key in keys} if any(map(table.has, keys)) else {}


def read_config(
    path: StrPath, series: int = 1, most_a: float = 0, most_charge_a: float = 0
) -> Config:
    """`series` is the pack's, which the cell inputs must match, and the rest its current limits.

    `flash` checks the pack's voltages.
    """
    top, pins = read_toml(Path(path)), _Pins()
    top.check_version(VERSION, default=VERSION)
    period_ms = round(top.within("period_ms", 20, 1000, 100))
    watchdog_ms = round(top.within("watchdog_ms", 0, _LONGEST_WATCHDOG_MS, 8000))
    if 0 < watchdog_ms < 3 * period_ms + 1000:
        raise top.error("watchdog_ms", "must be 0, or a second more than three periods.")
    reference_v = top.number("adc_reference_v", 3.3, above=0)

    def divider(table: Fields) -> Config:
        return {
            "pin": pins.take(table),
            "full_scale": reference_v * table.within("divider", 1, 1e4),
        }

    cells = top.tables("cells")
    config: Config = {
        "period_ms": period_ms,
        "watchdog_ms": watchdog_ms,
        "adc_reference_v": reference_v,
        "own_sensors": top.texts("own_sensors", [], ("current", "voltage", "temperature")),
        "saving": _choice(top, "saving", ("auto", "often", "daily", "never")),
    }
    config["taps"] = [divider(cell) for cell in cells]
    config["outputs"] = [pins.optional(top, key) for key in ("discharge_pin", "charge_pin")]
    config["outputs"] += [pins.optional(cell, "balance_pin") for cell in cells]
    for name, read in _READERS.items():
        if table := top.table(name):
            config[name] = read(table, pins)
    if table := top.table("bq"):
        config["bq"] = _bq(table, pins, series)
    if table := top.table("voltage"):
        config["voltage"] = divider(table)
    if table := top.table("current"):
        config["current"] = {
            "pin": pins.take(table),
            "full_scale": _sign(table) * 1000 * reference_v / table.within("mv_per_a", 0.01, 1e5),
            "zero_share": table.within("zero_v", 0, reference_v) / reference_v,
        }
    top.refuse_the_rest()
    _check(path, config, series)
    limits_a = {"discharge": most_a, "charge": most_charge_a}
    for (way, limit_a), range_a in zip(limits_a.items(), _ranges_a(config), strict=True):
        if range_a < _TRIP_SHARE * limit_a:
            outcome = "More opens the switch at once" if range_a else "None will be counted"
            warn(
                f"{path}: its sensor ends at {range_a:.3g} A of {way}, and the pack's limit is "
                f"{limit_a:.3g} A. {outcome}."
            )
    return config


def config_module(config: Config) -> bytes:
    return f"# Written by bms flash.\nCONFIG = {config!r}\n".encode()


def _ranges_a(config: Config) -> tuple[float, float]:
    """The largest discharge and charge currents that its sensor can read."""
    if chip := config.get("ina") or config.get("bq"):
        range_v = INA_RANGES_V[chip["chip"]][0] if "ina" in config else BQ_SHUNT_RANGE_V
        return (range_v / abs(chip["shunt_ohm"]),) * 2
    if not (hall := config.get("current")):
        return (float("inf"),) * 2
    ends_a = [hall["full_scale"] * (end - hall["zero_share"]) for end in (0, 1)]
    return max(ends_a), abs(min(ends_a))


def _check(path: StrPath, config: Config, series: int) -> None:
    tables = set(config) & {"ina", "bq", "current", "voltage", *_READERS}
    power = (tables | set(config["own_sensors"])) & {"ina", "bq", "current", "voltage"}
    has_pins = config["taps"] or any(pin is not None for pin in config["outputs"])
    is_link_alone = tables == {"uart"} and not (power or has_pins)
    if power not in ({"ina"}, {"bq"}, {"current", "voltage"}) and not is_link_alone:
        raise InputError(f"{path}: give either [ina], or [bq], or both [current] and [voltage].")
    taps = len(config["taps"])
    if taps and "bq" in config:
        raise InputError(f"{path}: [bq] measures the cells, so leave out [[cells]].")
    if taps and (taps != series or taps > MOST_CELLS):
        raise InputError(
            f"{path}: it has {taps} [[cells]] for a pack of {series} in series. "
            f"Give one for each, at most {MOST_CELLS}, and the same --pack."
        )
    if "wifi" in config and "mqtt" not in config:
        raise InputError(f"{path}: [wifi] is there for [mqtt], which is missing.")
    has_temperature = "ntc" in config or "temperature" in config["own_sensors"]
    if power and not has_temperature and not config.get("bq", {}).get("thermistors"):
        warn(f"{path}: with no [ntc], 25 °C is assumed and no temperature is guarded.")


def _number_or_name(table: Fields, key: str, default: int | None = None) -> Pin:
    if not table.is_text(key):
        return table.whole_number(key, default)
    if not re.fullmatch(r"[A-Za-z]\w{0,31}", name := table.text(key), re.ASCII):
        raise table.error(key, 'must be a number with no quotes, or a name like "PB7".')
    return name


def _choice(table: Fields, key: str, choices: tuple[str, ...]) -> str:
    """The first is the default."""
    return table.choice(key, choices) if table.has(key) else choices[0]


def _sign(table: Fields) -> int:
    return -1 if table.boolean("reversed", False) else 1


def _whole_within(table: Fields, key: str, low: int, high: int, default: int) -> int:
    table.within(key, low, high, default)
    return table.whole_number(key, default)


def _on_i2c(table: Fields, pins: _Pins) -> Config:
    return pins.of_a_bus(table, "sda", "scl") | {
        "i2c": _number_or_name(table, "i2c", 0),
        "shunt_ohm": _sign(table) * table.within("shunt_mohm", 0.001, 1e6) / 1000,
    }


def _ina(table: Fields, pins: _Pins) -> Config:
    ina = {"chip": table.choice("chip", INA_RANGES_V)} | _on_i2c(table, pins)
    ina["address"] = round(table.within("address", 0x40, 0x4F, 0x40))
    ina["divider"] = table.within("divider", 1, 1e4, 1)
    if ina["chip"] == "ina219" and ina["divider"] != 1:
        raise table.error("divider", "cannot be: an INA219 reads the voltage at its shunt.")
    return ina


def _bq(table: Fields, pins: _Pins, series: int) -> Config:
    if table.text("chip") == "bq769142":
        raise table.error(
            "chip",
            "is not supported: its top two cells are not where the BQ76952's are, and we have not "
            "confirmed their registers. Use a bq76952.",
        )
    chip = table.choice("chip", BQ_INPUTS)
    if (fets := _choice(table, "fets", ("series", "parallel", "low-side"))) == "low-side":
        raise table.error(
            "fets",
            "cannot be low-side: DDSG and DCHG are not set up. Leave it out, and drive those FETs "
            "from discharge_pin and charge_pin.",
        )
    top_input = BQ_INPUTS[chip]
    if not _BQ_FEWEST_CELLS <= series <= top_input:
        raise table.error(
            "chip",
            f"takes {_BQ_FEWEST_CELLS} to {top_input} cells in series, and the pack has {series}. "
            "Check --pack.",
        )
    # The chip needs cells on its two lowest inputs and on its highest.
    inputs = _among(table, "inputs", top_input, [*range(1, series), top_input])
    if len(inputs) != series:
        raise table.error("inputs", f"must list one for each of the pack's {series} cells.")
    return _on_i2c(table, pins) | {
        "chip": chip,
        "address": _whole_within(table, "address", 0x01, 0x7F, 0x08),
        "crc": table.boolean("crc", True),
        "inputs": inputs,
        "thermistors": _among(table, "thermistors", 3, [1]),
        "fets": fets,
        "predischarge_ms": _whole_within(table, "predischarge_ms", 0, 2550, 0),
        "short_circuit_us": _whole_within(table, "short_circuit_us", 0, 450, 15),
        "most_bleeding": _whole_within(table, "most_bleeding", 1, 8, 4),
    }


def _among(table: Fields, key: str, highest: int, default: list[int]) -> list[int]:
    numbers = table.array(key).tolist() if table.has(key) else default
    if not isinstance(numbers, list) or numbers != [
        number for number in range(1, highest + 1) if number in numbers
    ]:
        raise table.error(key, f"must be a list of rising numbers from 1 to {highest}.")
    return [int(number) for number in numbers]


def _ntc(table: Fields, pins: _Pins) -> Config:
    return {
        "pin": pins.take(table),
        "r25_ohm": table.number("r25_ohm", above=0),
        "beta_k": table.within("beta_k", 2500, 6000),
        "series_ohm": table.number("series_ohm", above=0),
    }


def _wheel(table: Fields, pins: _Pins) -> Config:
    pulses = table.within("pulses_per_turn", 1, 1000, 1)
    return {"pin": pins.take(table), "pulse_m": table.within("circumference_m", 0.01, 10) / pulses}


def _uart(table: Fields, pins: _Pins) -> Config:
    return {"id": _number_or_name(table, "id")} | pins.of_a_bus(table, "tx", "rx")


def _can(table: Fields, pins: _Pins) -> Config:
    if (crystal_mhz := table.whole_number("crystal_mhz")) not in _CRYSTALS_MHZ:
        raise table.error("crystal_mhz", "must be 8, 12, 16 or 20.")
    return pins.of_a_bus(table, "sck", "mosi", "miso") | {
        "spi": _number_or_name(table, "spi", 0),
        "cs": pins.take(table, "cs"),
        "crystal_mhz": crystal_mhz,
        "inverter": _choice(table, "inverter", ("other", "victron", "sofar", "deye")),
        "float_cell_v": table.within("float_cell_v", 1, 5) if table.has("float_cell_v") else None,
        "absorption_ms": round(60_000 * table.within("absorption_min", 0, 1440, 120)),
        "rebulk_mpct": round(1000 * table.within("rebulk_pct", 10, 98, 90)),
        "request_charge_mpct": round(1000 * table.within("request_charge_pct", 0, 80, 5)),
    }


def _rides(table: Fields, _: _Pins) -> Config:
    return {
        "interval_ms": round(1000 * table.within("interval_s", 1, 600, 1)),
        "size_bytes": round(1024 * table.within("size_kb", 16, 16_384, 256)),
    }


def _mqtt(table: Fields, _: _Pins) -> Config:
    mqtt = {
        "host": _matching(table, "host", r"[\w.-]+", "a host's name or IPv4 address alone"),
        "port": _whole_within(table, "port", 1, 65_535, 1883),
        "name": _matching(table, "name", r"[\w-]+", "letters, digits, _ and -"),
        "user": _matching(table, "user", r"[^\0]*", "text", ""),
        "password": _password(table),
        "interval_ms": round(1000 * table.within("interval_s", 1, 3600, 10)),
        "discovery": _matching(
            table, "discovery", r"([\w-]+(/[\w-]+)*)?", "a topic, or empty", "homeassistant"
        ),
    }
    if mqtt["password"] and not mqtt["user"]:
        raise table.error("user", "is missing, and MQTT needs one beside a password.")
    return mqtt


def _wifi(table: Fields, _: _Pins) -> Config:
    return {"ssid": _matching(table, "ssid", r"[^\0]+", "text"), "password": _password(table)}


def _matching(table: Fields, key: str, pattern: str, what: str, default: str | None = None) -> str:
    """The error leaves the text out, since a URL may hold a password."""
    text = table.text(key, default)
    if len(text) > _LONGEST_TEXT or not re.fullmatch(pattern, text, re.ASCII):
        raise table.error(key, f"must be {what}, of at most {_LONGEST_TEXT} characters.")
    return text


def _password(table: Fields) -> str:
    if not table.has("password_env"):
        return _matching(table, "password", r"[^\0]*", "text", "")
    if table.has("password"):
        raise table.error("password_env", "cannot stand beside password.")
    if not (password := os.environ.get(_matching(table, "password_env", r"\w+", "a name"))):
        raise table.error("password_env", "names an environment variable that is not set.")
    return password


_READERS = {
    "ina": _ina, "ntc": _ntc, "wheel": _wheel, "uart": _uart,
    "can": _can, "mqtt": _mqtt, "wifi": _wifi, "rides": _rides,
}  # fmt: skip
