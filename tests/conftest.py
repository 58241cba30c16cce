import os
import shutil
from functools import partial
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from hil.targets import Target
from hil.targets.emulator import chip_of
from lookup_tables.cell_file import load_cell
from lookup_tables.data import data_folder
from tests.support.boards import wired_board
from tests.support.broker import Broker

settings.register_profile(
    "seeded", derandomize=True, deadline=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")


def require(what_is_missing):
    if what_is_missing and os.environ.get("CELLGAUGE_REQUIRE_TOOLS"):
        pytest.fail(what_is_missing)
    if what_is_missing:
        pytest.skip(what_is_missing)


def emulated_chip(test):
    parameters = test.callspec.params if hasattr(test, "callspec") else {}
    target = "cortex-m" if test.get_closest_marker("cortex_m") else parameters.get("target")
    return chip_of(Target(target)) if target in list(Target) else None


def pytest_itemcollected(item):
    if emulated_chip(item):
        item.add_marker("slow")


@pytest.fixture(autouse=True)
def _emulator_tools(request):
    if chip := emulated_chip(request.node):
        require(chip.missing_tools())


@pytest.fixture(scope="session")
def chromium():
    path = shutil.which("chromium") or shutil.which("google-chrome")
    require(not path and "this needs a browser. On Debian: apt install chromium")
    return path


@pytest.fixture(scope="session")
def esphome():
    path = shutil.which("esphome")
    require(not (path and shutil.which("g++")) and "this needs g++, and: pip install esphome")
    return path


class Downloaded(type(Path())):
    """`bms data get` fetches only some of the sets, so a test of any other skips."""

    def __truediv__(self, name):
        found = Path(self, name)
        if not found.exists():
            pytest.skip(f"{name} is not among the sets that `bms data get` has fetched")
        return Downloaded(found) if found.is_dir() else found

    def glob(self, pattern):
        found = list(Path(self).glob(pattern))
        if not found:
            pytest.skip(f"{pattern} is not among the sets that `bms data get` has fetched")
        return iter(found)


@pytest.fixture(scope="session")
def data():
    if not data_folder().is_dir():
        pytest.skip("run `bms data get`, or set CELLGAUGE_DATA: see docs/accuracy.md")
    return data_folder() if os.environ.get("CELLGAUGE_DATA") else Downloaded(data_folder())


@pytest.fixture(scope="session")
def us06_path(data):
    return next(data.glob("panasonic_18650pf/check/* 25degC_US06*"))


@pytest.fixture(scope="session")
def panasonic():
    return load_cell("panasonic-18650pf")


@pytest.fixture(scope="session")
def a123():
    return load_cell("a123-26650")


@pytest.fixture
def bench_for(tmp_path):
    return partial(wired_board, tmp_path)


@pytest.fixture
def broker(tmp_path):
    program = shutil.which("mosquitto") or shutil.which("mosquitto", path="/usr/sbin")
    is_missing = not (program and shutil.which("mosquitto_sub"))
    require(
        is_missing and "this needs a broker. On Debian: apt install mosquitto mosquitto-clients"
    )
    started = Broker(program, tmp_path)
    yield started
    started.stop()
