"""Files that hold named arrays: Parquet, and Neware's, BioLogic's and PX4's own."""

import io
import logging
import tempfile
from collections.abc import Callable, Mapping
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np

from lookup_tables.errors import InputError
from lookup_tables.logs import values
from lookup_tables.logs.arrays import Floats
from lookup_tables.logs.header import CLOCKS, Header, Table, optional_among
from lookup_tables.logs.limits import check_rows, too_large_for_memory
from lookup_tables.logs.reading import Reading
from lookup_tables.logs.refusal import for_missing_columns
from lookup_tables.logs.vendor import Vendor
from lookup_tables.logs.vendors import GENERIC

Arrays = Mapping[str, Any]
_SHORTEST_PAUSE_S = 5


def read_parquet(path: Path, content: bytes, reading: Reading) -> Table:
    from pyarrow import parquet  # slow to import

    def load() -> Arrays:
        file = parquet.ParquetFile(io.BytesIO(content))
        check_rows(path, file.metadata.num_rows)
        header = Header(file.schema_arrow.names, reading)
        used = {header.cells[column.index] for column in header.chosen(path).values()}
        table = file.read(sorted(used), use_threads=False)
        return {name: table[name] if name in used else [] for name in header.cells}

    return table_of(path, loaded(path, "Parquet", load), reading)


def read_neware(path: Path, content: bytes, reading: Reading) -> Table:
    def load() -> Arrays:
        import NewareNDA

        logging.getLogger("newarenda").disabled = True
        with tempfile.TemporaryDirectory() as folder:  # it goes by the name's ending
            copy = Path(folder, "log.nda" if content.startswith(b"NEWARE") else "log.ndax")
            copy.write_bytes(content)
            columns = dict(NewareNDA.read(str(copy)).items())
        time_s, moments = columns.pop("Time").to_numpy(), columns["Timestamp"]
        later_steps = np.flatnonzero(np.diff(columns["Step"])) + 1
        if np.any(time_s[later_steps] < time_s[later_steps - 1]):
            return columns | {"Step Time": time_s}
        dates_s = (moments - moments.iloc[0]).dt.total_seconds().to_numpy()
        return columns | {"Total Time (s)": _with_pauses(time_s.astype(float), dates_s)}

    return table_of(path, loaded(path, "Neware", load), reading)


def _with_pauses(time_s: Floats, dates_s: Floats) -> Floats:
    """BTS 9.1's time is the whole test's, but stands still in a pause, which only the date shows.

    The date is also set right now and then, so it gives only the sum of the pauses.
    """
    lost_s = np.diff(dates_s - time_s, prepend=-time_s[0])
    pauses_s = np.where(lost_s > _SHORTEST_PAUSE_S, lost_s, 0)
    share = np.clip(lost_s.sum() / pauses_s.sum(), 0, 1) if pauses_s.any() else 0
    return np.asarray(time_s + share * np.cumsum(pauses_s))


def read_biologic(path: Path, content: bytes, reading: Reading) -> Table:
    def load() -> Arrays:
        from galvani.BioLogic import MPRfile

        data = MPRfile(io.BytesIO(content)).data
        return {name: data[name] for name in data.dtype.names}

    return table_of(path, loaded(path, "BioLogic", load), reading)


def read_ulog(path: Path, content: bytes, reading: Reading) -> Table:
    def load() -> Arrays:
        from pyulog import ULog

        with redirect_stdout(io.StringIO()):  # it prints what it skips
            batteries = ULog(io.BytesIO(content), ["battery_status"]).data_list
        if not batteries:
            raise InputError(f"{path}: this PX4 log has no battery_status in it.")
        numbers = [np.full(len(each.data["timestamp"]), each.multi_id) for each in batteries]
        arrays = {
            name: np.concatenate([each.data[name] for each in batteries])
            for name in batteries[0].data
        }
        return arrays | {"instance": np.concatenate(numbers)}

    return table_of(path, loaded(path, "PX4", load), reading)


def loaded(path: Path, kind: str, load: Callable[[], Arrays]) -> Arrays:
    try:
        return load()
    except InputError:
        raise
    except ImportError:
        raise InputError(
            f"{path}: a binary {kind} file needs pip install 'cellgauge[binary]'."
        ) from None
    except MemoryError:
        raise too_large_for_memory(path) from None
    except Exception:  # these libraries raise a dozen kinds for a damaged file
        raise InputError(f"{path}: this {kind} file is truncated or damaged, or too new.") from None


def table_of(path: Path, arrays: Arrays, reading: Reading, otherwise: Vendor = GENERIC) -> Table:
    header = Header(list(arrays), reading, otherwise)
    if header.missing:
        raise InputError(f"{path}: {for_missing_columns(header, [])}")
    chosen, columns, units = header.chosen(path), {}, {}
    for name, column in chosen.items():
        array, units[name] = np.asarray(arrays[header.cells[column.index]]).ravel(), column.unit
        try:
            if name == "state":
                columns[name] = values.directions(list(map(str, array)))
            elif array.dtype.kind in "Mm":
                columns[name], units[name] = (array - array[:1]) / np.timedelta64(1, "s"), "hms"
            elif array.dtype.kind in "OU" and values.is_clock(cells := list(map(str, array))):
                columns[name], units[name] = values.clock_s(cells), "hms"
            else:
                columns[name] = array.astype(float)
        except (TypeError, ValueError, values.BadCellError):
            if name not in optional_among(chosen):
                raise InputError(
                    f"{path}: the {name} holds something other than numbers."
                ) from None
    length = len(columns[reading.essential[0]])
    columns = {
        name: column
        for name, column in columns.items()
        if len(column) == length or name in ("time", "voltage")
    }
    has_clock = reading.period_s or any(name in columns for name in CLOCKS)
    if not (length and has_clock) or len({len(column) for column in columns.values()}) > 1:
        raise InputError(f"{path}: its columns are empty, or differ in length.")
    return header.table(columns, units, np.arange(1.0, length + 1), chosen)
