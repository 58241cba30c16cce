"""The type of a log's columns, and places in an array that marks some of its rows."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


def spells(marks: NDArray[np.bool_]) -> list[tuple[int, int]]:
    """The first row of each unbroken run, and the row after its last."""
    edges = np.flatnonzero(np.diff(np.r_[False, marks, False])).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def first_true(marks: NDArray[np.bool_]) -> int:
    """Its place, or else the length."""
    return int(np.argmax(np.r_[marks, True]))
