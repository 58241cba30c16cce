"""MATLAB files: a struct of arrays, or a list of cycles or steps that each have their own."""

import io
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import numpy as np

from lookup_tables.errors import InputError
from lookup_tables.logs.arrays import Floats
from lookup_tables.logs.binary import Arrays, loaded, table_of
from lookup_tables.logs.header import Header, Table
from lookup_tables.logs.limits import check_rows
from lookup_tables.logs.mat_elements import unpacked
from lookup_tables.logs.reading import Reading
from lookup_tables.logs.vendors import MATLAB

_JOINED = ("current", "voltage", "temperature")


def read_matlab(path: Path, content: bytes, reading: Reading) -> Table:
    """Read the struct or list that `reading` names, or else the first one that holds a log."""
    with suppress(InputError):  # few files need their long lists of texts, which are slow to load
        table = _read(path, content, reading, keeps_texts=False)
        if "state" not in table.lost and not reading.columns:
            return table
    return _read(path, content, reading, keeps_texts=True)


def _read(path: Path, content: bytes, reading: Reading, keeps_texts: bool) -> Table:
    from scipy.io import loadmat  # slow to import, and seldom needed

    def load() -> Arrays:
        return dict(loadmat(io.BytesIO(unpacked(path, content, keeps_texts)), simplify_cells=True))

    found = _structs_and_lists(loaded(path, "MATLAB", load))
    logs = {
        name: parts for name, structs in found.items() if (parts := _logs_among(structs, reading))
    }
    if not logs:
        fields = {name: None for structs in found.values() for name in structs[0] if name[0] != "_"}
        raise InputError(
            f"{path}: no struct in it has the fields time, current and voltage. Name its own with "
            f"--column time=FIELD and so on.\nIts fields are {', '.join(list(fields)[:40])}."
        )
    if reading.part is not None and reading.part not in logs:
        raise InputError(f"{path}: no part called {reading.part!r}. It has {', '.join(logs)}.")
    parts = logs[reading.part or next(iter(logs))]
    reading = replace(reading, part=None)
    return table_of(
        path, parts[0] if len(parts) == 1 else _joined(path, parts, reading), reading, MATLAB
    )


def _structs_and_lists(parent: Arrays, name: str = "") -> dict[str, list[Arrays]]:
    found = {name: [parent]}
    for key, value in parent.items():
        if isinstance(value, dict):
            found |= _structs_and_lists(value, key)
        elif isinstance(value, list) and value and all(isinstance(item, dict) for item in value):
            found[key] = [_flattened(item) for item in value]
    return found


def _flattened(cycle: Arrays) -> Arrays:
    """A cycle may keep its arrays in a struct within it, and its own `time` is then a date."""
    inner = next((value for value in cycle.values() if isinstance(value, dict)), None)
    if inner is None:
        return cycle
    return {**inner, "start": cycle.get("time"), "type": cycle.get("type", "")}


def _logs_among(structs: list[Arrays], reading: Reading) -> list[Arrays]:
    is_a_log = {
        names: not Header(list(names), reading).missing for names in set(map(tuple, structs))
    }
    return [struct for struct in structs if is_a_log[tuple(struct)]]


def _joined(path: Path, parts: list[Arrays], reading: Reading) -> Arrays:
    """One after another. Each starts when its date or the test's clock says, or else at once."""
    headers = {names: Header(list(names), reading, MATLAB) for names in set(map(tuple, parts))}
    fields = {
        names: {name: header.cells[column.index] for name, column in header.best_columns().items()}
        for names, header in headers.items()
    }
    headings = fields[tuple(parts[0])]
    columns: dict[str, list[Floats]] = {name: [] for name in ("time", *_JOINED) if name in headings}
    states, end_s, first_date_s = [], 0.0, None
    for number, part in enumerate(parts, 1):
        try:
            own = {
                name: np.ravel(part[fields[tuple(part)][name]]).astype(float) for name in columns
            }
            if len({len(values) for values in own.values()}) > 1 or "time" not in own:
                raise ValueError
        except (KeyError, TypeError, ValueError):
            raise InputError(
                f"{path}: cycle {number} lacks an array, or they differ in length."
            ) from None
        if len(own["time"]):
            date_s = _start_s(part, own["time"])
            first_date_s = date_s if first_date_s is None else first_date_s
            start_s = (
                end_s
                if date_s is None or first_date_s is None
                else max(date_s - first_date_s, end_s)
            )
            own["time"] = own["time"] - own["time"][0] + start_s
            end_s = np.nanmax(own["time"])
            states.append(np.full(len(own["time"]), str(part.get("type", ""))[:12]))
            for name, values in own.items():
                columns[name].append(values)
    check_rows(path, sum(map(len, states)))
    joined = {
        headings[name]: np.concatenate(values or [np.zeros(0)]) for name, values in columns.items()
    }
    return joined | {"State": np.concatenate(states or [np.zeros(0)])}


def _start_s(part: Arrays, own_time_s: Floats) -> float | None:
    with suppress(TypeError, ValueError, IndexError, OverflowError):
        if "start" not in part:
            return float(np.ravel(part.get("time", own_time_s))[0])
        *whole, seconds = part["start"]
        year, month, day, hour, minute = map(int, whole)
        return float(
            (datetime(year, month, day, hour, minute) - datetime.min).total_seconds() + seconds
        )
    return None
