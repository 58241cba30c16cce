"""Reading users' files with clear errors, and writing outputs whole or not at all."""

import codecs
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from difflib import get_close_matches
from pathlib import Path
from typing import BinaryIO

from lookup_tables.errors import InputError, warn

StrPath = str | os.PathLike[str]

LARGEST_FILE_BYTES = 2_000_000_000
_PART_BYTES = 1 << 20
# UTF-32 comes first, since its little-endian mark starts with UTF-16's.
_MARKED_ENCODINGS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)


def too_large(path: Path) -> InputError:
    return InputError(f"{path}: it holds over {LARGEST_FILE_BYTES / 1e9:g} GB. Split it.")


def shipped_or_given(
    name_or_path: StrPath,
    shipped: Iterable[Path],
    kind: str,
    folder: StrPath = "",
    also: Sequence[str] = (),
) -> Path:
    """The shipped file of this name, or else the user's own, from that folder."""
    by_name = {path.stem: path for path in shipped}
    path = by_name.get(str(name_or_path), Path(folder, name_or_path))
    if not path.exists():
        names = [*also, *sorted(by_name)]
        near = _near_misses(Path(name_or_path).stem, names)
        guess = f" Did you mean {' or '.join(near)}?" if near else ""
        raise InputError(
            f"{path}: no such {kind} file.{guess} Shipped {kind}s: {', '.join(names)}."
        )
    return path


def _near_misses(typed: str, names: Sequence[str]) -> list[str]:
    """Those that are spelt much like it, or that end in the same part number."""

    def plain(text: str) -> str:
        return "".join(filter(str.isalnum, text.lower()))

    by_plain, wanted = {plain(name): name for name in names}, plain(typed)
    if wanted in by_plain:
        return [by_plain[wanted]]
    parts = {name: plain(name.rpartition("-")[2]) for name in names}
    holding = [
        name
        for name in names
        if (len(wanted) > 2 and wanted in plain(name))
        or (len(parts[name]) > 2 and wanted.endswith(parts[name]))
    ]
    return holding[:3] or [by_plain[it] for it in get_close_matches(wanted, by_plain, 2, 0.65)]


def read_bytes(path: Path) -> bytes:
    try:
        if (size := path.stat().st_size) > LARGEST_FILE_BYTES:
            raise too_large(path)
        with path.open("rb") as file:
            # A read reserves all that it is asked for, and a device or a pipe has no size.
            parts = [file.read(size)]
            while part := file.read(_PART_BYTES):
                parts.append(part)
                if (size := size + len(part)) > LARGEST_FILE_BYTES:
                    raise too_large(path)
            content = b"".join(parts)
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}.") from None
    if not content:
        raise InputError(f"{path}: the file is empty.")
    return content


def decode(content: bytes, of_names: Path | None = None) -> str:
    """Text in whichever encoding Windows or a spreadsheet saved it, with plain line ends.

    `of_names` is the file, if its words matter, so that a guess at their encoding is reported.
    """
    encoding = next((name for marks, name in _MARKED_ENCODINGS if content.startswith(marks)), "")
    head = content[:200]
    if not encoding and head.count(0) > len(head) // 3:
        encoding = "utf-16-le" if head[0] else "utf-16-be"
    try:
        text = content.decode(encoding or "utf-8-sig")
    except UnicodeDecodeError:
        # Numbers are ASCII in every legacy code page, so a wrong guess can only garble a label.
        text = content.decode(encoding or "cp1252", "replace")
        if of_names:
            warn(f"{of_names}: it is not UTF-8, so its names may be garbled. Save it as UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


@contextmanager
def atomic_output(path: StrPath) -> Iterator[BinaryIO]:
    """A file that appears under its name only once the block has finished."""
    path = Path(path)
    partial = path.parent / f".{path.name[:100]}.{os.getpid()}.partial"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with partial.open("wb") as file:
            yield file
        partial.replace(path)
    except OSError as error:
        raise InputError(f"{path}: cannot write it: {error.strerror}.") from None
    finally:
        with suppress(OSError):
            partial.unlink()


def write_atomically(
    path: StrPath, content: str | bytes, is_synced: bool = False, mode: int | None = None
) -> None:
    with atomic_output(path) as file:
        if mode is not None:
            Path(file.name).chmod(mode)
        file.write(content.encode() if isinstance(content, str) else content)
        if is_synced:  # so that it survives a power cut too
            file.flush()
            os.fsync(file.fileno())


def refuse_to_overwrite(outputs: list[Path], inputs: list[Path]) -> None:
    sources = {path.resolve() for path in inputs}
    for output in outputs:
        if output.resolve() in sources:
            raise InputError(f"{output}: this is an input, and would be lost. Choose another -o.")
