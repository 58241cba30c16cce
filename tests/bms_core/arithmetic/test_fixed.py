"""The fixed-point primitives and the CRC."""

import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bms_core.arithmetic import fixed, wide
from tests.support.overflow import Watched

NARROW = Watched().core
OPERANDS = st.integers(-fixed.LARGEST, fixed.LARGEST)


@settings(max_examples=500)
@given(OPERANDS, OPERANDS)
def test_cpythons_shortcuts_equal_the_30_bit_originals(a, b):
    if abs(wide.mul(a, b)) < 63 * fixed.ONE:
        assert NARROW.mul(a, b) == wide.mul(a, b)
    assert NARROW.product(abs(a), b) == wide.product(abs(a), b)
    assert NARROW.div(abs(a), abs(b) or 1) == wide.div(abs(a), abs(b) or 1)
    assert NARROW.sqrt(abs(a)) == wide.sqrt(abs(a))


def test_the_crc_has_its_published_check_value():
    assert NARROW.crc16(b"123456789", 9) == wide.crc16(b"123456789", 9) == 0x29B1


@given(st.integers(0, fixed.LARGEST))
def test_relaxation_is_an_exponential(x):
    assert fixed.relaxed(x) / fixed.ONE == pytest.approx(-math.expm1(-x / fixed.ONE), abs=2e-5)
