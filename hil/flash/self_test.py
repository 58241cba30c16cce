"""Known steps on a freshly flashed board, compared byte for byte with the same steps here."""

import struct
from functools import cache

from bms_core.arithmetic.fixed import ONE
from bms_core.model.tables import unpack_image
from firmware import Codec, Server
from firmware.protocol import LONGEST_REPLY, LONGEST_REQUEST, SAMPLES, START
from hil.flash.repl import BoardError, Repl

_CELLS = 2
_C_RATES = (0, 0.5, 1.5, -0.4, 0.9, 0.1)  # as many as one request holds
_STEPS_MS = (1000, 400, 30_000)  # one for each request
_CHECK = """
def check(request):
    for byte in request:
        length = server.take(byte)
    print(''.join('%02x' % server.codec.wire[at] for at in range(length)))
    gc.collect()
"""


def run_known_steps(repl: Repl, image: bytes) -> None:
    """Raises BoardError unless the board's answers are the host's."""
    repl.run("import firmware, gc\nserver = firmware.load_server()" + _CHECK)
    for request, reply in _dialogue(image):
        if repl.run(f"check({request!r})") != reply.hex():
            raise BoardError(f"{repl.port}: the board's results differ from the host's.")
    repl.run("del server")


@cache
def _dialogue(image: bytes) -> list[tuple[bytes, bytes]]:
    settings = unpack_image(image)[0]
    resting_mv = 1000 * (0.25 * settings.min_volts + 0.75 * settings.max_volts) / ONE
    payloads, clock_ms = [(START, struct.pack("<4i", -1, _CELLS, 0, 0))], 0
    for step_ms in _STEPS_MS:
        samples = b""
        for c_rate in _C_RATES:
            clock_ms += step_ms
            cell_mv, current_ma = round(resting_mv - 80 * c_rate), c_rate * settings.capacity_mah
            readings = round(current_ma), cell_mv * settings.series, 180, 9000, 0
            samples += struct.pack("<8i", clock_ms, *readings, cell_mv - 9, cell_mv + 9)
        payloads.append((SAMPLES, samples))
    codec, server, dialogue = Codec(LONGEST_REPLY, LONGEST_REQUEST), Server(image, ""), []
    for sequence, (kind, payload) in enumerate(payloads):
        request = bytes(codec.wire[: codec.seal(kind, sequence, codec.put_bytes(payload))])
        length = [server.take(byte) for byte in request][-1]
        dialogue.append((request, bytes(server.codec.wire[:length])))
    return dialogue
