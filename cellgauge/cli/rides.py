"""The command that fetches a board's ride log."""

from cellgauge.cli import options
from cellgauge.cli.console import say
from cellgauge.cli.flags.board import (
    RequiredPort,
    Timeout,
)
from hil import rides
from hil.link import DEFAULT_TIMEOUT_S, Link


def download(
    port: RequiredPort, folder: options.Folder, timeout_s: Timeout = DEFAULT_TIMEOUT_S
) -> None:
    """Fetch the rides that a stand-alone board has logged. It goes on running, and keeps them."""
    with Link(port, timeout_s) as link:
        found = rides.download(link)
    for ride in found:
        path, is_new = rides.save_ride(ride, folder)
        rows = f"{len(ride.rows):,} rows over {ride.duration_s / 60:.1f} min"
        say(f"{path}: {rows}{'' if is_new else ', which it held already'}.")
    if found:
        say(f"To refine the model: bms identify --like CELL --pack PACK {folder} -o refined.json")
    else:
        say(f"{port}: it has logged no ride yet.")
