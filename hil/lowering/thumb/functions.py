"""Compiling one hot function.

Every variable has a word on the stack, but a small function that calls no other holds its own in
the top registers. An expression's value goes to the lowest free register, and may use those above
it. Arguments are passed in the first registers, and then on the stack. A call keeps no register.
"""

import ast

from hil.lowering.bundle import LoweringError, statements
from hil.lowering.inlining import helpers_among
from hil.lowering.records import ADDRESS
from hil.lowering.thumb.assembly import RETURN_ADDRESS, Assembly, Condition, Op

# The smallest cores cannot divide. The divisor is above 0, and neither operand above 2^30.
FLOOR_DIVIDE = helpers_among(
    statements("""
def _floor_divide(a, b):
    sign = a >> 31
    a = a ^ sign
    bit = 1
    while b <= a >> 4:
        b = b << 4
        bit = bit << 4
    while b <= a >> 1:
        b = b + b
        bit = bit + bit
    quotient = 0
    while bit:
        if a >= b:
            a = a - b
            quotient = quotient + bit
        b = b >> 1
        bit = bit >> 1
    return quotient ^ sign
""")
)["_floor_divide"]

_IN_REGISTERS = 6
_SCRATCH_REGISTERS = 3  # of a function that holds its variables in the other five
_CONDITIONS = {
    ast.Eq: Condition.EQ, ast.NotEq: Condition.NE, ast.Lt: Condition.LT,
    ast.LtE: Condition.LE, ast.Gt: Condition.GT, ast.GtE: Condition.GE,
}  # fmt: skip
_OPERATIONS = {
    ast.BitAnd: Op.ANDS, ast.BitOr: Op.ORRS, ast.BitXor: Op.EORS,
    ast.LShift: Op.LSLS, ast.RShift: Op.ASRS, ast.Mult: Op.MULS,
}  # fmt: skip
_SUMS = {ast.Add: Op.ADDS, ast.Sub: Op.SUBS}
_SHIFTS = {ast.LShift: Op.LSLS_BY, ast.RShift: Op.ASRS_BY}
_LOADS = {1: Op.LDRB_AT, 2: Op.LDRH_AT, 4: Op.LDR_AT}
_STORES = {1: Op.STRB_AT, 2: Op.STRH_AT, 4: Op.STR_AT}


def compile_function(
    code: Assembly, function: ast.FunctionDef, item_bytes: dict[str, int]
) -> set[str]:
    """Add the function to the code. Returns the names of the functions that it calls."""
    try:
        may_hold = not _Compiler(Assembly(), function, item_bytes, may_hold=True).compile()
    except LoweringError:  # its expressions need those registers
        may_hold = False
    return _Compiler(code, function, item_bytes, may_hold).compile()


class _Compiler:
    def __init__(
        self, code: Assembly, function: ast.FunctionDef, item_bytes: dict[str, int], may_hold: bool
    ) -> None:
        self._code, self._function, self._item_bytes = code, function, item_bytes
        self._callees: set[str] = set()
        self._exit = code.new_label()
        self._pushed = 0  # words on the stack below the variables
        arguments = [it.arg for it in function.args.args]
        names = [it for it in ast.walk(function) if isinstance(it, ast.Name)]
        own = sorted({it.id for it in names if isinstance(it.ctx, ast.Store)} - set(arguments))
        self._own, self._in_registers = len(own), min(len(arguments), _IN_REGISTERS)
        self._frame = [*own, *arguments[:_IN_REGISTERS], "", *arguments[_IN_REGISTERS:]]
        registers = range(_SCRATCH_REGISTERS, 8)
        is_small = len(arguments) <= _SCRATCH_REGISTERS and len(arguments + own) <= len(registers)
        self._held: dict[str, int] = {}
        if is_small and may_hold:
            self._held = dict(zip(arguments + own, reversed(registers), strict=False))

    def compile(self) -> set[str]:
        code = self._code
        code.place(self._function.name)
        if self._held:
            for register, argument in enumerate(self._function.args.args):
                code.move(self._held[argument.arg], register)
            self._block(self._function.body)
            code.place(self._exit)
            code.leave()
            return self._callees
        code.stack(Op.PUSH, (1 << self._in_registers) - 1 | RETURN_ADDRESS)
        code.stack(Op.SUB_SP, self._own)
        self._block(self._function.body)
        code.place(self._exit)
        code.stack(Op.ADD_SP, self._own + self._in_registers)
        code.stack(Op.POP, RETURN_ADDRESS)
        return self._callees

    def _block(self, block: list[ast.stmt]) -> None:
        for statement in block:
            self._statement(statement)

    def _statement(self, statement: ast.stmt) -> None:
        code = self._code
        match statement:
            case ast.Assign([ast.Name(name)], ast.BinOp(left, operator, right)) if self._held:
                self._apply(self._held[name], self._operand(left, 0), operator, right, 1)
            case ast.Assign([ast.Name(name)], value) if self._held:
                code.move(self._held[name], self._operand(value, 0))
            case ast.Assign([ast.Name(name)], value):
                self._value(value, 0)
                code.byte(Op.STR_STACK, 0, self._slot(name))
            case ast.Assign([ast.Subscript() as item], value):
                self._value(value, 0)
                self._item(_STORES, item, 0, 1)
            case ast.Expr(value):
                self._value(value, 0)
            case ast.Return(result):
                if result:
                    self._value(result, 0)
                if statement is not self._function.body[-1]:
                    code.jump(self._exit)
            case ast.If(test, body, otherwise):
                skip, end = code.new_label(), code.new_label()
                self._jump_if(False, test, skip, 0)
                self._block(body)
                if otherwise:
                    code.jump(end)
                code.place(skip)
                self._block(otherwise)
                code.place(end)
            case ast.While(test, body, []):
                top, check = code.new_label(), code.new_label()
                code.jump(check)
                code.place(top)
                self._block(body)
                code.place(check)
                self._jump_if(True, test, top, 0)
            case ast.For(
                ast.Name(name), ast.Call(ast.Name("range"), [_] | [_, _] as ends), body, []
            ):
                # The end is read anew each time, so a loop must not change it.
                first, end = ["0", *map(ast.unparse, ends)][-2:]
                start, loop = statements(
                    f"{name} = {first}\nwhile {name} < ({end}): {name} = {name} + 1"
                )
                assert isinstance(loop, ast.While)
                loop.body[:0] = body
                self._block([start, loop])
            case _:
                raise LoweringError(f"a hot function cannot hold `{ast.unparse(statement)}`")

    def _jump_if(self, truth: bool, test: ast.expr, label: str, free: int) -> None:
        code = self._code
        match test:
            case ast.UnaryOp(ast.Not(), inner):
                self._jump_if(not truth, inner, label, free)
            case ast.BoolOp(operator, [*firsts, last]):
                deciding, end = isinstance(operator, ast.Or), code.new_label()
                for first in firsts:
                    self._jump_if(deciding, first, label if deciding == truth else end, free)
                self._jump_if(truth, last, label, free)
                code.place(end)
            case ast.Compare(left, [operator], [right]):
                register = self._operand(left, free)
                if (number := _number(right)) is not None and 0 <= number <= 255:
                    code.byte(Op.CMP_BYTE, register, number)
                else:
                    code.registers(Op.CMP, register, self._operand(right, free + 1))
                code.jump(label, Condition(_CONDITIONS[type(operator)] ^ (not truth)))
            case _:
                self._jump_if(
                    truth, ast.Compare(test, [ast.NotEq()], [ast.Constant(0)]), label, free
                )

    def _scratch(self, register: int) -> int:
        if register in self._held.values():
            raise LoweringError(f"{self._function.name} needs more scratch registers")
        return register

    def _operand(self, node: ast.expr, free: int) -> int:
        """The register that has a value, which is `free` unless it is held in another."""
        if isinstance(node, ast.Name) and node.id in self._held:
            return self._held[node.id]
        self._value(node, free)
        return free

    def _value(self, node: ast.expr, to: int) -> None:
        code = self._code
        self._scratch(to)
        match node:
            case _ if (number := _number(node)) is not None:
                code.constant(to, number)
            case ast.Name(name) if name in self._held:
                code.move(to, self._held[name])
            case ast.Name(name):
                code.byte(Op.LDR_STACK, to, self._slot(name))
            case ast.Subscript():
                self._item(_LOADS, node, to, to)
            case ast.UnaryOp(ast.USub(), inner):
                self._value(inner, to)
                code.registers(Op.NEGS, to, to)
            case ast.BinOp(left, ast.FloorDiv(), right):
                self._call(FLOOR_DIVIDE.name, [left, right], to)
            case ast.BinOp(left, operator, right):
                register = self._operand(left, to)
                self._apply(to, register, operator, right, to + 1)
            case ast.IfExp(test, first, second):
                other, end = code.new_label(), code.new_label()
                self._jump_if(False, test, other, to)
                self._value(first, to)
                code.jump(end)
                code.place(other)
                self._value(second, to)
                code.place(end)
            case ast.Call(ast.Name("min" | "max" | "abs" as name), [first, *rest]):
                self._value(first, to)
                if rest:
                    self._value(rest[0], to + 1)
                else:
                    code.registers(Op.NEGS, self._scratch(to + 1), to)
                code.registers(Op.CMP, to, to + 1)
                code.jump(end := code.new_label(), Condition.LE if name == "min" else Condition.GE)
                code.move(to, to + 1)
                code.place(end)
            case ast.Call(ast.Name(name), [record, ast.Constant(int(offset))]) if name == ADDRESS:
                self._value(ast.BinOp(record, ast.Add(), ast.Constant(4 * offset)), to)
            case ast.Call(ast.Name(name), arguments):
                self._call(name, arguments, to)
            case _:
                raise LoweringError(f"a hot function cannot hold `{ast.unparse(node)}`")

    def _apply(
        self, to: int, left: int, operator: ast.operator, right: ast.expr, free: int
    ) -> None:
        """Work on the register `left`, which is kept unless it is `to`."""
        code, number, kind = self._code, _number(right), type(operator)
        if kind in _SUMS and number is not None and 0 <= number <= 7:
            code.registers(Op.ADDS_SMALL if kind is ast.Add else Op.SUBS_SMALL, to, left, number)
        elif kind in _SUMS and number is not None and 0 <= number <= 255:
            code.move(to, left)
            code.byte(Op.ADDS_BYTE if kind is ast.Add else Op.SUBS_BYTE, to, number)
        elif kind in _SHIFTS and number is not None and 0 < number < 32:
            code.registers(_SHIFTS[kind], to, left, number)
        elif kind in _SUMS:
            code.registers(_SUMS[kind], to, left, self._operand(right, free))
        elif kind in _OPERATIONS:
            register = self._operand(right, free)
            if register == to:
                self._value(right, register := free)
            code.move(to, left)
            code.registers(_OPERATIONS[kind], to, register)
        else:
            raise LoweringError(f"a hot function cannot use {kind.__name__}")

    def _item(self, ops: dict[int, Op], item: ast.Subscript, register: int, free: int) -> None:
        """Load or store a register. An instruction reaches 32 items on from an address."""
        size = self._item_bytes.get(ast.unparse(item.value), 4)
        index, offset = _split(item.slice)
        if index is None:
            self._value(item.value, free)
        else:
            self._value(index, free)
            if size > 1:
                self._code.registers(Op.LSLS_BY, free, free, size // 2)
            self._apply(free, free, ast.Add(), item.value, free + 1)
        if offset >> 5:
            self._apply(free, free, ast.Add(), ast.Constant(size * (offset & ~31)), free + 1)
        self._code.registers(ops[size], register, free, offset & 31)

    def _call(self, name: str, arguments: list[ast.expr], to: int) -> None:
        code, busy, stacked = self._code, (1 << to) - 1, arguments[_IN_REGISTERS:]
        code.stack(Op.PUSH, busy)
        self._pushed += to
        for argument in reversed(stacked):
            self._value(argument, 0)
            code.stack(Op.PUSH, 1)
            self._pushed += 1
        for register, argument in enumerate(arguments[:_IN_REGISTERS]):
            self._value(argument, register)
        code.call(name)
        self._callees.add(name)
        code.stack(Op.ADD_SP, len(stacked))
        code.move(to, 0)
        code.stack(Op.POP, busy)
        self._pushed -= to + len(stacked)

    def _slot(self, name: str) -> int:
        if name not in self._frame:
            raise LoweringError(f"{self._function.name} uses {name}, which is not its own")
        return self._pushed + self._frame.index(name)


def _split(index: ast.expr) -> tuple[ast.expr | None, int]:
    """An index as the part that varies, and a number to add to that."""
    match index:
        case _ if (number := _number(index)) is not None:
            return None, number
        case ast.BinOp(left, ast.Add(), right) if (number := _number(right)) is not None:
            return left, number
    return index, 0


def _number(node: ast.expr) -> int | None:
    """The value of an expression that holds only numbers."""
    if any(isinstance(it, ast.Name) for it in ast.walk(node)):
        return None
    return int(eval(ast.unparse(node)))
