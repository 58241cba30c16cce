"""A ring of small files in the board's flash. Each is only ever added to, or removed whole."""

import os
import struct

FOLDER = "rides"
FILE_BYTES = 4096  # one block of most boards' flash, so an append rewrites no more than that
RESERVE_BYTES = 32_768  # left free, for the saved state and the user
PIECE_BYTES = 512
NO_MORE = -1


class RideFiles:
    def __init__(self, most_bytes: int) -> None:
        self._most_files = most_bytes // FILE_BYTES
        if FOLDER not in os.listdir():
            os.mkdir(FOLDER)
        self.newest = max(self._numbers() or [0])
        self._size = FILE_BYTES

    def start_another(self) -> None:
        """The next append begins file `newest + 1`."""
        self._size = FILE_BYTES

    def append(self, chunk: bytes) -> None:
        if self._size + len(chunk) > FILE_BYTES:
            self._free_space()
            self.newest, self._size = self.newest + 1, 0
        self._size += len(chunk)
        with open(_path(self.newest), "ab") as file:
            file.write(chunk)

    def piece(self, number: int, offset: int) -> bytes:
        """The number of that file or else of the next, and then some of its bytes."""
        found = min([it for it in self._numbers() if it >= number] or [NO_MORE])
        data = b""
        if found != NO_MORE:
            with open(_path(found), "rb") as file:
                file.seek(max(offset, 0) if found == number else 0)
                data = file.read(PIECE_BYTES)
        return struct.pack("<i", found) + data

    def _numbers(self) -> "list[int]":
        stems = [name[:-4] for name in os.listdir(FOLDER) if name.endswith(".bin")]
        return sorted(int(stem) for stem in stems if len(stem) == 8 and stem.isdigit())

    def _free_space(self) -> None:
        numbers = self._numbers()
        # The newest stays even on a full disk, since the next ride's number follows from it.
        while len(numbers) >= self._most_files or (len(numbers) > 1 and _is_disk_full()):
            os.remove(_path(numbers.pop(0)))
        if _is_disk_full():
            raise OSError("the flash is full")


def _is_disk_full() -> bool:
    status = os.statvfs(FOLDER)
    return bool(status[1] * status[3] < RESERVE_BYTES + FILE_BYTES)


def _path(number: int) -> str:
    return f"{FOLDER}/{number:08d}.bin"
