"""Building an estimator in C or C++ with our protocol server."""

import hashlib
import json
import os
import re
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

from hil.c_library import library_files
from hil.estimator.cmake_build import built_by_cmake
from hil.estimator.project import Project, project_in, uses_cmake
from hil.estimator.source import CPP_SUFFIXES, Estimator
from hil.estimator.toolchain import SERVER, Toolchain, run_tool, toolchain_for
from hil.lowering.cache import cached_path
from hil.targets import Target
from hil.targets.emulator import chip_of
from lookup_tables.files import write_atomically

_USES_OURS = re.compile(r'^\s*#\s*include\s*"cellgauge\.h"', re.MULTILINE)


def command_for(estimator: Estimator, target: Target, image: bytes) -> list[str]:
    """What runs it, once it is built."""
    path = program_of(estimator, target, image)
    return chip.command_for(path) if (chip := chip_of(target)) else [str(path)]


def program_of(estimator: Estimator, target: Target, image: bytes) -> Path:
    """Its name in the cache holds the hash of what it was built from."""
    tools, name = toolchain_for(target), json.dumps(estimator.name).replace("?", r"\?")
    files = {"estimator_name.c": f"const char estimator_name[] = {name};\n"}
    if estimator.source:
        suffix = estimator.path.suffix.lower()
        files[f"estimator{suffix}"] = (
            f'#include "estimator.h"\n#line 1 {name}\n{estimator.source}\n'
        )
        project = Project([], ["-iquote", str(estimator.path.parent)])
        library = library_files(image) if _USES_OURS.search(estimator.source) else {}
        files |= {path: text for path, text in library.items() if "/" not in path}
    elif uses_cmake(estimator.path):
        return built_by_cmake(estimator, tools, files)
    else:
        project = project_in(estimator.path)
    recipe = repr((tools, files, project)).encode()
    index = cached_path("estimator", recipe, ".json")
    with suppress(OSError, ValueError):  # then it is built anew
        path = _program_path(recipe, json.loads(index.read_text()))
        if path.exists():
            return path
    with tempfile.TemporaryDirectory(prefix="cellgauge-build-") as scratch:
        inputs = _build(estimator, tools, files, project, Path(scratch))
        path = _program_path(recipe, inputs)
        write_atomically(path, Path(scratch, "built").read_bytes(), mode=0o755)
    write_atomically(index, json.dumps(inputs))
    return path


def _program_path(recipe: bytes, inputs: list[str]) -> Path:
    """`inputs` are the sources and all that they included, any of which may have changed."""
    digests = (hashlib.sha256(Path(name).read_bytes()).digest() for name in inputs)
    return cached_path("estimator", recipe + b"".join(digests), ".elf")


def _build(
    estimator: Estimator, tools: Toolchain, files: dict[str, str], project: Project, folder: Path
) -> list[str]:
    """Leaves the program in the folder, and returns the files elsewhere that went into it."""
    for name, text in files.items():
        write_atomically(folder / name, text)
    generated = [Path(name) for name in files if name.endswith((".c", *CPP_SUFFIXES))]
    sources = [*generated, *project.sources, *tools.server_sources]

    def compile_one(number: int) -> list[str]:
        source = sources[number]
        is_cpp = source.suffix.lower() in CPP_SUFFIXES
        command = [
            *(tools.cxx if is_cpp else tools.cc),
            *tools.flags,
            "-iquote",
            ".",
            f"-I{SERVER}",
        ]
        if source in tools.server_sources:
            command += tools.server_flags
        else:  # a firmware's own main must not clash with the server's
            command += ["-Dmain=firmware_main", *project.flags]
            command += tools.cxx_flags if is_cpp else tools.c_flags
        command += ["-MMD", "-c", str(source), "-o", f"{number}.o"]
        run_tool(command, folder, estimator)
        return _dependencies((folder / f"{number}.d").read_text())

    with ThreadPoolExecutor(os.cpu_count()) as pool:
        inputs = {name for names in pool.map(compile_one, range(len(sources))) for name in names}
    has_cpp = any(source.suffix.lower() in CPP_SUFFIXES for source in sources)
    link = [*(tools.cxx if has_cpp else tools.cc), *tools.flags, *project.flags, *tools.cxx_flags]
    link += [f"{number}.o" for number in range(len(sources))]
    run_tool([*link, *tools.link_flags, "-lm", "-o", "built"], folder, estimator)
    return sorted(name for name in inputs if Path(name).is_absolute() and Path(name).is_file())


def _dependencies(rule: str) -> list[str]:
    """From a rule for make, in which a space in a name has a backslash."""
    names = re.findall(r"(?:\\[ #]|[^\s\\])+", rule.partition(":")[2])
    return [re.sub(r"\\([ #])", r"\1", name).replace("$$", "$") for name in names]
