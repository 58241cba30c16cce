"""A gauge on a board, real or emulated, with the same gauge in this process to check it."""

import time
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from hil.flash import Engine, flash
from hil.link import DEFAULT_TIMEOUT_S, Link
from hil.outcome import Outcome, Truth
from hil.reference import count_charge
from hil.replay import OnRows, Replayer
from hil.run import Runner
from hil.targets import Target, emulate
from lookup_tables.cell import Cell
from lookup_tables.errors import InputWarning
from lookup_tables.logs import Log
from lookup_tables.pack import Pack
from lookup_tables.tables import make_image


class Bench:
    def __init__(
        self, link: Link, cell: Cell, pack: Pack, board: str, speed: float | None = None
    ) -> None:
        self.link, self.cell, self.pack = link, cell, pack
        self.runner, self._replayer = Runner(link, cell, pack, speed), Replayer(cell, pack)
        self.identity = self.runner.identity
        self.board = board  # in words

    def play(
        self,
        log: Log,
        truth: Truth | None = None,
        soc_pct: float | None = None,
        carry: bool = False,
        on_rows: OnRows = lambda _: None,
    ) -> Outcome:
        """`on_rows` hears of each row twice: from the board, and from the replay."""
        start_s = time.perf_counter()
        trace = self.runner.play(log, soc_pct, carry, on_rows)
        samples_per_s = len(log) / (time.perf_counter() - start_s)
        with warnings.catch_warnings(action="ignore", category=InputWarning):  # just given
            expected = self._replayer.play(log, soc_pct, carry, on_rows)
        differing_rows = int((trace.outputs != expected.outputs).any(axis=1).sum())
        counted_pct = count_charge(self.cell, log, self.pack, soc_pct)
        return Outcome(trace, differing_rows, counted_pct, truth, samples_per_s, self.runner.timing)


@contextmanager
def open_bench(
    where: Target | str,
    cell: Cell,
    pack: Pack | None = None,
    engine: Engine | None = None,
    timeout_s: float = DEFAULT_TIMEOUT_S,
    speed: float | None = None,
) -> Iterator[Bench]:
    """Start and flash a `Target`, or else open the port of a board that is already flashed.

    Samples go in lock-step, or else at `speed` times real time.
    """
    pack = pack or Pack()
    with ExitStack() as stack:
        port, board = str(where), "on a serial port"
        if isinstance(where, Target):
            port = stack.enter_context(emulate(where))
            installed = flash(port, make_image(cell, pack), engine, timeout_s)
            board = f"emulated, running {installed.engine}"
        yield Bench(stack.enter_context(Link(port, timeout_s)), cell, pack, board, speed)
