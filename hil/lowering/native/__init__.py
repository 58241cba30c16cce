"""The device packages as MicroPython native modules, which ship ready built.

Each is a package's hot functions, translated to C and compiled, and then the rest of it as
bytecode. `make native` builds them into `modules/`: see build.py.
"""

from hil.lowering.native.shipped import PACKAGES, StaleModuleError, module_for, shipped_module

__all__ = ["PACKAGES", "StaleModuleError", "module_for", "shipped_module"]
