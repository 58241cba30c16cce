"""Bases for an adapter to firmware that does not speak our protocol. See docs/firmware.md."""

from hil.estimator.adapters.can_bus import CanAdapter
from hil.estimator.adapters.text_lines import TextAdapter

__all__ = ["CanAdapter", "TextAdapter"]
