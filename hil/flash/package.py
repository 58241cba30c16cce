"""The firmware and tables as a package that `mpremote mip install` takes from a folder."""

import json
from contextlib import suppress
from pathlib import Path

from firmware.version import VERSION
from hil.flash.builds import Board, Engine, build
from hil.flash.config import CONFIG_FILE, Config, config_module
from hil.flash.suitability import suited_to
from lookup_tables.errors import InputError, warn
from lookup_tables.files import StrPath, write_atomically
from lookup_tables.tables.export import image_module

_MANIFEST = "package.json"


def export_package(
    image: bytes, folder: StrPath, architecture: str | None = None, config: Config | None = None
) -> Engine:
    """Write it as bytecode for any board, or as machine code for one `architecture`."""
    folder = Path(folder)
    board = Board.with_architecture(architecture or "x64")
    engine = board.engines[0] if architecture else Engine.BYTECODE
    if architecture and board.why_not_native:
        warn(f"The package is bytecode, since {board.why_not_native}.")
    config = suited_to(config, image, has_own_main=True) if config else {}
    files = build(engine, board, True, config)
    files["bms_tables.py"] = image_module(image).encode()
    if config:
        files[CONFIG_FILE] = config_module(config)
    if any(config.get(table, {}).get("password") for table in ("mqtt", "wifi")):
        warn(f"{folder / CONFIG_FILE} holds your passwords. Do not publish it.")
    old = _files_of_ours(folder)
    for path in [*files, _MANIFEST]:
        if path not in old and (folder / path).exists():
            raise InputError(
                f"{folder / path}: it is not ours, and would be lost. Choose another -o."
            )
    _remove(folder, old - set(files) - {_MANIFEST})
    manifest = {"name": "cellgauge", "version": VERSION, "urls": [[path, path] for path in files]}
    write_atomically(folder / _MANIFEST, json.dumps(manifest, indent=1) + "\n")
    for path, content in files.items():
        write_atomically(folder / path, content)
    return engine


def _remove(folder: Path, paths: set[str]) -> None:
    """Remove these files, and each subfolder that this leaves empty."""
    for path in paths:
        (folder / path).unlink(missing_ok=True)
        with suppress(OSError):
            for parent in Path(path).parents[:-1]:
                (folder / parent).rmdir()


def _files_of_ours(folder: Path) -> set[str]:
    """Those of an earlier export into this folder."""
    try:
        manifest = json.loads((folder / _MANIFEST).read_bytes())
        if manifest["name"] != "cellgauge":
            return set()
        paths = {path for _, path in manifest["urls"]} | {_MANIFEST}
        return {path for path in paths if folder.resolve() in (folder / path).resolve().parents}
    except (OSError, ValueError, LookupError, TypeError):
        return set()
