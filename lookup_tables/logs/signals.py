"""From a file or a frame of any known format to checked signals, in our units and signs."""

import gzip
import io
import warnings
import zipfile
import zlib
from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from lookup_tables.errors import InputError, RepairWarning, warn
from lookup_tables.files import LARGEST_FILE_BYTES, read_bytes
from lookup_tables.logs import binary, counter, matlab, sheets, sign
from lookup_tables.logs.arrays import Floats
from lookup_tables.logs.channels import live_channels
from lookup_tables.logs.clock import gaps, steady_time_s
from lookup_tables.logs.header import Table
from lookup_tables.logs.headings import EXTREMES
from lookup_tables.logs.limits import (
    MOST_ROWS,
    check_rows,
    check_unpacked_size,
)
from lookup_tables.logs.odd_clocks import with_a_plain_clock
from lookup_tables.logs.reading import AS_LOGGED, SIGNS, Reading
from lookup_tables.logs.units import clock_of, filled, in_our_units, with_a_clock
from lookup_tables.logs.unread import refuse_if_known
from lookup_tables.logs.ve_direct import is_ve_direct, read_ve_direct
from lookup_tables.logs.vendors import PROJECT

if TYPE_CHECKING:
    from pandas import DataFrame

Signals = tuple[Any, ...]  # The fields of a Log that follow its name.
ROOM_TEMPERATURE_C = 25.0
_READERS = {
    b"MATLAB ": matlab.read_matlab,
    b"PAR1": binary.read_parquet,
    b"NEWARE": binary.read_neware,
    b"BIO-LOGIC MODULAR FILE": binary.read_biologic,
    b"ULog\x01\x12\x35": binary.read_ulog,
    b"PK\x03\x04": sheets.read_workbook,
}


def signals_of_frame(frame: "DataFrame", name: str, reading: Reading | None) -> Signals:
    """Its index counts as a column if that has a name, or holds times."""
    path, reading = Path(name), reading or AS_LOGGED
    if frame.index.name or frame.index.dtype.kind in "Mm":
        frame = frame.rename_axis(frame.index.name or "timestamp").reset_index()
    arrays = {str(heading): column.values for heading, column in frame.items()}
    return read_signals(path, reading, binary.table_of(path, arrays, reading))


def read_signals(path: Path, reading: Reading, table: Table | None = None) -> Signals:
    repairs: Counter[str] = Counter()
    table, time_s, columns = read_columns(path, reading, repairs, table)
    current_a = sign.discharge_current_a(path, table.vendor, time_s, columns, reading.sign)
    is_gap = gaps(time_s, reading.gap_s or (np.inf if table.vendor.holds else None))
    if table.vendor == PROJECT:
        charge_ah = (
            SIGNS.get(reading.sign or "", 1) * columns["counter"] if "counter" in columns else None
        )
    elif (charge_ah := counter.counter_ah(time_s, current_a, columns)) is not None:
        if clash := counter.disagreement(time_s, current_a, charge_ah, is_gap):
            warn(f"{path}: {clash}. The counter is left out. Check the current's unit and sign.")
            charge_ah = None
        else:
            current_a = counter.mean_current_a(time_s, current_a, charge_ah)
    if charge_ah is None:
        repairs["gaps, with no charge counted across them (see --gap)"] += len(
            np.flatnonzero(current_a[is_gap])
        )
        current_a = np.where(is_gap, 0, current_a)
    else:
        repairs["gaps, bridged by the file's own counter"] += int(is_gap.sum())
        current_a = counter.bridged_a(time_s, current_a, charge_ah, is_gap)
    warn_of_repairs(path, repairs)
    if "temperature" not in columns and reading.temperature_c is None:
        warn(
            f"{path}: no temperature is found, so 25 °C is assumed. "
            "Give --temperature, or --column temperature=HEADING."
        )
    ambient_c = ROOM_TEMPERATURE_C if reading.temperature_c is None else reading.temperature_c
    unlogged = "assumed" if reading.temperature_c is None else "ambient"
    return (
        time_s,
        current_a + 0.0,  # no negative zeros
        columns["voltage"],
        columns.get("temperature", np.full(len(time_s), float(ambient_c))),
        charge_ah,
        columns.get("speed"),
        _cell_voltages(path, columns),
        table.temperature_source if "temperature" in columns else unlogged,
        *map(columns.get, (*EXTREMES, "soc")),
    )


def read_columns(
    path: Path, reading: Reading, repairs: Counter[str], table: Table | None = None
) -> tuple[Table, Floats, dict[str, Floats]]:
    """Any table over time: as it was found, its mended time, and each quantity in our units."""
    table = live_channels(path, table or _read_table(path, reading), reading, repairs)
    table = with_a_plain_clock(path, table, repairs)
    table = filled(path, with_a_clock(path, table, reading.period_s), repairs, reading.essential)
    columns, clock = in_our_units(path, table, reading), clock_of(table)
    time_s = steady_time_s(
        path, columns[clock], columns.get("step"), clock == "step_time", table.row_numbers, repairs
    )
    return table, time_s, columns


def warn_of_repairs(path: Path, repairs: Counter[str]) -> None:
    if notes := [f"{what}: {count:,}" for what, count in repairs.items() if count]:
        warnings.warn(f"{path}: {'; '.join(notes)}.", RepairWarning, stacklevel=3)


def _read_table(path: Path, reading: Reading) -> Table:
    content = read_bytes(path)
    if content.startswith(b"\x1f\x8b"):
        content = _gunzipped(path, content)
    refuse_if_known(path, content)
    if is_ve_direct(content):
        return read_ve_direct(path, content, reading)
    reader = next(
        (reader for mark, reader in _READERS.items() if content.startswith(mark)), sheets.read_text
    )
    if reader is sheets.read_workbook:
        with suppress(zipfile.BadZipFile, OSError, ValueError):  # the reader says so
            members = zipfile.ZipFile(io.BytesIO(content)).infolist()
            check_unpacked_size(path, sum(member.file_size for member in members))
            names = [member.filename for member in members]
            if any(name.endswith(".ndc") for name in names):
                reader = binary.read_neware
            elif "mimetype" in names:
                raise InputError(f"{path}: it is an OpenDocument file. Save it as .xlsx or CSV.")
            elif not any(name.startswith("xl/") for name in names):
                raise InputError(f"{path}: it is a zip archive. Unpack it.")
    return reader(path, content, reading)


def _gunzipped(path: Path, content: bytes) -> bytes:
    """It is unpacked twice, the first time only to be measured."""
    rows = size = 0
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(content)) as file:
            while (
                rows <= MOST_ROWS + 1
                and size <= LARGEST_FILE_BYTES
                and (block := file.read(1 << 20))
            ):
                rows, size = rows + block.count(b"\n"), size + len(block)
        check_rows(path, rows - 1)
        check_unpacked_size(path, size)
        return gzip.decompress(content)
    except (OSError, EOFError, zlib.error):
        raise InputError(f"{path}: this gzip file is truncated or damaged.") from None


def _cell_voltages(path: Path, columns: dict[str, Floats]) -> Floats | None:
    count = sum(name.startswith("cell") for name in columns)
    names = [f"cell{number}" for number in range(1, count + 1)]
    for name in names:
        if name not in columns:
            raise InputError(f"{path}: no column for {name}_v. Number the cells from 1, no gaps.")
    return np.column_stack([columns[name] for name in names]) if names else None
