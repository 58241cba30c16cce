"""A [[matrix]]'s sweep: a case for each value of some keys of its faults."""

import itertools
import math
from dataclasses import replace
from typing import Any

from hil.campaign.case import Case
from hil.faults import Fault, parse_fault
from hil.faults.kinds import AMOUNT_KEYS
from lookup_tables.files.fields import Fields

_MOST_POINTS = 10_000


def swept(cases: list[Case], table: Fields, declared: dict[str, Any], file: str) -> list[Case]:
    """`declared` has each fault's keys as the file gives them."""
    if (sweep := table.table("sweep")) is None:
        return cases
    lists = {key: sweep.array(key).ravel().tolist() for key in sweep.names()}
    if not 0 < math.prod(map(len, lists.values())) <= _MOST_POINTS:
        raise table.error("sweep", f"gives no case, or over {_MOST_POINTS}.")
    result = []
    for case, values in itertools.product(cases, itertools.product(*lists.values())):
        point = dict(zip(lists, values, strict=True))
        for key in point.keys() - {key for fault in case.faults for key in _keys_of(fault)}:
            raise sweep.error(key, f"is no key of a fault in {case.name}.")
        faults = []
        for fault in case.faults:
            own = {key: value for key, value in point.items() if key in _keys_of(fault)}
            keys = Fields(declared[fault.name] | own, file, f"faults.{fault.name}.")
            faults.append(parse_fault(keys, fault.name))
        label = ",".join(f"{key}={value:g}" for key, value in point.items())
        result.append(replace(case, name=f"{case.name}/{label}", faults=tuple(faults)))
    return result


def _keys_of(fault: Fault) -> list[str]:
    return [AMOUNT_KEYS[fault.sensor] if key == "amount" else key for key in fault.values]
