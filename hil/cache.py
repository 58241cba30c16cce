"""Where builds are kept from one run to the next."""

import hashlib
import os
from pathlib import Path

import platformdirs


def cached_path(name: str, source: bytes, suffix: str) -> Path:
    """The place of whatever is built from this source."""
    folder = os.environ.get("CELLGAUGE_CACHE") or platformdirs.user_cache_dir("cellgauge")
    return Path(folder).absolute() / f"{name}-{hashlib.sha256(source).hexdigest()[:12]}{suffix}"
