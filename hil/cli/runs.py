"""Commands that play logs at the gauge."""

from hil.cli import options
from hil.cli.console import progress, say
from hil.replay import Replayer
from lookup_tables.cell_file import load_cell


def replay(
    paths: options.Logs,
    cell_name: options.CellName,
    folder: options.Folder,
    layout: options.Layout = None,
    soc_pct: options.StartSoc = None,
    carry: options.Carry = False,
    temperature_c: options.Temperature = None,
    offset_a: options.Offset = None,
    bleed_a: options.Bleed = 0.0,
    wh_per_km: options.Consumption = None,
) -> None:
    """Run the fixed-point gauge on logs, in this process."""
    replayer = Replayer(load_cell(cell_name), options.pack_of(layout, offset_a, bleed_a, wh_per_km))
    logs = options.read_logs(paths, folder, temperature_c)
    with progress("Replaying", sum(map(len, logs.values()))) as advance:
        for output, log in logs.items():
            trace = replayer.play(log, soc_pct, carry, advance)
            trace.write_csv(output)
            say(f"{output}: {trace.summary()}")


def run() -> None: ...
def demo() -> None: ...
