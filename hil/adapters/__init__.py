"""Bases for an adapter to firmware that does not speak our protocol. See docs/firmware.md."""

from hil.adapters.can_bus import CanAdapter
from hil.adapters.text_lines import TextAdapter

__all__ = ["CanAdapter", "TextAdapter"]
