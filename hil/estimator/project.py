"""Which files of a folder make up an estimator, if it has no CMake of its own."""

from dataclasses import dataclass
from pathlib import Path

from hil.estimator.source import C_SUFFIXES
from lookup_tables.errors import InputError
from lookup_tables.files.fields import Fields, read_toml

PROJECT_FILE = "estimator.toml"
_HEADER_SUFFIXES = (".h", ".hpp", ".hh", ".hxx")
_LEFT_OUT = ("build", "test", "tests", "examples")


@dataclass(frozen=True)
class Project:
    sources: list[Path]
    flags: list[str]


def uses_cmake(folder: Path) -> bool:
    return (folder / "CMakeLists.txt").is_file() and not (folder / PROJECT_FILE).is_file()


def project_in(folder: Path) -> Project:
    """Unless its estimator.toml says otherwise, every source, with every folder of headers."""
    path = folder / PROJECT_FILE
    table = read_toml(path) if path.is_file() else Fields({}, str(path))
    files = [
        file
        for file in sorted(folder.rglob("*"))
        if not any(
            part.startswith(".") or part in _LEFT_OUT
            for part in file.relative_to(folder).parts[:-1]
        )
    ]
    sources = [file for file in files if file.suffix.lower() in C_SUFFIXES]
    if table.has("sources"):
        patterns = table.texts("sources", [])
        sources = [file for pattern in patterns for file in _matching(table, folder, pattern)]
    # A header may be named from any folder above it, as "bms/limits.h" is from include/.
    headers = [file.relative_to(folder) for file in files if file.suffix in _HEADER_SUFFIXES]
    include = sorted({str(above) for header in headers for above in header.parents})
    kind = "-I" if table.has("include") else "-idirafter"  # so that none hides a system header
    flags = [f"{kind}{folder / name}" for name in table.texts("include", include)]
    flags += [f"-D{define}" for define in table.texts("define", [])]
    flags += table.texts("flags", [])
    table.refuse_the_rest()
    if not sources:
        raise InputError(f"{folder}: it has no C or C++ sources, and no CMakeLists.txt.")
    return Project(list(dict.fromkeys(sources)), flags)


def _matching(table: Fields, folder: Path, pattern: str) -> list[Path]:
    root = Path(Path(pattern).anchor or folder)
    found = sorted(root.glob(pattern.removeprefix(Path(pattern).anchor) or "."))
    if not any(map(Path.is_file, found)):
        raise table.error("sources", f"has {pattern!r}, which matches no file in {folder}.")
    return [file.resolve() for file in found if file.is_file()]
