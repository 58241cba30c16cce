"""The project's CSV, the Battery Data Format, and other tables of numbers."""

from collections.abc import Mapping
from typing import Any

from numpy.typing import NDArray

from lookup_tables.files import StrPath, atomic_output
from lookup_tables.logs.log import Log


def write_columns(path: StrPath, columns: Mapping[str, NDArray[Any]]) -> None:
    """Write a CSV whose numbers read back exactly; NaN becomes an empty field."""
    import pyarrow.csv  # slow to import

    table = pyarrow.table(
        {name: pyarrow.array(it, from_pandas=True) for name, it in columns.items()}
    )
    with atomic_output(path) as file:
        file.write((",".join(columns) + "\n").encode())
        pyarrow.csv.write_csv(table, file, pyarrow.csv.WriteOptions(include_header=False))


def write_log(path: StrPath, log: Log) -> None:
    names = ("time_s", "current_a", "voltage_v", "temperature_c", "charge_ah", "speed_kmh")
    columns = {name: getattr(log, name) for name in names if getattr(log, name) is not None}
    if log.cell_v is not None:
        columns |= {f"cell{number}_v": it for number, it in enumerate(log.cell_v.T, 1)}
    write_columns(path, columns)


def write_bdf(path: StrPath, log: Log) -> None:
    """The Battery Data Format counts charge as positive. It has no place for speed or cells."""
    columns = {
        "Test Time / s": log.time_s - min(log.time_s[0], 0),
        "Voltage / V": log.voltage_v,
        "Current / A": 0.0 - log.current_a,
        "Surface Temperature T1 / degC": log.temperature_c,
    }
    if log.charge_ah is not None:
        columns["Net Capacity / Ah"] = 0.0 - log.charge_ah
    write_columns(path, columns)
