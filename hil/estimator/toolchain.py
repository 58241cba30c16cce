"""The compilers and flags for the host, or for a bare emulated chip, and running them."""

import os
import re
import shlex
import shutil
import subprocess
from dataclasses import dataclass
from pathlib import Path

from firmware.version import VERSION
from hil.estimator.source import Estimator, EstimatorError
from hil.targets import Target
from hil.targets.emulator import chip_of
from hil.targets.qemu import CHIPS, Chip
from lookup_tables.errors import InputError

SERVER = Path(__file__).with_name("server")
_SECTIONS = ("-ffunction-sections", "-fdata-sections")  # so that unused drivers need not link
# As on the host, so that `int` and `int32_t` may stand for each other.
_PLAIN_INTS = (
    *("-U__INT32_TYPE__", "-D__INT32_TYPE__=int"),
    *("-U__UINT32_TYPE__", "-D__UINT32_TYPE__=unsigned"),
)
_LONGEST_BUILD_S = 600
_FIRST_ERROR = re.compile(
    r"^.*error: .*|(undefined reference|multiple definition) [^;\n]*|^CMake Error.*(\n .*)?",
    re.MULTILINE,
)


@dataclass(frozen=True)
class Toolchain:
    cc: tuple[str, ...]
    cxx: tuple[str, ...]
    flags: tuple[str, ...]  # for every file, and for the linker
    c_flags: tuple[str, ...]  # the user's, which our server does not get
    cxx_flags: tuple[str, ...]
    link_flags: tuple[str, ...]
    chip: Chip | None = None  # unless it builds for the host

    @property
    def server_sources(self) -> list[Path]:
        if not self.chip:
            return [SERVER / "server.c", SERVER / "host.c"]
        return [SERVER / "server.c", SERVER / "bare.c", *self.chip.sources]

    @property
    def server_flags(self) -> list[str]:
        return [f"-I{CHIPS}", f'-DSERVER_VERSION="{VERSION}"']


def toolchain_for(target: Target) -> Toolchain:
    """Any target that is not on QEMU is the host itself, where CC and CXX choose the compilers."""
    c_flags, link_flags = _words("CPPFLAGS") + _words("CFLAGS"), _words("LDFLAGS")
    # -std belongs to one language, and CFLAGS's defines and paths serve both.
    shared = tuple(flag for flag in c_flags if not flag.startswith("-std="))
    own = c_flags, shared + _words("CXXFLAGS")
    if chip := chip_of(target):
        if reason := chip.missing_tools(needs_compiler=True):
            raise InputError(reason)
        compilers = (f"{chip.prefix}gcc",), (f"{chip.prefix}g++",)
        bare = "-nostartfiles", "-Wl,--gc-sections", f"-T{CHIPS / chip.folder / 'link.ld'}"
        flags = "-Os", *chip.cpu_flags, *chip.library_flags, *_SECTIONS, *_PLAIN_INTS
        return Toolchain(*compilers, flags, *own, (*bare, *link_flags), chip)
    if os.name != "posix":
        raise InputError("An estimator in C needs cc, on Linux, macOS or WSL.")
    unused = "-Wl,-dead_strip" if os.uname().sysname == "Darwin" else "-Wl,--gc-sections"
    cc, cxx, flags = _words("CC") or ("cc",), _words("CXX") or ("c++",), ("-O2", "-g", *_SECTIONS)
    return Toolchain(cc, cxx, flags, *own, (unused, *link_flags))


def _words(variable: str) -> tuple[str, ...]:
    try:
        words = shlex.split(os.environ.get(variable, ""))
    except ValueError as error:
        raise InputError(f"{variable}: {error}.") from None
    # The build runs in a folder of its own.
    return tuple(
        word[:2] + str(Path(word[2:]).absolute())
        if word[:2] in ("-I", "-L") and word[2:]
        else str(Path(word).absolute())
        if before in ("-I", "-L", "-isystem", "-iquote", "-include")
        else word
        for before, word in zip(["", *words], words, strict=False)
    )


def run_tool(command: list[str], folder: Path, estimator: Estimator) -> bytes:
    if not shutil.which(command[0]):
        raise InputError(f"{estimator.name} needs {command[0]}, on Linux, macOS or WSL.")
    # A make that runs us must not pass its own flags on.
    environment = {key: value for key, value in os.environ.items() if "MAKEFLAGS" not in key}
    try:
        done = subprocess.run(
            command,
            cwd=folder,
            capture_output=True,
            stdin=subprocess.DEVNULL,
            timeout=_LONGEST_BUILD_S,
            env=environment | {"LC_ALL": "C"},
        )
    except subprocess.TimeoutExpired:
        raise EstimatorError(f"{estimator.name}: the compiler did not finish with it.") from None
    if done.returncode:
        said = done.stderr.decode(errors="replace")
        first = _FIRST_ERROR.search(said)
        problem = " ".join(first[0].split()) if first else said[-200:]
        error = EstimatorError(f"{estimator.name} does not compile: {problem}")
        error.printed = said
        raise error
    return done.stdout
