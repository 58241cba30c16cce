"""The device code as files for one board, in each form that it may take."""

import marshal
import subprocess
import tempfile
from dataclasses import dataclass
from enum import StrEnum
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Self

import mpy_cross

import firmware
from firmware.estimator import ESTIMATOR_MODULE, NAME_FILE
from hil.flash.config import INA_RANGES_V, Config
from hil.lowering.cache import remembered
from hil.lowering.native import PACKAGES, StaleModuleError, module_for, shipped_module
from hil.lowering.standalone import trimmed_sources
from lookup_tables.errors import InputError

_ROOT = Path(firmware.__file__).parent.parent
_STANDALONE = "firmware/standalone"
_OPTIONAL = {
    "ina": ["ina"],
    **{chip: [chip] for chip in INA_RANGES_V},
    "bq": ["bq769x2"],
    "mqtt": ["mqtt", "home_assistant", "discovery"],
    "wifi": ["wifi"],
    "can": ["mcp2515", "pylontech", "charge_control", "discharge_control"],
    "rides": ["ride_log", "ride_files"],
}
_ON_PINS = {"ntc": ["thermistor"], "wheel": ["wheel"]}  # these are flashed in any case
_MPY_VERSION = 6
_NATIVE_SUBVERSION = 3
# By the number in sys.implementation._mpy.
_ARCHITECTURES = (
    None, "x86", "x64", "armv6", "armv6m", "armv7m", "armv7em", "armv7emsp", "armv7emdp", "xtensa",
    "xtensawin", "rv32imc",
)  # fmt: skip


class Engine(StrEnum):
    """The forms of the device code, fastest first."""

    NATIVE = "native"
    BYTECODE = "bytecode"
    SOURCE = "source"
    THUMB = VIPER = NATIVE  # released names

    @classmethod
    def _missing_(cls, value: object) -> "Engine | None":
        return cls.NATIVE if value in ("thumb", "viper") else None


@dataclass(frozen=True)
class Board:
    mpy: int  # its sys.implementation._mpy, or 0 if it loads no .mpy files

    @classmethod
    def with_architecture(cls, name: str) -> Self:
        """Such as `armv6m`."""
        if name not in _ARCHITECTURES[1:]:
            known = ", ".join(map(str, _ARCHITECTURES[1:]))
            raise InputError(f"The architecture is {name!r}. Use one of {known}.")
        return cls((_ARCHITECTURES.index(name) << 10) | (_NATIVE_SUBVERSION << 8) | _MPY_VERSION)

    @property
    def architecture(self) -> str | None:
        number = (self.mpy >> 10) & 15
        is_ours = self.mpy & 0x3FF == (_NATIVE_SUBVERSION << 8) | _MPY_VERSION
        return _ARCHITECTURES[number] if is_ours and number < len(_ARCHITECTURES) else None

    @property
    def engines(self) -> list[Engine]:
        takes = {
            Engine.NATIVE: not self.why_not_native,
            Engine.BYTECODE: self.mpy & 0xFF == _MPY_VERSION,
        }
        return [engine for engine in Engine if takes.get(engine, True)]

    @property
    def why_not_native(self) -> str:
        """Or nothing, if a module that ships suits both the board and today's source."""
        if not (module := module_for(self.architecture)):
            return f"there is no native module for {self.architecture or 'this MicroPython'}"
        try:
            for package in PACKAGES:
                shipped_module(package, module)
        except StaleModuleError:
            return "the source has changed since `make native` built the native modules"
        return ""


def build(
    engine: Engine, board: Board, stands_alone: bool = False, config: Config | None = None
) -> dict[str, bytes]:
    """The files of both packages, by their paths on the board.

    The board's configuration decides on the optional modules.
    """
    config = config or {}
    tables = {*config, config.get("ina", {}).get("chip")}
    unused = {name for names in _OPTIONAL.values() for name in names}
    unused -= {name for table in tables & _OPTIONAL.keys() for name in _OPTIONAL[table]}
    if engine != Engine.NATIVE:
        files = _plain(engine, *PACKAGES, *[_STANDALONE] * stands_alone)
    else:
        module = module_for(board.architecture) or ""
        files = {f"{name}/__init__.mpy": shipped_module(name, module) for name in PACKAGES}
        drivers = (_OPTIONAL | _ON_PINS).items()
        used = tuple(name for table, names in drivers if table in tables for name in names)
        files |= _trimmed_standalone(used, frozenset(unused)) if stands_alone else {}
    return {path: content for path, content in files.items() if Path(path).stem not in unused}


def estimator_files(engine: Engine, name: str, source: str) -> dict[str, bytes]:
    """What serves a user's estimator. That itself stays source, so that its errors have lines."""
    server = _plain(Engine.BYTECODE if engine == Engine.NATIVE else engine, "firmware/estimator")
    return server | {f"{ESTIMATOR_MODULE}.py": source.encode(), NAME_FILE: name.encode()}


@cache
def _trimmed_standalone(used: tuple[str, ...], unused: frozenset[str]) -> dict[str, bytes]:
    def make() -> bytes:
        sources = trimmed_sources(used)
        return marshal.dumps(
            {
                f"{_STANDALONE}/{name}.mpy": compile_mpy(
                    sources[name], name, has_line_numbers=False
                )
                for name in sorted(sources.keys() - unused)
            }
        )

    return dict(
        marshal.loads(remembered("-".join(("standalone", version("mpy-cross"), *used)), make))
    )


@cache
def _plain(engine: Engine, *folders: str) -> dict[str, bytes]:
    sources = {
        path.relative_to(_ROOT).with_suffix("").as_posix(): path.read_text(encoding="utf-8")
        for folder in folders
        # The folders in `firmware` are flashed only when they are used.
        for path in sorted((_ROOT / folder).glob("*.py" if folder == "firmware" else "**/*.py"))
    }
    if engine == Engine.SOURCE:
        return {f"{name}.py": source.encode() for name, source in sources.items()}
    sources.pop("bms_core/arithmetic/wide", None)  # only CPython imports it
    return {f"{name}.mpy": compile_mpy(source, name) for name, source in sources.items()}


def compile_mpy(source: str, name: str, has_line_numbers: bool = True) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "module.py")
        path.write_text(source, encoding="utf-8")
        flags = ["-s", f"{name}.py"] if has_line_numbers else ["-s", name, "-O3"]
        subprocess.run([mpy_cross.mpy_cross, *flags, path], check=True)
        return path.with_suffix(".mpy").read_bytes()
