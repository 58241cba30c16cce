"""The benchmark's part that runs on the board."""

import gc
import time
from array import array

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    Step = Callable[[int, int, int, int, int], object]

WIDTH = 5  # readings in a row


def load(path: str, kind: str) -> "array[int]":
    with open(path, "rb") as file:
        return array(kind, file.read())


def idle(dt_ms: int, current_ma: int, voltage_mv: int, temperature_dc: int, speed: int) -> None:
    """Timing this shows what the timing itself costs."""


def times_us(step: "Step", rows: "array[int]", jitter_ms: int = 0) -> "list[int]":
    ticks_us, ticks_diff = time.ticks_us, time.ticks_diff
    times = [0] * (len(rows) // WIDTH)
    gc.collect()
    for index in range(len(times)):
        at = WIDTH * index
        dt_ms = rows[at] + jitter_ms * (index & 1)
        current, voltage, temperature, speed = (
            rows[at + 1],
            rows[at + 2],
            rows[at + 3],
            rows[at + 4],
        )
        start_us = ticks_us()
        step(dt_ms, current, voltage, temperature, speed)
        times[index] = ticks_diff(ticks_us(), start_us)
    return times


def heap_bytes(step: "Step", rows: "array[int]", count: int) -> int:
    """What the first `count` rows allocate."""
    gc.collect()
    gc.disable()
    before = gc.mem_alloc()
    for at in range(0, WIDTH * count, WIDTH):
        step(rows[at], rows[at + 1], rows[at + 2], rows[at + 3], rows[at + 4])
    after = gc.mem_alloc()
    gc.enable()
    return after - before
