"""The core for this process, in the fastest form that it can load."""

import ast
import copy
import ctypes
import inspect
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

from bms_core import wide
from bms_core.energy import MOST_SOC_KNOTS
from hil.cache import cached_path, remembered
from hil.lowering.bundle import Substitute, bundle, is_marked, rewrite_blocks, statements
from hil.lowering.inlining import builtin_helpers, helpers_among, inline_calls
from hil.lowering.native import program_of
from lookup_tables.errors import InputError
from lookup_tables.files import write_atomically

Rows = NDArray[np.int32]
_LONGEST_UNROLLED = 6
_LONGEST_FIELD = 13  # with its comma, sign and point
_COMPILE = ("cc", "-O2", "-shared", "-fPIC", "host.c", "-o", "core.so")


@cache
def fast_core() -> ModuleType:
    """A module that does exactly what bms_core does."""
    if sys.platform == "linux":  # on macOS, to ask for a compiler may start an installer
        with suppress(OSError, subprocess.CalledProcessError, InputError):
            return compiled_core()
    return python_core()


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
    from hil.c_library import (
        header_for,
        private_header,
        source_calling,
    )  # which imports this package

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
    program = program_of("bms_core")
    program.module.body = [node for node in program.module.body if node not in program.hot.values()]
    return program.source().encode()


def python_core() -> ModuleType:
    """With its small calls and loops written out, which about doubles its speed."""
    module = bundle("bms_core")
    shortcuts = statements(inspect.getsource(wide))
    helpers = builtin_helpers() | helpers_among(
        [statement for statement in module.body if is_marked(statement, "inline")]
    )
    helpers |= {name: helpers_among(shortcuts)[name] for name in ("mul", "product")}
    for function in module.body:
        if is_marked(function, "hot"):
            rewrite_blocks(function, _unrolled)
            rewrite_blocks(function, _unrolled)  # an inner loop's length may now be known
            inline_calls(function, helpers)
    module.body += shortcuts
    core = ModuleType("bms_core")
    exec(ast.unparse(ast.fix_missing_locations(module)), vars(core))
    return core


def _unrolled(statement: ast.stmt) -> list[ast.stmt]:
    if not isinstance(statement, ast.For):
        return [statement]
    try:
        values = eval(ast.unparse(statement.iter), {})
    except NameError:  # its length is not a constant
        return [statement]
    if len(values) > _LONGEST_UNROLLED:
        return [statement]
    name = ast.unparse(statement.target)
    return [
        Substitute({name: ast.Constant(value)}).visit(copy.deepcopy(inner))
        for value in values
        for inner in statement.body
    ]
