"""Files that a board holds only while it is measured."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress

from hil.flash import Repl
from lookup_tables.errors import InputError


@contextmanager
def temporary_files(repl: Repl, files: dict[str, bytes]) -> Iterator[None]:
    try:
        for path, content in files.items():
            repl.write(path, content)
        yield
    finally:
        with suppress(InputError):
            for path in files:
                repl.run(f"import os; os.remove({path!r})")
