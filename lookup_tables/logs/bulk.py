"""Arrow's CSV parser, for the long and regular body of a large file."""

import io
from collections.abc import Iterator
from typing import Any

import numpy as np

from lookup_tables.logs.arrays import Floats

_CHARACTERS_AT_ONCE = 4_000_000
Cells = dict[int, Any]  # by column: an array of numbers, or a list of texts


def blocks(text: str, start: int = 0) -> Iterator[str]:
    """Whole lines, less the last one's end."""
    while start < len(text):
        end = text.find("\n", start + _CHARACTERS_AT_ONCE)
        end = len(text) if end < 0 else end
        yield text[start:end]
        start = end + 1


def parsed_blocks(
    text: str, delimiter: str, first_row: int, is_text: dict[int, bool], mark: str
) -> Iterator[tuple[Floats, Cells]]:
    """Each block's row numbers and columns. Anything irregular raises ValueError or KeyError."""
    import pyarrow.csv  # slow to import

    start = 0
    for _ in range(first_row - 1):
        start = text.index("\n", start) + 1
    kinds = {f"f{n}": pyarrow.string() if it else pyarrow.float64() for n, it in is_text.items()}
    options = (
        pyarrow.csv.ReadOptions(autogenerate_column_names=True),
        pyarrow.csv.ParseOptions(delimiter=delimiter),
        pyarrow.csv.ConvertOptions(
            column_types=kinds, include_columns=list(kinds), decimal_point=mark or "."
        ),
    )
    for block in filter(None, blocks(text, start)):
        content = block.encode(errors="replace")
        ends = np.flatnonzero(np.frombuffer(content + b"\n", np.uint8) == ord("\n"))
        numbers = first_row + np.flatnonzero(np.diff(ends, prepend=-1) > 1).astype(float)
        table = pyarrow.csv.read_csv(io.BytesIO(content + b"\n"), *options)
        if table.num_rows != len(numbers):
            raise ValueError("a quote spans lines")
        columns = {n: table[f"f{n}"] for n in is_text}
        yield (
            numbers,
            {
                n: column.to_pylist() if is_text[n] else _floats(column)
                for n, column in columns.items()
            },
        )
        first_row += len(ends)


def _floats(column: Any) -> Floats:  # noqa: ANN401
    """Arrow's own `to_numpy` takes 0.3 s to import pandas, so it is kept for empty cells."""
    if column.null_count:
        return np.asarray(column.to_numpy())
    return np.concatenate([np.from_dlpack(chunk) for chunk in column.chunks])
