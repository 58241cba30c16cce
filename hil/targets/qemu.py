"""MicroPython built for a microcontroller, on QEMU. It builds itself into the user's cache."""

import os
import shutil
import sys
from dataclasses import dataclass, replace
from pathlib import Path

from filelock import FileLock

from hil.lowering.cache import cached_path
from hil.lowering.micropython_source import MICROPYTHON_1_23, MICROPYTHON_1_25, Source, run_tool
from hil.lowering.native.machine_code import PARTS
from lookup_tables.errors import InputError
from lookup_tables.files import write_atomically

INSTRUCTIONS_PER_US = 125  # at -icount shift=3
CHIPS = Path(__file__).with_name("chips")
_PORT = Path(__file__).with_name("port")
# The multiplexer is there only for its buffer, so its escape is a value that no byte has.
_UART = ("-chardev", "stdio,id=port,signal=off,mux=on", "-echr", "256", "-serial", "chardev:port")


@dataclass(frozen=True)
class Chip:
    name: str  # of its target
    folder: str  # in chips/
    prefix: str  # of its compiler
    cpu_flags: tuple[str, ...]
    library_flags: tuple[str, ...]
    qemu: tuple[str, ...]
    micropython: Source
    packages: str  # Debian's

    def missing_tools(self, needs_compiler: bool = False) -> str:
        """Why the target cannot run here, or nothing."""
        builds = needs_compiler or not self._elf_path().exists()
        needed = [self.qemu[0], *["make", f"{self.prefix}gcc"] * builds]
        missing = [tool for tool in needed if not shutil.which(tool)]
        return f"{self.name} needs {', '.join(missing)}. {self._cure}" if missing else ""

    def command(self) -> list[str]:
        """What runs MicroPython."""
        if reason := self.missing_tools():
            raise InputError(reason)
        path = self._elf_path()
        if not path.exists():
            self._build(path)
        return self.command_for(path)

    def command_for(self, elf: Path) -> list[str]:
        counted = "-icount", "shift=3", "-nodefaults", "-display", "none"
        return [*self.qemu, *counted, "-kernel", str(elf)]

    @property
    def sources(self) -> list[Path]:
        """What a program in C needs, beside link.ld."""
        return sorted((CHIPS / self.folder).glob("*.c"))

    @property
    def _cure(self) -> str:
        return f"On Debian: apt install make {self.packages}"

    def _files(self) -> dict[str, Path]:
        """The port's, by their places in its folder."""
        shared = [*_PORT.iterdir(), CHIPS / "chip.h", PARTS / "xtensa.s"]
        own = {f"{self.folder}/{path.name}": path for path in (CHIPS / self.folder).iterdir()}
        return dict(sorted(({path.name: path for path in shared} | own).items()))

    def _elf_path(self) -> Path:
        recipe = repr((self.micropython.sha256, self.cpu_flags)).encode()
        port = b"".join(path.read_bytes() for path in self._files().values())
        return cached_path(self.name, recipe + port, ".elf")

    def _build(self, path: Path) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(path.with_suffix(".lock")):
            if path.exists():  # another process has built it meanwhile
                return
            with self.micropython.unpacked() as micropython:
                port = micropython / "ports" / "cellgauge"
                for name, source in self._files().items():
                    write_atomically(port / name, source.read_bytes())
                settings = {
                    "PYTHON": sys.executable,
                    "CROSS_COMPILE": self.prefix,
                    "CHIP": self.folder,
                    "CPU": " ".join(self.cpu_flags),
                    "LIBRARY": " ".join(self.library_flags),
                }
                make = ["make", "-C", str(port), f"-j{os.cpu_count() or 1}"]
                make += [f"{key}={value}" for key, value in settings.items()]
                run_tool(make, f"MicroPython did not build. {self._cure}")
                write_atomically(path, (port / "build" / "firmware.elf").read_bytes())


def _mps2(board: str) -> tuple[str, ...]:
    return "qemu-system-arm", "-M", f"mps2-{board}", "-nic", "user,restrict=on", *_UART


CORTEX_M0 = Chip(
    "cortex-m",
    "cortex_m",
    "arm-none-eabi-",
    ("-mthumb", "-mcpu=cortex-m0plus", "-msoft-float"),
    ("--specs=nosys.specs",),
    _mps2("an385"),
    MICROPYTHON_1_23,
    "gcc-arm-none-eabi libnewlib-arm-none-eabi qemu-system-arm",
)
CORTEX_M4 = replace(
    CORTEX_M0,
    name="cortex-m4",
    cpu_flags=("-mthumb", "-mcpu=cortex-m4", "-mfpu=fpv4-sp-d16", "-mfloat-abi=hard"),
    qemu=_mps2("an386"),
)
RISCV = Chip(
    "riscv",
    "riscv",
    "riscv64-unknown-elf-",
    ("-march=rv32imac", "-mabi=ilp32"),
    ("--specs=picolibc.specs",),
    ("qemu-system-riscv32", "-M", "virt", "-bios", "none", *_UART),
    MICROPYTHON_1_25,
    "gcc-riscv64-unknown-elf picolibc-riscv64-unknown-elf qemu-system-misc",
)
XTENSA = Chip(
    "xtensa",
    "xtensa",
    "xtensa-lx106-elf-",
    ("-mlongcalls",),
    (),
    ("qemu-system-xtensa", "-M", "sim", "-cpu", "de233_fpu", "-m", "64", "-semihosting"),
    MICROPYTHON_1_25,
    "gcc-xtensa-lx106 picolibc-xtensa-lx106-elf qemu-system-misc",
)
