"""MATLAB structs, as in the public Panasonic and A123 data sets."""

import io
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from lookup_tables.errors import InputError
from lookup_tables.logs.layouts import Layout
from lookup_tables.logs.table import Table

_FIELDS = Layout(
    "MATLAB",
    {
        "time_s": "time",
        "current_a": "current",
        "voltage_v": "voltage",
        "temperature_c": "battery_temp_degc|ts1?",
        "charge_ah": "ah",
        "charged_ah": "chgah",
        "discharged_ah": "disah",
    },
)


def read_matlab(path: Path, content: bytes, part: str | None) -> Table:
    """Read the struct called `part`, or else the first one that holds a log."""
    from scipy.io import loadmat  # slow to import, and seldom needed

    try:
        structs = _structs(loadmat(io.BytesIO(content), simplify_cells=True))
    except NotImplementedError:
        raise InputError(f"{path}: MATLAB 7.3 files are not read. Save it with -v7.") from None
    except Exception:  # scipy raises a dozen kinds for a damaged file
        raise InputError(f"{path}: this MATLAB file is truncated or damaged.") from None
    logs = {name: it for name, it in structs.items() if _is_log(it)}
    if not logs:
        raise InputError(f"{path}: no struct in it has the fields time, current and voltage.")
    if part is not None and part not in logs:
        raise InputError(f"{path}: no part called {part!r}. It has {', '.join(logs)}.")
    struct = logs[part or next(iter(logs))]
    fields = list(struct)
    try:
        columns = {
            quantity: np.asarray(struct[fields[claims[0]]], float).ravel()
            for quantity, claims in _FIELDS.columns(fields).items()
        }
    except (TypeError, ValueError):
        raise InputError(f"{path}: a measured field holds something other than numbers.") from None
    if len({len(column) for column in columns.values()}) > 1:
        raise InputError(f"{path}: the fields of the struct differ in length.")
    layout = _FIELDS
    if "charged_ah" in columns and "discharged_ah" in columns:
        # Files of one data set differ in sign, and their two counters settle it.
        step_ah = np.diff(columns["discharged_ah"] - columns["charged_ah"])
        if step_ah @ columns["current_a"][1:] > 0:
            layout = replace(layout, discharge_sign=1)
    return Table(layout, columns, np.arange(1.0, len(columns["time_s"]) + 1))


def _is_log(struct: dict[str, Any]) -> bool:
    return set(_FIELDS.required) <= set(_FIELDS.columns(list(struct)))


def _structs(parent: dict[str, Any], name: str = "") -> dict[str, dict[str, Any]]:
    found = {name: parent}
    for key, value in parent.items():
        if isinstance(value, dict):
            found |= _structs(value, key)
    return found
