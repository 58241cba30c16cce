"""Typed reading of parsed JSON or TOML, with errors that name the file and the key."""

import difflib
import json
import math
import tomllib
from collections.abc import Collection
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from lookup_tables.errors import InputError
from lookup_tables.files import decode, read_bytes


class Fields:
    def __init__(self, content: object, file: str, prefix: str = "") -> None:
        if not isinstance(content, dict):
            raise InputError(
                f"{file}: {prefix.rstrip('.') or 'the content'} must be a table of keys."
            )
        self._content: dict[str, Any] = content
        self._file, self._prefix = file, prefix
        self._asked: set[str] = set()
        self._children: list[Fields] = []
        self._lists: dict[str, list[Self]] = {}

    def error(self, key: str, problem: str) -> InputError:
        return InputError(f"{self._file}: {self._prefix}{key} {problem}")

    def _get(self, key: str, default: object = None) -> Any:  # noqa: ANN401
        self._asked.add(key)
        value = self._content.get(key, default)
        if value is None:
            near = difflib.get_close_matches(key, self._content.keys() - self._asked, 1, 0.7)
            raise self.error(
                key, f"is missing. Is {near[0]} meant to be it?" if near else "is missing."
            )
        return value

    def has(self, key: str) -> bool:
        self._asked.add(key)
        return self._content.get(key) is not None

    def unread(self, key: str, default: object) -> Any:  # noqa: ANN401
        """A value as it was parsed, for the caller to check."""
        return self._get(key, default)

    def is_text(self, key: str) -> bool:
        return isinstance(self._content.get(key), str)

    def text(self, key: str, default: str | None = None) -> str:
        value = self._get(key, default)
        if not isinstance(value, str):
            raise self.error(key, "must be text, in quotes.")
        return value

    def number(self, key: str, default: float | None = None, above: float = -math.inf) -> float:
        value = self._get(key, default)
        if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < 1e12:
            raise self.error(key, "must be a number.")
        if value <= above:
            raise self.error(key, f"must be above {above:g}.")
        return float(value)

    def optional_number(self, key: str, above: float = -math.inf) -> float | None:
        return self.number(key, above=above) if self.has(key) else None

    def whole_number(self, key: str, default: int | None = None) -> int:
        value = self.number(key, default)
        if not value.is_integer():
            raise self.error(key, "must be a whole number.")
        return int(value)

    def within(self, key: str, low: float, high: float, default: float | None = None) -> float:
        value = self.number(key, default)
        if not low <= value <= high:
            raise self.error(key, f"is {value:g}, where {low:g} to {high:g} belongs.")
        return value

    def rising(self, key: str) -> NDArray[np.float64]:
        knots = self.array(key)
        if knots.ndim != 1 or not len(knots) or np.any(np.diff(knots) <= 0):
            raise self.error(key, "must be a list of rising numbers.")
        return knots

    def section(self, key: str) -> Self:
        """A table that may be left out, when its keys take their defaults."""
        return self.table(key) or self._child({}, f"{key}.")

    def choice(self, key: str, choices: Collection[str], default: str | None = None) -> str:
        value = self.text(key, default)
        if value not in choices:
            raise self.error(key, f"is {value!r}. {_hint(value, choices)}")
        return value

    def boolean(self, key: str, default: bool) -> bool:
        value = self._get(key, default)
        if not isinstance(value, bool):
            raise self.error(key, "must be true or false.")
        return value

    def texts(
        self, key: str, default: list[str], choices: Collection[str] | None = None
    ) -> list[str]:
        values = self._get(key, default)
        if not isinstance(values, list) or not all(isinstance(value, str) for value in values):
            raise self.error(key, 'must be a list of texts, like ["a", "b"].')
        if choices is not None:
            self.check_among(key, values, choices)
        return values

    def check_among(self, key: str, values: list[str], choices: Collection[str]) -> None:
        for value in values:
            if value not in choices:
                raise self.error(key, f"has {value!r}. {_hint(value, choices)}")

    def names(self) -> list[str]:
        return list(self._content)

    def array(self, key: str) -> NDArray[np.float64]:
        try:
            values = np.array(self._get(key), float)
        except (TypeError, ValueError, OverflowError):
            raise self.error(key, "must hold only numbers, in rows of one length.") from None
        if not np.isfinite(values).all():
            raise self.error(key, "must hold only finite numbers.")
        return values

    def table(self, key: str) -> Self | None:
        return self._child(self._get(key), f"{key}.") if self.has(key) else None

    def tables(self, key: str) -> list[Self]:
        items = self._get(key, [])
        if not isinstance(items, list):
            raise self.error(key, "must be a list of tables.")
        if key not in self._lists:  # a loop's steps are read once for each turn
            self._lists[key] = [self._child(it, f"{key}[{n}].") for n, it in enumerate(items, 1)]
        return self._lists[key]

    def _child(self, content: object, prefix: str) -> Self:
        child = type(self)(content, self._file, self._prefix + prefix)
        self._children.append(child)
        return child

    def whole_error(self, problem: str) -> InputError:
        """An error of this table as a whole, and not of one key."""
        return InputError(f"{self._file}: {self._prefix.rstrip('.')}: {problem}")

    def check_version(self, newest: int, default: int | None = None) -> None:
        version = self.whole_number("version", default)
        if not 1 <= version <= newest:
            raise self.error(
                "version", f"is {version}, and {newest} is the newest. Upgrade cellgauge."
            )

    def refuse_the_rest(self) -> None:
        """Call this last: a key that nothing asked for is most likely misspelt."""
        for key in sorted(self._content.keys() - self._asked):
            raise self.error(key, f"is not a known key. {_hint(key, self._asked)}")
        for child in self._children:
            child.refuse_the_rest()


def _hint(word: str, known: Collection[str]) -> str:
    near = difflib.get_close_matches(word, known, 1)
    return f"Did you mean {near[0]}?" if near else f"Use {', '.join(sorted(known))}."


def read_toml(path: Path) -> Fields:
    try:
        return Fields(tomllib.loads(decode(read_bytes(path), path)), str(path))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        may_lack_quotes = str(error).startswith(("Invalid value", "Expected newline"))
        hint = ' Text needs quotes, as in name = "text".' * may_lack_quotes
        raise InputError(f"{path}: not valid TOML: {error}.{hint}") from None


def read_json(path: Path, kind: str, cure: str) -> Fields:
    try:
        return Fields(json.loads(decode(read_bytes(path), path)), str(path))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not a whole {kind} ({error}). {cure}.") from None
