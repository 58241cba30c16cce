"""Emulated boards. Each is a process behind a serial port, and is used just as a board is."""

from hil.targets.emulator import Emulator, Target, emulate

__all__ = ["Emulator", "Target", "emulate"]
