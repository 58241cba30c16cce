"""Records become arrays. A record is a class with nothing but an __init__ that sets its fields.

A field is an integer, a list of integers of a fixed length, or another record, laid out in place.
"""

import ast
from dataclasses import dataclass, field

from hil.lowering.bundle import LoweringError, expression, statements


@dataclass
class Layout:
    length: int = 0
    offsets: dict[str, int] = field(default_factory=dict)
    lists: set[str] = field(default_factory=set)
    records: dict[str, "Layout"] = field(default_factory=dict)
    initial: dict[int, str] = field(default_factory=dict)  # the words that do not start as 0


def lower_records(module: ast.Module) -> None:
    """Turn each record's class into a function that makes its array."""
    layouts: dict[str, Layout] = {}
    for index, node in enumerate(module.body):
        if isinstance(node, ast.ClassDef):
            methods = [
                statement for statement in node.body if isinstance(statement, ast.FunctionDef)
            ]
            if [method.name for method in methods] == ["__init__"]:
                layouts[node.name], module.body[index] = _factory(node.name, methods[0], layouts)
    for node in module.body:
        _Fields(layouts).visit(node)


def _factory(name: str, init: ast.FunctionDef, known: dict[str, Layout]) -> tuple[Layout, ast.stmt]:
    layout, lines = Layout(), []
    arguments = {
        argument.arg: ast.unparse(argument.annotation or argument)
        for argument in init.args.args[1:]
    }
    for statement in init.body:
        match statement:
            case ast.Assign([ast.Attribute(attr=key)], value):
                start = layout.offsets[key] = layout.length
            case _:
                raise LoweringError(f"{name} does more than set its fields")
        text = ast.unparse(value)
        if isinstance(value, ast.BinOp) and isinstance(value.left, ast.List):
            layout.lists.add(key)
            layout.length += eval(ast.unparse(value.right))
        elif inner := known.get(arguments.get(text, text.removesuffix("()"))):
            layout.records[key] = inner
            layout.length += inner.length
            if text in arguments:
                lines.append(f"r[{start}:{layout.length}] = {text}")
            else:
                layout.initial |= {start + offset: it for offset, it in inner.initial.items()}
        else:
            layout.length += 1
            layout.initial |= {start: text} if text != "0" else {}
    if len(layout.initial) == layout.length and len(same := set(layout.initial.values())) == 1:
        lines.append(f"for at in range({layout.length}): r[at] = {same.pop()}")
    else:
        lines += [f"r[{offset}] = {text}" for offset, text in layout.initial.items()]
    body = "\n ".join([f"r = array('i', bytes({4 * layout.length}))", *lines, "return r"])
    return layout, statements(f"def {name}({', '.join(arguments)}):\n {body}")[0]


@dataclass(frozen=True)
class _Place:
    array: str
    offset: int
    layout: Layout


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
        for part in (*node.args.args, *ast.walk(node)):
            self._note(part)
        return self.generic_visit(node)

    def _note(self, node: ast.AST) -> None:
        match node:
            case ast.arg(name, ast.Name(kind)) if kind in self._layouts:
                self._held[name] = self._layouts[kind]
            case ast.AnnAssign(target, ast.Name(kind)) | ast.Assign(
                [target], ast.Call(ast.Name(kind))
            ) if kind in self._layouts:
                self._held[ast.unparse(target)] = self._layouts[kind]
            case ast.Assign([ast.Name(name)], value) if place := self._place(value):
                self._held[name] = place.layout

    def _place(self, node: ast.expr) -> _Place | None:
        """Where the record that an expression names lies."""
        if layout := self._held.get(text := ast.unparse(node)):
            return _Place(text, 0, layout)
        if not isinstance(node, ast.Attribute) or not (outer := self._place(node.value)):
            return None
        inner = outer.layout.records.get(node.attr)
        if inner is None:
            return None
        return _Place(outer.array, outer.offset + outer.layout.offsets[node.attr], inner)

    def visit_Subscript(self, node: ast.Subscript) -> ast.AST:
        if isinstance(node.value, ast.Attribute) and (place := self._place(node.value.value)):
            offset = place.offset + place.layout.offsets[node.value.attr]
            index = ast.unparse(self.visit(node.slice))
            return expression(f"{place.array}[({index}){f' + {offset}' * bool(offset)}]")
        return self.generic_visit(node)

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        place = self._place(node.value)
        if place is None:
            return self.generic_visit(node)
        if node.attr in place.layout.lists:
            raise LoweringError(f"{ast.unparse(node)} can only be indexed")
        offset = place.offset + place.layout.offsets[node.attr]
        inner = place.layout.records.get(node.attr)
        if inner is None:
            return expression(f"{place.array}[{offset}]")
        return expression(f"{place.array}[{offset}:{offset + inner.length}]")  # copied whole
