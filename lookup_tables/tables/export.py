"""Table images as files: raw, a Python module to freeze, or a C header."""

from pathlib import Path

from bms_core.tables import unpack_image
from lookup_tables.errors import InputError
from lookup_tables.files import StrPath, read_bytes, write_atomically
from lookup_tables.tables.image import table_hash

_BYTES_PER_LINE = 16


def save_image(image: bytes, path: StrPath) -> None:
    """Write the image in the form that the file's ending names: .bin, .py or .h."""
    rows = [image[at : at + _BYTES_PER_LINE] for at in range(0, len(image), _BYTES_PER_LINE)]
    title = f"cellgauge tables {table_hash(image)}, made by bms tables."
    match Path(path).suffix.lower():
        case ".bin":
            write_atomically(path, image)
        case ".py":
            lines = "".join('    b"\\x' + row.hex(" ").replace(" ", "\\x") + '"\n' for row in rows)
            write_atomically(path, f"# {title}\nIMAGE = (\n{lines})\n")
        case ".h":
            lines = "".join("    0x" + row.hex(" ").replace(" ", ", 0x") + ",\n" for row in rows)
            head = f"/* {title} */\n#pragma once\n#include <stdint.h>\n\n"
            array = f"static const uint8_t cellgauge_tables[{len(image)}] = {{\n{lines}}};\n"
            write_atomically(path, head + array)
        case _:
            raise InputError(f"{path}: the name must end in .bin, .py or .h.")


def load_image(path: StrPath) -> bytes:
    """Read a .bin image, and check that it is whole."""
    image = read_bytes(Path(path))
    try:
        unpack_image(image)
    except ValueError as error:
        raise InputError(f"{path}: {error}. Make it again with bms tables.") from None
    return image
