"""A hot function's statements in C, with each variable declared where it is first needed."""

import ast
from collections.abc import Iterator

from hil.lowering.bundle import LoweringError
from hil.lowering.c.expressions import OPERATORS, Expressions
from hil.lowering.c.program import Module, Program, c_name
from hil.lowering.c.subset import check_subset
from hil.lowering.c.text import comment_lines

_TYPES = {
    "int": "int32_t ",
    "'Ints'": "int32_t *",
    "'array[int]'": "int32_t *",
    "'Words'": "const uint16_t *",
    "bytearray": "uint8_t *",
    "'bytes | bytearray'": "const uint8_t *",
}
_OFTEN_CALLED = ("clamp", "_within")
_READ_ONLY = "Settings"


def head_of(program: Program, function: ast.FunctionDef) -> str:
    kinds = {node.arg: ast.unparse(node.annotation or node) for node in function.args.args}
    if unknown := set(kinds.values()) - _TYPES.keys() - program.records.keys():
        raise LoweringError(f"{function.name} takes {unknown}, which C cannot")
    result = "int32_t" if function.returns and ast.unparse(function.returns) == "int" else "void"
    arguments = ", ".join(_declared(kind, name) for name, kind in kinds.items())
    small = "OUT_OF_LINE " * (function.name in _OFTEN_CALLED)
    return f"static {small}{result} {c_name(function.name)}({arguments})"


def definition_of(program: Program, module: Module, function: ast.FunctionDef) -> Iterator[str]:
    check_subset(function, program.functions)
    expressions, docstring = Expressions(program, module), ast.get_docstring(function)
    for argument in function.args.args:
        if (kind := ast.unparse(argument.annotation or argument)) in program.records:
            expressions.records[argument.arg] = kind
    yield from comment_lines(docstring or "")
    yield head_of(program, function) + " {"
    arguments = {argument.arg for argument in function.args.args}
    yield from _Body(module, expressions).block(function.body[bool(docstring) :], arguments)
    yield "}"


def _declared(kind: str, name: str) -> str:
    return (_TYPES.get(kind) or f"{'const ' * (kind == _READ_ONLY)}{kind} *") + name


class _Body:
    def __init__(self, module: Module, expressions: Expressions) -> None:
        self._comments, self._expressions = module.comments, expressions

    def block(self, block: list[ast.stmt], declared: set[str]) -> Iterator[str]:
        declared = set(declared)
        for index, statement in enumerate(block):
            above = self._comments.above(statement.lineno)
            if index and statement.lineno - len(above) > (block[index - 1].end_lineno or 0) + 1:
                yield ""
            # What it assigns within its own blocks is declared there, unless it is needed later.
            shared = {name for later in block[index + 1 :] for name in _read_first([later])}
            shared = (_assigned(statement) & shared) - declared
            if isinstance(statement, ast.Assign):
                shared = set()
            lines = [f"int32_t {name} = 0;" for name in sorted(shared)]
            declared |= shared
            for line in (*lines, *above, *self._statement(statement, declared)):
                yield f"    {line}".rstrip()

    def _statement(self, statement: ast.stmt, declared: set[str]) -> Iterator[str]:
        expressions, beside = self._expressions, self._comments.beside
        text = expressions.text
        match statement:
            case ast.Assign([ast.Name(name)], value) if name not in declared:
                declared.add(name)
                if record := expressions.record_of(value):
                    expressions.records[name] = record
                start = _declared(record or "int", name)
                yield f"{start} = {expressions.pointer_or_value(value)};{beside(statement)}"
            case ast.Assign([target], value):
                yield f"{text(target)} = {text(value)};{beside(statement)}"
            case ast.AugAssign(target, operator, value) if type(operator) in OPERATORS:
                whole = ast.BinOp(target, operator, value)
                if expressions.helper_for(whole):
                    yield f"{text(target)} = {text(whole)};{beside(statement)}"
                else:
                    sign = OPERATORS[type(operator)]
                    yield f"{text(target)} {sign}= {text(value)};{beside(statement)}"
            case ast.Expr(value):
                yield f"{text(value)};{beside(statement)}"
            case ast.Return(result):
                yield f"return{f' {text(result)}' if result else ''};{beside(statement)}"
            case ast.If():
                yield from self._branches(statement, declared, "if")
            case ast.While(test, body, []):
                yield f"while ({text(test)}) {{{beside(test)}"
                yield from (*self.block(body, declared), "}")
            case ast.For(
                ast.Name(name), ast.Call(ast.Name("range"), [_] | [_, _] as bounds), body, []
            ):
                first, end = [ast.Constant(0), *bounds][-2:]
                count = "count" if name == "_" else name
                start = f"{'int32_t ' * (name not in declared)}{count} = {text(first)}"
                test = ast.Compare(ast.Name(count), [ast.Lt()], [end])
                yield f"for ({start}; {text(test)}; {count}++) {{{beside(statement.iter)}"
                yield from (*self.block(body, declared | {name}), "}")
            case _:
                raise LoweringError(f"a hot function cannot hold `{ast.unparse(statement)}`")

    def _branches(self, statement: ast.If, declared: set[str], opening: str) -> Iterator[str]:
        test = statement.test
        yield f"{opening} ({self._expressions.text(test)}) {{{self._comments.beside(test)}"
        yield from self.block(statement.body, declared)
        match statement.orelse:
            case [ast.If() as next_case] if next_case.col_offset == statement.col_offset:
                yield from self._branches(next_case, declared, "} else if")
            case []:
                yield "}"
            case otherwise:
                yield from ("} else {", *self.block(otherwise, declared), "}")


def _assigned(statement: ast.stmt) -> set[str]:
    names = (node for node in ast.walk(statement) if isinstance(node, ast.Name))
    return {node.id for node in names if isinstance(node.ctx, ast.Store)}


def _read_first(block: list[ast.stmt]) -> set[str]:
    """The variables that a block may read before it has set them."""
    read: set[str] = set()
    is_set: set[str] = set()
    for statement in block:
        match statement:
            case ast.Assign([ast.Name(name)], value):
                read |= _names(value) - is_set
                is_set.add(name)
            case ast.For(ast.Name(name), values, body):
                read |= (_names(values) | (_read_first(body) - {name})) - is_set
            case ast.If(test, body, otherwise) | ast.While(test, body, otherwise):
                read |= (_names(test) | _read_first(body) | _read_first(otherwise)) - is_set
            case _:
                read |= _names(statement) - is_set
    return read


def _names(tree: ast.AST) -> set[str]:
    return {node.id for node in ast.walk(tree) if isinstance(node, ast.Name)}
