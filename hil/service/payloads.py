"""A reading's number, from a message or a line that may hold anything."""

import json
import math
import re
from dataclasses import dataclass
from typing import Self

from lookup_tables.errors import InputError

LONGEST_PAYLOAD_BYTES = 100_000
# What one of each unit is in amperes, volts, degrees Celsius or seconds.
UNITS = {
    "current": {"A": 1.0, "mA": 1e-3},
    "voltage": {"V": 1.0, "mV": 1e-3},
    "temperature": {"C": 1.0, "°C": 1.0},
    "time": {"s": 1.0, "ms": 1e-3},
}
_NUMBER_AND_UNIT = re.compile(r"\s*([-+]?[\d.]{1,40}(?:[eE][-+]?\d{1,3})?)\s*(\S{0,8})\s*")


class BadReadingError(ValueError):
    """The service counts it, and goes on."""


@dataclass(frozen=True)
class Source:
    """Where one quantity comes from."""

    quantity: str
    topic: str
    field: str = ""  # in a JSON object, with a dot between the levels
    unit: str = ""  # else amperes, volts, degrees Celsius or seconds
    sign: int = 1

    def __post_init__(self) -> None:
        if self.unit and self.unit not in UNITS[self.quantity]:
            known = " or ".join(UNITS[self.quantity])
            raise InputError(f"The {self.quantity}'s unit is {self.unit!r}. Use {known}.")

    @classmethod
    def parse(cls, quantity: str, text: str, unit: str = "", sign: int = 1) -> Self:
        """From TOPIC or TOPIC#FIELD. No message's topic can hold a #."""
        topic, has_a_field, field = text.partition("#")
        if not topic or "+" in topic or (has_a_field and not field):
            raise InputError(
                f"--{quantity} is {text!r}. Give TOPIC or TOPIC#FIELD, with no wildcard."
            )
        return cls(quantity, topic, field, unit, sign)

    def value_in(self, content: object) -> float | None:
        """None if the message is about something else, since a device may send only what is new."""
        if self.field and not isinstance(content, dict):
            raise BadReadingError(f"{_shown(content)} is not a JSON object")
        if isinstance(content, dict) and self.field in content:  # a key may itself hold a dot
            content = content[self.field]
        else:
            for key in self.field.split(".") if self.field else ():
                if not isinstance(content, dict) or key not in content:
                    return None
                content = content[key]
        return self.sign * self._number(content)

    def _number(self, content: object) -> float:
        is_a_scalar = isinstance(content, int | float | str)
        match = _NUMBER_AND_UNIT.fullmatch(str(content)) if is_a_scalar else None
        try:
            number = float(match[1]) if match else math.nan
        except ValueError:
            number = math.nan
        if not match or not math.isfinite(number):
            raise BadReadingError(f"{_shown(content)} is not a number")
        units, unit = UNITS[self.quantity], match[2] or self.unit
        if unit and unit not in units:
            raise BadReadingError(f"{_shown(content)} is not in {' or '.join(units)}")
        return number * units.get(unit, 1)


def content_of(payload: bytes | bytearray) -> object:
    """Its JSON value, or else its text."""
    text = payload[:LONGEST_PAYLOAD_BYTES].decode("utf-8-sig", "replace")
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        return text


def _shown(content: object) -> str:
    return repr(content[:20]) if isinstance(content, str) else type(content).__name__
