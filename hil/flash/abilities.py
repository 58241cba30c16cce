"""Whether a board can do what a configuration asks, found before any of its files is touched."""

import ast
import re

from firmware.standalone.ports import REWRITE_A_SECTOR
from hil.flash.config import Config
from hil.flash.repl import Repl
from lookup_tables.errors import InputError

_SURVEY = """
import os, sys
def has(name):
    try:
        return bool(__import__(name))
    except ImportError:
        return False
print(repr((sys.platform, getattr(sys.implementation, '_machine', ''), os.getcwd(),
    has('socket') and has('network'), has('network') and hasattr(__import__('network'), 'WLAN'))))
"""
# The GPIOs of the second ADC, which the radio also uses, by what follows ESP32 in a chip's name.
_ADC2_PINS = {
    "": {0, 2, 4, 12, 13, 14, 15, 25, 26, 27},
    "S2": set(range(11, 21)),
    "S3": set(range(11, 21)),
    "C3": {5},
}


def check_abilities(repl: Repl, config: Config) -> None:
    if not {"mqtt", "rides"} & config.keys():
        return
    platform, machine, folder, has_network, has_wifi = ast.literal_eval(repl.run(_SURVEY))
    if "mqtt" in config and not has_network:
        raise InputError(
            f"{repl.port}: the board has no network, which [mqtt] needs. Leave that out, or use "
            "a board such as a Pico W with its own build of MicroPython."
        )
    if "wifi" in config and not has_wifi:
        raise InputError(
            f"{repl.port}: the board has no Wi-Fi. Leave out [wifi], and bring its network up "
            "in boot.py."
        )
    if "mqtt" in config and platform == "esp32":
        _check_the_adc_pins(repl.port, machine, config)
    is_fragile = platform in REWRITE_A_SECTOR and not folder.startswith("/sd")
    if "rides" in config and is_fragile and config["saving"] != "often":
        raise InputError(
            f"{repl.port}: [rides] would wear out the board's own flash within weeks. Use an SD "
            'card, or give saving = "often" if its files are on a separate flash chip.'
        )


def _check_the_adc_pins(port: str, machine: str, config: Config) -> None:
    variant = re.search(r"with ESP32-?([A-Z]\d)?", machine)
    shared = _ADC2_PINS.get((variant[1] or "") if variant else "", set())
    wires = {f"[{name}]": config[name] for name in ("current", "voltage", "ntc") if name in config}
    wires |= {f"cells[{number}]": tap for number, tap in enumerate(config["taps"], 1)}
    for name, wire in wires.items():
        if wire["pin"] in shared:
            raise InputError(
                f"{port}: pin {wire['pin']} of {name} is on the ESP32's ADC2, which cannot be read "
                "while Wi-Fi is on. Use a pin of ADC1."
            )
