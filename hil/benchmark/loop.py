"""What a whole sample costs a board that stands alone, from its sensors to its outputs."""

import ast
import tempfile
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hil.benchmark.drive import benchmark_rows
from hil.benchmark.temporary_files import temporary_files
from hil.flash import Config, Engine, Repl
from hil.flash.builds import build, compile_mpy
from hil.flash.config import config_module
from hil.flash.install import inspect_board
from hil.flash.repl import BoardError
from hil.flash.suitability import read_config_for, suited_to
from lookup_tables.cell import Cell
from lookup_tables.errors import InputError

SENSORS = """
discharge_pin = 16
charge_pin = 17
saving = "never"  # so that a real board's state is left alone

[ina]
chip = "ina228"
sda = 4
scl = 5
shunt_mohm = {shunt_mohm}

[ntc]
pin = 26
r25_ohm = 10_000
beta_k = 3950
series_ohm = 10_000

[wheel]
pin = 15
circumference_m = 2.2
"""
OUTPUTS = """
[rides]

[can]
sck = 18
mosi = 19
miso = 20
cs = 21
crystal_mhz = 8

[mqtt]
host = "192.0.2.1"
name = "benchmark"
"""
_SAMPLES, _PER_ROW = 200, 10  # twenty seconds
_FIRST_TIMED = 3  # Timing starts at this sample, after the gauge's first step.
_SHUNT_V_AT_1C = 0.005
_WIDE_SHUNT_V, _BUS_V = 312.5e-9, 195.3125e-6  # for each count
_LONGEST_RUN_S = 300.0


class _LacksTheCodeError(InputError):
    """The board was not flashed to stand alone with an INA228."""


@dataclass(frozen=True)
class LoopCost:
    sample_us: float  # the mean
    sample_heap_bytes: float
    ram_bytes: int


def loop_costs(repl: Repl, cell: Cell, image: bytes, engine: Engine | None) -> dict[str, LoopCost]:
    """Of a `sample` with sensors and switches, and of a `full_sample` with all three outputs too.

    With an `engine`, the board is an emulator, and gets the code that each needs. Without one it
    is measured as it is, and with no ride log to write to its flash.
    """
    costs = {}
    for name in ("sample", "full_sample") if engine else ("sample",):
        config = loop_config(cell, image, has_outputs=name == "full_sample")
        if engine:
            for path, content in build(engine, inspect_board(repl), True, config).items():
                repl.write(path, content)
        with suppress(_LacksTheCodeError):
            costs[name] = loop_cost(repl, cell, config)
    return costs


def loop_config(cell: Cell, image: bytes, has_outputs: bool) -> Config:
    text = SENSORS.format(shunt_mohm=1000 * _SHUNT_V_AT_1C / cell.capacity_ah)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "board.toml")
        path.write_text(text + OUTPUTS * has_outputs, "utf-8")
        return suited_to(read_config_for(path, image), image)


def loop_cost(repl: Repl, cell: Cell, config: Config) -> LoopCost:
    """The board holds the firmware already. Its pins and its network are not touched."""
    folder = Path(__file__).parent
    files = {
        f"bms_{name}.mpy": compile_mpy((folder / f"{name}.py").read_text("utf-8"), name)
        for name in ("stand_ins", "loop_probe")
    }
    samples, last_mv = _samples(cell, config)
    with temporary_files(
        repl, files | {"bms_probe_samples": samples, "bms_probe_config.py": config_module(config)}
    ):
        repl.reset()
        repl.run("from bms_loop_probe import *")
        repl.run(f"poller = Poller('bms_probe_samples', {_SAMPLES})")
        try:
            printed = repl.run("print(run_the_loop(poller))", _LONGEST_RUN_S)
        except BoardError as error:
            raise _LacksTheCodeError(error) if "ImportError" in str(error) else error from None
        finally:
            repl.reset()
    ram_bytes, failure, voltage_mv, (times_us, heap_bytes) = ast.literal_eval(printed)
    if failure or abs(voltage_mv - last_mv) > 1:
        raise InputError(f"{repl.port}: the loop did not run as it should. {failure}")
    timed = slice(_FIRST_TIMED, None)
    return LoopCost(
        np.mean(times_us[timed]).item(), round(np.mean(heap_bytes[timed]).item(), 1), ram_bytes
    )


def _samples(cell: Cell, config: Config) -> tuple[bytes, int]:
    """What the sensors show at each sample, and the last voltage."""
    rows = np.repeat(benchmark_rows(cell), _PER_ROW, axis=0)[:_SAMPLES]
    ina, period_s = config["ina"], config["period_ms"] / 1000
    per_count_a = _WIDE_SHUNT_V / (4 if ina["is_narrow"] else 1) / ina["shunt_ohm"]
    shunt, bus = rows[:, 1] / 1000 / per_count_a, rows[:, 2] / 1000 / _BUS_V
    counts = np.column_stack([16 * shunt.round(), 16 * bus.round(), np.cumsum(shunt) * period_s])
    samples = b"".join(
        (shunt % 2**24).to_bytes(3)
        + bus.to_bytes(3)
        + (charge % 2**40).to_bytes(5)
        + bytes([pulse])
        for (shunt, bus, charge), pulse in zip(
            counts.astype(int).tolist(), (np.arange(_SAMPLES) % 3 == 0).tolist(), strict=True
        )
    )
    return samples, int(rows[-1, 2])
