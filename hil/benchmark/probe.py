"""The benchmark's part that runs on the board."""

import gc
import os
import time
from array import array

TYPE_CHECKING = False
if TYPE_CHECKING:
    from bms_core import Gauge

WIDTH = 5  # readings in a row


def load(path: str, kind: str) -> "array[int]":
    """In pieces, since bytecode leaves little of a Pico's heap."""
    values = array(kind, range(os.stat(path)[6] // 4))
    with open(path, "rb") as file:
        for first in range(0, len(values), 64):
            values[first : first + 64] = array(kind, file.read(256))
    return values


class Idle:
    """Timing this shows what the timing itself costs."""

    def step(self, dt_ms: int, current: int, voltage: int, temperature: int, speed: int) -> None:
        pass


def times_us(gauge: "Gauge", rows: "array[int]", jitter_ms: int = 0) -> "list[int]":
    ticks_us, ticks_diff = time.ticks_us, time.ticks_diff
    times = [0] * (len(rows) // WIDTH)
    gc.collect()
    for index in range(len(times)):
        at = WIDTH * index  # a slice would leave garbage, whose collection might then be timed
        dt_ms, current, voltage = rows[at] + jitter_ms * (index & 1), rows[at + 1], rows[at + 2]
        temperature, speed = rows[at + 3], rows[at + 4]
        start_us = ticks_us()
        gauge.step(dt_ms, current, voltage, temperature, speed)
        times[index] = ticks_diff(ticks_us(), start_us)
    return times


def heap_bytes(gauge: "Gauge", rows: "array[int]", count: int) -> int:
    """What the first `count` rows allocate."""
    gc.collect()
    gc.disable()
    before = gc.mem_alloc()
    for index in range(count):
        at = WIDTH * index
        gauge.step(rows[at], rows[at + 1], rows[at + 2], rows[at + 3], rows[at + 4])
    after = gc.mem_alloc()
    gc.enable()
    return after - before
