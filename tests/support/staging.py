"""Measured logs cut into even steps, and a gauge that takes one after another."""

from dataclasses import replace

import numpy as np

from hil.replay import Replayer
from hil.replay.samples import samples_of
from hil.trace import Trace
from lookup_tables.logs import Log


def in_even_steps(log, step_s):
    """The mean current of each step. Its voltage is the mean too, unless the step is long."""
    edges_s = np.arange(log.time_s[0], log.time_s[-1], step_s)

    def mean(values):
        return np.diff(np.interp(edges_s, log.time_s, np.cumsum(values * log.dt_s))) / step_s

    def last(values):
        return np.interp(edges_s[1:], log.time_s, values)

    is_quick = np.median(log.dt_s) <= step_s <= 5
    voltage_v = mean(log.voltage_v) if is_quick else last(log.voltage_v)
    return Log(log.name, edges_s[1:], mean(log.current_a), voltage_v, last(log.temperature_c))


def unloaded(log, voltage_v):
    """What sensors behind an open switch read for as long as the log lasts."""
    return replace(log, current_a=0 * log.current_a, voltage_v=0 * log.voltage_v + voltage_v)


class Service:
    """One gauge that stays on from log to log, unless it is rebooted."""

    def __init__(self, cell, pack=None):
        self._cell, self._pack = cell, pack
        self._replayer = Replayer(cell, pack)
        self.gauge = self._replayer.gauge

    def play(self, log, step_s=None):
        """The first row follows the log before by one of its own steps."""
        rows = samples_of(log, self._pack).rows
        rows[0, 0] = round(1000 * (step_s or log.dt_s[1]))
        return Trace(log, self._replayer.send(rows))

    def rebooted(self):
        """Another gauge, which has only this one's memory."""
        other = Service(self._cell, self._pack)
        other.gauge.restore(self.gauge.memory())
        return other

    def wake(self):
        memory = self.gauge.memory()
        self.gauge.reset()
        self.gauge.restore(memory)
