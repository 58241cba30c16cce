"""The core's own source, with a `Belief` in floats in place of bms_core/filter/kalman.py."""

import ast
import math
from functools import cache
from types import CodeType
from typing import Any

import numpy as np

from bms_core import LATER_OUTPUTS, OUTPUTS
from bms_core.arithmetic import wide
from bms_core.arithmetic.fixed import ONE
from bms_core.filter.kalman import (
    END_OF_CONSIDERED,
    FIRST_CONSIDERED,
    LARGEST_SHIFT,
    STATES,
    Kalman,
)
from hil.lowering.bundle import bundle
from hil.reference.floats.belief import Belief
from hil.reference.floats.maps import MAP_COUNT, Tables
from hil.trace import column_of
from lookup_tables.cell import Grid
from lookup_tables.tables import Parameters
from lookup_tables.tables.image import image_of

_CONSIDERED = range(FIRST_CONSIDERED, END_OF_CONSIDERED)
_COLUMNS = {
    name: column_of(name)
    for name in (*OUTPUTS, *LATER_OUTPUTS)
    if name not in ("weakest_cell", "balancing")
}
_SIGMAS = slice(3, 5)  # among the maps


class FloatGauge:
    """It takes what bms_core.Gauge takes. `outputs` has the columns of `bms replay`."""

    def __init__(self, tables: Tables, belief: Belief, saved_soc: float | None = None) -> None:
        core: dict[str, Any] = {}
        exec(_core_code(), core)
        algebra = _Algebra(belief)
        core |= {name: getattr(wide, name) for name in ("div", "mul", "product", "sqrt")}
        core |= {name: getattr(algebra, name) for name in vars(_Algebra) if name[0] != "_"}
        soc_mpct = -1 if saved_soc is None else round(100_000 * saved_soc)
        self._gauge = core["Gauge"](image_of(_parameters(tables), "the tables"), soc_mpct)
        self._has_wheels = False
        self.outputs = {"soc_pct": self._gauge.soc_mpct / 1000}

    def step(
        self,
        dt_ms: int,
        current_ma: int,
        voltage_mv: int,
        temperature_dc: int,
        speed_mm_s: int = 0,
        current_ua: int = 0,
    ) -> None:
        self._gauge.step(dt_ms, current_ma, voltage_mv, temperature_dc, speed_mm_s, current_ua)
        self._has_wheels |= bool(speed_mm_s)
        for name, (column, is_scaled) in _COLUMNS.items():
            if self._has_wheels or not name.startswith("range"):
                self.outputs[column] = getattr(self._gauge, name) / (1000 if is_scaled else 1)


class _Algebra:
    """The functions of kalman.py that touch the covariance. The core keeps the mean."""

    def __init__(self, belief: Belief) -> None:
        self._belief = belief

    def sigma_of(self, _: Kalman, state: int) -> int:
        return round(ONE * self._belief.sigma(state))

    def add_process_noise(self, kalman: Kalman, state: int, kept: int, sigma: int) -> None:
        self._belief.disturb(state, min(kept / ONE, 1), sigma / ONE)
        self._note_shift(kalman, state)

    def add_transition(self, kalman: Kalman, state: int, source: int, factor: int) -> None:
        self._belief.transition(state, source, factor / ONE)
        self._note_shift(kalman, state)

    def set_prior(self, kalman: Kalman, state: int, value: int, sigma: int) -> None:
        kalman.mean[state] = value
        self.add_process_noise(kalman, state, 0, sigma)

    def update(self, kalman: Kalman, innovation: int, sigma: int, end_of_considered: int) -> None:
        belief = self._belief
        belief.mean[:] = [value / ONE for value in kalman.mean]
        sensitivity = {state: value / ONE for state, value in enumerate(kalman.jacobian) if value}
        considered = range(FIRST_CONSIDERED, end_of_considered)
        belief.correct(sensitivity, innovation / ONE, sigma / ONE, considered)
        for state in range(STATES):
            kalman.mean[state], kalman.jacobian[state] = round(ONE * belief.mean[state]), 0
            self._note_shift(kalman, state)

    def correct_for(self, kalman: Kalman, source: int, change: int, sigma: int) -> None:
        sigmas = min(max(change / (sigma + 1), -4), 4)
        per_covariance = sigmas / max(self._belief.sigma(source), 1e-9)
        for state, covariance in enumerate(self._belief.covariances(source)):
            if state not in _CONSIDERED:
                kalman.mean[state] += round(ONE * covariance * per_covariance)

    def _note_shift(self, kalman: Kalman, state: int) -> None:
        """The core reads a shift as a rough sigma."""
        kalman.shift[state] = min(
            2 - math.frexp(self._belief.sigma(state) or 1e-9)[1], LARGEST_SHIFT
        )


@cache
def _core_code() -> CodeType:
    return compile(ast.unparse(bundle("bms_core")), "bms_core", "exec")


def _parameters(tables: Tables) -> Parameters:
    """The reverse of `float_tables`."""
    given = dict(tables.settings)
    knee_rate, series, capacity_mah = (
        given.pop(it) for it in ("knee_rate", "series", "capacity_mah")
    )
    settings = {
        name.removesuffix("_c") + "_mc" if name.endswith("_c") else name: (
            1000 * value if name.endswith("_c") else value
        )
        for name, value in given.items()
    }
    grid = Grid(100 * np.array(tables.socs), np.array(tables.temperatures_c))
    maps = np.array(tables.maps).reshape(*grid.shape, MAP_COUNT)
    model = np.delete(maps, _SIGMAS, axis=-1)
    sizes = round(series), capacity_mah / 1000, knee_rate
    return Parameters(grid, model, np.array(tables.depletion), *sizes, settings, maps[..., _SIGMAS])
