"""A simulated cell that keeps its state from one stretch of current to the next."""

from dataclasses import dataclass, replace

import numpy as np

from lookup_tables.cell import Cell
from lookup_tables.logs import Floats, Log
from lookup_tables.model import (
    HEATING_C_PER_W_PER_AH,
    THERMAL_TAU_S,
    Response,
    lag,
    respond,
    used_pct,
    with_resistances,
)

_TILT = 0.1


@dataclass(frozen=True)
class Warmth:
    """How far a watt of loss warms the cell in the end, and how soon."""

    c_per_w: float
    tau_s: float


def bent(cell: Cell, bend_v: float, shift_pct: float = 0.0) -> Cell:
    """A cell of another batch: its OCV waves about this one's, and its resistance tilts.

    At half charge, it has the OCV that this one has `shift_pct` higher.
    """
    soc = cell.grid.soc_pct / 100
    tilt = 1 + _TILT * np.sign(bend_v) * (1 - 2 * soc)
    shifted_soc = soc + shift_pct / 100 * np.sin(np.pi * soc)
    ocv_v = np.array([np.interp(shifted_soc, soc, row) for row in cell.ocv_v])
    ocv_v = np.maximum.accumulate(ocv_v + bend_v * np.sin(3 * np.pi * soc), axis=1)
    return replace(with_resistances(cell, lambda r_ohm, _: r_ohm * tilt), ocv_v=ocv_v)


class PlantCell:
    def __init__(
        self, cell: Cell, soc_pct: float, ambient_c: float = 25.0, warmth: Warmth | None = None
    ) -> None:
        self.cell = cell
        self.warmth = warmth or Warmth(HEATING_C_PER_W_PER_AH / cell.capacity_ah, THERMAL_TAU_S)
        self.soc_pct = soc_pct
        self.ambient_c: float | Floats = ambient_c  # or one for the last row and each of the next
        self.temperature_c = float(ambient_c)
        self.leak_a = 0.0  # a drain that no sensor sees
        self._last: Response | None = None

    def preview(
        self, current_a: Floats, dt_s: float | Floats, guess_c: Floats | None = None
    ) -> tuple[Response, Floats]:
        """The response to these currents and the temperature at each, leaving the state alone.

        A good guess at those temperatures halves the work.
        """
        current_a = np.append(0, current_a + self.leak_a)  # the model wants the last row again
        time_s = np.zeros(len(current_a))
        time_s[1:] = dt_s
        time_s = time_s.cumsum()
        log = Log("", time_s, current_a, 0 * time_s, np.full(len(time_s), self.temperature_c))
        soc_pct = self.soc_pct - used_pct(self.cell, log.counted_ah)
        if guess_c is not None:
            log.temperature_c[1:] = guess_c
        for _ in range(2 if guess_c is None else 1):  # heat depends only weakly on temperature
            response = respond(self.cell, log, soc_pct, self._last)
            loss_w = np.abs((response.open_circuit_v - response.voltage_v) * current_a)
            settled_c = self.ambient_c + self.warmth.c_per_w * loss_w
            log.temperature_c[:] = lag(settled_c, log.dt_s / self.warmth.tau_s, self.temperature_c)
        return Response(*(value[1:] for value in vars(response).values())), log.temperature_c[1:]

    def carry(
        self, current_a: Floats, dt_s: float | Floats, guess_c: Floats | None = None
    ) -> tuple[Response, Floats]:
        """The same, but the cell is left as the last of them leaves it."""
        response, temperature_c = self.preview(current_a, dt_s, guess_c)
        self._last = response
        self.soc_pct, self.temperature_c = response.soc_pct[-1], temperature_c[-1]
        return response, temperature_c
