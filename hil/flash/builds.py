"""The device code as files for one board, in each form that it may take."""

import subprocess
import tempfile
from dataclasses import dataclass
from enum import StrEnum
from functools import cache, partial
from importlib.metadata import version
from pathlib import Path
from typing import Self

import mpy_cross

import firmware
from firmware.estimator import ESTIMATOR_MODULE, NAME_FILE
from hil.cache import remembered
from hil.lowering import thumb_source, viper_source
from lookup_tables.errors import InputError

_ROOT = Path(firmware.__file__).parent.parent
_NATIVE = ("bms_core", "firmware")
_STANDALONE = "firmware/standalone"
_OPTIONAL = {
    "ina": ["ina"],
    "bq": ["bq769x2"],
    "mqtt": ["mqtt", "home_assistant"],
    "can": ["mcp2515", "pylontech", "charge_control", "discharge_control"],
    "rides": ["ride_log", "ride_files"],
}
_MPY_VERSION = 6
_NATIVE_SUBVERSION = 3
# By the number in sys.implementation._mpy.
_ARCHITECTURES = (
    None, "x86", "x64", "armv6", "armv6m", "armv7m", "armv7em", "armv7emsp", "armv7emdp", "xtensa",
    "xtensawin", "rv32imc",
)  # fmt: skip


class Engine(StrEnum):
    """The forms of the device code, fastest first."""

    THUMB = "thumb"
    VIPER = "viper"
    BYTECODE = "bytecode"
    SOURCE = "source"


@dataclass(frozen=True)
class Board:
    mpy: int  # its sys.implementation._mpy, or 0 if it loads no .mpy files
    has_thumb_assembler: bool = False

    @classmethod
    def with_architecture(cls, name: str) -> Self:
        """Such as `armv6m`. Stock builds for ARM Cortex-M have the Thumb assembler."""
        if name not in _ARCHITECTURES[1:]:
            known = ", ".join(map(str, _ARCHITECTURES[1:]))
            raise InputError(f"The architecture is {name!r}. Use one of {known}.")
        mpy = _ARCHITECTURES.index(name) << 10 | _NATIVE_SUBVERSION << 8 | _MPY_VERSION
        return cls(mpy, name == "armv6m" or name.startswith("armv7"))

    @property
    def architecture(self) -> str | None:
        number = self.mpy >> 10 & 15
        is_ours = self.mpy & 0x3FF == _NATIVE_SUBVERSION << 8 | _MPY_VERSION
        return _ARCHITECTURES[number] if is_ours and number < len(_ARCHITECTURES) else None

    @property
    def engines(self) -> list[Engine]:
        takes = {
            Engine.THUMB: self.architecture and self.has_thumb_assembler,
            Engine.VIPER: self.architecture,
            Engine.BYTECODE: self.mpy & 0xFF == _MPY_VERSION,
        }
        return [engine for engine in Engine if takes.get(engine, True)]


def build(
    engine: Engine, board: Board, stands_alone: bool = False, tables: frozenset[str] = frozenset()
) -> dict[str, bytes]:
    """The files of both packages, by their paths on the board.

    `tables` are those of the board's configuration, which decide on the optional modules.
    """
    unused = {name for table, names in _OPTIONAL.items() if table not in tables for name in names}
    return {
        path: content
        for path, content in _everything(engine, board, stands_alone).items()
        if Path(path).stem not in unused
    }


@cache
def _everything(engine: Engine, board: Board, stands_alone: bool) -> dict[str, bytes]:
    if engine in (Engine.THUMB, Engine.VIPER):
        native = {f"{name}/__init__.mpy": _native(engine, board, name) for name in _NATIVE}
        return native | (_plain(Engine.BYTECODE, _STANDALONE) if stands_alone else {})
    return _plain(engine, *_NATIVE, *[_STANDALONE] * stands_alone)


def estimator_files(engine: Engine, name: str, source: str) -> dict[str, bytes]:
    """What serves a user's estimator. That itself stays source, so that its errors have lines."""
    server = _estimator_server(Engine.SOURCE if engine == Engine.SOURCE else Engine.BYTECODE)
    return server | {f"{ESTIMATOR_MODULE}.py": source.encode(), NAME_FILE: name.encode()}


@cache
def _estimator_server(engine: Engine) -> dict[str, bytes]:
    return _plain(engine, "firmware/estimator")


def _native(engine: Engine, board: Board, package: str) -> bytes:
    def make() -> bytes:
        viper = partial(viper_source, is_64_bit=board.architecture == "x64")
        source = (thumb_source if engine == Engine.THUMB else viper)(package)
        return compile_mpy(source, package, board.architecture)

    return remembered(f"{package}-{engine}-{board.architecture}-{version('mpy-cross')}", make)


def _plain(engine: Engine, *folders: str) -> dict[str, bytes]:
    sources = {
        f"{folder}/{path.stem}": path.read_text(encoding="utf-8")
        for folder in folders
        for path in sorted((_ROOT / folder).glob("*.py"))
    }
    if engine == Engine.SOURCE:
        return {f"{name}.py": source.encode() for name, source in sources.items()}
    sources.pop("bms_core/wide", None)  # only CPython imports it
    return {f"{name}.mpy": compile_mpy(source, name) for name, source in sources.items()}


def compile_mpy(source: str, name: str, architecture: str | None = None) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "module.py")
        path.write_text(source, encoding="utf-8")
        # Line numbers would point into generated source, so they are left out of it.
        flags = [f"-march={architecture}", "-O3"] if architecture else []
        subprocess.run([mpy_cross.mpy_cross, *flags, "-s", f"{name}.py", path], check=True)
        return path.with_suffix(".mpy").read_bytes()
