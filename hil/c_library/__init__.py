"""The gauge as a C library, for firmware that has no MicroPython. See docs/c.md."""

import re
from pathlib import Path

from bms_core.model.tables import unpack_image
from firmware.version import VERSION
from hil.lowering.c.sources import MADE_BY, header_for, part, private_header, source_calling
from lookup_tables.errors import InputError
from lookup_tables.files import StrPath, write_atomically

__all__ = ["export_c_library"]

_FOLDER = Path(__file__).parent
USUAL_NAME = "cellgauge_pack"
_NAMED_HEADER = """\
// {made_by}
#include "cellgauge.h"

#ifdef __cplusplus
extern "C" const cellgauge_tables {name};
#else
extern const cellgauge_tables {name};
#endif
"""
_FOR_THE_GAUGE = (
    *("begin", "take_a_sample", "answer", "set_soc", "forget", "total_kwh"),
    *("RANGE_AT_SPEED", "OUTPUT_COUNT", "CURVE_WORDS", "MAPS", "CHARGED", "DISCHARGED"),
)
_FOR_THE_MEMORY = ("remember", "is_sound", "resume_from", "CHECK_BUFFER_INTS")
_WORDS_PER_LINE = 12


def export_c_library(image: bytes, folder: StrPath, name: str = USUAL_NAME) -> None:
    """Write the library with one pack's tables. It replaces an earlier export, and nothing else.

    The tables are called `name` in C. Packs of different names can be linked into one program.
    """
    write_export(Path(folder), library_files(image, name), "cellgauge.c")


def write_export(folder: Path, files: dict[str, str], library_path: str) -> None:
    """The library's own file shows whether what is there already is an export of ours."""
    source = folder / library_path
    is_ours = source.is_file() and MADE_BY.encode() in source.read_bytes()
    for path in files:
        if not is_ours and (folder / path).exists():
            raise InputError(
                f"{folder / path}: it is not ours, and would be lost. Choose another -o."
            )
    for path, text in files.items():
        write_atomically(folder / path, text)


def library_files(image: bytes, name: str = USUAL_NAME) -> dict[str, str]:
    """Each file's text, by its path."""
    if name != USUAL_NAME and not re.fullmatch(r"(?!cellgauge)[a-z]\w*_pack", name, re.ASCII):
        raise InputError(f"The name is {name!r}, where one like front_pack belongs.")
    files = {
        "cellgauge.c": source_calling("gauge", _FOR_THE_GAUGE, part("gauge_calls.c")),
        "cellgauge_memory.c": source_calling("memory", _FOR_THE_MEMORY, part("memory_calls.c")),
        "cellgauge_private.h": private_header(),
        "cellgauge_tables.c": _tables_source(image, name),
    }
    for path in sorted(path for path in (_FOLDER / "files").rglob("*") if path.is_file()):
        files[path.relative_to(_FOLDER / "files").as_posix()] = path.read_text("utf-8")
    if name != USUAL_NAME:
        files |= {
            path: f'#include "{name}.h"\n' + text.replace(USUAL_NAME, name)
            for path, text in files.items()
            if path.startswith("examples/")
        }
        files[f"{name}.h"] = _NAMED_HEADER.format(made_by=MADE_BY, name=name)
    files["library.properties"] = files["library.properties"].replace("VERSION", VERSION)
    return files | {"cellgauge.h": header_for(unpack_image(image)[0].soc_knots)}


def _tables_source(image: bytes, name: str) -> str:
    settings, words, table_hash = unpack_image(image)
    word_lines = "".join(
        f"    {', '.join(map(str, words[start : start + _WORDS_PER_LINE]))},\n"
        for start in range(0, len(words), _WORDS_PER_LINE)
    )
    setting_lines = "".join(
        f"        {f'{value},':12}// {key}\n" for key, value in vars(settings).items()
    )
    return (
        f"// The tables {table_hash.hex()}, for {settings.capacity_mah} mAh and "
        f'{settings.series} in series. {MADE_BY}\n#include "cellgauge.h"\n\n'
        f"static const uint16_t words[] = {{\n{word_lines}}};\n\n"
        f"const cellgauge_tables {name} = {{\n"
        f"    {{\n{setting_lines}    }},\n    words,\n}};\n"
    )
