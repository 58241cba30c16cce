"""A simulated test station with a small, quick cell."""

from dataclasses import replace

import numpy as np

from hil.cycler import load_scheme, run_scheme
from hil.cycler.simulated import SimulatedBench
from tests.support.cells import plain_cell
from tests.support.command import table

CELL = replace(plain_cell(), limits=replace(plain_cell().limits, min_v=3.0))


def scheme_of(folder, station, steps, head=""):
    (folder / "profile.csv").write_text("time_s,current_a\n0,0\n5,2\n10,-1\n15,0\n20,1\n")
    (folder / "scheme.toml").write_text(f"{head}\nsteps = [{steps}]")
    return load_scheme(folder / "scheme.toml", station)


def run(folder, steps, bench=None, answer=None, on_sample=lambda _: None):
    """The rows that these steps log."""
    bench = bench or SimulatedBench(CELL)
    run_scheme(
        scheme_of(folder, bench.station, steps), bench.opened(answer), folder / "out", on_sample
    )
    return np.concatenate([table(it) for it in sorted(folder.glob("out/*.csv"))])


def assert_is_safe(bench):
    bench.sleep(1)
    volts, celsius = bench.cells.read()
    assert (bench.is_closed, bench.cells.current_a, bench.was_both_on) == (False, 0, False)
    assert CELL.limits.min_v < min(volts) <= max(volts) < CELL.limits.max_v + 0.005
    assert celsius < CELL.limits.max_c
