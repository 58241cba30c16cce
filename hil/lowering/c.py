"""Hot functions become C, for a host that has a compiler."""

import ast

from hil.lowering.bundle import LoweringError
from hil.lowering.native import Program
from hil.lowering.records import ADDRESS

_TYPES = {0: "int32_t", 1: "uint8_t *", 2: "uint16_t *", 4: "int32_t *"}
_OPERATORS = {
    ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.LShift: "<<", ast.RShift: ">>", ast.BitAnd: "&",
    ast.BitOr: "|", ast.BitXor: "^", ast.Eq: "==", ast.NotEq: "!=", ast.Lt: "<", ast.LtE: "<=",
    ast.Gt: ">", ast.GtE: ">=", ast.And: "&&", ast.Or: "||", ast.USub: "-", ast.Not: "!",
}  # fmt: skip
PREFIX = "gauge_"  # keeps our names apart from the C library's
_PRELUDE = f"""#include <stdint.h>
static int32_t {PREFIX}min(int32_t a, int32_t b) {{ return a < b ? a : b; }}
static int32_t {PREFIX}max(int32_t a, int32_t b) {{ return a > b ? a : b; }}
static int32_t {PREFIX}abs(int32_t a) {{ return a < 0 ? -a : a; }}
static int32_t floor_divide(int32_t a, int32_t b) {{ return a / b - (a % b < 0); }}
"""


def c_source(program: Program) -> str:
    functions = (program.hot | program.inline).values()
    heads = [_head(program, it) for it in functions]
    bodies = [f"{_variables(it)}{_block(it.body)}" for it in functions]
    definitions = (f"{head} {{\n{body}}}\n" for head, body in zip(heads, bodies, strict=True))
    return "".join([_PRELUDE, *(f"{head};\n" for head in heads), *definitions])


def _head(program: Program, function: ast.FunctionDef) -> str:
    arguments = (f"{_TYPES[size]} {it}_" for it, size in program.item_bytes[function.name].items())
    result = "int32_t" if function.name in program.valued else "void"
    return f"{result} {PREFIX}{function.name}({', '.join(arguments)})"


def _variables(function: ast.FunctionDef) -> str:
    types = {}
    for node in ast.walk(function):
        match node:
            case ast.Assign([ast.Name(name)], value) | ast.For(ast.Name(name), value):
                types[name] = _TYPES[4 if ast.unparse(value).startswith(ADDRESS) else 0]
    arguments = {it.arg for it in function.args.args}
    return "".join(f"{kind} {name}_;\n" for name, kind in types.items() if name not in arguments)


def _block(block: list[ast.stmt]) -> str:
    return "".join(f"{_statement(it)}\n" for it in block)


def _statement(statement: ast.stmt) -> str:
    match statement:
        case ast.Assign([target], value):
            return f"{_value(target)} = {_value(value)};"
        case ast.Expr(value):
            return f"{_value(value)};"
        case ast.Return(result):
            return f"return {_value(result) if result else ''};"
        case ast.If(test, body, otherwise):
            return f"if ({_value(test)}) {{\n{_block(body)}}} else {{\n{_block(otherwise)}}}"
        case ast.While(test, body, []):
            return f"while ({_value(test)}) {{\n{_block(body)}}}"
        case ast.For(ast.Name(it), ast.Call(ast.Name("range"), [_] | [_, _] as ends), body, []):
            first, end = ["0", *map(_value, ends)][-2:]
            return f"for ({it}_ = {first}; {it}_ < {end}; {it}_++) {{\n{_block(body)}}}"
    raise LoweringError(f"a hot function cannot hold `{ast.unparse(statement)}`")


def _value(node: ast.expr) -> str:
    match node:
        case ast.Constant(int(number)):
            return f"({number})"
        case ast.Name(name):
            return f"{name}_"
        case ast.Subscript(items, index):
            return f"{_value(items)}[{_value(index)}]"
        case ast.UnaryOp(sign, inner):
            return f"({_OPERATORS[type(sign)]}{_value(inner)})"
        case ast.BinOp(left, ast.FloorDiv(), right):
            return f"floor_divide({_value(left)}, {_value(right)})"
        case ast.BinOp(left, operator, right) | ast.Compare(left, [operator], [right]):
            return f"({_value(left)} {_OPERATORS[type(operator)]} {_value(right)})"
        case ast.BoolOp(joint, values):
            return f"({_OPERATORS[type(joint)].join(map(_value, values))})"
        case ast.IfExp(test, first, second):
            return f"({_value(test)} ? {_value(first)} : {_value(second)})"
        case ast.Call(ast.Name(name), [record, offset]) if name == ADDRESS:
            return f"({_value(record)} + {_value(offset)})"
        case ast.Call(ast.Name(name), arguments):
            return f"{PREFIX}{name}({', '.join(map(_value, arguments))})"
    raise LoweringError(f"a hot function cannot hold `{ast.unparse(node)}`")
