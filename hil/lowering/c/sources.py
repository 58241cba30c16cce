"""Whole C files: the translated core, inside the hand-written C of `parts/`."""

import re
from collections.abc import Iterable
from pathlib import Path

from firmware.version import VERSION
from hil.lowering.c import c_functions, c_records
from hil.lowering.cache import remembered

MADE_BY = "Made by `bms export --format c`."
_TITLE = f"""\
// cellgauge {VERSION}, under the MIT licence. {MADE_BY}
//
// Most of this is the Python package bms_core, translated statement by statement. To change it,
// change that. Each value stays within 30 bits, so no signed integer overflows.

"""
_KNOTS = re.compile(r"(?<=#define CELLGAUGE_MOST_SOC_KNOTS )\d+")


def header_for(soc_knots: int) -> str:
    header = part("cellgauge.h")
    return _KNOTS.sub(lambda usual: str(max(int(usual[0]), soc_knots)), header)


def private_header() -> str:
    macros = {"MOST_SOC_KNOTS": "CELLGAUGE_MOST_SOC_KNOTS"}
    records = remembered("c-records", lambda: c_records("bms_core", macros).encode()).decode()
    return _TITLE + part("private_start.h") + records + part("private_end.h")


def source_calling(name: str, names: Iterable[str], calls: str) -> str:
    """A file with these of the core's functions and constants, and then the C that calls them."""
    core = remembered(f"c-{name}", lambda: c_functions("bms_core", names).encode()).decode()
    return _TITLE + '#include "cellgauge_private.h"\n' + core + calls


def part(name: str) -> str:
    return (Path(__file__).with_name("parts") / name).read_text("utf-8")
