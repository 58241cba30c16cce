"""A board's TOML configuration, checked and turned into what firmware.standalone takes."""

import math
from pathlib import Path
from typing import Any

from bms_core import MOST_CELLS
from lookup_tables.errors import InputError, warn
from lookup_tables.fields import Fields, read_toml
from lookup_tables.files import StrPath

VERSION = 1
_LONGEST_WATCHDOG_MS = 8388  # on a Pico
_SHUNT_RANGES_V = {"ina226": 0.08192, "ina228": 0.16384}
Config = dict[str, Any]


class _Pins:
    """Reads pin numbers, and refuses one that is used twice."""

    def __init__(self) -> None:
        self._used: set[int] = set()

    def take(self, table: Fields, key: str = "pin") -> int:
        pin = table.whole_number(key)
        if pin in self._used or pin < 0:
            raise table.error(key, f"is {pin}, which is negative or already in use.")
        self._used.add(pin)
        return pin

    def optional(self, table: Fields, key: str) -> int | None:
        return self.take(table, key) if table.has(key) else None


def read_config(path: StrPath, series: int = 1, most_a: float = 0) -> Config:
    """`series` is the pack's, which the taps must match, and `most_a` its current limit."""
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
    }
    config["taps"] = [divider(it) for it in cells]
    config["outputs"] = [pins.optional(top, key) for key in ("discharge_pin", "charge_pin")]
    config["outputs"] += [pins.optional(it, "balance_pin") for it in cells]
    readers = {"ina": _ina, "ntc": _ntc, "wheel": _wheel, "uart": _uart}
    for name, read in readers.items():
        if table := top.table(name):
            config[name] = read(table, pins)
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
    if (range_a := _range_a(config)) < most_a:
        warn(
            f"{path}: its sensor ends at {range_a:.3g} A, and the pack's limit is {most_a:.3g} A. "
            "More is a sensor fault."
        )
    return config


def _check(path: StrPath, config: Config, series: int) -> None:
    power = {"ina", "current", "voltage"} & set(config)
    has_more = {"ntc", "wheel"} & set(config) or any(it is not None for it in config["outputs"])
    is_link_alone = "uart" in config and not (power or has_more or config["taps"])
    if power not in ({"ina"}, {"current", "voltage"}) and not is_link_alone:
        raise InputError(f"{path}: give either [ina], or both [current] and [voltage].")
    taps = len(config["taps"])
    if taps and (taps != series or taps > MOST_CELLS):
        raise InputError(
            f"{path}: it has {taps} [[cells]] for a pack of {series} in series. "
            f"Give one for each, at most {MOST_CELLS}, and the same --pack."
        )
    if power and "ntc" not in config:
        warn(f"{path}: with no [ntc], 25 °C is assumed and no temperature is guarded.")


def _range_a(config: Config) -> float:
    if ina := config.get("ina"):
        return float(_SHUNT_RANGES_V[ina["chip"]] / abs(ina["shunt_ohm"]))
    if not (hall := config.get("current")):
        return math.inf
    return float(max(hall["full_scale"] * (end - hall["zero_share"]) for end in (0, 1)))


def _sign(table: Fields) -> int:
    return -1 if table.boolean("reversed", False) else 1


def _ina(table: Fields, pins: _Pins) -> Config:
    return {
        "chip": table.choice("chip", _SHUNT_RANGES_V),
        "i2c": table.whole_number("i2c", 0),
        "sda": pins.take(table, "sda"),
        "scl": pins.take(table, "scl"),
        "address": round(table.within("address", 0x40, 0x4F, 0x40)),
        "shunt_ohm": _sign(table) * table.within("shunt_mohm", 0.001, 1e6) / 1000,
        "divider": table.within("divider", 1, 1e4, 1),
    }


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
    return {
        "id": table.whole_number("id"),
        "tx": pins.take(table, "tx"),
        "rx": pins.take(table, "rx"),
    }
