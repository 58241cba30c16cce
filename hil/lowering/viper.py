"""Hot functions become viper, which MicroPython compiles to machine code."""

import ast

from hil.lowering.bundle import (
    LoweringError,
    bundle,
    expression,
    is_marked,
    rewrite_blocks,
    statements,
)
from hil.lowering.inlining import builtin_helpers, helpers_among, inline_calls
from hil.lowering.records import lower_records

_POINTERS = {
    "'Words'": "ptr16",
    "'Ints'": "ptr32",
    "'array[int]'": "ptr32",
    "bytearray": "ptr8",
    "'bytes | bytearray'": "ptr8",
}


def viper_source(name: str, is_64_bit: bool) -> str:
    """One module's source for a device package or module, which exports the same names."""
    module = bundle(name)
    kinds = {"int": "int"} | _POINTERS | dict.fromkeys(lower_records(module), "ptr32")
    hot = helpers_among([it for it in module.body if is_marked(it, "hot")])
    helpers = builtin_helpers() | helpers_among(
        [it for it in module.body if is_marked(it, "inline")]
    )
    # A copy of mul takes 100 bytes and saves 300 instructions, which pays only in a loop.
    in_loops = helpers_among(statements(ast.unparse(hot["mul"]))) if "mul" in hot else {}
    signatures = {}
    for function in hot.values():
        inline_calls(function, helpers)
        for loop in ast.walk(function):
            if isinstance(loop, ast.For):
                inline_calls(loop, in_loops, "_m")
        signatures[function.name] = [
            kinds[ast.unparse(it.annotation or it)] for it in function.args.args
        ]
    valued = {name for name, it in hot.items() if it.returns and ast.unparse(it.returns) == "int"}
    for node in ast.walk(module):
        if isinstance(node, ast.FunctionDef):
            _strip(node)
    for function in hot.values():
        for argument, kind in zip(function.args.args, signatures[function.name], strict=True):
            argument.annotation = expression(kind)
        function.returns = expression("int") if function.name in valued else None
        function.decorator_list = [expression("micropython.viper")]
        rewrite_blocks(function, _without_augmented_store)
        pairs = zip(function.args.args, signatures[function.name], strict=True)
        unsigned = {it.arg for it, kind in pairs if kind == "ptr32" and is_64_bit}
        _Words(set(hot), valued, unsigned).visit(function)
    return ast.unparse(ast.fix_missing_locations(module)) + "\n"


def _strip(function: ast.FunctionDef) -> None:
    marks = ("hot", "inline")
    function.decorator_list = [it for it in function.decorator_list if ast.unparse(it) not in marks]
    function.returns = None
    for argument in function.args.args:
        argument.annotation = None
    if ast.get_docstring(function):
        del function.body[0]


def _without_augmented_store(statement: ast.stmt) -> list[ast.stmt]:
    """Parsing anew also marks each subscript rightly as a load or a store."""
    if isinstance(statement, ast.AugAssign):
        value = ast.BinOp(statement.target, statement.op, statement.value)
        return statements(f"{ast.unparse(statement.target)} = {ast.unparse(value)}")
    return statements(ast.unparse(statement)) if isinstance(statement, ast.Assign) else [statement]


class _Words(ast.NodeTransformer):
    """Keeps every value a signed machine word."""

    def __init__(self, hot: set[str], valued: set[str], unsigned: set[str]) -> None:
        self._hot, self._valued, self._unsigned = hot, valued, unsigned

    def visit_Call(self, node: ast.Call) -> ast.expr:
        self.generic_visit(node)
        name = ast.unparse(node.func)
        if name != "range" and name not in self._hot:
            raise LoweringError(f"a hot function calls {name}, which is not hot")
        return ast.Call(expression("int"), [node], []) if name in self._valued else node

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.expr:
        self.generic_visit(node)
        is_minus = isinstance(node.op, ast.USub)
        return ast.BinOp(ast.Constant(0), ast.Sub(), node.operand) if is_minus else node

    def visit_Subscript(self, node: ast.Subscript) -> ast.expr:
        self.generic_visit(node)
        # The 64-bit build loads 32 bits without their sign.
        if isinstance(node.ctx, ast.Load) and ast.unparse(node.value) in self._unsigned:
            return expression(f"{ast.unparse(node)} << 32 >> 32")
        return node
