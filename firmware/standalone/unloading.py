"""Giving back the RAM of code that has done its work."""

import sys

PACKAGE = "firmware.standalone"


def unload(name: str) -> None:
    """The collector frees this module of ours, and a later import loads it again."""
    if sys.implementation.name == "micropython" and f"{PACKAGE}.{name}" in sys.modules:
        del sys.modules[f"{PACKAGE}.{name}"]
        delattr(sys.modules[PACKAGE], name)
