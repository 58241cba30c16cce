"""Builds every native module that ships. `make native` runs this."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import mpy_cross

from hil.lowering.bundle import module_named
from hil.lowering.micropython_source import MICROPYTHON_1_25
from hil.lowering.native.glue import glue_source, labelled_block
from hil.lowering.native.machine_code import ARCHITECTURES, PARTS, machine_code
from hil.lowering.native.shipped import MODULES, PACKAGES, stamped_name
from hil.lowering.plain import plain_part
from hil.lowering.shrinking import shrunk_source
from lookup_tables.files import write_atomically

# As MicroPython's py/dynruntime.mk has them.
_GLUE_FLAGS = (
    *("-std=c99", "-Os", "-Wall", "-Werror", "-DNDEBUG", "-DNO_QSTR", "-fpic", "-fno-common"),
    *("-DMICROPY_ENABLE_DYNRUNTIME", "-DMP_CONFIGFILE=<config.h>", "-fno-stack-protector"),
)
_MORE_GLUE_FLAGS = {"rv32imc": ("-mno-relax", "-specs=picolibc.specs")}


def build_module(package: str, module: str, micropython: Path) -> bytes:
    """`micropython` is a folder with its source, for its headers and its linker."""
    architecture, plain = ARCHITECTURES[module], plain_part(package)
    linker = sys.executable, micropython / "tools/mpy_ld.py", "--arch", module
    with tempfile.TemporaryDirectory(prefix="cellgauge-build-") as name:
        folder = Path(name)

        def run(*command: str | Path) -> None:
            subprocess.run(command, cwd=folder, check=True, stdout=subprocess.DEVNULL)

        code = machine_code(package, plain.entries, architecture, folder)
        files: dict[str, str | bytes] = {
            "block.bin": code.content,
            "block.s": labelled_block(code, "block.bin", is_thumb=module.startswith("arm")),
            "glue.c": glue_source(package, plain.entries),
            "plain.py": shrunk_source(plain.module, module_named(package).__all__),
        }
        for file_name, content in files.items():
            write_atomically(folder / file_name, content)
        run(*linker, "--preprocess", "-o", "config.h", "glue.c")
        flags = *architecture.flags, *_GLUE_FLAGS, *_MORE_GLUE_FLAGS.get(module, ())
        folders = "-I.", f"-I{PARTS}", f"-I{micropython}"
        run(f"{architecture.prefix}gcc", *flags, *folders, "-c", "glue.c", "block.s")
        stamped = stamped_name(package) + ".mpy"
        run(*linker, "--qstrs", "config.h", "-o", stamped, "glue.o", "block.o")
        # Line numbers would point into generated source, so they are left out.
        run(mpy_cross.mpy_cross, "-O3", "-s", "", "plain.py")
        merger = sys.executable, micropython / "tools/mpy-tool.py", "--merge"
        run(*merger, "-o", "merged.mpy", stamped, "plain.mpy")
        return (folder / "merged.mpy").read_bytes()


def main(modules: list[str]) -> None:
    compilers = {f"{ARCHITECTURES[module].prefix}gcc" for module in modules}
    if missing := sorted(name for name in compilers if not shutil.which(name)):
        sys.exit(f"This needs {', '.join(missing)}. .ci/run names their Debian packages.")
    with MICROPYTHON_1_25.unpacked() as micropython:
        for module in modules:
            for package in PACKAGES:
                content = build_module(package, module, micropython)
                write_atomically(MODULES / module / f"{package}.mpy", content)
                print(f"{module}/{package}.mpy: {len(content):,} bytes")


if __name__ == "__main__":
    main(sys.argv[1:] or list(ARCHITECTURES))
