"""Measurements: the `Log` that everything else works on, and its readers and writer."""

from lookup_tables.logs.log import Floats, Log
from lookup_tables.logs.read import read_log
from lookup_tables.logs.write import write_columns, write_log

__all__ = ["Floats", "Log", "read_log", "write_columns", "write_log"]
