"""Trims a module's plain Python, all of which a board has to hold in RAM, names included."""

import ast
from collections.abc import Collection
from itertools import product
from string import ascii_uppercase

from hil.lowering.bundle import source_of


def shrunk_source(
    module: ast.Module, public: Collection[str], imported: Collection[str] = ()
) -> str:
    """With what nothing uses left out, and with short names for all that no user can see.

    `public` names are for users, who may also name their arguments. `imported` ones are only for
    the device code's other modules.
    """
    kept = {*public, *imported}
    while unused := _unused(module, kept):
        module.body = [statement for statement in module.body if statement not in unused]
    _drop_unused_imports(module, kept)
    taken = {node.id for node in ast.walk(module) if isinstance(node, ast.Name)}
    taken |= {node.arg for node in ast.walk(module) if isinstance(node, ast.arg)}
    # Upper case, so that none can meet a variable. A board keeps each name once, however used.
    letters = ("".join(each) for size in (1, 2) for each in product(ascii_uppercase, repeat=size))
    short = [name for name in letters if name not in taken]
    _shorten_arguments(module, public, imported)
    _shorten_private_attributes(module, short, public)
    hidden = [name for node in module.body if (name := _defined_by(node)) and name not in kept]
    _rename(module, dict(zip(hidden, short, strict=False)))
    return source_of(module)


def _defined_by(node: ast.stmt) -> str:
    match node:
        case ast.FunctionDef(name) | ast.ClassDef(name) | ast.Assign([ast.Name(name)]):
            return name
    return ""


def _is_private(name: str) -> bool:
    return name.startswith("_") and not name.endswith("__")


def _unused(module: ast.Module, kept: set[str]) -> list[ast.stmt]:
    names = (node for node in ast.walk(module) if isinstance(node, ast.Name))
    used = kept | {"", *(name.id for name in names if isinstance(name.ctx, ast.Load))}
    return [node for node in module.body if _defined_by(node) not in used]


def _drop_unused_imports(module: ast.Module, kept: set[str]) -> None:
    loaded = {node.id for node in ast.walk(module) if isinstance(node, ast.Name)} | kept
    for node in module.body:
        if isinstance(node, ast.Import | ast.ImportFrom):
            node.names = [alias for alias in node.names if alias.name in loaded]
    # The same import stands in several of the modules that were joined.
    distinct = {ast.unparse(node): node for node in module.body if getattr(node, "names", True)}
    module.body = list(distinct.values())


def _rename(tree: ast.AST, names: dict[str, str]) -> None:
    for node in ast.walk(tree):
        if isinstance(node, ast.Name):
            node.id = names.get(node.id, node.id)
        elif isinstance(node, ast.arg):
            node.arg = names.get(node.arg, node.arg)
        elif isinstance(tree, ast.Module) and node in tree.body and hasattr(node, "name"):
            node.name = names.get(node.name, node.name)


def _shorten_arguments(
    module: ast.Module, public: Collection[str], imported: Collection[str]
) -> None:
    """Of a function that is ours alone. Those that a call might name are left as they are."""
    named = {node.arg for node in ast.walk(module) if isinstance(node, ast.keyword)}
    calls = (node for node in ast.walk(module) if isinstance(node, ast.Call))
    called_by_name = {ast.unparse(call.func) for call in calls if call.keywords}
    for owner in module.body:
        for function in owner.body if isinstance(owner, ast.ClassDef) else [owner]:
            if not isinstance(function, ast.FunctionDef):
                continue
            is_open = function.name == "__init__" and _defined_by(owner) in {
                *called_by_name,
                *imported,
            }
            if _is_private(function.name) or not (is_open or _defined_by(owner) in public):
                required = function.args.args[
                    : len(function.args.args) - len(function.args.defaults)
                ]
                names = [node.arg for node in required if node.arg not in {"self", *named}]
                _rename(function, {name: f"r{number}" for number, name in enumerate(names)})


def _shorten_private_attributes(
    module: ast.Module, short: list[str], public: Collection[str]
) -> None:
    """Each family of classes starts on the same names, since none reaches into another's."""
    families: dict[str, dict[str, str]] = {}
    for node in module.body:
        if not isinstance(node, ast.ClassDef):
            continue
        base = ast.unparse(node.bases[0]) if node.bases else ""
        names = families[node.name] = families.get(base, {})
        # Users may add attributes to a public class, and a base from elsewhere has short names.
        mark = "_x" if base and base not in families else "_" * (node.name in public)
        for part in ast.walk(node):
            field = "attr" if isinstance(part, ast.Attribute) else "name"
            name = getattr(part, field, None) or ""
            if _is_private(name) and not isinstance(part, ast.alias):
                setattr(part, field, names.setdefault(name, mark + short[len(names)]))
