"""Headings with a prefix, a number or camel case, such as `sensor.shed_battery_current`.

They are tried only where plain headings give no current or no voltage.
"""

import re
from dataclasses import replace

from lookup_tables.logs.headings import Column, claims, quantity_of, words

_WORTH_A_TRY = re.compile("volt|curr|amp|power|watt|temp|soc|charge|time|date|cell|bat", re.I)
_CAMEL = re.compile(r"(?<=[a-z]{2})(?=[A-Z\d])|(?<=[A-Z])(?=[A-Z][a-z]{2})")
_SPELLINGS = {r"\bmilli ?amp(ere)?s?\b": "ma", r"\bmilli ?volts?\b": "mv", r" sensor (?=\d)": " "}
_NUMBERED = re.compile(r"(.+?) (\d{1,2})( [a-z]{1,2})?")
_CLOCK = re.compile(r"(time ?stamp|date ?time|time|date)\b")
# Before a quantity's name, these make it another device's, a setting or a statistic.
_OF_SOMETHING_ELSE = re.compile(
    r"\b(max(imum)?|min(imum)?|high(est)?|low(est)?|peak|delta|diff(erence)?|limit|target|set"
    r"|solar|pv|panel|load|grid|mains|ac|motor|phase|tx|aux(iliary)?|starter|mid(point)?|12 ?v"
    r"|charger|charg(e|ing)|discharg(e|ing)|balanc(e|ing)|float|absorption|input|output|alarm"
    r"|mos(fet)?|tube|cpu|inverter|outside|outdoor|coolant|engine|last|since|remaining)\b"
)
_OF_ONE_CELL = re.compile(r"\b(cell|average|avg|mean)\b")
# The most telling first: a device that measures the battery, and then any mention of it.
_OWNERS = (r"\b(monitor|(smart ?)?shunt|bms|bmv)\b", r"\b(battery|batt?|pack|hv)\b", "")
_NOT_FROM_A_PREFIX = {
    "time",
    "step_time",
    "date",
    "state",
    "step",
    "counter",
    "charged",
    "discharged",
}


def loose_claims(header: list[str]) -> dict[str, list[Column]]:
    """As `claims` gives them."""
    found: dict[str, list[Column]] = {}
    for index, text in enumerate(header):
        if _WORTH_A_TRY.search(text):
            for name, column in _claims_of(text).items():
                found.setdefault(name, []).append(replace(column, index=index))
    return {name: sorted(it, key=lambda column: column.rank) for name, it in found.items()}


def _claims_of(text: str) -> dict[str, Column]:
    """Those of the longest end of the heading that is a plain heading."""
    whole = words(_CAMEL.sub(" ", text[:200]))
    for pattern, spelling in _SPELLINGS.items():
        whole = re.sub(pattern, spelling, whole)
    if _CLOCK.match(whole):
        return {"date": Column(0, "")}
    parts = whole.split()
    for start in range(len(parts)):
        prefix, end, number = " ".join(parts[:start]), " ".join(parts[start:]), 0
        found = claims([end])
        if not found and (numbered := _NUMBERED.fullmatch(end)):
            found, number = claims([numbered[1] + (numbered[3] or "")]), int(numbered[2])
        found = {name: it for name, it in found.items() if name not in _NOT_FROM_A_PREFIX}
        if found:
            is_bare_unit = len(end) <= 2 and end != "soc"
            is_a_cells = "voltage" in found and _OF_ONE_CELL.search(whole)
            if is_bare_unit or is_a_cells or _OF_SOMETHING_ELSE.search(prefix):
                return {}
            rank = 100 * next(n for n, owner in enumerate(_OWNERS) if re.search(owner, whole))
            if rank == 200 and "temperature" in map(quantity_of, found):  # it may be anything's
                return {}
            return {name: replace(it[0], rank=rank + number) for name, it in found.items()}
    return {}
