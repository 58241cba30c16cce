"""Other forms of the device source, made from its syntax tree.

There is one readable source. Its hot functions become C, for the exported library, for the native
modules, and for this process. The rest stays Python, with its records as arrays.
"""

from hil.lowering.bundle import bundle, source_of
from hil.lowering.host import fast_core

__all__ = ["fast_core", "thumb_source", "viper_source"]


def thumb_source(name: str) -> str:
    """A device package as one Python module. For machine code, see hil.flash.export_package."""
    return source_of(bundle(name))


def viper_source(name: str, is_64_bit: bool) -> str:
    """Another name for `thumb_source`."""
    return thumb_source(name)
