"""From a cell and a pack to the integer image that the gauge runs on."""

from lookup_tables.tables.export import load_image, save_image
from lookup_tables.tables.image import Quantisation, make_image, quantisation, table_hash
from lookup_tables.tables.parameters import MAP_NAMES, Parameters, parameters_of

__all__ = [
    "MAP_NAMES",
    "Parameters",
    "Quantisation",
    "load_image",
    "make_image",
    "parameters_of",
    "quantisation",
    "save_image",
    "table_hash",
]
