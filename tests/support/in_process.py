"""The stand-alone firmware's parts in this process, on the chips' models and a simulated clock.

It is a thousand times faster than an emulated board, and coverage and mutation can see into it.
"""

import sys
import tempfile
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from bms_core import Gauge
from hil.flash import read_config
from hil.flash.suitability import suited_to
from hil.plant.chips import Bq769x2Model, Mcp2515Model
from hil.plant.chips.bq769x2 import Inputs
from lookup_tables.tables import make_image


class Pin:
    OUT = 1

    def __init__(self, name, mode=None, *, value=None):
        self.name, self._board = name, Board.latest
        if mode == self.OUT:
            self.value(value)

    def value(self, level):
        self._board.levels[self.name] = level


def _on_the_board(*_, **__):
    return Board.latest


sys.modules["machine"] = SimpleNamespace(Pin=Pin, ADC=None, I2C=_on_the_board, SPI=_on_the_board)

from firmware.standalone import bq769x2, mcp2515  # noqa: E402
from firmware.standalone.controller import Controller, output_pins  # noqa: E402
from firmware.standalone.pylontech import InverterLink  # noqa: E402
from firmware.standalone.sensors import Sensors  # noqa: E402
from firmware.standalone.troubles import Troubles  # noqa: E402


def config_of(text, image):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "board.toml").write_text(text)
        config = read_config(Path(folder, "board.toml"), Gauge(image).series)
    return suited_to(config, image, has_own_main=True)


class Board:
    """Set `current_a`, `cell_v` and `temperature_c`, and `run` it."""

    latest = None

    def __init__(self, text, cell, pack, load=None, gauge_class=Gauge, **own):
        Board.latest = self
        bq769x2.time = mcp2515.time = self
        image = make_image(cell, pack)
        self.config = config = config_of(text, image)
        self.now_s, self.levels, self.transfers = 0.0, {}, 0
        self.current_a, self.cell_v, self.temperature_c = 0.0, np.full(pack.series, 3.6), 25.0
        self.is_failing = lambda: False  # asked at each I2C transfer
        self._bq_settings = config.get("bq", {})
        inputs = Inputs(self._shunt_v, self._input_v, lambda _: self.temperature_c)
        self.bq = Bq769x2Model(inputs, self._bq_settings.get("crc", True), load)
        self.can = Mcp2515Model(config.get("can", {}).get("crystal_mhz", 8))
        self.gauge, self.troubles = gauge_class(image), Troubles()
        self.sensors = Sensors(config, own, pack.series, self.troubles)
        pins = output_pins(config)
        self.controller = Controller(self.gauge, self.sensors, pins, self.troubles, "never")
        self.result = self.controller.result
        self.link = InverterLink(config["can"], config["pack"]) if "can" in config else None
        self.sensors.start()

    def run(self, seconds, dt_s=0.25):
        for _ in range(round(seconds / dt_s)):
            self.now_s += dt_s
            self.controller.sample(round(1000 * dt_s))
            self.controller.switch(round(1000 * dt_s))
            if self.link:
                self.link.take(self.result, self.sensors.readings)
        return self

    def pins(self, *names):
        return output_pins({"outputs": names})

    def fets(self):
        return self.bq.closed(self.now_s)

    def _shunt_v(self, *_):
        return -self.current_a * self._bq_settings["shunt_ohm"]

    def _input_v(self, _):
        wired = dict(zip(self._bq_settings["inputs"], self.cell_v.tolist(), strict=True))
        return [wired.get(number, 0.0) for number in range(1, 17)]

    # What the drivers call.

    def sleep_us(self, duration_us):
        self.now_s += duration_us / 1e6

    def readfrom_mem(self, address, register, length):
        return self._chip_at(address).read(register, length, self.now_s)

    def writeto_mem(self, address, register, data):
        self._chip_at(address).write(register, bytes(data), self.now_s)

    def _chip_at(self, address):
        self.transfers += 1
        if address != self._bq_settings["address"] or self.is_failing():
            raise OSError(5)
        return self.bq

    def write_readinto(self, sent, received):
        if self.levels[self.config["can"]["cs"]] == 0:
            received[:] = self.can.exchange(sent, self.now_s)
