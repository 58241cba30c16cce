"""Refusing what C would compile, but to another meaning than Python's. docs/speed.md has the rules.

Statements and expressions that have no translation at all are refused where they are translated.
"""

import ast
from collections.abc import Collection, Iterator

from hil.lowering.bundle import LoweringError

_BUILT_IN = ("abs", "min", "max", "range")


def check_subset(function: ast.FunctionDef, defined: Collection[str]) -> None:
    """`defined` has the names of the package's functions."""
    for node, why in _breaches(function, defined):
        line = ast.unparse(node).splitlines()[0]
        raise LoweringError(f"{function.name} cannot hold `{line}`: {why}")


def _breaches(function: ast.FunctionDef, defined: Collection[str]) -> Iterator[tuple[ast.AST, str]]:
    nodes = [node for statement in function.body for node in ast.walk(statement)]
    branches = (node for node in nodes if isinstance(node, ast.If | ast.While | ast.IfExp))
    conditions = [part for branch in branches for part in _clauses_of(branch.test)]
    for node in nodes:
        match node:
            case ast.BoolOp() if node not in conditions:
                yield node, "in C, `and` and `or` give 0 or 1, so they can only be conditions"
            case ast.Call(keywords=[_, *_]):
                yield node, "C takes no arguments by name"
            case ast.Call(ast.Name(name)) if name not in (*defined, *_BUILT_IN):
                yield node, f"{name} is not a hot function"
            case ast.For(target, ast.Call(args=[*_, end]), body):
                stored = (it for statement in body for it in ast.walk(statement) if _is_stored(it))
                needed = {ast.unparse(it) for it in (target, *ast.walk(end))}
                if needed & set(map(ast.unparse, stored)):
                    yield node, "in C, a change of its counter or its end would change the loop"


def _clauses_of(test: ast.expr) -> Iterator[ast.expr]:
    yield test
    match test:
        case ast.BoolOp(_, values):
            for value in values:
                yield from _clauses_of(value)
        case ast.UnaryOp(ast.Not(), operand):
            yield from _clauses_of(operand)


def _is_stored(node: ast.AST) -> bool:
    return isinstance(getattr(node, "ctx", None), ast.Store)
