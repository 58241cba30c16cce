"""A package's hot functions as one block of machine code, which runs at any address.

GNU ld links it, because it shortens calls and shares constants, and MicroPython's linker does not.
"""

import subprocess
from dataclasses import dataclass
from pathlib import Path

from hil.lowering.c import c_functions, c_records
from hil.lowering.c.program import c_name

PARTS = Path(__file__).with_name("parts")
_SMALL = ("-Os", "-fno-jump-tables", "-fno-move-loop-invariants")
_ALONE = ("-ffreestanding", "-nostdlib", "-fno-asynchronous-unwind-tables", "-fno-stack-protector")
_CALL0_TO_CALL8 = 0x20  # in the instruction's first byte


@dataclass(frozen=True)
class Architecture:
    prefix: str  # of its compiler, as Debian names it
    flags: tuple[str, ...]
    tuning: tuple[str, ...] = ()  # for the hot functions, found by trying each for size and speed
    supplied: tuple[str, ...] = ("mul", "product")  # the functions of fixed.py that parts/ has


ARCHITECTURES = {
    "armv6m": Architecture(
        "arm-none-eabi-",
        ("-mthumb", "-mcpu=cortex-m0plus"),
        (
            *("-fno-inline-functions-called-once", "-fno-tree-forwprop", "-fno-strict-aliasing"),
            *("-fno-reorder-blocks", "-ffixed-r12", "-fno-code-hoisting", "-frename-registers"),
            str(PARTS / "armv6m.s"),
        ),
        ("mul", "product", "div", "sqrt", "clamp"),
    ),
    "armv7m": Architecture(
        "arm-none-eabi-", ("-mthumb", "-mcpu=cortex-m3"), ("-fno-inline-small-functions",)
    ),
    "rv32imc": Architecture(
        "riscv64-unknown-elf-",
        ("-march=rv32imc", "-mabi=ilp32"),
        ("-msave-restore", "-march=rv32imac"),  # whose libgcc is built with compressed code
    ),
    "xtensawin": Architecture(
        "xtensa-lx106-elf-",
        ("-mabi=windowed", "-mno-force-l32", f"-Wa,--no-target-align,{PARTS / 'xtensa.s'}"),
        (
            "-mno-longcalls",
            "-Wa,--defsym,NEAR_CALLS=1",
            "-fno-caller-saves",
            "-fno-tree-loop-optimize",
            "-fweb",
        ),
        (),
    ),
    "x64": Architecture("x86_64-linux-gnu-", (), ("-fpie", "-static", "-fcf-protection=none")),
}


@dataclass(frozen=True)
class MachineCode:
    content: bytes
    offsets: dict[str, int]  # of each entry


def machine_code(
    package: str, entries: list[str], architecture: Architecture, folder: Path
) -> MachineCode:
    def run(tool: str, *arguments: str) -> str:
        command = [architecture.prefix + tool, *arguments]
        return subprocess.check_output(command, cwd=folder, text=True)

    source = '#include "arithmetic.h"\n' + c_records(package, {})
    source += c_functions(package, entries, architecture.supplied)
    names = {entry: f"native_{c_name(entry)}" for entry in entries}
    for entry, name in names.items():
        source += f'__typeof__({c_name(entry)}) {name} __attribute__((alias("{c_name(entry)}")));\n'
    (folder / "hot.c").write_text(source, "utf-8")
    kept = (f"-Wl,--require-defined={name}" for name in names.values())
    linking = f"-T{PARTS / 'block.ld'}", "-Wl,--gc-sections,--build-id=none", *kept
    flags = *_SMALL, *_ALONE, *architecture.flags, *architecture.tuning, f"-I{PARTS}", *linking
    run("gcc", *flags, "hot.c", "-lgcc", "-o", "hot.elf")
    run("objcopy", "-O", "binary", "-j", ".text", "hot.elf", "hot.bin")
    content = bytearray((folder / "hot.bin").read_bytes())
    symbols = (line.split() for line in run("nm", "--defined-only", "hot.elf").splitlines())
    addresses = {name: int(address, 16) for address, _, name in symbols}
    for name, address in addresses.items():
        if name.startswith("call8_"):  # see xtensa.s
            content[address] |= _CALL0_TO_CALL8
    return MachineCode(bytes(content), {entry: addresses[name] for entry, name in names.items()})
