"""Times the loop of a board that stands alone, from one wait to the next. It runs on the board."""

import gc
import sys
import time
from array import array

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from hil.benchmark import stand_ins
else:
    import bms_stand_ins as stand_ins

SAMPLE_BYTES = 12  # the INA228's shunt, bus and charge registers, and then the wheel's pulses
TIMER_TICKS = 4  # in a period


class Finished(Exception):
    pass


class Poller:
    """In place of waiting for the serial port, it sets the sensors up for the next sample."""

    def __init__(self, path: str, samples: int) -> None:
        self.times_us, self.heap_bytes = array("i", range(samples)), array("i", range(samples))
        self.ram_bytes = self._turn = self._start_us = self._heap = 0
        self._file = open(path, "rb")

    def register(self, *_: object) -> None:
        pass

    def poll(self, wait_ms: int) -> "Any":
        return list(self.ipoll(wait_ms)) if wait_ms else [None]  # only a socket is not waited for

    def ipoll(self, wait_ms: int) -> "Any":
        spent_us = time.ticks_diff(time.ticks_us(), self._start_us)
        self.times_us[self._turn], self.heap_bytes[self._turn] = (
            spent_us,
            gc.mem_alloc() - self._heap,
        )
        self._turn += 1
        pulses = self._load_a_sample()
        gc.collect()
        self.ram_bytes = self._heap = gc.mem_alloc()
        if self._turn == len(self.times_us):
            raise Finished
        time.sleep_ms(wait_ms + 1)
        tick, pulse = stand_ins.handlers["timer"], stand_ins.handlers["wheel"]
        self._start_us = time.ticks_us()
        for _ in range(TIMER_TICKS):
            tick(None)
        if pulses:
            pulse(None)
        return ()

    def _load_a_sample(self) -> int:
        sample = self._file.read(SAMPLE_BYTES)
        stand_ins.set_register(4, sample[:3])
        stand_ins.set_register(5, sample[3:6])
        stand_ins.set_register(10, sample[6:11])
        return sample[11]


def wipe_the_stack(depth: int) -> None:
    """The collector takes any old word on the stack for a pointer, and keeps that garbage."""
    if depth:
        wipe_the_stack(depth - 1)


def run_the_loop(poller: Poller) -> "tuple[object, ...]":
    """The bytes that the firmware holds, its failures, and each turn's time and allocation."""
    stand_ins.install(poller)
    gc.collect()
    before = gc.mem_alloc()
    __import__("bms_probe_config")
    sys.modules["bms_config"] = sys.modules.pop("bms_probe_config")  # in place of the board's own
    bms = __import__("firmware.standalone.bms", None, None, ["Bms"]).Bms()
    wipe_the_stack(12)
    try:
        bms.run()
    except Finished:
        pass
    turns = list(poller.times_us), list(poller.heap_bytes)
    return poller.ram_bytes - before, bms.troubles.last_failure, bms.result.voltage_mv, turns
