"""Sensors that give floats, made to read in the gauge's units. Only these allocate."""

import math

from firmware.standalone.channel import Saturated
from firmware.standalone.places import LARGEST

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


class Thousandths:
    """Volts as mV, or metres a second as mm/s."""

    def __init__(self, sensor: "Any") -> None:
        self._sensor = sensor

    def read(self) -> "Any":
        value = self._sensor.read()
        return None if value is None else _held(round(1000 * value))


class Current(Thousandths):
    """Amperes as whole mA, with the rest in `thousandths`."""

    thousandths = 0

    def read(self) -> "int | None":
        try:
            amperes = self._sensor.read()
        except Saturated as beyond:
            raise Saturated(self._split(beyond.args[0]))  # noqa: B904  MicroPython has no chaining
        return None if amperes is None else self._split(amperes)

    def _split(self, amperes: float) -> int:
        whole_ma = math.floor(1000 * amperes)
        self.thousandths = min(int(1000 * (1000 * amperes - whole_ma)), 999)
        return _held(whole_ma)


class Temperatures(Thousandths):
    """One °C or a list of them, as a list of tenths."""

    def read(self) -> "list[int] | None":
        if (read := self._sensor.read()) is None:
            return None
        several = read if isinstance(read, (list, tuple)) else [read]
        return [_held(round(10 * celsius)) for celsius in several] or None


class Cells(Thousandths):
    def read(self) -> "list[int] | None":
        cell_v = self._sensor.read()
        return None if cell_v is None else [_held(round(1000 * volts)) for volts in cell_v]


def adapted(quantity: str, sensor: "Any") -> Thousandths:
    kinds = {
        "current": Current,
        "temperature": Temperatures,
        "cells": Cells,
        "cell_extremes": Cells,
    }
    return kinds.get(quantity, Thousandths)(sensor)


def _held(value: int) -> int:
    return max(min(value, LARGEST), -LARGEST)
