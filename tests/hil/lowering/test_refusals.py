"""Device code that breaks a rule of docs/speed.md is refused, and never translated wrongly."""

import re
import sys
import textwrap

import pytest

from hil.lowering.bundle import LoweringError, bundle
from hil.lowering.c import c_functions
from hil.lowering.plain import plain_part

START = """from bms_core import hot

__all__ = ["f"]


class Record:
    def __init__(self) -> None:
        self.count = 0
        self.items = [0] * 4


def plain(x: int) -> int:
    return x


@hot
def other(x: int) -> int:
    return x
"""


@pytest.fixture
def package(tmp_path, monkeypatch):
    def write(source, **modules):
        (tmp_path / "device").mkdir()
        for name, text in {"__init__": START + source, **modules}.items():
            (tmp_path / "device" / f"{name}.py").write_text(text)
        monkeypatch.syspath_prepend(tmp_path)
        return "device"

    yield write
    for name in [name for name in sys.modules if name.partition(".")[0] == "device"]:
        del sys.modules[name]


def hot_function(body, arguments="a: int, b: int, record: Record"):
    return f"@hot\ndef f({arguments}) -> int:\n{textwrap.indent(body, '    ')}\n"


def test_a_function_within_the_rules_is_translated(package):
    body = "for i in range(b):\n    if not (a and i or b):\n        a += other(i)\nreturn True"
    source = c_functions(package(hot_function(body)), ["f"])
    assert "for (int32_t i = 0; i < b; i++) {" in source
    assert "if (!((a && i) || b)) {" in source
    assert "return 1;" in source


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("return a / b", "cannot hold `a / b`"),
        ("return a % b", "cannot hold `a % b`"),
        ("return a**b", "cannot hold `a ** b`"),
        ("return ~a", "cannot hold `~a`"),
        ("a %= b", "cannot hold `a %= b`"),
        ("return 0.5", "cannot hold `0.5`"),
        ("return [a, b]", "cannot hold `[a, b]`"),
        ("return 1 if 0 < a < b else 2", "cannot hold `0 < a < b`"),
        ("return 1 if a is b else 2", "cannot hold `a is b`"),
        ("return a or b", "can only be conditions"),
        ("return 1 if (a or b) > 2 else 0", "can only be conditions"),
        ("a, b = b, a", "cannot hold `(a, b)`"),
        ("a = b = 0", "cannot hold `a = b = 0`"),
        ("while a:\n    break", "cannot hold `break`"),
        ("raise ValueError", "cannot hold `raise ValueError`"),
        ("for i in range(0, a, 2):\n    b += i", "cannot hold `for i in range(0, a, 2)"),
        ("for i in record.items:\n    b += i", "cannot hold `for i in record.items"),
        ("for i in range(a):\n    a -= 1", "would change the loop"),
        ("for i in range(a):\n    i += 1", "would change the loop"),
        ("for i in range(record.count):\n    record.count = i", "would change the loop"),
        ("return other(x=a)", "no arguments by name"),
        ("return len(record.items)", "len is not a hot function"),
        ("return plain(a)", "calls plain, which is not hot"),
        ("other = other(a)", "f's other would hide a function"),
    ],
)
def test_a_hot_function_beyond_the_rules_is_refused(package, body, message):
    with pytest.raises(LoweringError, match=re.escape(message)):
        c_functions(package(hot_function(body)), ["f"])


def test_an_argument_that_c_has_no_type_for_is_refused(package):
    with pytest.raises(LoweringError, match=r"f takes .*float"):
        c_functions(package(hot_function("return 0", "a: float")), ["f"])


def test_a_name_that_two_modules_define_is_refused(package):
    name = package("from device.second import f\n", second="def other(): ...\ndef f(): ...\n")
    with pytest.raises(LoweringError, match=r"defines \['other'\] twice"):
        bundle(name)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("class f:\n    def __init__(self):\n        print()\n", "f does more than set its fields"),
        ("def f(record: Record):\n    return record.items\n", "record.items can only be indexed"),
    ],
)
def test_a_record_that_cannot_become_an_array_is_refused(package, source, message):
    with pytest.raises(LoweringError, match=message):
        plain_part(package(source))
