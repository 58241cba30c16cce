"""The gauge as an ESPHome external component, around the C library. See docs/esphome.md."""

from pathlib import Path

from hil.c_library import library_files, write_export
from lookup_tables.cell import Cell
from lookup_tables.files import StrPath
from lookup_tables.pack import Pack
from lookup_tables.tables import make_image

__all__ = ["export_esphome_component"]

EXAMPLE = "jk-bms.yaml"
_FILES = Path(__file__).parent / "files"
_COMPONENT = "components/cellgauge/"
_PRIVATE_HEADER = "cellgauge_private.h"


def export_esphome_component(cell: Cell, pack: Pack, folder: StrPath) -> None:
    """It replaces an earlier export of the component, but never the example, which users edit."""
    library = library_files(make_image(cell, pack))
    # ESPHome includes each of a component's headers in its C++, so the private one cannot be one.
    include = f'#include "{_PRIVATE_HEADER}"\n'
    files = {
        _COMPONENT + name: library[name].replace(include, library[_PRIVATE_HEADER])
        for name in ("cellgauge.c", "cellgauge_memory.c", "cellgauge_tables.c", "cellgauge.h")
    }
    for name in ("battery_gauge.h", "battery_gauge.cpp"):
        files[_COMPONENT + name] = (_FILES / name).read_text("utf-8")
    files[_COMPONENT + "__init__.py"] = (_FILES / "component.py").read_text("utf-8")
    if not Path(folder, EXAMPLE).exists():
        files[EXAMPLE] = (_FILES / EXAMPLE).read_text("utf-8")
    write_export(Path(folder), files, _COMPONENT + "cellgauge.c")
