"""Arithmetic on Q24 numbers: integers that count 2^-24ths.

An operand stays within ±32 (2^29) and every intermediate within ±2^30. So a 32-bit board never
moves one to the heap, and machine code never wraps.
"""

import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import TypeVar

    Function = TypeVar("Function")

ONE = 1 << 24
HALF = ONE // 2
PERCENT = ONE // 100
MILLI = ONE // 1000
LARGEST = 32 * ONE - 1
LARGEST_PRODUCT = 4 * ONE
LARGEST_OUTPUT = 1_050_000_000  # Ceiling of an output in mWh, mW or mA.


def hot(function: "Function") -> "Function":
    """Mark a function that becomes C, and so machine code. docs/speed.md has the rules."""
    return function


def inline(function: "Function") -> "Function":
    """Mark a helper whose body is small enough to copy into hot functions."""
    return function


@inline
def clamp(value: int, low: int, high: int) -> int:
    return low if value < low else high if value > high else value


@inline
def shifted(value: int, bits: int) -> int:
    """The value times 2^bits, for bits of either sign."""
    return value << bits if bits >= 0 else value >> -bits


@hot
def mul(a: int, b: int) -> int:
    """a * b, rounded to nearest. The caller knows that it is within ±63."""
    a_high = a >> 15  # ±2^14
    b_high = b >> 15
    a -= a_high << 15  # the low part: 0 to 2^15
    b -= b_high << 15
    middle = a_high * b + a * b_high + ((a * b) >> 15)  # ±2^30
    return ((a_high * b_high) << 6) + (((middle >> 8) + 1) >> 1)


@hot
def product(a: int, b: int) -> int:
    """a * b for any a >= 0 and any b, held within ±4."""
    size = (a >> 14) * (abs(b) >> 14)  # each factor is under 2^15
    return mul(a, b) if size < (3 << 20) else _large_product(a, b, size)


@hot
def _large_product(a: int, b: int, size: int) -> int:
    if size > (5 << 20):
        return LARGEST_PRODUCT if b > 0 else -LARGEST_PRODUCT
    return clamp(mul(a, b), -LARGEST_PRODUCT, LARGEST_PRODUCT)


@hot
def div(a: int, b: int) -> int:
    """a / b for a >= 0 and b > 0, rounded down, and at most LARGEST."""
    if (a >> 5) >= b:
        return LARGEST
    bits = 25
    while b <= (a >> 1):
        b += b
        bits += 1
    quotient = 0
    while bits:
        quotient += quotient
        if a >= b:
            a -= b
            quotient += 1
        a += a  # under 2b
        bits -= 1
    return quotient


@hot
def sqrt(value: int) -> int:
    """The square root of 0 to 63, rounded down."""
    root = 0
    rest = 0  # at most twice the root
    bits = 27
    while not value >> 26 and bits > 2:  # leading zeros add nothing to the root
        value <<= 4
        bits -= 2
    while bits:
        top = value >> 28
        value = (value - (top << 28)) << 2
        rest = (rest << 2) + top
        root += root
        if rest > root + root:
            rest -= root + root + 1
            root += 1
        bits -= 1
    return root


@hot
def root_sum(a: int, b: int) -> int:
    """The sigma of the sum of two independent errors, each from 0 to 22."""
    larger = max(a, b)
    ratio = div(min(a, b), larger + 1)
    return mul(larger, sqrt(ONE + mul(ratio, ratio)))


@hot
def root_difference(whole: int, part: int) -> int:
    """The sigma of what is left of an error without an independent part of it, or 0."""
    ratio = min(div(part, whole + 1), ONE)
    return mul(whole, sqrt(ONE - mul(ratio, ratio)))


@hot
def scaled(share: int, whole: int) -> int:
    """A share of a plain integer, both from 0 to LARGEST. It is at most LARGEST_OUTPUT."""
    size = (share >> 14) * (whole >> 15)  # about 1/32 of the result
    if size >= (LARGEST_OUTPUT >> 5):
        return LARGEST_OUTPUT
    return min(mul(share, whole), LARGEST_OUTPUT)


@hot
def relaxed(time_constants: int) -> int:
    """1 - exp(-x): how much of its way a first-order lag has gone."""
    halvings = 0
    while time_constants > ONE // 16:
        time_constants >>= 1
        halvings += 1
    half_square = mul(time_constants, time_constants) >> 1
    share = time_constants - half_square
    if half_square > 256:
        share += mul(half_square, time_constants) // 3
    for _ in range(halvings):
        share += share - mul(share, share)
    return share


if not TYPE_CHECKING and sys.implementation.name == "cpython":
    from bms_core.arithmetic.wide import div, mul, product, sqrt  # noqa: F401
