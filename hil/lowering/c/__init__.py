"""The core as C99 that a person can read, with the source's own names, order and comments.

Records become structs, constants become macros, and hot functions become static ones.
"""

import ast
from collections.abc import Iterable, Iterator

from hil.lowering.bundle import LoweringError, is_marked
from hil.lowering.c.expressions import Expressions
from hil.lowering.c.functions import definition_of, head_of
from hil.lowering.c.program import Module, Program
from hil.lowering.c.text import comment_lines, wrapped

_RULE = "// " + "=" * 97
_NARROW = (
    "mul",
    "product",
    "_large_product",
    "div",
    "sqrt",
)  # cellgauge_private.h has wide ones too


def c_records(package: str, macros: dict[str, str]) -> str:
    """The structs, for a header. `macros` gives some constants a value of the C's own."""
    program = Program(package)
    return _source(program, program.needed_by(program.records), macros)


def c_functions(package: str, names: Iterable[str], supplied: Iterable[str] = ()) -> str:
    """These functions and constants and all that they need, beyond what `c_records` has.

    The functions that are `supplied` from elsewhere are left out.
    """
    program = Program(package)
    wanted = program.needed_by(names) - program.needed_by(program.records) - set(supplied)
    return _source(program, wanted, {})


def _source(program: Program, wanted: set[str], macros: dict[str, str]) -> str:
    lines = []
    for module in program.modules:
        if body := list(_module(program, module, wanted, macros)):
            docstring = comment_lines(ast.get_docstring(module.tree) or "")
            lines += ["", _RULE, f"// {module.path}", "//", *docstring, _RULE, *body]
    return "".join(f"{part}\n" for line in lines for part in wrapped(line))


def _module(
    program: Program, module: Module, wanted: set[str], macros: dict[str, str]
) -> Iterator[str]:
    declared = set(program.functions) - wanted  # so none of those is declared ahead
    last_line = 0
    for name, node in module.definitions().items():
        lines = list(_top_level(program, module, node, macros, declared)) if name in wanted else []
        first_line = min(part.lineno for part in (node, *getattr(node, "decorator_list", ())))
        above = module.comments.above(first_line)
        if lines:
            yield from [""] * (not last_line or first_line - len(above) > last_line + 1)
            yield from [*above, *lines]
            last_line = node.end_lineno or 0


def _top_level(
    program: Program, module: Module, node: ast.stmt, macros: dict[str, str], declared: set[str]
) -> Iterator[str]:
    match node:
        case ast.Assign([ast.Name(name)], value):
            text = macros.get(name) or Expressions(program, module).operand(value)
            yield f"#define {module.constants[name]} {text}{module.comments.beside(node)}"
        case ast.ClassDef(name):
            yield from _struct(program, module, node)
        case ast.FunctionDef(name):
            if not (is_marked(node, "hot") or is_marked(node, "inline")):
                raise LoweringError(f"a hot function calls {name}, which is not hot")
            declared.add(name)
            ahead = [
                function
                for callee, function in program.functions.items()
                if callee in program.callees[name] - declared and function in module.tree.body
            ]
            declared |= {function.name for function in ahead}
            yield from ["#if !CELLGAUGE_WIDE_ARITHMETIC"] * (name in _NARROW)
            yield from [f"{head_of(program, function)};" for function in ahead] + [""] * bool(ahead)
            yield from definition_of(program, module, node)
            yield from ["#endif"] * (name in _NARROW)


def _struct(program: Program, module: Module, record: ast.ClassDef) -> Iterator[str]:
    """With a function that sets the fields that do not start as 0, if there are any."""
    expressions, initial = Expressions(program, module), []
    yield from comment_lines(ast.get_docstring(record) or "")
    yield "typedef struct {"
    for field in program.records[record.name].values():
        length = f"[{expressions.text(field.length)}]" if field.length else ""
        yield from (f"    {line}" for line in module.comments.above(field.node.lineno))
        kind = field.record or "int32_t"
        yield f"    {kind} {field.name}{length};{module.comments.beside(field.node)}"
        if field.initial:
            initial.append(f"    fresh->{field.name} = {expressions.text(field.initial)};")
        elif field.record and program.has_defaults(field.record):
            initial.append(f"    set_{field.record.lower()}_defaults(&fresh->{field.name});")
    yield f"}} {record.name};"
    if initial:
        head = f"static inline void set_{record.name.lower()}_defaults({record.name} *fresh)"
        yield from ("", "// Its other fields start as 0.", head + " {", *initial, "}")
