"""Which heading holds which quantity, in which unit."""

import re
from dataclasses import dataclass

_TIME = dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0) | {"ms": 1e-3, "us": 1e-6}
_TIME |= dict.fromkeys(("min", "mins", "minute", "minutes"), 60.0) | {
    "d": 86_400.0,
    "days": 86_400.0,
}
_TIME |= dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600.0) | {"hms": 1.0}
_CURRENT = dict.fromkeys(("a", "amp", "amps", "ampere", "amperes"), 1.0) | {"ma": 1e-3, "ua": 1e-6}
_CURRENT |= {"na": 1e-9}
_VOLTAGE = dict.fromkeys(("v", "volt", "volts"), 1.0) | {"mv": 1e-3}
_CHARGE = {"ah": 1.0, "mah": 1e-3, "uah": 1e-6, "as": 1 / 3600}
_TEMPERATURE = dict.fromkeys(("c", "celsius", "k", "kelvin"), 1.0) | {
    "f": 5 / 9,
    "fahrenheit": 5 / 9,
}
ZEROS = {"k": 273.15, "kelvin": 273.15, "f": 32.0, "fahrenheit": 32.0}  # what each reads at 0 °C
_SPEED = {"kmh": 1.0, "kph": 1.0, "mph": 1.609344, "mps": 3.6}
_OF = "((hv )?(battery|batt?|pack|cell|terminal|measured) )?"
_SPELLINGS = {
    r"[µμ]": "u",
    r"(?<=[(\[/])(\?|[^\x00-\x7f]){1,2}(?=[av]h?\b)": "lost ",  # a prefix, in another code page
    r"(?<=[(\[])o(?=[cf][)\]])": "",
    r"(temp[a-z]*) ?(\(.{1,4}\))_(\d+)$": r"\1 \3 \2",
    r"(?<=a)[.·* -]h\b|(?<=a)hr\b": "h",
    r"km ?/ ?h": "kmh",
    r"\bm ?/ ?s\b": "mps",
    r"h+:m(in|m)?:s+([.:]\w+)?": "hms",
    r"℃": "c",
    r"%": " pct",
    r"[(\[]°[)\]]": " deg",
    r"(?<![a-z])deg(rees?)?[ _.]?(?=[cfk])": "",
}


@dataclass(frozen=True)
class Quantity:
    names: tuple[str, ...]  # patterns for a heading's words, the most telling first
    units: dict[str, float]  # each in ours


QUANTITIES = {
    "time": Quantity(
        (
            "(test|total|run|prog|program|elapsed|relative) ?time|time elapsed|elapsed|test",
            "time|t|zeit",
        ),
        _TIME,
    ),
    "step_time": Quantity(("step ?time|t step|time in step|step",), _TIME),
    "date": Quantity(
        ("date ?(and )?time|time ?stamp|(dpt|unix|absolute|system|real) ?time", "date"), _TIME
    ),
    "current": Quantity(
        (f"{_OF}(current|m?amps)( measured)?", "i|cur|curr|strom|i ?batt?"), _CURRENT
    ),
    "voltage": Quantity(
        (
            f"{_OF}(voltage|volts|potential)( measured)?|ecell|ewe ece",
            "u|v|ewe|vol|spannung|[uv] ?batt?",
        ),
        _VOLTAGE,
    ),
    "temperature": Quantity(
        (
            "((battery|batt?|cell|surface|case) )?temp(erature|eratur)?( measured)?",
            "((aux|surface|cell|log) ?)?temp(erature)? ?[at]?0*1|t ?1|ts1?|aux temp(erature)?",
            ".*(cell|battery|surface) temp(erature)?( t?\\d)?(?<!test cell temp)",
            "(ambient|chamber|test cell|environment|room) temp(erature)?",
        ),
        _TEMPERATURE,
    ),
    "charged": Quantity(("(charge|charging|chg) cap(acity)?|chgah|q charge",), _CHARGE),
    "discharged": Quantity(
        ("(discharge|discharging|dchg) cap(acity)?|disah|(q )?discharge",), _CHARGE
    ),
    "counter": Quantity(
        (
            "charge|net capacity|q qo",
            "ah|m?amp (hr|hours)|(step )?(cumulative )?cap(acity)?|ah ?accu",
        ),
        _CHARGE,
    ),
    "speed": Quantity(("((vehicle|dyno) )?(speed|velocity)",), _SPEED),
    "slope": Quantity(
        ("(road )?(slope|grade|gradient|incline)",),
        dict.fromkeys(("pct", "percent", "deg", "degrees"), 1.0),
    ),
    "elevation": Quantity(("elevation|altitude|height|ele|alt",), {"m": 1.0, "ft": 0.3048}),
    "state": Quantity(("md|status|command|step (type|name)", "state|mode"), {}),
    "step": Quantity(("step( (index|count|number|id))?|ns",), {}),
}
_UNIT_IN_NAME = {
    "amps": "a",
    "mamps": "ma",
    "mamp hr": "mah",
    "volts": "v",
    "ah": "ah",
    "amp hr": "ah",
    "amp hours": "ah",
    "chgah": "ah",
    "disah": "ah",
}
_CELL = re.compile(r"cell ?(?:voltage a?)?(\d{1,4})(?: voltage)?(?: (m?v))?")


@dataclass(frozen=True)
class Column:
    index: int
    unit: str  # as written if it is not known, and empty if none is given
    rank: int = 0


def words(text: str) -> str:
    """A heading with its case, punctuation and spelling of units evened out."""
    text = text[:200].lower()
    for pattern, spelling in _SPELLINGS.items():
        text = re.sub(pattern, spelling, text)
    return " ".join(re.findall("[a-z0-9]+", text))


def unit_key(text: str) -> str:
    return words(text).replace(" ", "")


def claims(header: list[str]) -> dict[str, list[Column]]:
    """For each quantity, and for "cell1" and so on, the columns that may be it, best first."""
    found: dict[str, list[Column]] = {}
    for index, text in enumerate(header):
        whole = words(text)
        if not whole:
            continue
        if cell := _CELL.fullmatch(whole):
            found.setdefault(f"cell{int(cell[1])}", []).append(Column(index, cell[2] or "v"))
        for name, quantity in QUANTITIES.items():
            if column := _claim(index, text, whole, quantity):
                found.setdefault(name, []).append(column)
    if "step_time" in found:  # a bare "Step" is its number
        found["step_time"] = [it for it in found["step_time"] if words(header[it.index]) != "step"]
    return {name: sorted(it, key=lambda column: column.rank) for name, it in found.items() if it}


def unit_of(text: str, quantity: Quantity) -> str:
    """Of a heading that the user chose. A maker's usual unit is no guide to such a column."""
    stem, _, last = (whole := words(text)).rpartition(" ")
    unit = _UNIT_IN_NAME.get(whole, last)
    return unit if unit in quantity.units and not stem.endswith(" lost") else "?"


def _claim(index: int, text: str, whole: str, quantity: Quantity) -> Column | None:
    stem, _, last = whole.rpartition(" ")
    ways = [(whole, _UNIT_IN_NAME.get(whole, ""))]
    if stem.endswith(" lost"):
        ways.append((stem.removesuffix(" lost"), f"?{last}"))
    elif last in quantity.units:
        if quantity is QUANTITIES["temperature"] and stem == "t":
            return Column(index, last, 1)
        ways.append((stem, last))
    elif quantity.units and (bracketed := re.fullmatch(r"(.+)[(\[](.+)[)\]]\s*", text[:200])):
        ways.append((words(bracketed[1]), bracketed[2]))
    for name, unit in ways:
        for rank, pattern in enumerate(quantity.names):
            if re.fullmatch(pattern, name):
                return Column(index, unit, rank + 10 * bool(unit and unit not in quantity.units))
    return None
