"""The stand-alone firmware, trimmed and joined so that it takes little of a board's RAM.

Its modules import `machine`, so they cannot be imported here. Their constants come from the text.
"""

import ast
from collections.abc import Collection, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

from hil.lowering.bundle import Substitute, check_distinct, module_named, statements
from hil.lowering.plain import drop_annotations
from hil.lowering.shrinking import shrunk_source

_PACKAGE = "firmware.standalone"
_MAIN = "bms"
_UNLOADED = ("discovery", "adc")  # The board unloads these after their use, so they stay apart.
# MicroPython finds a built-in only after it has searched all of a module's globals.
_QUICK_BUILTINS = "".join(f"{name} = {name}\n" for name in ("abs", "int", "max", "min", "type"))
_PUBLIC = {_MAIN: {"Bms", "Result", "Saturated"}, "store": {"Store"}}


def trimmed_sources(used: Collection[str]) -> dict[str, str]:
    """Each module's source, by its name.

    Each module costs some 300 bytes, so `bms` takes in those that it imports, and the `used` ones
    among those that it imports only for some configurations.
    """
    joined = _joined_from(*(name for name in used if name not in _UNLOADED), _MAIN)
    apart = {path.stem for path in _folder().glob("*.py")} - set(joined)
    trees = {name: _tree_of([name], joined) for name in apart} | {_MAIN: _tree_of(joined, joined)}
    trees["store"] = _tree_of(_joined_from("store"), ())  # for a user of the bare gauge
    nodes = [node for tree in trees.values() for node in ast.walk(tree)]
    imported = {node.name for node in nodes if isinstance(node, ast.alias)}
    imported |= {node.attr for node in nodes if isinstance(node, ast.Attribute)}
    imported |= {"stand_alone", "try_the_configuration"}  # by `firmware.main` and by `bms flash`
    sources = {
        name: shrunk_source(tree, _PUBLIC.get(name, ()), imported & _defined_in(tree))
        for name, tree in sorted(trees.items())
    }
    return sources | {_MAIN: _QUICK_BUILTINS + sources[_MAIN]}


def _joined_from(*roots: str) -> list[str]:
    return list(dict.fromkeys(name for root in roots for name in _imported_by(root)))


def _tree_of(names: list[str], in_main: Collection[str]) -> ast.Module:
    body = [statement for name in names for statement in _with_constants_written_in(name)]
    tree = ast.Module(body, [])
    _Imports(names, in_main).visit(tree)
    check_distinct(tree.body, _PACKAGE)
    drop_annotations(tree)
    return tree


def _imported_by(name: str) -> Iterator[str]:
    """The module and those that it imports at its top, each after its own imports."""
    for node in _statements_of(name):
        if (other := _sibling_in(node)) and other not in _UNLOADED:
            yield from _imported_by(other)
    yield name


def _sibling_in(node: ast.stmt) -> str:
    module = node.module or "" if isinstance(node, ast.ImportFrom) else ""
    return module.removeprefix(_PACKAGE + ".") if module.startswith(_PACKAGE + ".") else ""


class _Imports(ast.NodeTransformer):
    """Leads each import of a sibling to where that is now, by the shortest name."""

    def __init__(self, here: Collection[str], in_main: Collection[str]) -> None:
        self._here, self._in_main = here, in_main

    def visit_ImportFrom(self, node: ast.ImportFrom) -> ast.stmt | None:
        if not (sibling := _sibling_in(node)):
            # On a board, the modules at the top of `firmware` are compiled into one file.
            is_compiled_in = (node.module or "").rpartition(".")[0] == "firmware"
            is_compiled_in &= node.module != _PACKAGE
            return ast.ImportFrom("firmware", node.names, 0) if is_compiled_in else node
        if sibling in self._here:
            return None
        return ast.ImportFrom(_MAIN if sibling in self._in_main else sibling, node.names, 1)


def _defined_in(tree: ast.Module) -> set[str]:
    return {getattr(node, "name", "") for node in tree.body} | _assigned_in(tree)


def _folder() -> Path:
    return Path(module_named("firmware").__file__ or "").with_name("standalone")


def _statements_of(name: str) -> list[ast.stmt]:
    return statements((_folder() / f"{name}.py").read_text("utf-8"))


def _assigned_in(tree: ast.AST) -> set[str]:
    assigned = (node for node in getattr(tree, "body", [tree]) if isinstance(node, ast.Assign))
    parts = (part for node in assigned for part in ast.walk(node.targets[0]))
    return {part.id for part in parts if isinstance(part, ast.Name)}


@cache
def _values_in(module: str) -> dict[str, object]:
    """What the module's constants are, as far as they follow from other constants."""
    if not module.startswith(_PACKAGE + "."):
        return vars(module_named(module)) if module in ("bms_core", "firmware.protocol") else {}
    values: dict[str, object] = {}
    for node in _statements_of(module.removeprefix(_PACKAGE + ".")):
        if isinstance(node, ast.ImportFrom):
            given = _values_in(node.module or "")
            values |= {alias.name: given[alias.name] for alias in node.names if alias.name in given}
        elif isinstance(node, ast.Assign):
            with suppress(NameError):  # it needs a class, or a module of the board's
                exec(ast.unparse(node), {}, values)
    return values


def _with_constants_written_in(name: str) -> list[ast.stmt]:
    constants = {
        key: ast.Constant(value)
        for key, value in _values_in(f"{_PACKAGE}.{name}").items()
        if key.isupper() and isinstance(value, int | float | str | bytes)
    }
    body = []
    for node in _statements_of(name):
        if isinstance(node, ast.ImportFrom):
            node.names = [alias for alias in node.names if alias.name not in constants]
        is_typing = isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"
        is_constant = isinstance(node, ast.Assign) and _assigned_in(node) <= constants.keys()
        if not (is_typing or is_constant or isinstance(node, ast.Expr)):
            body.append(Substitute(constants).visit(node))
    return body
