"""What the commands print. Users' text is shown as it is, and never drives the terminal."""

import re
import sys
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

from lookup_tables.errors import InputWarning, RepairWarning
from lookup_tables.files.sheet import Sheet

CHECK_FAILED = 1  # an exit status
_MOST_OF_A_KIND = 2
_REPAIRS = "repairs"
_MOST_ROWS_SHOWN = 12


def _write(text: str, stream: TextIO) -> None:
    shown = "".join(it if it.isprintable() or it == "\n" else ascii(it)[1:-1] for it in text)
    encoding = getattr(stream, "encoding", None) or "utf-8"
    print(shown.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)


def say(text: str) -> None:
    _write(text, sys.stdout)


def complain(text: str) -> None:
    _write(text, sys.stderr)


@contextmanager
def shown_warnings() -> Iterator[None]:
    """A line for each. The logs in a folder often have the same, so later ones are summed up."""
    files_by_kind: dict[str, list[str]] = defaultdict(list)

    def show(message: Warning | str, category: type[Warning], *_: object, **__: object) -> None:
        file, _colon, said = str(message).partition(": ")
        kind = _REPAIRS if category is RepairWarning else re.sub(r"\d+(\.\d+)?", "N", said or file)
        files_by_kind[kind].append(Path(file).name)
        if len(files_by_kind[kind]) <= _MOST_OF_A_KIND:
            complain(f"warning: {message}")

    warnings.simplefilter("always", InputWarning)
    warnings.showwarning = show
    try:
        yield
    finally:
        for kind, files in files_by_kind.items():
            if more := files[_MOST_OF_A_KIND:]:
                complain(f"warning: {_summed_up(kind, more)}")


def _summed_up(kind: str, files: list[str]) -> str:
    if kind == _REPAIRS:
        return f"{len(files)} more of the logs had repairs. bms convert lists a log's."
    named = ", ".join(files[:_MOST_OF_A_KIND]) + " and others" * (len(files) > _MOST_OF_A_KIND)
    return f"{len(files)} more, in {named}: {kind}"


def say_table(rows: list[list[str]], text_columns: int = 1) -> None:
    """A Markdown table under its first row. After the text come numbers, to the right."""
    widths = [max(3, *map(len, column)) for column in zip(*rows, strict=True)]
    rule = ["-" * (width - 1) + "-:"[at >= text_columns] for at, width in enumerate(widths)]
    for row in (rows[0], rule, *rows[1:]):
        cells = [
            text.ljust(width) if at < text_columns else text.rjust(width)
            for at, (text, width) in enumerate(zip(row, widths, strict=True))
        ]
        say(f"| {' | '.join(cells)} |")


def say_sheet(sheet: Sheet, is_saved: bool = False) -> None:
    """Of a long one that is also in a file, only the first rows."""
    say(f"{sheet.title}. {sheet.note}".strip() + "\n")
    if sheet.rows:
        hidden = max(len(sheet.rows) - _MOST_ROWS_SHOWN, 0) if is_saved else 0
        say_table(sheet.texts(sheet.main_columns)[: -hidden or None])
        if hidden:
            say(f"{hidden} more rows are in {sheet.name}.csv.")
        say("")


@contextmanager
def progress(label: str, total: float) -> Iterator[Callable[..., None]]:
    """Gives a function that moves a bar on by some amount. The bar shows only on a terminal."""
    if not sys.stderr.isatty():
        yield lambda amount=1: None
        return
    columns = TextColumn(label), BarColumn(), TaskProgressColumn(), TimeRemainingColumn()
    # Lines for a pipe must not be drawn above the bar, which is on stderr.
    is_shared = sys.stdout.isatty()
    with Progress(
        *columns, console=Console(stderr=True), transient=True, redirect_stdout=is_shared
    ) as bar:
        task = bar.add_task(label, total=total)
        yield lambda amount=1: bar.advance(task, amount)
