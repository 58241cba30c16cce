"""Fetching the rides that a stand-alone board has logged, while it goes on protecting."""

import re
import struct
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import count
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from bms_core import crc16
from firmware.protocol import RIDES
from firmware.standalone.ride_files import NO_MORE, PIECE_BYTES
from firmware.standalone.ride_log import COLUMNS, HAS_SPEED, HAS_TEMPERATURE, HEADER, MAGIC, VERSION
from hil.link import Link
from lookup_tables.errors import InputError, warn
from lookup_tables.files import StrPath, write_atomically

_HEADER_BYTES = struct.calcsize(HEADER)


@dataclass(frozen=True)
class Ride:
    """A stretch with no row missing. A ride that lost a chunk comes as two of the same number."""

    number: int
    columns: int  # HAS_TEMPERATURE and HAS_SPEED
    rows: NDArray[np.int64]  # ms since the ride began, mA, mV, tenths of a °C and cm/s

    @property
    def duration_s(self) -> float:
        return float(np.ptp(self.rows[:, 0])) / 1000

    def csv(self) -> str:
        time_ms, current_ma, voltage_mv, temperature_dc, speed_cm_s = self.rows.T
        columns = {"time_s": time_ms / 1000, "current_a": current_ma / 1000}
        columns["voltage_v"] = voltage_mv / 1000
        if self.columns & HAS_TEMPERATURE:
            columns["temperature_c"] = temperature_dc / 10
        if self.columns & HAS_SPEED:
            columns["speed_kmh"] = 36 * speed_cm_s / 1000
        rows = np.column_stack(list(columns.values())).tolist()
        return "".join(",".join(map(str, row)) + "\n" for row in [columns, *rows])


def download(link: Link, on_bytes: Callable[[int], None] = lambda _: None) -> list[Ride]:
    """Every ride that the board still holds, oldest first. It keeps them."""
    content, number, offset = bytearray(), 0, 0
    while True:
        reply = link.request(RIDES, struct.pack("<2i", number, offset))
        found, piece = int.from_bytes(reply[:4], "little", signed=True), reply[4:]
        if found == NO_MORE or found < number:
            return rides_in(bytes(content))
        content += piece
        on_bytes(len(piece))
        offset = (offset if found == number else 0) + len(piece)
        number, offset = (found, offset) if len(piece) == PIECE_BYTES else (found + 1, 0)


def rides_in(content: bytes) -> list[Ride]:
    """From the board's files, joined in order."""
    stretches: list[tuple[int, int, list[NDArray[np.int64]]]] = []
    expected = None
    for ride, place, columns, rows in _chunks(content):
        if (ride, place) != expected:
            stretches.append((ride, columns, []))
        stretches[-1][2].append(rows)
        expected = ride, place + 1
    return [Ride(number, columns, np.concatenate(parts)) for number, columns, parts in stretches]


def save_ride(ride: Ride, folder: StrPath) -> tuple[Path, bool]:
    """Returns its file, and whether that has new rows. No row is lost, and none is stored twice.

    The board may have dropped a ride's start since the last download, and added to its end.
    """
    header, *lines = ride.csv().splitlines()
    rows = _by_time(lines)
    for copy in count(1):
        path = Path(folder, f"ride-{ride.number:05d}" + f"-{copy}" * (copy > 1) + ".csv")
        try:
            text = path.read_text("utf-8", "replace") if path.exists() else header
        except OSError as error:
            raise InputError(f"{path}: cannot read it: {error.strerror}.") from None
        old_header, *old_lines = text.splitlines() or [header]
        old_rows = _by_time(old_lines)
        shared = rows.keys() & old_rows.keys()
        is_same_ride = bool(shared) and all(rows[time] == old_rows[time] for time in shared)
        if old_header == header and len(old_rows) == len(old_lines):
            if is_same_ride and len(shared) == len(rows):
                return path, False
            if is_same_ride or not old_rows:
                break
    merged = [line for _, line in sorted((old_rows | rows).items())]
    write_atomically(path, "\n".join([header, *merged, ""]))
    return path, True


def _by_time(lines: list[str]) -> dict[float, str]:
    """Any line that is no row is left out."""
    times = (re.match(r"(-?\d+\.?\d*),", line) for line in lines)
    return {float(time[1]): line for time, line in zip(times, lines, strict=True) if time}


def _chunks(content: bytes) -> Iterator[tuple[int, int, int, NDArray[np.int64]]]:
    start, sound_bytes = 0, 0
    while 0 <= (start := content.find(MAGIC, start)) <= len(content) - _HEADER_BYTES:
        _, version, columns, ride, place, start_s, length = struct.unpack_from(
            HEADER, content, start
        )
        chunk = content[start : start + _HEADER_BYTES + length + 2]
        values = _varints(chunk[_HEADER_BYTES:-2])
        is_whole = len(chunk) == _HEADER_BYTES + length + 2 and not crc16(chunk, len(chunk))
        if is_whole and version > VERSION:
            raise InputError("The board's ride log is newer than this program. Upgrade cellgauge.")
        if not is_whole or not values or len(values) % COLUMNS:
            start += 1
            continue
        rows = np.array(values, np.int64).reshape(-1, COLUMNS).cumsum(axis=0)
        rows[:, 0] = 1000 * start_s + rows[:, 0].cumsum()
        yield ride, place, columns, rows
        start, sound_bytes = start + len(chunk), sound_bytes + len(chunk)
    if damaged := len(content) - sound_bytes:
        warn(f"{damaged} bytes of the ride log are damaged, as by a power cut, and are left out.")


def _varints(body: bytes) -> list[int]:
    values, value, shift = [], 0, 0
    for byte in body:
        value, shift = value | ((byte & 0x7F) << shift), min(shift + 7, 49)
        if byte < 0x80:
            values.append((value >> 1) ^ -(value & 1))
            value, shift = 0, 0
    return values
