"""The float Thevenin model. Discharge is positive, and docs/method.md has the equations."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache, partial

import numpy as np
from numpy.typing import NDArray

from lookup_tables.cell import Cell, Grid
from lookup_tables.logs import Floats, Log
from lookup_tables.logs.log import steps_of

# Fitted to the case temperature of the Panasonic cell in its test chamber.
HEATING_C_PER_W_PER_AH = 21.0
THERMAL_TAU_S = 500.0


class Position:
    """Points on a grid, ready to read any of its maps. Beyond an edge, the edge's value holds."""

    def __init__(self, grid: Grid, soc_pct: Floats, temperature_c: Floats) -> None:
        left, right, across = _bracket(grid.soc_pct, soc_pct)
        below, above, up = _bracket(grid.temperature_c, temperature_c)
        width = len(grid.soc_pct)
        rows = np.array([below, above]) * width
        self.entries = (rows[:, None] + np.array([left, right])).reshape(4, *left.shape)
        weights = np.array([1 - up, up])[:, None] * np.array([1 - across, across])
        self.shares = weights.reshape(self.entries.shape)

    def read(self, values: Floats) -> Floats:
        return np.asarray(np.einsum("i...,i...->...", values.take(self.entries), self.shares))


def _bracket(knots: Floats, values: Floats) -> tuple[NDArray[np.intp], NDArray[np.intp], Floats]:
    place = np.interp(values, knots, np.arange(len(knots)))
    low = place.astype(np.intp)
    return low, np.minimum(low + 1, len(knots) - 1), place - low


def lag(target: Floats, time_constants: Floats, start: float = 0.0) -> Floats:
    """Follow `target`, or each of its columns, exactly, for so many time constants at each row."""
    gone = -np.expm1(-time_constants)
    drive = np.asfortranarray((target.T * gone).T)
    drive[0] += start * (1 - gone[0])
    # The recurrence is a bidiagonal system, which LAPACK solves without a Python loop.
    band = np.zeros((2, len(gone)), order="F")
    band[1, :-1] = gone[1:] - 1
    solved, _ = _banded_solver()(band, drive.reshape(len(gone), -1, order="F"), "L", "N", "U", True)
    return np.asarray(solved).reshape(target.shape, order="F")


@cache
def _banded_solver() -> Callable[..., tuple[Floats, int]]:
    from scipy.linalg.lapack import dtbtrs  # slow to import

    return dtbtrs  # type: ignore[no-any-return]


def saturated_a(current_a: Floats, knee_a: float) -> Floats:
    return knee_a * np.arcsinh(current_a / knee_a)


def core_temperature_c(cell: Cell, current_a: Floats, case_c: Floats) -> Floats:
    return case_c + cell.core_heating_c * np.maximum(np.abs(current_a) / cell.capacity_ah - 1, 0)


def depletion_pct(cell: Cell, log: Log, core_c: Floats, start: float = 0.0) -> Floats:
    if cell.depletion is None:
        return np.zeros(len(log))
    soc_delta_pct = np.interp(core_c, cell.grid.temperature_c, cell.depletion.lead_pct)
    return lag(
        soc_delta_pct * log.current_a / cell.capacity_ah, log.dt_s / cell.depletion.tau_s, start
    )


def branch(cell: Cell, soc_pct: Floats, start: float | None = None) -> Floats:
    """Where the voltage lies between the discharge curve, -1, and the charge curve, +1.

    With no `start`, the cell is taken to have come down from full.
    """
    if cell.hysteresis is None:
        return np.zeros_like(soc_pct)
    step_pct = steps_of(soc_pct, 100 if start is None else soc_pct[0])
    swings = np.abs(step_pct) / cell.hysteresis.swing_pct
    return lag(np.sign(step_pct), swings, 1 if start is None else start)


@dataclass(frozen=True)
class Response:
    """The model's voltage and its parts, a row for each step."""

    soc_pct: Floats
    open_circuit_v: Floats  # hysteresis included
    instant_v: Floats
    pair_v: Floats  # a column for each pair
    branch: Floats
    pair_a: Floats  # the current in the resistor of each pair that saturates
    depletion_pct: Floats

    @property
    def voltage_v(self) -> Floats:
        """A load that the cell cannot carry takes it to zero, and no further."""
        return np.asarray(self.open_circuit_v - self.instant_v - self.pair_v.sum(axis=1)).clip(
            min=0
        )


@dataclass(frozen=True)
class Trajectory:
    """Where a log takes a cell on its grid. Of the cell, only heating and depletion change it."""

    bulk: Position
    surface: Position
    soc_delta_pct: Floats
    _readings: dict[tuple[int, int], tuple[Floats, Floats]] = field(default_factory=dict)

    def read(self, values: Floats, at: Position) -> Floats:
        """A map is read only once, however many responses share it. Do not change the result."""
        if (key := (id(values), id(at))) not in self._readings:
            self._readings[key] = values, at.read(values)  # the map is kept, so its id is too
        return self._readings[key][1]


def trajectory_of(
    cell: Cell, log: Log, soc_pct: Floats, first_depletion_pct: float = 0.0
) -> Trajectory:
    core_c = core_temperature_c(cell, log.current_a, log.temperature_c)
    bulk, soc_delta_pct = (
        Position(cell.grid, soc_pct, core_c),
        depletion_pct(cell, log, core_c, first_depletion_pct),
    )
    surface = Position(cell.grid, soc_pct - soc_delta_pct, core_c) if cell.depletion else bulk
    return Trajectory(bulk, surface, soc_delta_pct)


def respond(
    cell: Cell,
    log: Log,
    soc_pct: Floats,
    after: Response | None = None,
    trajectory: Trajectory | None = None,
) -> Response:
    """The response to a log's current along a known SOC, from rest or from where `after` ended.

    When it goes on from `after`, the log's first row must repeat that last moment. A `trajectory`
    that is already known saves a third of the work.
    """
    current_a = log.current_a
    trajectory = trajectory or trajectory_of(
        cell, log, soc_pct, 0 if after is None else after.depletion_pct[-1]
    )
    read = partial(trajectory.read, at=trajectory.bulk)
    side = branch(cell, soc_pct, None if after is None else after.branch[-1])
    open_circuit_v = read(cell.ocv_v)
    if cell.hysteresis:
        open_circuit_v = open_circuit_v + side * read(cell.hysteresis.half_gap_v)
    read = partial(trajectory.read, at=trajectory.surface)
    r0_ohm = read(cell.r0_ohm)
    if cell.r0_charge_ohm is not None:
        r0_ohm = np.where(current_a < 0, read(cell.r0_charge_ohm), r0_ohm)
    instant_v = r0_ohm * current_a
    if cell.saturation:
        instant_v += read(cell.saturation.r_ohm) * saturated_a(current_a, cell.saturation.knee_a)
    pair_v, pair_a = np.zeros((2, len(cell.pairs), len(log))).transpose(0, 2, 1)
    dt_s = log.dt_s
    for index, pair in enumerate(cell.pairs):
        r_ohm, taus = read(pair.r_ohm), dt_s / pair.tau_s
        if cell.saturation and cell.saturates(index):
            pair_a[:, index] = lag(current_a, taus, after.pair_a[-1, index] if after else 0)
            pair_v[:, index] = r_ohm * saturated_a(pair_a[:, index], cell.saturation.pair_knee_a)
        else:
            pair_v[:, index] = lag(r_ohm * current_a, taus, after.pair_v[-1, index] if after else 0)
    return Response(
        soc_pct, open_circuit_v, instant_v, pair_v, side, pair_a, trajectory.soc_delta_pct
    )


def simulate(cell: Cell, log: Log, start_soc_pct: float = 100.0) -> Response:
    """Run the model open loop on a log's current and temperature, from rest."""
    return respond(cell, log, start_soc_pct - used_pct(cell, log.discharged_ah))


def used_pct(cell: Cell, discharged_ah: Floats) -> Floats:
    """The SOC that a count of net charge has used. Not all of what went in is stored."""
    lost_ah = (1 - cell.charge_efficiency) * charge_in_ah(discharged_ah)
    return 100 * (discharged_ah + lost_ah) / cell.capacity_ah


def charge_in_ah(discharged_ah: Floats) -> Floats:
    return np.cumsum(steps_of(-discharged_ah, 0).clip(min=0))


def worn(cell: Cell, capacity_share: float, resistance_share: float) -> Cell:
    """The same cell with its capacity and every resistance scaled."""
    scaled = with_resistances(cell, lambda r_ohm, _: r_ohm * resistance_share)
    return replace(scaled, capacity_ah=cell.capacity_ah * capacity_share)


def with_resistances(cell: Cell, change: Callable[[Floats, float], Floats]) -> Cell:
    """Each resistance map becomes `change(map, time constant)`. An instant term's is zero."""
    saturation, charge_ohm = cell.saturation, cell.r0_charge_ohm
    return replace(
        cell,
        r0_ohm=change(cell.r0_ohm, 0),
        r0_charge_ohm=None if charge_ohm is None else change(charge_ohm, 0),
        pairs=tuple(replace(pair, r_ohm=change(pair.r_ohm, pair.tau_s)) for pair in cell.pairs),
        saturation=saturation and replace(saturation, r_ohm=change(saturation.r_ohm, 0)),
    )


def regridded(values: Floats, source: Grid, target: Grid) -> Floats:
    return Position(source, *np.meshgrid(target.soc_pct, target.temperature_c)).read(values)


def on_grid(cell: Cell, grid: Grid) -> Cell:
    """The same cell, with its maps read at other knots."""

    def moved(values: Floats) -> Floats:
        return regridded(values, cell.grid, grid)

    gap, depletion, noise, uncertainty = cell.hysteresis, cell.depletion, cell.noise, cell.doubt
    knots_c = grid.temperature_c, cell.grid.temperature_c
    return replace(
        with_resistances(cell, lambda r_ohm, _: moved(r_ohm)),
        grid=grid,
        ocv_v=moved(cell.ocv_v),
        hysteresis=gap and replace(gap, half_gap_v=moved(gap.half_gap_v)),
        depletion=depletion
        and replace(depletion, lead_pct=np.interp(*knots_c, depletion.lead_pct)),
        noise=noise if noise.floor_v is None else replace(noise, floor_v=moved(noise.floor_v)),
        doubt=uncertainty
        and replace(
            uncertainty,
            ocv_v=moved(uncertainty.ocv_v),
            resistance_pct=moved(uncertainty.resistance_pct),
        ),
    )
