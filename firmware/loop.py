"""The main loop: serve a host on the port that the REPL uses."""

import sys

from firmware.server import Server

TABLES_FILE = "tables.bin"
CTRL_C = 3


def load_server() -> Server:
    try:
        with open(TABLES_FILE, "rb") as file:
            image = file.read()
    except OSError:
        image = b""
    name = sys.implementation.name
    version = ".".join(str(part) for part in sys.implementation.version[:3])
    return Server(image, f"{name} {version} on {sys.platform}")


def main() -> None:
    server = load_server()
    wire = server.codec.wire
    read_into = sys.stdin.buffer.readinto
    write = sys.stdout.buffer.write
    takes_length = sys.implementation.name == "micropython"  # which saves allocating a slice
    byte = bytearray(1)
    while read_into(byte):
        if byte[0] == CTRL_C:  # never part of a frame, so mpremote can always reach the REPL
            raise KeyboardInterrupt
        length = server.take(byte[0])
        if length and takes_length:
            write(wire, length)
        elif length:
            write(wire[:length])
