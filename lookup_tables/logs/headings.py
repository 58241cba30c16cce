"""Which heading holds which quantity, in which unit."""

import re
from dataclasses import dataclass

_TIME = dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0) | {"ms": 1e-3, "us": 1e-6}
_TIME |= dict.fromkeys(("min", "mins", "minute", "minutes"), 60.0) | {
    "d": 86_400.0,
    "days": 86_400.0,
}
_TIME |= dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600.0) | {"hms": 1.0}
_TIME |= dict.fromkeys(("msec", "millis", "millisecond", "milliseconds"), 1e-3)
_TIME |= dict.fromkeys(("usec", "micros", "microsecond", "microseconds"), 1e-6)
_TIME |= {"ns": 1e-9}
_CURRENT = dict.fromkeys(("a", "amp", "amps", "ampere", "amperes"), 1.0) | {"ma": 1e-3, "ua": 1e-6}
_CURRENT |= {"na": 1e-9, "ca": 1e-2}
_VOLTAGE = dict.fromkeys(("v", "volt", "volts"), 1.0) | {
    "mv": 1e-3,
    "uv": 1e-6,
    "cv": 1e-2,
    "dv": 0.1,
}
_CHARGE = {"ah": 1.0, "mah": 1e-3, "uah": 1e-6, "as": 1 / 3600}
_TEMPERATURE = dict.fromkeys(("c", "celsius", "k", "kelvin"), 1.0) | {
    "f": 5 / 9,
    "fahrenheit": 5 / 9,
    "dc": 0.1,
}
ZEROS = {"k": 273.15, "kelvin": 273.15, "f": 32.0, "fahrenheit": 32.0}  # what each reads at 0 °C
_SPEED = {"kmh": 1.0, "kph": 1.0, "mph": 1.609344, "mps": 3.6}
POWER_UNITS = {"w": 1.0, "watt": 1.0, "watts": 1.0, "mw": 1e-3, "kw": 1e3}
_OF = "((hv )?(battery|batt?|pack|cell|terminal|measured|bus|bms) ?)?"
_BATTERY = "battery|batt?|pack"
_SPELLINGS = {
    r"[µμ]": "u",
    r"(?<=[(\[/])(\?|[^\x00-\x7f]){1,2}(?=[av]h?\b)": "lost ",  # a prefix, in another code page
    r"(?<=[(\[])o(?=[cf][)\]])": "",
    r"(temp[a-z]*) ?(\(.{1,4}\))_(\d+)$": r"\1 \3 \2",
    r"(?<=a)[.·* -]h\b|(?<=a)hr\b": "h",
    r"km ?/ ?h": "kmh",
    r"\bm ?/ ?s\b": "mps",
    r"h+:m(in|m)?:s+([.:]\w+)?": "hms",
    r"decimal (?=hours)|hours in (?=hms)": "",
    r"℃": "c",
    r"%": " pct",
    r"[(\[]°[)\]]": " deg",
    r"(?<![a-z])deg(rees?)?[ _.]?(?=[cfk])": "",
}


AMBIENT = "(ambient|chamber|test cell|environment|room) temp(erature)?"


@dataclass(frozen=True)
class Quantity:
    names: tuple[str, ...]  # patterns for a heading's words, the most telling first
    units: dict[str, float]  # each in ours
    with_a_unit: str = ""  # a pattern that says too little without one


def _extreme_cell(least_or_most: str) -> Quantity:
    volts = "( ?(voltage|volts?|v))?"
    patterns = (
        f"(bms |battery )?({least_or_most}) ?cell{volts}",
        f"(v ?)?cell{volts} ?({least_or_most}){volts}|({least_or_most}) (voltage|volt) cell",
    )
    return Quantity(patterns, _VOLTAGE)


def _extreme_temperature(ours: str, least_or_most: str) -> Quantity:
    """A bare "max temp" may be a motor's, or a setting."""
    temperature = f"({_BATTERY}|cell) ?temp(erature)?"
    patterns = ours, f"({least_or_most}) ?{temperature}|{temperature} ?({least_or_most})"
    return Quantity(patterns, _TEMPERATURE)


_LEAST, _MOST = "min|minimum|lowest|low", "max|maximum|highest|high"
EXTREMES = {
    "lowest_cell": _extreme_cell(_LEAST),
    "highest_cell": _extreme_cell(_MOST),
    "coldest": _extreme_temperature("coldest", _LEAST),
    "hottest": _extreme_temperature("hottest", _MOST),
}
QUANTITIES = {
    "time": Quantity(
        (
            "(test|total|run|prog|program|elapsed|relative) ?time|time elapsed|elapsed",
            "time|t|zeit|millis|micros|seconds|uptime",
        ),
        _TIME,
        "test",
    ),
    "step_time": Quantity(("step ?time|t step|time in step|step",), _TIME),
    "date": Quantity(
        ("date ?(and )?time|time ?stamp|(dpt|unix|absolute|system|real) ?time", "date"), _TIME
    ),
    "current": Quantity(
        (
            f"{_OF}(current|m?amps|amperage|amperes)( measured)?",
            f"{_OF}(i|cur|curr|strom)|i ?({_BATTERY})",
        ),
        _CURRENT,
        _BATTERY,
    ),
    "voltage": Quantity(
        (
            f"{_OF}(voltage|volts|potential)( measured)?|ecell|ewe ece",
            f"u|v|ewe|vol|{_OF}volt|spannung|[uv] ?({_BATTERY}|bus)",
        ),
        _VOLTAGE,
        _BATTERY,
    ),
    "temperature": Quantity(
        (
            f"({_BATTERY}|cell|surface|case) ?temp(erature|eratur)?( measured)?"
            f"|t(emp(erature)?)? ?({_BATTERY})",
            "temp(erature|eratur)?( measured)?",
            "((aux|surface|cell|log) ?)?temp(erature)? ?[at]?0*1|t ?1|ts1?|aux temp(erature)?",
            ".*(cell|battery|pack|surface) temp(erature)?( t?\\d)?(?<!test cell temp)",
            "((aux|log) ?)?temp(erature)? ?[at]?0*[2-9]|t[2-9]",
            AMBIENT,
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
    "power": Quantity((f"{_OF}(power|watts)",), POWER_UNITS, _BATTERY),
    # What the device itself takes the SOC to be.
    "soc": Quantity(
        (f"own soc|{_OF}(soc|state of charge)", f"({_BATTERY}) (level|percent(age)?)"),
        {"pct": 1.0, "percent": 1.0},
    ),
    **EXTREMES,
    "state": Quantity(("md|status|command|step (type|name)", "state|mode"), {}),
    "step": Quantity(("step( (index|count|number|id))?|ns",), {}),
    "battery": Quantity((), {}),  # its number, where the rows of several are interleaved
}
CHARGE_STEP_UNIT = "mah in the row"
CELL_SUM_UNIT = "the sum of the cells"
POWER_MARK = "power in "  # and then its unit, for a current that is a power over the voltage
_UNIT_IN_NAME = {
    "amps": "a",
    "watts": "w",
    "mamps": "ma",
    "mamp hr": "mah",
    "volts": "v",
    "amperes": "a",
    "millis": "ms",
    "micros": "us",
    "seconds": "s",
    "ah": "ah",
    "amp hr": "ah",
    "amp hours": "ah",
    "chgah": "ah",
    "disah": "ah",
}
_CELL = re.compile(
    r"(?:(?:v|volt(?:s|age)?) ?)?cells? ?(?:(?:voltages?|volts?) ?a?|m?v ?)*(\d{1,4})"
    r"(?: (?:voltage|volts?))?(?: (m?v))?"
)
# Beside any of these, a temperature is the drive's unless it is named as the battery's.
_DRIVE = re.compile(r"\b(motor|mos(fet)?|fet|esc|controller|e?rpm|duty|throttle)\b")
_OF_THE_BATTERY = re.compile(f"{_BATTERY}|cell|bms|{AMBIENT}")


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
            found.setdefault(f"cell{int(cell[1])}", []).append(Column(index, cell[2] or ""))
        for name, quantity in QUANTITIES.items():
            if column := _claim(index, text, whole, quantity):
                found.setdefault(name, []).append(column)
    if "temperature" in found and any(_DRIVE.search(words(text)) for text in header):
        found["temperature"] = [
            column
            for column in found["temperature"]
            if _OF_THE_BATTERY.search(words(header[column.index]))
        ]
    if "current" not in found:  # BioLogic may give only the charge that moved in each row
        steps = [index for index, text in enumerate(header) if words(text) == "dq mah"]
        found["current"] = [Column(index, CHARGE_STEP_UNIT) for index in steps]
    if "step_time" in found:  # a bare "Step" is its number
        found["step_time"] = [it for it in found["step_time"] if words(header[it.index]) != "step"]
    return {name: sorted(it, key=lambda column: column.rank) for name, it in found.items() if it}


def listed_claims(header: list[str], columns: dict[str, dict[str, str]]) -> dict[str, list[Column]]:
    """The same, for a tool whose columns are all listed."""
    found: dict[str, list[Column]] = {}
    headings = list(map(words, header))
    for name, patterns in columns.items():
        for rank, (pattern, unit) in enumerate(patterns.items()):
            for index, heading in enumerate(headings):
                if match := re.fullmatch(pattern, heading):
                    key = f"cell{int(match[1])}" if name == "cell" else name
                    found.setdefault(key, []).append(Column(index, unit, rank))
    return found


def cell_number(name: str) -> int | None:
    return int(name[4:]) if name.startswith("cell") else None


def quantity_of(name: str) -> str:
    """Of a table's column, which may be a cell's, or a stand-by such as "temperature#2"."""
    return "voltage" if name.startswith("cell") else name.partition("#")[0]


def unit_of(text: str, quantity: Quantity) -> str:
    """Of a heading that the user chose. A maker's usual unit is no guide to such a column."""
    stem, _, last = (whole := words(text)).rpartition(" ")
    unit = _UNIT_IN_NAME.get(whole, last)
    return unit if unit in quantity.units and not stem.endswith(" lost") else "?"


def _claim(index: int, text: str, whole: str, quantity: Quantity) -> Column | None:
    stem, _, last = whole.rpartition(" ")
    in_name = _UNIT_IN_NAME.get(whole) or _UNIT_IN_NAME.get(last, "")
    ways = [(whole, in_name if in_name in quantity.units else "")]
    if stem.endswith(" lost"):
        ways.append((stem.removesuffix(" lost"), f"?{last}"))
    elif last in quantity.units:
        if quantity is QUANTITIES["temperature"] and stem == "t":
            return Column(index, last, 2)
        ways.append((stem, last))
    elif quantity.units and (bracketed := re.fullmatch(r"(.+)[(\[](.+)[)\]]\s*", text[:200])):
        ways.append((words(bracketed[1]), bracketed[2]))
    for name, unit in ways:
        if unit in quantity.units and name and re.fullmatch(quantity.with_a_unit, name):
            return Column(index, unit, int(quantity is not QUANTITIES["time"]))
        for rank, pattern in enumerate(quantity.names):
            if re.fullmatch(pattern, name):
                return Column(index, unit, rank + 10 * bool(unit and unit not in quantity.units))
    return None
