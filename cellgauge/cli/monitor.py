"""The live view of a board that stands alone."""

import math
import os
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from pathlib import Path
from typing import Annotated

from rich.live import Live
from rich.markup import escape
from rich.progress_bar import ProgressBar
from rich.table import Table
from typer import Option

from bms_core import NEVER_S
from cellgauge.cli.console import complain, say
from cellgauge.cli.flags.board import (
    RequiredPort,
    Timeout,
)
from hil.link import DEFAULT_TIMEOUT_S, Link
from hil.monitor import Snapshot, Troubles, watch
from hil.monitor.recording import Recording, record
from hil.score.diagnosis import MISMATCH_CAUSES, flag_summary, is_serious
from hil.trace import FLAG_WORDS
from lookup_tables.errors import InputError

_SAVED_STATE_WORDS = {
    "none": "none yet",
    "restored": "restored",
    "stale": "stale: the voltage contradicts its SOC",
    "foreign": "not used: it is for another cell",
    "corrupt": "not used: it is damaged",
}


def monitor(
    port: RequiredPort,
    output: Annotated[
        Path | None,
        Option(
            "-o",
            "--output",
            metavar="FILE.csv",
            help="- for standard output. Default: named by the time.",
        ),
    ] = None,
    as_json: Annotated[
        bool, Option("--json", help="Print each sample as a line of JSON. Only -o then records.")
    ] = False,
    duration_s: Annotated[
        float,
        Option(
            "--duration",
            min=0,
            metavar="S",
            show_default=False,
            help="How long to watch. Default: until Ctrl-C.",
        ),
    ] = math.inf,
    timeout_s: Timeout = DEFAULT_TIMEOUT_S,
) -> None:
    """Watch a board that runs on its own sensors, and record a log."""
    is_piped = str(output) == "-"
    if is_piped and as_json:
        raise InputError("--json and -o - both want standard output. Give one of them.")
    if not as_json:
        output = output or Path(time.strftime("monitor-%Y%m%d-%H%M%S.csv"))
    tell = complain if is_piped or as_json else say
    raised: Counter[int] = Counter()
    rows, troubles = 0, Troubles()
    with ExitStack() as stack:
        link = stack.enter_context(Link(port, timeout_s))
        takers: list[Callable[[Snapshot], None]] = []
        if is_piped:
            takers.append(Recording(sys.stdout).add)
        elif output:
            takers.append(stack.enter_context(record(output)).add)
        try:
            with _until_stopped(), nullcontext(None) if tell is complain else _view() as show:
                takers += [show] if show else [_print_json] * as_json
                for snapshot in watch(link):
                    for take in takers:
                        take(snapshot)
                    raised.update(bit for bit in FLAG_WORDS if snapshot.outputs["flags"] & bit)
                    rows, troubles = rows + 1, snapshot.troubles
                    if snapshot.time_s >= duration_s:
                        break
        finally:
            file = None if is_piped else output
            shares = {bit: count / rows for bit, count in raised.items()}
            for line in _summary(rows, shares, troubles, file):
                tell(line)


def _print_json(snapshot: Snapshot) -> None:
    print(snapshot.as_json(), flush=True)


@contextmanager
def _until_stopped() -> Iterator[None]:
    """By Ctrl-C, or by a reader of the output that has had enough."""
    try:
        yield
    except KeyboardInterrupt:
        pass
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # for the flush at exit


def _summary(
    rows: int, shares: dict[int, float], troubles: Troubles, file: Path | None
) -> Iterator[str]:
    if rows and file:
        yield f"Recorded {rows} rows in {file}."
    if summary := flag_summary(shares):
        yield summary
    if is_serious(shares):
        which = f" bms replay {file} says which." if file else ""
        yield f"The readings do not suit the pack. {MISMATCH_CAUSES}{which}"
    if words := _trouble_words(troubles):
        yield f"Since the board started: {words}."


def _trouble_words(troubles: Troubles) -> str:
    late = f"{troubles.late_samples} samples were late, by up to {troubles.longest_step_ms} ms"
    failed = f"{troubles.failures} failures, the last being {troubles.last_failure!a}"
    return "; ".join([late] * bool(troubles.late_samples) + [failed] * bool(troubles.failures))


@contextmanager
def _view() -> Iterator[Callable[[Snapshot], None]]:
    """A table that is redrawn on a terminal, and elsewhere a line for each second."""
    shown_s = -math.inf
    is_terminal = sys.stdout.isatty()
    with Live(auto_refresh=False) if is_terminal else nullcontext() as live:

        def show(snapshot: Snapshot) -> None:
            nonlocal shown_s
            if time.monotonic() - shown_s < (0.2 if live else 1):
                return
            shown_s, lines = time.monotonic(), _lines(snapshot)
            if not live:
                names = ("Time", "SOC", "Range", "Pack", "Flags")
                say("; ".join(f"{name} {lines[name]}" for name in names if name in lines))
                return
            table = Table.grid(padding=(0, 2))
            shown_mpct = snapshot.outputs["display_soc_mpct"]
            table.add_row(f"{shown_mpct / 1000:.0f} %", ProgressBar(100_000, shown_mpct, width=40))
            for row in lines.items():
                table.add_row(*row)
            live.update(table, refresh=True)

        yield show


def _lines(snapshot: Snapshot) -> dict[str, str]:
    out = {name: output / 1000 for name, output in snapshot.outputs.items()}
    _, current_ma, voltage_mv, temperature_dc, *_ = snapshot.readings
    flags = [words for bit, words in FLAG_WORDS.items() if snapshot.outputs["flags"] & bit]
    pack = [
        (voltage_mv, "{:.3f} V", 1000),
        (current_ma, "{:.3f} A", 1000),
        (temperature_dc, "{:.1f} °C", 10),
    ]
    times_s = {end: snapshot.outputs[f"time_to_{end}_s"] for end in ("empty", "full")}
    lines = {
        "Time": f"{snapshot.time_s:.0f} s",
        "SOC": f"{out['soc_mpct']:.1f} ± {out['soc_sigma_mpct']:.1f} %",
        "Pack": ", ".join(
            form.format(it / per) if abs(it) < 1e9 else "?" for it, form, per in pack
        ),
        "Left": f"{out['energy_mwh']:.1f} Wh"
        + "".join(f", {end} in {it / 60:.0f} min" for end, it in times_s.items() if it < NEVER_S),
        "Range": "{range_m:.1f} km, from {range_low_m:.1f} to {range_high_m:.1f}".format(**out),
        "Discharge": f"up to {out['discharge_limit_ma']:.1f} A"
        if snapshot.may_discharge
        else "off",
        "Charge": f"up to {out['charge_limit_ma']:.1f} A" if snapshot.may_charge else "off",
        "Health": "capacity {capacity_mpct:.0f} %, resistance {resistance_mpct:.0f} %".format(
            **out
        ),
        "In its life": snapshot.health.totals() if snapshot.health else "",
        "Cells, %": " ".join(
            f"{soc_mpct / 1000:.1f}" + "*" * ((snapshot.outputs["balancing"] >> index) & 1)
            for index, soc_mpct in enumerate(snapshot.cell_soc_mpct)
        ),
        "Flags": ", ".join(flags) or "none",
        "Saved state": _SAVED_STATE_WORDS[snapshot.saved_state],
        "Troubles": escape(_trouble_words(snapshot.troubles)),
        "Link": f"{snapshot.lost} samples lost, {snapshot.restarts} restarts",
    }
    return {
        name: text for name, text in lines.items() if text and (name != "Range" or out["range_m"])
    }
