"""Rides as chunks of rows, each chunk whole in itself. docs/formats.md has the layout."""

import struct

from bms_core import crc16
from firmware.standalone.places import (
    CURRENT_MA,
    CURRENT_UA,
    DT_MS,
    SPEED_MM_S,
    TEMPERATURE_DC,
    VOLTAGE_MV,
)
from firmware.standalone.ride_files import RideFiles

TYPE_CHECKING = False
if TYPE_CHECKING:
    from array import array
    from typing import Any

MAGIC, VERSION = b"CR", 1
# The magic, the version, the columns, the ride, the chunk's place in it, its second, its length.
HEADER = "<2sBBIIIH"
HAS_TEMPERATURE, HAS_SPEED = 1, 2
COLUMNS = 5  # the step in ms, then the means of mA, mV, tenths of a °C and cm/s
ROWS_IN_A_CHUNK = 60
RESTING_C_RATE = 1 / 100
RIDE_ENDS_AFTER_MS = 600_000  # A rest of this length ends a ride.
LONGEST_FAILURE_MS = 2000  # The last good readings stand in for failed ones this long.
FAILED = -(1 << 30) + 1


class RideLog:
    def __init__(
        self, settings: "dict[str, Any]", pack: "dict[str, Any]", sensors: "dict[str, Any]"
    ) -> None:
        self._files = RideFiles(settings["size_bytes"])
        self._interval_ms = settings["interval_ms"]
        self._resting_ma = 1000 * RESTING_C_RATE * pack["capacity_ah"]
        self._columns = HAS_TEMPERATURE * ("temperature" in sensors) | HAS_SPEED * (
            "speed" in sensors
        )
        self._sound = [0] * (COLUMNS - 1)  # the last readings that did not fail
        self._sums = [0] * (COLUMNS - 1)  # of each reading times its ms, since the last row
        self._summed_ms = self._rested_ms = 0
        self._failed_ms = LONGEST_FAILURE_MS
        self._lead_in: list[int] | None = None  # the row of rest that a ride will start with
        self._ride = self._chunks = self._time_ms = 0  # the first is 0 between rides
        self._body, self._rows, self._start_s = bytearray(), 0, 0  # of the unwritten chunk
        self._last_row = [0] * COLUMNS  # each is stored as its difference from the one before

    def take(self, _: object, readings: "array[int]") -> None:
        dt_ms, sound = readings[DT_MS], self._sound
        if readings[VOLTAGE_MV] and min(readings[CURRENT_MA], readings[TEMPERATURE_DC]) != FAILED:
            sound[0] = 1000 * readings[CURRENT_MA] + readings[CURRENT_UA]
            sound[1], sound[2] = readings[VOLTAGE_MV], readings[TEMPERATURE_DC]
            sound[3] = readings[SPEED_MM_S]
            self._failed_ms = 0
        elif self._failed_ms + dt_ms > LONGEST_FAILURE_MS:
            self._sums, self._summed_ms = [0] * len(self._sums), 0
            self._failed_ms, self._lead_in = LONGEST_FAILURE_MS, None
            self._end_the_ride()
            return
        else:
            self._failed_ms += dt_ms
        for column in range(COLUMNS - 1):
            self._sums[column] += sound[column] * dt_ms
        self._summed_ms += dt_ms
        if self._summed_ms >= self._interval_ms:
            self._take_a_row(self._row_of_the_sums())

    def stop(self, _: object) -> None:
        self._end_the_ride()

    def piece(self, number: int, offset: int) -> bytes:
        """For a host, which starts at file 0."""
        if not number:
            self._write_the_chunk()
        return self._files.piece(number, offset)

    def _row_of_the_sums(self) -> "list[int]":
        row, ms = [self._summed_ms], self._summed_ms
        for column, per_unit in enumerate((1000, 1, 1, 10)):
            row.append((self._sums[column] + ms * per_unit // 2) // (ms * per_unit))
            # What rounding leaves of the charge and the distance goes into the next row.
            self._sums[column] = self._sums[column] - row[-1] * ms * per_unit if per_unit > 1 else 0
        self._summed_ms = 0
        return row

    def _take_a_row(self, row: "list[int]") -> None:
        is_resting = abs(row[1]) < self._resting_ma and not row[4]
        self._rested_ms = self._rested_ms + row[0] if is_resting and self._ride else 0
        if not self._ride:
            if is_resting:
                self._lead_in = row
                return
            self._files.start_another()
            self._ride, self._chunks = self._files.newest + 1, 0
            self._time_ms = -(self._lead_in or row)[0]  # so that the first row is at 0
            if self._lead_in:
                self._pack(self._lead_in)
        self._pack(row)
        if self._rested_ms >= RIDE_ENDS_AFTER_MS:
            self._lead_in = row
            self._end_the_ride()
        elif self._rows >= ROWS_IN_A_CHUNK:
            self._write_the_chunk()

    def _end_the_ride(self) -> None:
        try:
            # A ride too short to fill one chunk teaches nothing, and many would wear the flash.
            if self._chunks:
                self._write_the_chunk()
        finally:
            self._ride = self._chunks = self._rows = 0

    def _pack(self, row: "list[int]") -> None:
        self._time_ms += row[0]
        if not self._rows:
            self._start_s, start_ms = divmod(self._time_ms, 1000)
            self._body, self._last_row = bytearray(), [0] * COLUMNS
            row = [start_ms] + row[1:]  # noqa: RUF005
        for column in range(COLUMNS):
            _put_varint(self._body, row[column] - self._last_row[column])
        self._last_row = row
        self._rows += 1

    def _write_the_chunk(self) -> None:
        if not self._rows:
            return
        body, start_s, self._rows = self._body, self._start_s, 0
        fields = MAGIC, VERSION, self._columns, self._ride, self._chunks, start_s, len(body)
        chunk = struct.pack(HEADER, *fields) + body
        self._chunks += 1
        self._files.append(chunk + crc16(chunk, len(chunk)).to_bytes(2, "big"))


def _put_varint(body: bytearray, value: int) -> None:
    """The sign goes in the lowest bit, and then seven bits go in each byte."""
    rest = 2 * value if value >= 0 else -2 * value - 1
    while rest > 0x7F:
        body.append(rest & 0x7F | 0x80)
        rest >>= 7
    body.append(rest)
