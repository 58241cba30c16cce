"""Standard drive cycles, as a speed in km/h for each second."""

from pathlib import Path

import numpy as np

from lookup_tables.errors import InputError
from lookup_tables.logs import Floats

DATA_FOLDER = Path(__file__).with_name("data")

# The corners of the two parts of the NEDC (UN Regulation No. 83), as seconds and km/h.
_URBAN = {
    0: 0, 11: 0, 15: 15, 23: 15, 25: 10, 28: 0, 49: 0, 54: 15, 56: 15, 61: 32, 85: 32, 93: 10,
    96: 0, 117: 0, 122: 15, 124: 15, 133: 35, 135: 35, 143: 50, 155: 50, 163: 35, 178: 35,
    185: 10, 188: 0, 195: 0,
}  # fmt: skip
_EXTRA_URBAN = {
    0: 0, 20: 0, 25: 15, 27: 15, 36: 35, 38: 35, 46: 50, 48: 50, 61: 70, 111: 70, 119: 50,
    188: 50, 201: 70, 251: 70, 286: 100, 316: 100, 336: 120, 346: 120, 362: 80, 370: 50, 380: 0,
    400: 0,
}  # fmt: skip


def _nedc() -> Floats:
    parts = [_URBAN] * 4 + [_EXTRA_URBAN]
    seconds = [np.interp(np.arange(max(it)) + 1, list(it), list(it.values())) for it in parts]
    return np.concatenate([[0.0], *seconds])


def _wltc() -> Floats:
    lines = (DATA_FOLDER / "wltc-3b.csv").read_text().splitlines()
    return np.array([it for line in lines if line[0] != "#" for it in line.split(",")], float)


CYCLES = {"nedc": _nedc, "wltc": _wltc}


def load_cycle(name: str) -> Floats:
    """The speeds from the first second to the last, both at standstill."""
    key = name.lower().removesuffix("3b").rstrip("-_ ")
    if key not in CYCLES:
        raise InputError(f"{name!r} is not a drive cycle. Use {' or '.join(CYCLES)}.")
    return CYCLES[key]()
