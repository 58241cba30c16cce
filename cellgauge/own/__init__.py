"""Lets a user's project have a `hil` or a `firmware` of its own, beside ours.

Such a name then stays the user's. Our package goes by `cellgauge.own.hil`, and our modules get an
`__import__` that leads there. While no name is taken, nothing here has any effect.
"""

import builtins
import importlib.util
import sys
from collections.abc import Mapping, Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import ModuleType

_ROOT = Path(__file__).parents[2]
_PACKAGES = ("bms_core", "firmware", "hil", "lookup_tables")
_taken: set[str] = set()
__path__ = [str(_ROOT)]


def import_ours(name: str) -> ModuleType:
    """One of our modules, by its usual name."""
    _find_the_taken_names()
    return _import(name, fromlist=["__name__"])


def on_import(package: str) -> None:
    """`hil` and `firmware` call this once Python has loaded it by its usual name.

    Python prefers it to a user's folder with no __init__.py, however early that is on the path.
    So ours steps aside for such a folder. Otherwise `hil` gets back the modules that it once had.
    """
    if folders := _users_folders(package):
        for name in [name for name in sys.modules if name.partition(".")[0] == package]:
            del sys.modules[name]
        spec = ModuleSpec(package, None, is_package=True)
        spec.submodule_search_locations = folders
        sys.modules[package] = importlib.util.module_from_spec(spec)
    elif package == "hil":
        sys.modules[package].__path__.append(str(_ROOT / "cellgauge" / "former_names"))
    _find_the_taken_names()


def _find_the_taken_names() -> None:
    _taken.update([package for package in _PACKAGES if _is_taken(package)])
    if _taken and _Finder not in sys.meta_path:
        sys.meta_path.insert(0, _Finder)


def _is_taken(package: str) -> bool:
    if package in sys.modules:
        return not _is_ours(getattr(sys.modules[package], "__file__", None))
    spec = importlib.util.find_spec(package)
    return not (spec and _is_ours(spec.origin)) or bool(_users_folders(package))


def _users_folders(package: str) -> list[str]:
    """Those of this name that hold Python."""
    folders = (Path(entry, package).absolute() for entry in sys.path)
    others = (folder for folder in folders if not (folder / "__init__.py").exists())
    return [str(folder) for folder in others if any(folder.rglob("*.py"))]


def _is_ours(path: str | None) -> bool:
    homes = ((_ROOT / package).resolve() for package in (*_PACKAGES, "cellgauge"))
    return bool(path) and any(Path(str(path)).resolve().is_relative_to(home) for home in homes)


def _import(
    name: str,
    globals: Mapping[str, object] | None = None,
    locals: Mapping[str, object] | None = None,
    fromlist: Sequence[str] | None = (),
    level: int = 0,
) -> ModuleType:
    package = name.partition(".")[0]
    if level or package not in _taken:
        return builtins.__import__(name, globals, locals, fromlist or (), level)
    module = builtins.__import__(f"{__name__}.{name}", fromlist=fromlist or ["__name__"])
    return module if fromlist else sys.modules[f"{__name__}.{package}"]


class _Loader(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__builtins__"] = vars(builtins) | {"__import__": _import}
        super().exec_module(module)


class _Finder:
    @staticmethod
    def find_spec(
        name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name.partition(".")[0] not in (*_PACKAGES, "cellgauge"):
            return None
        spec = PathFinder.find_spec(name, path)
        if not (spec and _is_ours(spec.origin)):
            return None
        spec.loader = _Loader(name, str(spec.origin))
        return spec


_find_the_taken_names()  # for a worker process, which comes here by unpickling
