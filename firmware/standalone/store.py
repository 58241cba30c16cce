"""The gauge's memory in two files, written in turn, so a power cut spoils only the newer."""

import struct
from array import array

from bms_core import Gauge, crc16
from firmware.standalone.places import SOC_MPCT
from firmware.standalone.ports import clock_s, has_fragile_flash

STATE_FILES = ("bms_state.a", "bms_state.b")
STATE_MAGIC = b"CGST"
STATE_VERSION = 3
HEADER = "<4sHHII"  # Magic, version, the write budget, the cell's tag and the generation.
HEADER_BYTES = 16
CLOCK_BYTES = 4  # From version 3, the board's clock in seconds follows the memory.
TAG_SHIFT = 3  # version 1 had the whole table hash there, and a tag is its top 29 bits

# What was found at the start.
NONE, RESTORED, STALE, FOREIGN, CORRUPT = range(5)

WORTH_SAVING_MPCT = 2000
LONGEST_UNSAVED_MS = 86_400_000
# Flash wears, so writes are earned with time: at most 525,600 in a year of running.
EARNS_A_WRITE_MS = 60_000
MOST_IN_HAND = 100
# The ways of saving. Flash that lasts for only 10,000 writes keeps the health, but not the SOC.
AUTO, OFTEN, DAILY, NEVER = "auto", "often", "daily", "never"
DAILY_WORTH_SAVING_MPCT = 25_000  # once after each start, for a board that never runs a whole day
DAILY_MOST_IN_HAND = 2000


class Store:
    def __init__(self, gauge: Gauge, saving: str = AUTO) -> None:
        """Restores the gauge from the newest state that is whole and is for its cell."""
        self._gauge = gauge
        self.found = NONE
        if saving == AUTO:
            saving = DAILY if has_fragile_flash() else OFTEN
        self.saving = saving
        self._most_in_hand = MOST_IN_HAND if saving == OFTEN else DAILY_MOST_IN_HAND
        self._earns_ms = EARNS_A_WRITE_MS if saving == OFTEN else LONGEST_UNSAVED_MS
        self._generation, self._next_file, self._in_hand = 0, 0, self._most_in_hand
        self._earned_ms = self._unsaved_ms = self.saved_at_s = 0
        for index, path in enumerate(STATE_FILES):
            self._consider(index, _read(path))
        self._saved_mpct = gauge.soc_mpct if self.found == RESTORED else -WORTH_SAVING_MPCT
        self._worth_saving_mpct = WORTH_SAVING_MPCT
        if saving != OFTEN:
            gauge.reset(-1, gauge.measured_cells, True)  # the saved SOC may be a day old
            self._saved_mpct, self._worth_saving_mpct = -1, DAILY_WORTH_SAVING_MPCT

    def _consider(self, index: int, record: bytes | None) -> None:
        gauge, problem = self._gauge, CORRUPT
        if record is None:
            return
        if (
            len(record) >= HEADER_BYTES + 2
            and len(record) % 4 == 2
            and not crc16(record, len(record))
        ):
            magic, version, in_hand, tag, generation = struct.unpack_from(HEADER, record)
            problem = FOREIGN
            is_readable = magic == STATE_MAGIC and 1 <= version <= STATE_VERSION
            if is_readable and (tag >> TAG_SHIFT) in (gauge.cell_tag, gauge.v1_tag):
                try:
                    if generation > self._generation:
                        end = len(record) - 2 - (CLOCK_BYTES if version >= 3 else 0)
                        gauge.restore(array("i", record[HEADER_BYTES:end]))
                        self.saved_at_s = int.from_bytes(record[end:-2], "little")
                        self.found, self._in_hand = RESTORED, in_hand
                        self._generation, self._next_file = generation, 1 - index
                    return
                except ValueError:
                    problem = CORRUPT
        if self.found != RESTORED:
            self.found = problem

    def tend(self, dt_ms: int, must_save: bool = False) -> None:
        """Call it after each step that had a sound reading. It saves when that is worth a write."""
        if self.found == RESTORED and self._gauge.is_saved_soc_stale():
            self.found = STALE
        self._unsaved_ms = min(self._unsaved_ms + dt_ms, LONGEST_UNSAVED_MS)
        self._earned_ms += dt_ms
        if self._earned_ms >= self._earns_ms:
            earned = self._earned_ms // self._earns_ms
            self._in_hand = min(self._in_hand + earned, self._most_in_hand)
            self._earned_ms %= self._earns_ms
        soc_mpct = self._gauge.outputs[SOC_MPCT]
        if self._saved_mpct < 0 and self.saving != OFTEN:
            self._saved_mpct = soc_mpct
        has_moved = abs(soc_mpct - self._saved_mpct) >= self._worth_saving_mpct
        if must_save or has_moved or self._unsaved_ms == LONGEST_UNSAVED_MS:
            self.save()

    def save(self) -> None:
        """It does nothing once the writes in hand are spent."""
        if not self._in_hand or self.saving == NEVER:
            return
        if self.saving == DAILY:
            self._worth_saving_mpct = 1_000_000
        gauge = self._gauge
        self._in_hand -= 1
        self._generation += 1
        self._saved_mpct, self._unsaved_ms = gauge.soc_mpct, 0
        tag = gauge.cell_tag << TAG_SHIFT
        fields = STATE_MAGIC, STATE_VERSION, self._in_hand, tag, self._generation
        record = struct.pack(HEADER, *fields) + bytes(gauge.memory())
        self.saved_at_s = clock_s()
        record += self.saved_at_s.to_bytes(CLOCK_BYTES, "little")
        try:
            with open(STATE_FILES[self._next_file], "wb") as file:
                file.write(record + crc16(record, len(record)).to_bytes(2, "big"))
        except OSError:
            return  # a full disk must not stop the protection, nor cost the file that is whole
        self._next_file = 1 - self._next_file


def _read(path: str) -> bytes | None:
    try:
        with open(path, "rb") as file:
            return bytes(file.read(1024))
    except OSError:
        return None
