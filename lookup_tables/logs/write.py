"""The project's CSV, and other tables of numbers."""

from collections.abc import Mapping
from typing import Any

from numpy.typing import NDArray

from lookup_tables.files import StrPath, atomic_output
from lookup_tables.logs.log import Log

_ROWS_PER_WRITE = 10_000


def write_columns(path: StrPath, columns: Mapping[str, NDArray[Any]]) -> None:
    """Write a CSV whose numbers read back exactly; NaN becomes an empty field."""
    row_format = ",".join(["%r"] * len(columns)) + "\n"
    length = len(next(iter(columns.values())))
    with atomic_output(path) as file:
        file.write((",".join(columns) + "\n").encode())
        for start in range(0, length, _ROWS_PER_WRITE):
            chunk = [it[start : start + _ROWS_PER_WRITE].tolist() for it in columns.values()]
            text = "".join([row_format % row for row in zip(*chunk, strict=True)])
            file.write(text.replace("nan", "").encode())


def write_log(path: StrPath, log: Log) -> None:
    names = ("time_s", "current_a", "voltage_v", "temperature_c", "charge_ah", "speed_kmh")
    columns = {name: getattr(log, name) for name in names if getattr(log, name) is not None}
    if log.cell_v is not None:
        columns |= {f"cell{number}_v": it for number, it in enumerate(log.cell_v.T, 1)}
    write_columns(path, columns)
