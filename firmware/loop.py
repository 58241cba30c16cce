"""The main loop: serve a host on the port that the REPL uses, or else stand alone."""

from firmware.boot import interrupt_on, load_server, read_config
from firmware.line import CTRL_C, repl_line


def main() -> None:
    interrupt_on(-1)  # the line itself tells a real Ctrl-C from noise
    try:
        if read_config():
            from firmware.standalone.bms import stand_alone

            stand_alone()
        else:
            repl_line().serve(load_server())
    finally:
        interrupt_on(CTRL_C)
