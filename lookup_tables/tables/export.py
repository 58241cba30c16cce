"""Table images as files: raw, a Python module to freeze, or a C header."""

from pathlib import Path

from bms_core.model.tables import unpack_image
from lookup_tables.errors import InputError
from lookup_tables.files import StrPath, read_bytes, write_atomically
from lookup_tables.tables.image import table_hash

_BYTES_PER_LINE = 16
_HEADER_START = """\
/* Another name for it, except beside cellgauge.h, where that name is a type. */
#ifndef CELLGAUGE_H
#define cellgauge_tables cellgauge_image
#endif

/* cellgauge_load needs an even address. */
#if defined(__GNUC__) || defined(__clang__)
#define CELLGAUGE_ALIGNED __attribute__((aligned(2)))
#else
#define CELLGAUGE_ALIGNED
#endif

"""


def save_image(image: bytes, path: StrPath) -> None:
    """Write the image in the form that the file's ending names: .bin, .py or .h."""
    match Path(path).suffix.lower():
        case ".bin":
            write_atomically(path, image)
        case ".py":
            write_atomically(path, image_module(image))
        case ".h":
            write_atomically(path, image_header(image))
        case _:
            raise InputError(f"{path}: the name must end in .bin, .py or .h.")


def image_module(image: bytes) -> str:
    lines = "".join('    b"\\x' + row.replace(" ", "\\x") + '"\n' for row in _hex_rows(image))
    return f"# {_title(image)}\nIMAGE = (\n{lines})\n"


def image_header(image: bytes) -> str:
    lines = "".join("    0x" + row.replace(" ", ", 0x") + ",\n" for row in _hex_rows(image))
    head = f"/* {_title(image)} */\n#pragma once\n#include <stdint.h>\n\n"
    return f"{head}{_HEADER_START}static const uint8_t cellgauge_image[{len(image)}] " + (
        f"CELLGAUGE_ALIGNED = {{\n{lines}}};\n"
    )


def _hex_rows(image: bytes) -> list[str]:
    starts = range(0, len(image), _BYTES_PER_LINE)
    return [image[start : start + _BYTES_PER_LINE].hex(" ") for start in starts]


def _title(image: bytes) -> str:
    return f"cellgauge tables {table_hash(image)}, made by bms tables."


def load_image(path: StrPath) -> bytes:
    """Read a .bin image, and check that it is whole."""
    image = read_bytes(Path(path))
    try:
        unpack_image(image)
    except ValueError as error:
        raise InputError(f"{path}: {error}. Make it again with bms tables.") from None
    return image
