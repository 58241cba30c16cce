"""The C and the assembly through which MicroPython calls a package's machine code."""

import ast

from hil.lowering.bundle import bundle
from hil.lowering.native.machine_code import MachineCode


def glue_source(package: str, entries: list[str]) -> str:
    functions = {
        node.name: node for node in bundle(package).body if isinstance(node, ast.FunctionDef)
    }
    calls = "".join(_call_of(functions[entry]) for entry in entries)
    stores = "".join(
        f"    store(MP_QSTR_{entry}, call_{entry}, {len(functions[entry].args.args)});\n"
        for entry in entries
    )
    return (
        f'#include "glue.h"\n{calls}\n'
        "mp_obj_t mpy_init(mp_obj_fun_bc_t *self, size_t count, size_t named, mp_obj_t *args) {\n"
        f"    MP_DYNRUNTIME_INIT_ENTRY\n{stores}    MP_DYNRUNTIME_INIT_EXIT\n}}\n"
    )


def _call_of(function: ast.FunctionDef) -> str:
    is_int = [ast.unparse(node.annotation or node) == "int" for node in function.args.args]
    types = ", ".join("int32_t" if plain else "void *" for plain in is_int)
    values = ", ".join(
        f"{'mp_obj_get_int' if plain else 'items_of'}(args[{place}])"
        for place, plain in enumerate(is_int)
    )
    call = f"native_{function.name}({values})"
    has_value = function.returns and ast.unparse(function.returns) == "int"
    body = f"return mp_obj_new_int({call});" if has_value else f"{call};\n    return mp_const_none;"
    return (
        f"\nHIDDEN int32_t native_{function.name}({types});\n"
        f"static mp_obj_t call_{function.name}(size_t count, const mp_obj_t *args) {{\n"
        f"    {body}\n}}\n"
    )


def labelled_block(code: MachineCode, file_name: str, is_thumb: bool) -> str:
    """Assembly that takes the block in from a file, with a label at each entry."""
    lines, start = [".text", ".balign 4"], 0
    for entry, offset in sorted(code.offsets.items(), key=lambda pair: pair[1]):
        lines += [f'.incbin "{file_name}", {start}, {offset - start}'] * (offset > start)
        lines += [".thumb_func"] * is_thumb + [f".global native_{entry}", f"native_{entry}:"]
        start = offset
    return "\n".join([*lines, f'.incbin "{file_name}", {start}', ""])
