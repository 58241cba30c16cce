"""Python's integer expressions in C, with the same value and no undefined behaviour."""

import ast

from hil.lowering.bundle import LoweringError, module_named
from hil.lowering.c.program import Module, Program, c_name

OPERATORS = {
    ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.FloorDiv: "/", ast.LShift: "<<",
    ast.RShift: ">>", ast.BitAnd: "&", ast.BitOr: "|", ast.BitXor: "^", ast.Eq: "==",
    ast.NotEq: "!=", ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.And: "&&",
    ast.Or: "||", ast.USub: "-", ast.Not: "!",
}  # fmt: skip
_SUMS, _PRODUCTS = (ast.Add, ast.Sub), (ast.Mult, ast.FloorDiv)


class Expressions:
    """Brackets go wherever C's order of operators differs from Python's, or is hard to recall."""

    def __init__(self, program: Program, module: Module) -> None:
        self._program, self._module = program, module
        self.records: dict[str, str] = {}  # the type of each variable that points at one

    def text(self, node: ast.expr) -> str:
        match node:
            case ast.Constant(int(number)):
                return str(int(number))  # So that True is 1.
            case ast.Name(name):
                return self._module.constants.get(name, name)
            case ast.Attribute(owner, name):
                return f"{self.text(owner)}{'->' if isinstance(owner, ast.Name) else '.'}{name}"
            case ast.Subscript(items, index):
                return f"{self.text(items)}[{self.text(index)}]"
            case ast.UnaryOp(sign, inner) if type(sign) in OPERATORS:
                return f"{OPERATORS[type(sign)]}{self.operand(inner)}"
            case ast.BinOp(left, operator, right) if helper := self.helper_for(node):
                return f"{helper}({self.text(left)}, {self.text(right)})"
            case ast.BinOp(left, operator, right) if type(operator) in OPERATORS:
                sides = self._side(left, operator, True), self._side(right, operator, False)
                return f" {OPERATORS[type(operator)]} ".join(sides)
            case ast.Compare(left, [comparison], [right]) if type(comparison) in OPERATORS:
                sides = self._side(left, ast.Add(), True), self._side(right, ast.Add(), True)
                return f" {OPERATORS[type(comparison)]} ".join(sides)
            case ast.BoolOp(joint, values):
                return f" {OPERATORS[type(joint)]} ".join(map(self._clause, values))
            case ast.IfExp(test, ast.Constant(1), ast.Constant(0)) if isinstance(
                test, ast.Compare | ast.BoolOp
            ):
                return self.text(test)
            case ast.IfExp(test, first, second):
                first_text, second_text = (self._side(x, ast.Add(), True) for x in (first, second))
                return f"{self._clause(test)} ? {first_text} : {second_text}"
            case ast.Call(ast.Name(name), arguments):
                return f"{c_name(name)}({', '.join(map(self.pointer_or_value, arguments))})"
        raise LoweringError(f"a hot function cannot hold `{ast.unparse(node)}`")

    def operand(self, node: ast.expr) -> str:
        """Safe beside any operator."""
        is_compound = isinstance(
            node, ast.BinOp | ast.BoolOp | ast.Compare | ast.IfExp | ast.UnaryOp
        )
        return (
            f"({self.text(node)})" if is_compound and not self.helper_for(node) else self.text(node)
        )

    def pointer_or_value(self, node: ast.expr) -> str:
        is_inner_record = isinstance(node, ast.Attribute) and self.record_of(node)
        return f"&{self.text(node)}" if is_inner_record else self.text(node)

    def record_of(self, node: ast.expr) -> str:
        if isinstance(node, ast.Attribute):
            return self._program.records[self.record_of(node.value)][node.attr].record
        return self.records.get(ast.unparse(node), "")

    def helper_for(self, node: ast.expr) -> str:
        """C rounds a negative quotient upwards, and may not shift a negative number left."""
        if not isinstance(node, ast.BinOp) or not isinstance(node.op, ast.LShift | ast.FloorDiv):
            return ""
        left, right = self._constant(node.left), self._constant(node.right)
        if isinstance(node.op, ast.LShift):
            return "" if left is not None and left >= 0 else "shift_left"
        is_plain = left is not None and right and (left >= 0 or left % right == 0)
        return "" if is_plain else "floor_divide"

    def _constant(self, node: ast.expr) -> int | None:
        names = {part.id for part in ast.walk(node) if isinstance(part, ast.Name)}
        if names - self._module.constants.keys():
            return None
        return int(eval(ast.unparse(node), dict(vars(module_named(self._module.name)))))

    def _side(self, node: ast.expr, outer: ast.operator, is_left: bool) -> str:
        if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub) and is_left:
            return self.text(node)
        if isinstance(node, ast.BinOp):
            binds_tighter = isinstance(node.op, _PRODUCTS) and isinstance(outer, _SUMS)
            is_chain = is_left and any(
                isinstance(node.op, kinds) and isinstance(outer, kinds)
                for kinds in (_SUMS, _PRODUCTS, ast.BitOr)
            )
            if binds_tighter or is_chain:
                return self.text(node)
        return self.operand(node)

    def _clause(self, node: ast.expr) -> str:
        return (
            self.text(node) if isinstance(node, ast.Compare | ast.UnaryOp) else self.operand(node)
        )
