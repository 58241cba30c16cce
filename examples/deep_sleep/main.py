"""A sensor that wakes every ten minutes, and reports its battery with its own reading."""

import machine

from firmware.standalone.bms import Bms

SLEEP_MS = 600_000


class ChipTemperature:
    """Any object with a `read` method is a sensor. This is a TMP102 or an LM75, in °C."""

    def __init__(self) -> None:
        self._i2c = machine.I2C(0, sda=machine.Pin(4), scl=machine.Pin(5))

    def read(self) -> float:
        counts = int.from_bytes(self._i2c.readfrom_mem(0x48, 0, 2), "big")
        return ((counts ^ 0x8000) - 0x8000) / 256


bms = Bms(temperature=ChipTemperature())
while True:
    # On a Pico this saves as much power as a deep sleep, and its clock goes on running.
    result = bms.light_sleep(SLEEP_MS)
    print(f"{result.temperature_dc} dC, {result.soc_mpct} mpct, {result.time_to_empty_s} s left")
