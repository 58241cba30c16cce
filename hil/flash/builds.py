"""The device code as files for one board, in each form that it may take."""

import subprocess
import tempfile
from dataclasses import dataclass
from enum import StrEnum
from functools import cache, partial
from pathlib import Path

import mpy_cross

import firmware
from hil.lowering import thumb_source, viper_source

_ROOT = Path(firmware.__file__).parent.parent
_NATIVE = ("bms_core", "firmware")
_STANDALONE = "firmware/standalone"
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


@cache
def build(engine: Engine, board: Board, stands_alone: bool = False) -> dict[str, bytes]:
    """The files of both packages, by their paths on the board."""
    if engine in (Engine.THUMB, Engine.VIPER):
        viper = partial(viper_source, is_64_bit=board.architecture == "x64")
        lower = thumb_source if engine == Engine.THUMB else viper
        native = {
            f"{it}/__init__.mpy": compile_mpy(lower(it), it, board.architecture) for it in _NATIVE
        }
        return native | (_plain(Engine.BYTECODE, _STANDALONE) if stands_alone else {})
    return _plain(engine, *_NATIVE, *[_STANDALONE] * stands_alone)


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
