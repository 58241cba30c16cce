"""The core for this process, in the fastest form that it can load."""

import ast
import copy
import ctypes
import inspect
import platform
import subprocess
import sys
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import ModuleType

from bms_core import wide
from hil.cache import cached_path
from hil.lowering.bundle import Substitute, bundle, is_marked, rewrite_blocks, statements
from hil.lowering.c import PREFIX, c_source
from hil.lowering.inlining import builtin_helpers, helpers_among, inline_calls
from hil.lowering.native import program_of
from lookup_tables.errors import InputError
from lookup_tables.files import write_atomically

_LONGEST_UNROLLED = 6
_COMPILE = ("cc", "-O1", "-fwrapv", "-shared", "-fPIC", "-xc", "-", "-o")


@cache
def fast_core() -> ModuleType:
    """A module that does exactly what bms_core does."""
    if sys.platform == "linux":  # on macOS, to ask for a compiler may start an installer
        with suppress(OSError, subprocess.CalledProcessError, InputError):
            return compiled_core()
    return python_core()


def compiled_core() -> ModuleType:
    """With its hot functions built by the host's C compiler, once, into the cache."""
    program = program_of("bms_core")
    source = c_source(program).encode()
    path = cached_path(f"core-{platform.machine()}", source, ".so")
    if not path.exists():
        with tempfile.TemporaryDirectory() as folder:
            built = Path(folder, "core.so")
            subprocess.run([*_COMPILE, built], input=source, capture_output=True, check=True)
            write_atomically(path, built.read_bytes())
    library, core = ctypes.CDLL(str(path)), ModuleType("bms_core")
    program.module.body = [it for it in program.module.body if it not in program.hot.values()]
    exec(program.source(), vars(core))
    enter = library[f"{PREFIX}enter"]
    enter.argtypes = [ctypes.c_void_p] * 4
    vars(core)["enter"] = lambda *arrays: enter(*[it.buffer_info()[0] for it in arrays])
    vars(core)["crc16"] = wide.crc16
    return core


def python_core() -> ModuleType:
    """With its small calls and loops written out, which about doubles its speed."""
    module = bundle("bms_core")
    shortcuts = statements(inspect.getsource(wide))
    helpers = builtin_helpers() | helpers_among(
        [it for it in module.body if is_marked(it, "inline")]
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
