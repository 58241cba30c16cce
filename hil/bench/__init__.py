"""A gauge on a board, real or emulated, with the same gauge in this process to check it."""

import sys
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Protocol

from hil.bench.runner import Runner
from hil.estimator import Estimator
from hil.estimator.c_build import command_for
from hil.flash import Engine, flash
from hil.link import DEFAULT_TIMEOUT_S, Identity, Link
from hil.outcome import Outcome, Truth
from hil.reference import count_charge
from hil.replay import OnRows, Replayer
from hil.score.display import DisplayTruth
from hil.targets import Emulator, Target, emulate
from lookup_tables.cell import Cell
from lookup_tables.errors import InputError, InputWarning
from lookup_tables.logs import Log
from lookup_tables.pack import Pack
from lookup_tables.tables import make_image


class Described(Protocol):
    """What a report says of a bench."""

    cell: Cell
    pack: Pack
    identity: Identity
    board: str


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
        differing_rows = 0
        if self.runner.is_foreign:
            on_rows(len(log))
        else:
            with warnings.catch_warnings(action="ignore", category=InputWarning):  # just given
                expected = self._replayer.play(log, soc_pct, carry, on_rows)
            differs = (trace.outputs != expected.outputs).any(axis=1)
            if trace.later is not None:
                differs |= (trace.later != expected.later).any(axis=1)
            differing_rows = int(differs.sum())
        counted_pct = count_charge(self.cell, log, self.pack, soc_pct)
        shown = (
            DisplayTruth(log, truth.soc_pct, self.cell, self.pack, truth.ends_empty)
            if truth
            else None
        )
        timing = self.runner.timing
        return Outcome(
            trace, differing_rows, counted_pct, truth, samples_per_s, timing, None, shown
        )


@contextmanager
def open_bench(
    where: Target | str,
    cell: Cell,
    pack: Pack | None = None,
    engine: Engine | None = None,
    timeout_s: float = DEFAULT_TIMEOUT_S,
    speed: float | None = None,
    estimator: Estimator | None = None,
) -> Iterator[Bench]:
    """Start and flash a `Target`, which may be named, or else open a flashed board's port.

    Samples go in lock-step, or else at `speed` times real time. An `estimator` takes the place of
    our gauge on the target.
    """
    pack, where = pack or Pack(), Target(where) if where in list(Target) else where
    with (
        started(where, make_image(cell, pack), engine, timeout_s, estimator) as (port, board),
        Link(port, timeout_s) as link,
    ):
        yield Bench(link, cell, pack, board, speed)


@contextmanager
def open_player(
    cell: Cell,
    pack: Pack,
    estimator: Estimator | None,
    timeout_s: float = DEFAULT_TIMEOUT_S,
    port: str | None = None,
) -> Iterator[Replayer | Runner]:
    """Our gauge in this process, or else an estimator in one of its own, where it may hang.

    With a `port`, it is the board there, or the firmware behind an adapter.
    """
    if not estimator and port is None:
        yield Replayer(cell, pack)
        return
    where = Target.MICROPYTHON if port is None else port
    with open_bench(where, cell, pack, None, timeout_s, None, estimator) as bench:
        yield bench.runner


@contextmanager
def started(
    where: Target | str,
    image: bytes,
    engine: Engine | None,
    timeout_s: float,
    estimator: Estimator | None,
) -> Iterator[tuple[str, str]]:
    """Gives the port of a board that is ready, and that board in words."""
    if estimator and estimator.is_adapter:
        port = "" if isinstance(where, Target) else where
        port = str(Path(port).absolute()) if port and Path(port).exists() else port
        command = [
            sys.executable,
            "-u",
            "-m",
            "hil.estimator.adapters.serve",
            str(estimator.path),
            port,
        ]
        with Emulator(Target.CPYTHON, command=command) as emulator:
            yield emulator.port, "behind an adapter"
    elif not isinstance(where, Target):
        if estimator:
            raise InputError(
                "A board runs what it was flashed with. Give --estimator to bms flash."
            )
        yield where, "on a serial port"
    elif estimator and estimator.is_c:
        with Emulator(where, command=command_for(estimator, where, image)) as emulator:
            yield emulator.port, "emulated"
    else:
        with emulate(where) as port:
            installed = flash(port, image, engine, timeout_s, estimator=estimator)
            yield port, "emulated" if estimator else f"emulated, running {installed.engine}"
