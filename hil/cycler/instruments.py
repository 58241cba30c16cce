"""Instruments that take lines of text, each by the commands in its profile."""

import math
import re
import string
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

from lookup_tables.errors import InputError
from lookup_tables.files import shipped_or_given
from lookup_tables.files.fields import read_toml

VERSION = 1
PROFILE_FOLDER = Path(__file__).with_name("profiles")
# The commands of each role, and the values that each must have a place for.
_SWITCHED: dict[str, set[str]] = {"on": set(), "off": set(), "is_on": set(), "amperes": set()}
COMMANDS: dict[str, dict[str, set[str]]] = {
    "source": _SWITCHED | {"set": {"volts", "amperes"}},
    "load": _SWITCHED | {"set": {"amperes"}, "volts": set()},
    "meter": {"volts": {"channel"}, "celsius": {"channel"}},
    "thermostat": {"set": {"celsius"}, "on": set(), "off": set()},
    "contactor": {"arm": set(), "beat": set(), "open": set()},
}
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_OVERLOAD = 1e9  # SCPI answers 9.9E37 for a reading that it cannot make
_STATES = {"1": True, "ON": True, "CLOSED": True, "0": False, "OFF": False, "OPEN": False}


class InstrumentError(InputError):
    """An instrument did not answer, or made no sense."""


class Line(Protocol):
    """Both raise OSError when the instrument cannot be reached."""

    def write(self, text: str, /) -> None: ...
    def read(self) -> str: ...


@dataclass(frozen=True)
class Profile:
    commands: dict[str, list[str]]
    line_end: str = "\n"


def generic_profile_name(role: str) -> str:
    return role if role == "contactor" else f"scpi-{role}"


def load_profile(role: str, name: str, folder: Path = PROFILE_FOLDER) -> Profile:
    """A shipped profile by its name, or a file in this folder."""
    top = read_toml(shipped_or_given(name, PROFILE_FOLDER.glob("*.toml"), "profile", folder))
    top.check_version(VERSION, default=VERSION)
    top.choice("role", [role])
    table, commands = top.section("commands"), {}
    for key, places in (COMMANDS[role] | {"setup": set[str]()}).items():
        lines = table.text(key, "" if key == "setup" else None).splitlines()
        commands[key] = [line.strip() for line in lines if line.strip()]
        try:
            text = " ".join(commands[key])
            found = {it[1] for it in string.Formatter().parse(text) if it[1] is not None}
            is_sound = found == places and text.isascii() and bool(text or key == "setup")
            if is_sound:
                text.format(**dict.fromkeys(places, 1 if role == "meter" else 1.0))
        except (ValueError, KeyError, IndexError):
            is_sound = False
        if not is_sound:
            wanted = " and ".join(f"{{{place}}}" for place in sorted(places)) or "no value"
            raise table.error(key, f"must be a command in ASCII, with a place for {wanted}.")
    profile = Profile(commands, top.choice("line_end", ("\n", "\r\n", "\r"), "\n"))
    top.refuse_the_rest()
    return profile


class Instrument:
    def __init__(self, name: str, profile: Profile, line: Line) -> None:
        self.name, self._commands, self._line = name, profile.commands, line
        self._owes_a_reply = False

    def tell(self, command: str, **values: float) -> None:
        try:
            for text in self._commands[command]:
                self._line.write(text.format(**values))
        except OSError as error:
            raise InstrumentError(f"{self.name}: cannot send to it ({error}).") from None

    def number(self, command: str, **values: float) -> float:
        reply = self._ask(command, values)
        value = float(reply) if _NUMBER.fullmatch(reply) else math.nan
        if not abs(value) < _OVERLOAD:
            raise InstrumentError(f"{self.name}: it gave {reply[:40]!r} for its {command}.")
        return value

    def state(self, command: str) -> bool:
        reply = self._ask(command, {})
        if reply.upper() not in _STATES:
            raise InstrumentError(f"{self.name}: it gave {reply[:40]!r} for its state.")
        return _STATES[reply.upper()]

    def _ask(self, command: str, values: dict[str, float]) -> str:
        if self._owes_a_reply:  # it would pass for the answer to this
            with suppress(OSError):
                self._line.read()
        self._owes_a_reply = True
        self.tell(command, **values)
        try:
            reply, self._owes_a_reply = self._line.read().strip(), False
            return reply
        except OSError as error:
            raise InstrumentError(f"{self.name}: no answer ({error}). Check its cable.") from None


class VisaLine:
    def __init__(self, address: str, line_end: str, timeout_s: float, baud: int | None) -> None:
        import pyvisa  # slow to import

        self._errors = pyvisa.Error, ValueError  # a reply that is not text raises the second
        options: dict[str, Any] = {"baud_rate": baud} if baud else {}
        try:
            # Only this address is opened. Nothing is ever listed or searched for.
            self._resource = pyvisa.ResourceManager().open_resource(
                address,
                open_timeout=round(1000 * timeout_s),
                timeout=1000 * timeout_s,
                read_termination=line_end[-1],
                write_termination=line_end,
                **options,
            )
        except Exception as error:  # each backend has its own kinds
            raise InstrumentError(f"{address}: cannot open it ({str(error).strip()}).") from None

    def write(self, text: str) -> None:
        with self._as_os_errors():
            self._resource.write(text)  # type: ignore[attr-defined]

    def read(self) -> str:
        with self._as_os_errors():
            return str(self._resource.read())  # type: ignore[attr-defined]

    def close(self) -> None:
        with suppress(OSError), self._as_os_errors():
            self._resource.close()

    @contextmanager
    def _as_os_errors(self) -> Iterator[None]:
        try:
            yield
        except self._errors as error:
            raise OSError(getattr(error, "abbreviation", None) or str(error)) from None
