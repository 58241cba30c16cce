"""CPython's shortcuts for the primitives, which tests hold equal to the 30-bit originals."""

from binascii import crc_hqx
from math import isqrt


def mul(a: int, b: int) -> int:
    return (a * b + (1 << 23)) >> 24


def product(a: int, b: int) -> int:
    exact = (a * b + (1 << 23)) >> 24
    return 4 << 24 if exact > (4 << 24) else -4 << 24 if exact < (-4 << 24) else exact


def div(a: int, b: int) -> int:
    return (32 << 24) - 1 if (a >> 5) >= b else (a << 24) // b


def sqrt(value: int) -> int:
    return isqrt(value << 24)


def crc16(data: bytes | bytearray, length: int) -> int:
    return crc_hqx(data[:length], 0xFFFF)
