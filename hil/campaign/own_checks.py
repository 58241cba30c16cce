"""Reading the Python checks that a [[matrix]] names."""

import ast
from pathlib import Path

from hil.campaign.case import Check
from lookup_tables.files import decode, read_bytes
from lookup_tables.files.fields import Fields


def checks_of(table: Fields, folder: Path) -> tuple[Check, ...]:
    """Nothing of theirs is run until a case is judged."""
    checks = []
    for text in table.texts("checks", []):
        name, _, function = text.rpartition(":")
        if not name or not function.isidentifier():
            raise table.error("checks", f'has {text!r}, where "file.py:function" belongs.')
        path = (folder / name).absolute()
        source = decode(read_bytes(path))
        try:
            tree = ast.parse(source)
        except (SyntaxError, ValueError) as error:
            raise table.error("checks", f"names {name}, which is not Python: {error}.") from None
        names = {
            getattr(node, key, "") for node in ast.walk(tree) for key in ("name", "id", "asname")
        }
        if function not in names:
            raise table.error("checks", f"names {function}, which {name} does not have.")
        checks.append(Check(str(path), source, function))
    return tuple(checks)
