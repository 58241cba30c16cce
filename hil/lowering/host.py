"""The core for this process, in the fastest form that it can load."""

import ctypes
import platform
import subprocess
import sys
import tempfile
from array import array
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import NDArray

import bms_core
from bms_core.arithmetic import wide
from bms_core.outputs.energy import MOST_SOC_KNOTS
from hil.lowering.bundle import source_of
from hil.lowering.c.sources import header_for, private_header, source_calling
from hil.lowering.cache import cached_path, remembered
from hil.lowering.plain import plain_part
from lookup_tables.errors import InputError
from lookup_tables.files import write_atomically

Rows = NDArray[np.int32]
_LONGEST_FIELD = 13  # with its comma, sign and point
_COMPILE = ("cc", "-O2", "-shared", "-fPIC", "host.c", "-o", "core.so")


@cache
def fast_core() -> ModuleType:
    """A module that does exactly what bms_core does."""
    if sys.platform == "linux":  # on macOS, to ask for a compiler may start an installer
        with suppress(OSError, subprocess.CalledProcessError, InputError):
            return compiled_core()
    return bms_core


def compiled_core() -> ModuleType:
    """With its hot functions built by the host's C compiler, once, into the cache.

    It also has `play(gauge, rows, extremes, outputs)`, which takes many samples within C, and
    `with_outputs(lines, outputs, columns)`, which adds those to lines of CSV.
    """
    library, core = ctypes.CDLL(str(_built_library())), ModuleType("bms_core")
    exec(remembered("core-plain", _plain_source), vars(core))
    address, size = ctypes.c_void_p, ctypes.c_size_t
    library.host_enter.argtypes = [address] * 4
    library.host_play.argtypes = [*[address] * 6, size]
    library.host_format.argtypes = [*[address] * 3, size, size, address, size]
    library.host_format.restype = size

    def addresses(*arrays: "array[int]") -> list[int]:
        return [each.buffer_info()[0] for each in arrays]

    def play(gauge: Any, rows: Rows, extremes: Rows | None, outputs: Rows) -> None:  # noqa: ANN401
        own = addresses(gauge._state, gauge.outputs, gauge._words)
        given = None if extremes is None else extremes.ctypes.data
        library.host_play(*own, rows.ctypes.data, given, outputs.ctypes.data, len(rows))

    def with_outputs(
        lines: bytes, outputs: NDArray[np.int32], columns: list[tuple[int, bool]]
    ) -> bytes:
        outputs, places = np.ascontiguousarray(outputs, np.int32), np.array(columns, np.int32)
        text = np.empty(len(lines) + _LONGEST_FIELD * len(outputs) * len(columns), np.uint8)
        arguments = lines, outputs.ctypes.data, *outputs.shape, places.ctypes.data, len(places)
        return text[: library.host_format(text.ctypes.data, *arguments)].tobytes()

    vars(core)["enter"] = lambda *arrays: library.host_enter(*addresses(*arrays))
    vars(core).update(crc16=wide.crc16, play=play, with_outputs=with_outputs)
    return core


def _built_library() -> Path:
    calls = Path(__file__).with_name("host.c").read_text("utf-8")
    files = {
        "cellgauge.h": header_for(MOST_SOC_KNOTS),
        "cellgauge_private.h": private_header(),
        "host.c": source_calling("host", ["enter", "OUTPUT_COUNT"], calls),
    }
    path = cached_path(f"core-{platform.machine()}", repr(files).encode(), ".so")
    if not path.exists():
        with tempfile.TemporaryDirectory() as folder:
            for name, text in files.items():
                Path(folder, name).write_text(text, "utf-8")
            subprocess.run(_COMPILE, cwd=folder, capture_output=True, check=True)
            write_atomically(path, Path(folder, "core.so").read_bytes())
    return path


def _plain_source() -> bytes:
    return source_of(plain_part("bms_core").module).encode()
