"""Finding the module for a board, and checking that it was made from today's source."""

import hashlib
from functools import cache
from pathlib import Path

PACKAGES = ("bms_core", "firmware")
MODULES = Path(__file__).with_name("modules")
_ROOT = MODULES.parents[3]
_SOURCES = (
    *(
        "bms_core/**/*.py",
        "firmware/*.py",
        "hil/lowering/native/*.py",
        "hil/lowering/native/parts/*",
    ),
    *(f"hil/lowering/{name}.py" for name in ("c/*", "bundle", "plain", "records", "shrinking")),
)
# By the board's architecture. No float is ever passed, and MicroPython loads the code of an
# earlier Cortex-M, so one module serves the M3, the M4, the M7 and the M33.
_MODULE_FOR = {
    **{name: name for name in ("armv6m", "rv32imc", "xtensawin", "x64")},
    **dict.fromkeys(("armv7m", "armv7em", "armv7emsp", "armv7emdp"), "armv7m"),
}


class StaleModuleError(Exception):
    """The source has changed since the module was built."""


def module_for(architecture: str | None) -> str | None:
    """The folder in `modules/` that a board of this architecture can load, if there is one."""
    return _MODULE_FOR.get(architecture or "")


def shipped_module(package: str, module: str) -> bytes:
    path = MODULES / module / f"{package}.mpy"
    content = path.read_bytes() if path.exists() else b""
    if stamped_name(package).encode() not in content:
        raise StaleModuleError(path)
    return content


@cache
def stamped_name(package: str) -> str:
    """The file name that a module carries inside it, which has the hash of all its sources."""
    digest = hashlib.sha256()
    paths = {path for pattern in _SOURCES for path in _ROOT.glob(pattern) if path.is_file()}
    for path in sorted(paths, key=Path.as_posix):
        digest.update(path.read_text("utf-8").encode())  # as text, since git may write CR LF
    return f"{package}-{digest.hexdigest()[:12]}"
