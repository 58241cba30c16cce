"""A package or module as one syntax tree, with its constants written in and its typing left out."""

import ast
import copy
import inspect
from collections.abc import Mapping
from types import ModuleType


class LoweringError(Exception):
    """The device source breaks one of the rules in docs/speed.md."""


class Substitute(ast.NodeTransformer):
    """Replaces names with expressions."""

    def __init__(self, values: Mapping[str, ast.expr]) -> None:
        self._values = values

    def visit_Name(self, node: ast.Name) -> ast.expr:
        return expression(ast.unparse(self._values[node.id])) if node.id in self._values else node


def module_named(name: str) -> ModuleType:
    """Not through importlib, which could find a user's own `firmware`: see cellgauge.own."""
    return __import__(name, fromlist=["__name__"])


def expression(source: str) -> ast.expr:
    return ast.parse(source, mode="eval").body


def statements(source: str) -> list[ast.stmt]:
    return ast.parse(source).body


def source_of(module: ast.Module) -> str:
    """With no brackets in `a, b = c, d`, with which MicroPython would allocate a tuple."""
    module = copy.deepcopy(module)
    for node in ast.walk(module):
        match node:
            case ast.Assign([ast.Tuple()], ast.Tuple() as values):
                node.value = ast.Name(ast.unparse(values)[1:-1])
    return ast.unparse(ast.fix_missing_locations(module)) + "\n"


def is_marked(node: ast.AST, mark: str) -> bool:
    return isinstance(node, ast.FunctionDef) and mark in map(ast.unparse, node.decorator_list)


def bundle(name: str) -> ast.Module:
    """Join a module with whatever it imports from beneath itself."""
    body: list[ast.stmt] = []
    _gather(name, name, set(), body)
    check_distinct(body, name)
    module = module_named(name)
    for public in getattr(module, "__all__", constants_of(name)):
        if isinstance(value := getattr(module, public), int):
            body += statements(f"{public} = {value}")
    return ast.Module(body, [])


def check_distinct(body: list[ast.stmt], package: str) -> None:
    """Of modules that have been joined."""
    names = [node.name for node in body if isinstance(node, ast.FunctionDef | ast.ClassDef)]
    names += [ast.unparse(node.targets[0]) for node in body if isinstance(node, ast.Assign)]
    if twice := {name for name in names if names.count(name) > 1}:
        raise LoweringError(f"{package} defines {sorted(twice)} twice")


def constants_of(name: str) -> dict[str, ast.expr]:
    members = vars(module_named(name)).items()
    return {
        key: ast.Constant(member)
        for key, member in members
        if key.isupper() and type(member) is int
    }


def _gather(root: str, name: str, seen: set[str], body: list[ast.stmt]) -> None:
    seen.add(name)
    constants = constants_of(name)
    for node in statements(inspect.getsource(module_named(name))):
        if isinstance(node, ast.ImportFrom) and (node.module or "").startswith(root + "."):
            if node.module and node.module not in seen:
                _gather(root, node.module, seen, body)
        elif not _is_dead(node, constants):
            body.append(Substitute(constants).visit(node))


def _is_dead(node: ast.stmt, constants: Mapping[str, ast.expr]) -> bool:
    match node:
        case ast.Assign(targets=[ast.Name(id=name)]):
            return name in constants or name in ("__all__", "TYPE_CHECKING")
        case ast.If(test=test):
            return "TYPE_CHECKING" in ast.unparse(test)
    return isinstance(node, ast.Expr)  # a docstring
