"""Single arguments that several commands share. `flags/` has those that come in groups."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from lookup_tables.errors import InputError
from lookup_tables.files import refuse_to_overwrite
from lookup_tables.logs import Log, Reading, read_log

Logs = Annotated[list[Path], Argument(metavar="LOG", help="Cycler or vehicle logs.")]
Folder = Annotated[Path, Option("-o", "--output", metavar="DIR", help="The folder for results.")]
OutputFile = Annotated[Path, Option("-o", "--output", metavar="FILE", help="The file to write.")]
AsJson = Annotated[bool, Option("--json", help="Print the figures as JSON.")]
ConfigFile = Annotated[
    Path | None,
    Option(
        "--config", metavar="FILE.toml", help="The sensors and pins of a board that stands alone."
    ),
]


def read_logs(paths: list[Path], folder: Path, reading: Reading) -> dict[Path, Log]:
    """Each log by the path of its result. All are read first, so a bad one stops all output."""
    claimed: dict[str, Path] = {}
    for path in paths:
        if path.stem.casefold() in claimed:
            first = claimed[path.stem.casefold()]
            raise InputError(f"{first} and {path} would both write {path.stem}.csv. Rename one.")
        claimed[path.stem.casefold()] = path
    results = [folder / f"{path.stem}.csv" for path in paths]
    refuse_to_overwrite(results, paths)
    logs = [read_log(path, reading) for path in paths]
    return dict(zip(results, logs, strict=True))
