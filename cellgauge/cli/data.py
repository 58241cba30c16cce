"""The commands that fetch public measurements."""

from typing import Annotated

import typer

from cellgauge.cli.console import progress, say
from lookup_tables.data import CREDITS, data_folder, get_data, sources_of


def get(
    names: Annotated[
        list[str] | None,
        typer.Argument(metavar="NAME", help="The sets to fetch. Default: all of them."),
    ] = None,
    mirror: Annotated[
        str | None, typer.Option(metavar="URL", help="In place of raw.githubusercontent.com.")
    ] = None,
) -> None:
    """Download data sets, check each file's hash, and print their credits."""
    counts = {name: len(sources_of(name)) for name in names or CREDITS}
    for name, count in counts.items():
        with progress(name, count) as advance:
            folder = get_data(name, mirror, advance)
        say(f"{folder}: {count} files.\n  Credit: {CREDITS[name]}.")


def list_() -> None:
    """Name the data sets, and say which are here."""
    for name, credit in CREDITS.items():
        files = [(data_folder() / source.file).is_file() for source in sources_of(name)]
        say(f"{name}: {sum(files)} of {len(files)} files are here. {credit}.")


def path() -> None:
    """Print the folder of the data, for use in a shell."""
    print(data_folder())
