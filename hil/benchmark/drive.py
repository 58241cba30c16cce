"""The samples on which every cost is measured."""

from dataclasses import replace

from hil.plant import Conditions, drive
from hil.replay.samples import samples_of
from hil.replay.stepping import Rows
from hil.vehicle import load_vehicle
from lookup_tables.cell import Cell

# It starts at WLTC's peak load, so the gauge also has to seek its SOC anew: its costliest step.
_SECONDS = slice(1565, 2165)


def benchmark_rows(cell: Cell) -> Rows:
    """Ten minutes of one cell of a simulated car."""
    car = load_vehicle("leaf-30")
    pack = car.pack_of(cell)
    log = drive(car, "wltc", cell, pack, Conditions(start_soc_pct=80)).log[_SECONDS]
    one_cell = replace(
        log, current_a=log.current_a / pack.parallel, voltage_v=log.voltage_v / pack.series
    )
    rows = samples_of(one_cell).rows
    rows[:, 5] = 0  # whole milliamperes, as most boards give
    return rows
