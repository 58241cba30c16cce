"""The instructions in an estimator's step, on an emulated chip."""

from hil.bench import open_bench
from hil.benchmark.drive import benchmark_rows
from hil.estimator import Estimator
from hil.link import DEFAULT_TIMEOUT_S
from hil.targets import Target
from hil.targets.qemu import INSTRUCTIONS_PER_US
from lookup_tables.cell import Cell


def step_instructions(
    estimator: Estimator,
    cell: Cell,
    timeout_s: float = DEFAULT_TIMEOUT_S,
    target: Target = Target.CORTEX_M,
) -> int:
    """The mean, with the call itself, and without the first step."""
    rows = benchmark_rows(cell)
    with open_bench(target, cell, timeout_s=timeout_s, estimator=estimator) as bench:
        runner = bench.runner
        runner.start(None, 0)
        runner.send(rows[:1])
        first_us = runner.spent_us()
        runner.send(rows[1:])
        return round(INSTRUCTIONS_PER_US * (runner.spent_us() - first_us) / (len(rows) - 1))
