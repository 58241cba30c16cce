"""The core for this process, about twice as fast as its plain source."""

import ast
import copy
import inspect
from functools import cache
from types import ModuleType

from bms_core import wide
from hil.lowering.bundle import Substitute, bundle, is_marked, rewrite_blocks, statements
from hil.lowering.inlining import builtin_helpers, helpers_among, inline_calls

_LONGEST_UNROLLED = 6


@cache
def fast_core() -> ModuleType:
    """A module that does exactly what bms_core does."""
    module = bundle("bms_core")
    shortcuts = statements(inspect.getsource(wide))
    helpers = builtin_helpers() | helpers_among(
        [it for it in module.body if is_marked(it, "inline")]
    )
    helpers |= {name: helpers_among(shortcuts)[name] for name in ("mul", "product")}
    for function in module.body:
        if is_marked(function, "hot"):
            rewrite_blocks(function, _unrolled)
            rewrite_blocks(function, _unrolled)  # an inner loop's length may now be known
            inline_calls(function, helpers)
    module.body += shortcuts
    core = ModuleType("bms_core")
    exec(ast.unparse(ast.fix_missing_locations(module)), vars(core))
    return core


def _unrolled(statement: ast.stmt) -> list[ast.stmt]:
    if not isinstance(statement, ast.For):
        return [statement]
    try:
        values = eval(ast.unparse(statement.iter), {})
    except NameError:  # its length is not a constant
        return [statement]
    if len(values) > _LONGEST_UNROLLED:
        return [statement]
    name = ast.unparse(statement.target)
    return [
        Substitute({name: ast.Constant(value)}).visit(copy.deepcopy(inner))
        for value in values
        for inner in statement.body
    ]
