import struct
from binascii import crc_hqx

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bms_core import MEMORY_INTS, OUTPUTS, Gauge
from firmware import Codec, Server
from firmware.protocol import HELLO, LONGEST_REPLY, REFUSAL, REPLY, RESTORE, SAMPLES, START, WATCH
from firmware.version import VERSION
from lookup_tables.tables import make_image, table_hash
from tests.support.cells import plain_cell
from tests.support.paths import ROOT

IMAGE = make_image(plain_cell())
FRESH = struct.pack("<4i", -1, 0, 0, 0)
READING = (2000, 3700, 250, 0, 0)


def samples(*ticks_ms):
    return b"".join(struct.pack("<6i", it, *READING) for it in ticks_ms)


SAMPLE = samples(60_000)


def frame(kind, sequence, payload=b"", version=1):
    """Written from docs/protocol.md, without the codec."""
    body = struct.pack("<BBH", version, kind, sequence) + payload
    body += crc_hqx(body, 0xFFFF).to_bytes(2, "big")
    is_special = {*range(1, 0x14), 0x7D, 0x7E}.__contains__
    stuffed = [bytes([0x7D, it ^ 0x20] if is_special(it) else [it]) for it in body]
    return b"\x7e" + b"".join(stuffed) + b"\x7e"


def sent_back(server, wire):
    return b"".join(bytes(server.codec.wire[: server.take(byte)]) for byte in wire)


@pytest.fixture
def server():
    started = Server(IMAGE, "test")
    assert sent_back(started, frame(START, 1, FRESH)) == frame(START | REPLY, 1)
    return started


def test_the_example_in_the_docs_is_a_hello():
    page = (ROOT / "docs" / "protocol.md").read_text(encoding="utf-8")
    assert frame(HELLO, 1).hex(" ").upper() in page


def test_hello_gives_the_tables_the_version_and_the_platform(server):
    payload = bytes.fromhex(table_hash(IMAGE)) + f"{VERSION} test, protocol 1.1".encode()
    assert sent_back(server, frame(HELLO, 0xFFFF)) == frame(HELLO | REPLY, 0xFFFF, payload)


@pytest.mark.parametrize("first_ms", [0, 2**30 - 90_000, 2**30 - 60_001])
def test_samples_get_the_gauges_outputs_even_as_their_clock_wraps(server, first_ms):
    sent_back(server, frame(START, 9, struct.pack("<4i", -1, 0, 0, first_ms)))
    payload = samples(*((first_ms + 60_000 * it) % 2**30 for it in (1, 2, 3)))
    gauge, expected = Gauge(IMAGE), b""
    for _ in range(3):
        gauge.step(60_000, *READING)
        expected += gauge.outputs[: len(OUTPUTS)].tobytes()
    assert sent_back(server, frame(SAMPLES, 2, payload)) == frame(SAMPLES | REPLY, 2, expected)


def test_a_repeated_request_is_answered_but_not_counted_twice(server):
    first = sent_back(server, frame(SAMPLES, 2, samples(0, 30_000)))
    soc_mpct = server.gauge.soc_mpct
    assert sent_back(server, frame(SAMPLES, 2, samples(0, 30_000))) == first
    assert server.gauge.soc_mpct == soc_mpct
    sent_back(server, frame(SAMPLES, 3, SAMPLE))
    assert server.gauge.soc_mpct != soc_mpct


def test_a_frame_with_any_flipped_bit_gets_no_answer(server):
    wire = frame(SAMPLES, 2, SAMPLE)
    for bit in range(8, 8 * (len(wire) - 1)):
        spoiled = (int.from_bytes(wire) ^ (1 << bit)).to_bytes(len(wire))
        assert sent_back(server, spoiled) == b""
    assert sent_back(server, wire)


@given(st.binary(max_size=600))
def test_noise_on_the_line_does_not_spoil_the_next_frame(noise):
    server = Server(IMAGE, "test")
    assert sent_back(server, noise + frame(START, 7, FRESH)).endswith(frame(START | REPLY, 7))


@given(st.binary(max_size=LONGEST_REPLY - 6), st.integers(0, 0xFFFF))
def test_any_payload_crosses_without_a_byte_that_drives_the_repl(payload, sequence):
    codec = Codec(LONGEST_REPLY, LONGEST_REPLY)
    wire = codec.wire[: codec.seal(SAMPLES, sequence, codec.put_bytes(payload))]
    assert not set(wire) & set(b"\x01\x02\x03\x04\x05\n\r\x11\x13")
    assert [codec.take(byte) for byte in wire][-1] == len(payload)
    assert (codec.incoming[4 : 4 + len(payload)], codec.sequence()) == (payload, sequence)


@pytest.mark.parametrize(
    ("request_", "reason"),
    [
        (frame(HELLO, 5, version=2), b"it speaks another version of the protocol"),
        (frame(99, 5), b"it cannot use the request"),
        (frame(SAMPLES, 5), b"it cannot use the request"),
        (frame(SAMPLES, 5, SAMPLE[:-1]), b"it cannot use the request"),
        (frame(START, 5, struct.pack("<4i", -1, 25, 0, 0)), b"it cannot use the request"),
        (frame(RESTORE, 5, bytes(4 * MEMORY_INTS)), b"it cannot use the request"),
        (frame(WATCH, 5), b"it has no sensors"),
    ],
)
def test_a_bad_request_is_refused_with_a_reason(server, request_, reason):
    assert sent_back(server, request_) == frame(REFUSAL, 5, reason)


def test_a_board_that_was_reset_does_not_pass_for_the_same_run():
    reply = sent_back(Server(IMAGE, ""), frame(SAMPLES, 5, SAMPLE))
    assert reply == frame(REFUSAL, 5, b"it has been reset")


def test_an_endless_frame_is_dropped_in_the_memory_that_there_is(server):
    sizes = [len(it) for it in vars(server.codec).values() if isinstance(it, bytearray)]
    assert sent_back(server, frame(HELLO, 2, bytes(100_000))) == b""
    assert [len(it) for it in vars(server.codec).values() if isinstance(it, bytearray)] == sizes
    assert sent_back(server, frame(HELLO, 3))


@given(st.integers(0, 7), st.sampled_from([16, 24, 48, 112, 192]), st.randoms())
def test_a_sound_frame_of_any_content_gets_an_answer(kind, length, random):
    server = Server(IMAGE, "test")
    sent_back(server, frame(START, 1, FRESH))
    assert sent_back(server, frame(kind, 2, random.randbytes(length)))
    assert sent_back(server, frame(HELLO, 3))


def test_an_echo_of_a_reply_is_ignored(server):
    assert sent_back(server, sent_back(server, frame(HELLO, 5))) == b""
