"""Building a folder by its own CMakeLists.txt, and linking its libraries with our server."""

import os
import shlex
from pathlib import Path

from filelock import FileLock

from hil.estimator.source import Estimator
from hil.estimator.toolchain import SERVER, Toolchain, run_tool
from hil.lowering.cache import cached_path
from lookup_tables.files import write_atomically


def built_by_cmake(estimator: Estimator, tools: Toolchain, files: dict[str, str]) -> Path:
    """The build's folder is kept, so that CMake redoes only what has changed."""
    folder = cached_path("cmake", repr((tools, estimator.path, files)).encode(), "")
    folder.mkdir(parents=True, exist_ok=True)
    with FileLock(folder / "lock"):
        if not (folder / "configured").exists():
            for name, text in files.items():
                write_atomically(folder / name, text)
            run_tool(["cmake", "-S", str(SERVER), *_settings(estimator, tools)], folder, estimator)
            (folder / "configured").touch()
        build = ["cmake", "--build", ".", "-t", "cellgauge_server", "-j", str(os.cpu_count() or 1)]
        run_tool(build, folder, estimator)
        program = (folder / "cellgauge_server").read_bytes()
        path = cached_path("estimator", program, ".elf")
        if not path.exists():
            write_atomically(path, program, mode=0o755)
    return path


def _settings(estimator: Estimator, tools: Toolchain) -> list[str]:
    settings = {
        "USERS_FOLDER": estimator.path,
        "SERVER_SOURCES": ";".join(map(str, tools.server_sources)),
        "SERVER_FLAGS": ";".join(tools.server_flags),
        "SERVER_LINK_FLAGS": ";".join(tools.link_flags),
        "CMAKE_C_COMPILER": ";".join(tools.cc),
        "CMAKE_CXX_COMPILER": ";".join(tools.cxx),
        "CMAKE_C_FLAGS": shlex.join((*tools.flags, *tools.c_flags)),
        "CMAKE_CXX_FLAGS": shlex.join((*tools.flags, *tools.cxx_flags)),
    }
    if tools.chip:
        settings["CMAKE_SYSTEM_NAME"] = "Generic"
        settings["CMAKE_TRY_COMPILE_TARGET_TYPE"] = "STATIC_LIBRARY"
    return ["-B", ".", *(f"-D{name}={value}" for name, value in settings.items())]
