"""Records become arrays. A record is a class with nothing but integer fields and an __init__."""

import ast
from dataclasses import dataclass

from hil.lowering.bundle import LoweringError, expression, statements


@dataclass(frozen=True)
class Layout:
    offsets: dict[str, int]
    lists: set[str]  # the fields that are lists of a fixed length
    length: int


def lower_records(module: ast.Module) -> set[str]:
    """Turn each record's class into a function that makes its array. Returns their names."""
    layouts = {}
    for index, node in enumerate(module.body):
        if isinstance(node, ast.ClassDef):
            methods = [it for it in node.body if isinstance(it, ast.FunctionDef)]
            if [it.name for it in methods] == ["__init__"]:
                layouts[node.name], module.body[index] = _factory(node.name, methods[0])
    for node in module.body:
        _Fields(layouts).visit(node)
    return set(layouts)


def _factory(name: str, init: ast.FunctionDef) -> tuple[Layout, ast.stmt]:
    offsets, lists, length, lines = {}, set(), 0, []
    for statement in init.body:
        match statement:
            case ast.Assign([ast.Attribute(attr=field)], ast.BinOp(ast.List(), right=count)):
                offsets[field] = length
                lists.add(field)
                length += eval(ast.unparse(count))
            case ast.Assign([ast.Attribute(attr=field)], value):
                offsets[field] = length
                lines += (
                    [] if ast.unparse(value) == "0" else [f"r[{length}] = {ast.unparse(value)}"]
                )
                length += 1
            case _:
                raise LoweringError(f"{name} does more than set its fields")
    arguments = ", ".join(it.arg for it in init.args.args[1:])
    body = "; ".join([f"r = array('i', bytes({4 * length}))", *lines, "return r"])
    return Layout(offsets, lists, length), statements(f"def {name}({arguments}): {body}")[0]


class _Fields(ast.NodeTransformer):
    """Follows which names hold records, by annotation and assignment, and indexes those."""

    def __init__(self, layouts: dict[str, Layout]) -> None:
        self._layouts = layouts
        self._held: dict[str, Layout] = {}

    def visit_ClassDef(self, node: ast.ClassDef) -> ast.AST:
        for statement in ast.walk(node):
            self._note(statement)
        return self.generic_visit(node)

    def visit_FunctionDef(self, node: ast.FunctionDef) -> ast.AST:
        self._held = {key: it for key, it in self._held.items() if key.startswith("self.")}
        for statement in ast.walk(node):
            self._note(statement)
        return self.generic_visit(node)

    def _note(self, node: ast.AST) -> None:
        match node:
            case ast.arg(name, ast.Name(kind)) if kind in self._layouts:
                self._held[name] = self._layouts[kind]
            case ast.AnnAssign(target, ast.Name(kind)) | ast.Assign(
                [target], ast.Call(ast.Name(kind))
            ) if kind in self._layouts:
                self._held[ast.unparse(target)] = self._layouts[kind]
            case ast.Assign([target], value) if ast.unparse(value) in self._held:
                self._held[ast.unparse(target)] = self._held[ast.unparse(value)]

    def visit_Subscript(self, node: ast.Subscript) -> ast.AST:
        field = node.value
        if isinstance(field, ast.Attribute) and (
            layout := self._held.get(ast.unparse(field.value))
        ):
            index, offset = ast.unparse(self.visit(node.slice)), layout.offsets[field.attr]
            return expression(
                f"{ast.unparse(field.value)}[({index}){f' + {offset}' * bool(offset)}]"
            )
        return self.generic_visit(node)

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        layout = self._held.get(ast.unparse(node.value))
        if layout is None:
            return self.generic_visit(node)
        if node.attr in layout.lists:
            raise LoweringError(f"{ast.unparse(node)} can only be indexed")
        return expression(f"{ast.unparse(node.value)}[{layout.offsets[node.attr]}]")
