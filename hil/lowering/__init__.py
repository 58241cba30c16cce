"""Faster forms of the device source, made by rewriting its syntax tree.

There is one readable source. For a board it becomes Thumb code or viper, which work on arrays of
machine words. For this process it becomes C, or else stays Python with its calls written out.
"""

from hil.lowering.host import fast_core
from hil.lowering.thumb import thumb_source
from hil.lowering.viper import viper_source

__all__ = ["fast_core", "thumb_source", "viper_source"]
