"""Where builds are kept from one run to the next."""

import hashlib
import os
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path

import platformdirs

from lookup_tables.errors import InputError
from lookup_tables.files import write_atomically

_ROOT = Path(__file__).parents[2]
_MAKES_DEVICE_CODE = ("bms_core", "firmware", "hil/lowering")


def cached_path(name: str, source: bytes, suffix: str) -> Path:
    """The place of whatever is built from this source."""
    folder = os.environ.get("CELLGAUGE_CACHE") or platformdirs.user_cache_dir("cellgauge")
    return Path(folder).absolute() / f"{name}-{hashlib.sha256(source).hexdigest()[:12]}{suffix}"


def remembered(name: str, make: Callable[[], bytes]) -> bytes:
    """Something that is made from the device code alone, and so is made once for each version."""
    path = cached_path(name, _device_code_digest(), ".bin")
    with suppress(OSError):
        stored = path.read_bytes()
        if stored[:32] == hashlib.sha256(stored[32:]).digest():
            return stored[32:]
    content = make()
    with suppress(InputError):  # with no cache to write to, it is only slower
        write_atomically(path, hashlib.sha256(content).digest() + content)
    return content


@cache
def _device_code_digest() -> bytes:
    paths = sorted(path for folder in _MAKES_DEVICE_CODE for path in (_ROOT / folder).rglob("*.py"))
    return hashlib.sha256(b"".join(map(Path.read_bytes, paths)) + sys.version.encode()).digest()
