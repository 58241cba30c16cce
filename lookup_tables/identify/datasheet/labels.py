"""What a heading, a legend or a file's name says: a quantity and its unit, or a curve's load."""

import re
from dataclasses import dataclass

_NUMBER = r"\d+(?:[.,]\d+)?|[.,]\d+"
_ALONE = r"(?<![a-z\d.,])"
# The first that matches counts. A bare unit may stand for its quantity.
_QUANTITIES = (
    ("temperature", r"temp\w*|ambient|deg\w*|celsius|°"),
    ("current", r"current|rate|crate|load|amps?|amperes?"),
    ("voltage", r"volt\w*|ocv|potential|u|m?v"),
    ("soc", r"soc|state|remaining|left"),
    ("charge", r"cap\w*|(dis)?charged?|dod|depth|q|m?ah|%|pct|percent"),
    ("time", r"time|duration|minutes?|min|hours?|h|s"),
    ("current", r"i|m?a"),
    ("temperature", r"t"),
)
_UNITS = {
    "temperature": {"f": "f", "degf": "f", "k": "k"},
    "current": {"ma": "ma", "a": "a", "amps": "a", "c": "c", "rate": "c", "crate": "c"},
    "voltage": {"mv": "mv", "v": "v"},
    "charge": {"mah": "mah", "ah": "ah", "%": "%", "pct": "%", "percent": "%"},
    "time": {"min": "min", "minutes": "min", "h": "h", "hours": "h", "s": "s"},
}
_UNITS["soc"] = _UNITS["charge"]


@dataclass(frozen=True)
class Heading:
    quantity: str = ""
    unit: str = ""


@dataclass(frozen=True)
class Legend:
    """Of one curve. What it does not say is None."""

    current: float | None = None
    is_c_rate: bool = False
    temperature_c: float | None = None

    def over(self, other: "Legend") -> "Legend":
        load = other if self.current is None else self
        warmth = other if self.temperature_c is None else self
        return Legend(load.current, load.is_c_rate, warmth.temperature_c)


def heading_of(text: str) -> Heading:
    words = re.findall(r"[a-z]+|%|°", text.lower())
    for quantity, pattern in _QUANTITIES:
        if any(re.fullmatch(pattern, word) for word in words):
            units = [_UNITS[quantity][it] for it in words if it in _UNITS[quantity]]
            return Heading(quantity, units[-1] if units else "")
    return Heading()


def legend_of(text: str) -> Legend:
    """As in "0.2C", "C/5", "10 A, -20 °C" or "cc_1C_25C". Of two bare Cs, the second is degrees."""
    text = text.lower().replace("−", "-").replace("℃", "°c").replace("º", "°")
    signed = rf"((?:(?<![a-z\d])-|{_ALONE}(?:n|minus)|{_ALONE})(?:{_NUMBER}))\s?"
    temperature_c = None
    if found := re.search(rf"{signed}(?:°\s?c?|deg(?:rees)?[ _]?c?)", text):
        temperature_c, text = _value(found[1]), text.replace(found[0], " ", 1)
    loads = [
        Legend(_value(number) / (1000 if unit == "ma" else 1), False)
        for number, unit in re.findall(rf"{_ALONE}({_NUMBER})\s?(m?a)(?![a-z\d])", text)
    ]
    loads += [
        Legend(1 / _value(it), True)
        for it in re.findall(rf"(?<![a-z\d])(?<!\d )c/({_NUMBER})", text)
        if _value(it)
    ]
    for number in map(_value, re.findall(rf"{signed}(?:c|ca|it)(?![a-z\d])", text)):
        if loads or number <= 0:
            temperature_c = number if temperature_c is None else temperature_c
        else:
            loads.append(Legend(number, True))
    return (loads[0] if loads else Legend()).over(Legend(temperature_c=temperature_c))


def _value(text: str) -> float:
    return float(re.sub("^(n|minus)", "-", text).replace(",", "."))
