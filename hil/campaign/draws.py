"""Keys of a campaign that are drawn at random: ranges, choices, and faults that may be absent."""

import math
from typing import Any

import numpy as np

from lookup_tables.files.fields import Fields

_RANGE_KEYS = {"from", "to"}
_CHOICE_KEY = "one_of"
_CHANCE_KEY = "chance"


def has_draws(content: object) -> bool:
    if isinstance(content, dict):
        is_drawn = bool({*_RANGE_KEYS, _CHOICE_KEY, _CHANCE_KEY} & content.keys())
        return (is_drawn and not _is_a_table_of_faults(content)) or has_draws([*content.values()])
    return isinstance(content, list) and any(map(has_draws, content))


def drawn(content: Any, random: np.random.Generator, file: str, place: str) -> Any:  # noqa: ANN401
    """`content` with a value in place of each range and each choice. Errors name its `place`."""
    if isinstance(content, list):
        return [drawn(item, random, file, place) for item in content]
    if not isinstance(content, dict):
        return content
    table = Fields(content, file, f"{place}.")
    if _CHOICE_KEY in content:
        choices = content[_CHOICE_KEY]
        if not isinstance(choices, list) or not choices or len(content) > 1:
            raise table.error(_CHOICE_KEY, "must stand alone, with a list of at least one value.")
        return drawn(choices[random.integers(len(choices))], random, file, place)
    if _RANGE_KEYS & content.keys():
        return _from_range(table, random)
    return {key: drawn(value, random, file, f"{place}.{key}") for key, value in content.items()}


def is_present(fault: Fields, random: np.random.Generator) -> bool:
    return random.random() < fault.within(_CHANCE_KEY, 0, 1, 1)


def _is_a_table_of_faults(content: dict[str, Any]) -> bool:
    """A user may have called a fault `from` or `chance`."""
    return all(isinstance(value, dict) and "kind" in value for value in content.values())


def _from_range(table: Fields, random: np.random.Generator) -> float:
    is_logarithmic = table.boolean("log", False)
    low = table.number("from", above=0 if is_logarithmic else -math.inf)
    high = table.number("to")
    if high < low:
        raise table.error("to", f"is {high:g}, which is under from, {low:g}.")
    table.refuse_the_rest()
    share = random.random()
    value = low * (high / low) ** share if is_logarithmic else low + (high - low) * share
    return min(max(float(f"{value:.4g}"), low), high)  # short enough to read in a report
