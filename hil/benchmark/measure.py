"""Running the probe on a board, and turning its times into figures."""

import ast
import json
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from bms_core import MOST_CELLS
from hil.benchmark.drive import benchmark_rows
from hil.benchmark.estimators import step_instructions
from hil.benchmark.loop import loop_costs
from hil.benchmark.temporary_files import temporary_files
from hil.estimator import load_estimator
from hil.flash import Engine, Repl, flash
from hil.flash.builds import build, compile_mpy
from hil.flash.install import inspect_board
from hil.link import DEFAULT_TIMEOUT_S
from hil.lowering.bundle import bundle
from hil.reference import float_tables
from hil.targets import Target, emulate
from hil.targets.emulator import available, chip_of
from hil.targets.qemu import INSTRUCTIONS_PER_US
from lookup_tables.cell import Cell
from lookup_tables.errors import InputError
from lookup_tables.logs import Floats
from lookup_tables.tables import make_image, table_hash

STAGES = 7
_IN_C = {"c_step": "cellgauge-c", "textbook_c_step": "textbook-ekf-c"}
_FLOAT_HEAP_ROWS = 4  # many more would fill a small heap
_LONGEST_STAGE_S = 120.0
_LOAD_FIRMWARE = """
import gc
gc.collect()
before = gc.mem_alloc()
import firmware
gauge = (server := firmware.load_server()).gauge
gc.collect()
print(gc.mem_alloc() - before)
"""
_LOAD_PROBE = "from bms_probe import *\nrows = load('bms_probe_rows', 'i')"
Figures = dict[str, float | str | None]


def benchmark(
    where: Target | str,
    cell: Cell,
    engine: Engine | None = None,
    timeout_s: float = DEFAULT_TIMEOUT_S,
    on_stage: Callable[[], None] = lambda: None,
    has_baselines: bool = True,
    has_loop: bool = True,
) -> Figures:
    """Measure a `Target`, or a port's board that is flashed with the cell. See docs/speed.md.

    The baselines are our filter's algebra in float bytecode, and on QEMU two filters in C. The loop
    is that of a board that stands alone. On a port, it is measured if the board has that code.
    """
    image = make_image(cell)
    figures: Figures = {"board": str(where), "engine": None}
    with ExitStack() as stack:
        port = str(where)
        if isinstance(where, Target):
            if available(where) == Target.CPYTHON:
                raise InputError("The benchmark needs MicroPython. Use --target cortex-m.")
            port = stack.enter_context(emulate(where))
            engine = figures["engine"] = flash(port, image, engine, timeout_s, True).engine
        repl = stack.enter_context(Repl(port, timeout_s))
        _check_tables(repl, image)
        with temporary_files(repl, _probe_files(cell)):
            times_us, sizes = _measure(repl, cell if has_baselines else None, on_stage)
        if engine == Engine.NATIVE:
            sizes["core_bytes"] = len(build(engine, inspect_board(repl))["bms_core/__init__.mpy"])
        for name, cost in loop_costs(repl, cell, image, engine).items() if has_loop else ():
            times_us[name] = cost.sample_us
            sizes |= {
                f"{name}_heap_bytes": cost.sample_heap_bytes,
                f"{name}_ram_bytes": cost.ram_bytes,
            }
        on_stage()
    is_counted = bool(chip_of(where))
    for name, example in _IN_C.items() if is_counted and has_baselines else ():
        counted = step_instructions(load_estimator(example), cell, timeout_s, Target(where))
        times_us[name] = counted / INSTRUCTIONS_PER_US
    on_stage()
    for name, time_us in times_us.items():
        figures[f"{name}_instructions"] = (
            round(time_us * INSTRUCTIONS_PER_US) if is_counted else None
        )
        figures[f"{name}_us"] = None if is_counted else round(time_us, 1)
    if has_baselines:
        figures["speedup"] = round(times_us["float_step"] / times_us["step"], 1)
    return figures | sizes | {"table_bytes": len(image)}


def _measure(
    repl: Repl, float_cell: Cell | None, on_stage: Callable[[], None]
) -> tuple[dict[str, float], dict[str, float]]:
    def timed(setup: str, gauge: str = "gauge", jitter_ms: int = 0) -> Floats:
        printed = repl.run(
            f"{setup}\nprint(times_us({gauge}, rows, {jitter_ms}))", _LONGEST_STAGE_S
        )
        on_stage()
        return np.array(json.loads(printed), float)

    def heap_bytes(rows: int) -> float:
        return int(repl.run(f"print(heap_bytes(gauge, rows, {rows}))", _LONGEST_STAGE_S)) / rows

    repl.reset()
    sizes: dict[str, float] = {"ram_bytes": int(repl.run(_LOAD_FIRMWARE))}
    idle_us = timed(_LOAD_PROBE, "Idle()").mean()
    steady, jittery = (timed("gauge.reset()", jitter_ms=it) - idle_us for it in (0, 1))
    sizes["step_heap_bytes"] = heap_bytes(len(steady))
    spread = f"for i in range({MOST_CELLS}): gauge.cell_mv[i] = rows[2] + i"
    packed = timed(f"gauge.reset(-1, {MOST_CELLS})\n{spread}") - idle_us

    times_us = {
        "step": steady[1:].mean(),
        "uneven_step": jittery[1:].mean(),
        "worst_step": max(steady[1:].max(), jittery[1:].max()),
        "first_step": steady[0],
        "added_cell": (packed - steady)[1:].mean() / MOST_CELLS,
    }
    if not float_cell:
        return times_us, sizes

    repl.reset()
    tables = float_tables(float_cell)
    knots = f"{tables.socs}, {tables.temperatures_c}, {tables.depletion}"
    arguments = f"Tables({knots}, load('bms_probe_maps', 'f'), {tables.settings})"
    setup = f"{_LOAD_PROBE}\nfrom bms_probe_floats import *\ngauge = FloatFilter({arguments})"
    floats = timed(setup) - idle_us
    sizes["float_step_heap_bytes"] = heap_bytes(_FLOAT_HEAP_ROWS)
    return times_us | {"float_step": floats[1:].mean()}, sizes


def _check_tables(repl: Repl, image: bytes) -> None:
    if not repl.exists("tables.bin") or repl.read("tables.bin") != image:
        raise InputError(
            f"{repl.port}: the board does not hold these tables ({table_hash(image)}). "
            "Run `bms flash` with the same cell, no pack, and --project none."
        )


def _probe_files(cell: Cell) -> dict[str, bytes]:
    names = "hil.reference.floats.maps", "hil.reference.floats.belief", "hil.benchmark.float_filter"
    body = [statement for name in names for statement in bundle(name).body]
    # Our own constants are written in, and the modules are now one.
    body = [it for it in body if not getattr(it, "module", "").startswith(("bms_core", "hil"))]
    floats = ast.unparse(ast.Module(body, []))
    return {
        "bms_probe.py": Path(__file__).with_name("probe.py").read_bytes(),
        "bms_probe_floats.mpy": compile_mpy(floats, "bms_probe_floats"),
        "bms_probe_rows": benchmark_rows(cell)[:, :5].astype("<i4").tobytes(),
        "bms_probe_maps": np.array(float_tables(cell).maps, "<f4").tobytes(),
    }
