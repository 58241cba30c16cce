"""What runs on a board: the gauge behind a serial protocol."""

from firmware.loop import load_server, main
from firmware.protocol import Codec
from firmware.server import Server

__all__ = ["Codec", "Server", "load_server", "main"]
