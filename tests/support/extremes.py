"""Seeded readings that are as awkward as can be, and tables at the ends of their ranges."""

import random
from dataclasses import replace

import numpy as np

from lookup_tables.cell import Depletion, Hysteresis, Limits, Noise, Saturation
from lookup_tables.cell_file import load_cell
from lookup_tables.pack import Pack
from lookup_tables.scaling import resized, with_settings
from tests.support.cells import plain_cell

LARGEST = 2**30 - 1
STEPS_MS = (
    0,
    1,
    10,
    100,
    949,
    1000,
    1000,
    1000,
    1001,
    10_000,
    30_000,
    400_000,
    3_600_000,
    86_400_000,
)


def _largest_cell():
    """Every map and setting near the most that an image holds."""
    most = np.full((1, 2), 3.99)
    return replace(
        plain_cell(3.99, ((0.01, 3.99), (1.0, 3.99), (80_000.0, 3.99))),
        ocv_v=np.array([[0.5, 7.9]]),
        limits=Limits(0.6, 6.8, 99, 99, -100, -100, 200),
        saturation=Saturation(100.0, most, 3.0),
        hysteresis=Hysteresis(0.01, most / 4),
        core_heating_c=10,
        depletion=Depletion(1, np.array([100.0])),
        noise=Noise(most, 1, 600, 0.25, 0.01),
    )


def _smallest_cell():
    flat = replace(plain_cell(0, (), 0.001), ocv_v=np.array([[3.3, 3.3]]))
    return replace(flat, noise=Noise(np.zeros((1, 2)), 1e-6, 1, 1e-6))


TABLES = {
    "40 mAh": (
        resized(load_cell("panasonic-18650pf"), 0.04),
        Pack(3, wh_per_km=0.001, bleed_a=0.01),
    ),
    "400 Ah": (resized(load_cell("a123-26650"), 400), Pack(24, bleed_a=1)),
    "car": (load_cell("nissan-leaf"), Pack(200, 10, wh_per_km=150)),
    "largest": (_largest_cell(), Pack(4, 8000, offset_a=1e6, bleed_a=1e6, wh_per_km=1e-3)),
    "drone": (with_settings(plain_cell(0.002, (), 1.3), {"max_discharge_a": 130}), Pack(6)),
    "smallest": (_smallest_cell(), Pack(1000, offset_a=0)),
}


def extreme_run(cell, pack, seed, length):
    """A saved SOC, and rows of the arguments of Gauge.step followed by any cell voltages."""
    rng = random.Random(seed)
    capacity_ma, limits = 1000 * cell.capacity_ah * pack.parallel, cell.limits
    measured_cells = rng.choice([0, pack.series]) if pack.series <= 24 else 0
    rows = []
    while len(rows) < length:
        # Readings hold for a while, or the gauge would set them all aside as spikes.
        dt_ms = rng.choice(STEPS_MS)
        rate = rng.choice([-1, 1]) * rng.choice(
            [0, 0.0002, 0.02, 0.3, 1, 5, 31.9, 127, rng.uniform(0, 33)]
        )
        ends_v = limits.min_v / 2 + 0.01, limits.min_v, limits.max_v, limits.max_v + 0.99
        volts = rng.choice([*ends_v, *(rng.uniform(limits.min_v, limits.max_v) for _ in range(4))])
        temperature_dc = rng.choice([-600, -200, 0, 250, 250, 250, 590, 1250])
        speed_mm_s, is_wild = rng.choice([0, 1, 9000, 30_000, -200_000]), rng.random() < 0.3
        cells_mv = [1000 * volts + rng.choice([0, 20, -300]) for _ in range(measured_cells)]
        flips = rng.random() < 0.2
        for _ in range(rng.choice([1, 1, 3, 10, 40])):
            rate *= -1 if flips else 1
            current_ma, current_ua = divmod(round(1000 * rate * capacity_ma), 1000)
            row = [dt_ms, current_ma, 1000 * volts * pack.series, temperature_dc, speed_mm_s]
            row = [min(max(round(it), -LARGEST), LARGEST) for it in (*row, current_ua, *cells_mv)]
            if is_wild:
                wild = [0, 1, -1, LARGEST, -LARGEST, rng.randint(-LARGEST, LARGEST)]
                row[rng.randrange(len(row))] = rng.choice(wild)
            rows.append(row)
    return rng.choice([-1, -1, 0, 50_000, 100_000]), rows[:length]


def stepped(gauge, soc_mpct, rows, carry=False, wakes=False, has_extremes=False):
    """Restart the gauge, and yield after each row. With `wakes`, it often reboots from memory."""
    gauge.reset(soc_mpct, len(rows[0]) - 6, carry)
    for number, row in enumerate(rows):
        if wakes and number % 7 == 6:
            gauge.restore(gauge.memory())
        for index, millivolts in enumerate(row[6:]):
            gauge.cell_mv[index] = millivolts
        if has_extremes:  # any integers will do, and these are often plausible
            both = row, rows[number - 1]
            gauge.set_cell_extremes(*sorted(it[2] // gauge.series for it in both))
            gauge.set_temperature_extremes(*sorted(it[3] for it in both))
        gauge.step(*row[:6])
        yield row
