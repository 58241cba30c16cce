"""The native modules that ship. test_targets.py runs each of them."""

import shutil

import pytest

from hil import lowering
from hil.flash import Engine, Repl, export_package, flash
from hil.flash.builds import compile_mpy
from hil.lowering.native import PACKAGES, StaleModuleError, shipped, shipped_module
from hil.lowering.native.machine_code import ARCHITECTURES
from hil.targets import emulate
from lookup_tables.errors import InputError, InputWarning
from lookup_tables.tables import make_image
from tests.support.cells import plain_cell
from tests.support.command import bms, refused

IMAGE = make_image(plain_cell())
# By the board's architecture, as MicroPython's persistentcode.h numbers them.
MODULE_NUMBERS = {
    **{"x64": 2, "armv6m": 4, "xtensawin": 10, "rv32imc": 11},
    **dict.fromkeys(["armv7m", "armv7em", "armv7emsp", "armv7emdp"], 5),
}


@pytest.mark.parametrize("module", ARCHITECTURES)
@pytest.mark.parametrize("package", PACKAGES)
def test_no_module_is_stale(package, module):
    try:
        shipped_module(package, module)
    except StaleModuleError as error:
        pytest.fail(f"{error} was built from other source. Run `make native`, and commit that.")


@pytest.fixture
def copied_source(tmp_path, monkeypatch):
    for folder in ("bms_core", "firmware", "hil/lowering"):
        shutil.copytree(shipped._ROOT / folder, tmp_path / "source" / folder)
    monkeypatch.setattr(shipped, "_ROOT", tmp_path / "source")
    shipped.stamped_name.cache_clear()
    yield tmp_path / "source"
    shipped.stamped_name.cache_clear()


@pytest.mark.parametrize(
    "changed",
    ["bms_core/filter/kalman.py", "firmware/protocol.py", "hil/lowering/native/parts/armv6m.s"],
)
def test_a_changed_source_is_flashed_as_bytecode_and_flash_says_so(copied_source, changed):
    with (copied_source / changed).open("a") as file:
        file.write("\n")
    with emulate() as port:
        with pytest.raises(InputError, match=r"cannot run native: the source has changed"):
            flash(port, IMAGE, Engine.NATIVE)
        with pytest.warns(InputWarning, match=r"since `make native`.* So it gets bytecode"):
            assert flash(port, IMAGE).engine == Engine.BYTECODE


def test_a_checkout_with_windows_line_ends_is_not_stale(copied_source):
    for path in copied_source.rglob("*.py"):
        path.write_bytes(path.read_bytes().replace(b"\n", b"\r\n"))
    assert shipped_module("bms_core", "armv6m")


@pytest.mark.parametrize("architecture", MODULE_NUMBERS)
def test_a_package_has_the_module_that_its_board_loads(tmp_path, architecture):
    assert export_package(IMAGE, tmp_path, architecture) == Engine.NATIVE
    for package in PACKAGES:
        assert ((tmp_path / package / "__init__.mpy").read_bytes()[2] >> 2) == MODULE_NUMBERS[
            architecture
        ]


def test_an_architecture_with_no_module_gets_bytecode_and_a_warning(tmp_path):
    with pytest.warns(InputWarning, match="no native module for xtensa"):
        assert export_package(IMAGE, tmp_path, "xtensa") == Engine.BYTECODE


@pytest.mark.parametrize("name", ["thumb", "viper"])
def test_the_former_engines_are_names_for_native(name):
    assert Engine(name) is Engine[name.upper()] is Engine.NATIVE
    with emulate() as port:
        said = bms("flash", "--cell", "lg-hg2", "--port", port, "--engine", name, env={"PATH": ""})
    assert "native" in said.stdout + said.stderr


def test_another_engine_is_refused():
    words = "flash", "--cell", "lg-hg2", "--port", "none", "--engine", "quick"
    assert "native, bytecode, source" in refused(*words)


def test_the_former_lowerings_still_give_a_module_that_a_board_runs():
    sources = {"bms_core": lowering.thumb_source("bms_core")}
    sources["firmware"] = lowering.viper_source("firmware", is_64_bit=True)
    with emulate() as port, Repl(port) as repl:
        for name, source in sources.items():
            repl.write(f"{name}.mpy", compile_mpy(source, name))
        repl.write("tables.bin", IMAGE)
        step = "import firmware; print(firmware.load_server().gauge.step(1000, 0, 3700, 250))"
        assert int(repl.run(step)) == lowering.fast_core().Gauge(IMAGE).step(1000, 0, 3700, 250)
