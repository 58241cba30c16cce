"""The Python that stays beside a package's machine code."""

import ast
from dataclasses import dataclass

from hil.lowering.bundle import bundle, is_marked, module_named
from hil.lowering.records import lower_records


@dataclass(frozen=True)
class PlainPart:
    module: ast.Module  # with its records as arrays, and with no hot function
    entries: list[str]  # the hot functions that it calls or exports


def plain_part(package: str) -> PlainPart:
    module = bundle(package)
    compiled = [node for node in module.body if is_marked(node, "hot") or is_marked(node, "inline")]
    module.body = [node for node in module.body if node not in compiled]
    lower_records(module)
    drop_annotations(module)
    used = {node.id for node in ast.walk(module) if isinstance(node, ast.Name)}
    used.update(module_named(package).__all__)
    names = [node.name for node in compiled if isinstance(node, ast.FunctionDef)]
    return PlainPart(module, [name for name in names if name in used])


def drop_annotations(module: ast.Module) -> None:
    """So that a name which stands only in one counts as unused."""
    for node in ast.walk(module):
        if isinstance(node, ast.FunctionDef):
            node.returns = None
        elif isinstance(node, ast.arg):
            node.annotation = None
