"""The check on table images and frames."""

import sys

from bms_core.arithmetic.fixed import TYPE_CHECKING, hot


@hot
def crc16(data: "bytes | bytearray", length: int) -> int:
    """CRC-16/CCITT-FALSE of the first bytes. It is 0 if they end in their own, big-endian."""
    crc = 0xFFFF
    for index in range(length):
        mixed = (crc >> 8) ^ data[index]
        mixed ^= mixed >> 4
        crc = ((crc << 8) ^ (mixed << 12) ^ (mixed << 5) ^ mixed) & 0xFFFF
    return crc


if not TYPE_CHECKING and sys.implementation.name == "cpython":
    from bms_core.arithmetic.wide import crc16  # noqa: F401
