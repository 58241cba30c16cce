"""Measurements: the `Log` that everything else works on, and its readers and writer."""

from lookup_tables.logs.arrays import Floats
from lookup_tables.logs.log import Log, joined
from lookup_tables.logs.read import read_log
from lookup_tables.logs.reading import AS_LOGGED, Reading
from lookup_tables.logs.write import write_bdf, write_columns, write_log

__all__ = [
    "AS_LOGGED",
    "Floats",
    "Log",
    "Reading",
    "joined",
    "read_log",
    "write_bdf",
    "write_columns",
    "write_log",
]
