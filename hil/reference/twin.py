"""The float gauge on a log, with filterpy doing its Kalman algebra."""

from array import array

import numpy as np

from bms_core.filter.kalman import STATES
from firmware.protocol import READINGS
from hil.reference.floats import Belief, FloatGauge, Tables
from hil.replay.samples import samples_of
from lookup_tables.cell import Cell
from lookup_tables.logs import Floats, Log
from lookup_tables.pack import Pack
from lookup_tables.tables import parameters_of


class FilterpyBelief(Belief):
    def __init__(self) -> None:
        from filterpy.kalman import ExtendedKalmanFilter  # slow to import

        super().__init__()
        self._ekf = ExtendedKalmanFilter(STATES, 1)
        self._ekf.P *= 0

    def covariances(self, state: int) -> list[float]:
        return list(self._ekf.P[state].tolist())

    def disturb(self, state: int, kept: float, sigma: float) -> None:
        is_it = np.arange(STATES) == state
        self._predict(np.diag(np.where(is_it, kept, 1.0)), np.diag(is_it * sigma**2))

    def transition(self, state: int, source: int, factor: float) -> None:
        transition = np.eye(STATES)
        transition[state, source] = factor
        self._predict(transition, np.zeros((STATES, STATES)))

    def add_error(self, sigmas: list[float]) -> None:
        shared = np.pad(sigmas, (0, STATES - len(sigmas)))
        self._predict(np.eye(STATES), np.outer(shared, shared))

    def _predict(self, transition: Floats, process_noise: Floats) -> None:
        self._ekf.F, self._ekf.Q = transition, process_noise
        self._ekf.predict()

    def correct(
        self,
        sensitivity: dict[int, float],
        innovation: float,
        sigma: float,
        considered: range = range(0),
    ) -> None:
        ekf = self._ekf
        jacobian = np.array([[sensitivity.get(state, 0.0) for state in range(STATES)]])
        prior = (jacobian @ ekf.P @ jacobian.T).item()
        noise = self.noise_variance(prior, sigma)
        # The model has already moved the mean and predicted the voltage.
        ekf.x = np.array([self.mean], float).T
        kept = slice(considered.start, considered.stop)
        mean, covariance = ekf.x[kept].copy(), ekf.P[kept, kept].copy()
        measured = np.array([[self.clipped(innovation, prior + noise)]])
        ekf.update(measured, lambda _: jacobian, lambda _: 0, noise)
        # Schmidt's filter is Kalman's, with the considered states put back as they were.
        ekf.x[kept], ekf.P[kept, kept] = mean, covariance
        self.mean[:] = ekf.x.ravel().tolist()


def float_tables(cell: Cell, pack: Pack | None = None) -> Tables:
    """What the table image holds, before any rounding."""
    given = parameters_of(cell, pack or Pack())
    settings = {
        name.replace("_mc", "_c"): value / 1000 if name.endswith("_mc") else value
        for name, value in given.settings.items()
    }
    settings["knee_rate"], settings["series"] = given.knee_rate, given.series
    settings["capacity_mah"] = 1000 * given.capacity_ah
    maps = np.concatenate([given.maps[..., :3], given.doubt, given.maps[..., 3:]], axis=-1)
    knots = (given.grid.soc_pct / 100).tolist(), given.grid.temperature_c.tolist()
    return Tables(*knots, given.depletion.tolist(), array("d", maps.flat), settings)


def reference(
    cell: Cell, log: Log, pack: Pack | None = None, soc_pct: float | None = None
) -> dict[str, Floats]:
    """The columns of `replay`, from the same integer readings. Cell voltages are not used."""
    saved_soc = None if soc_pct is None else soc_pct / 100
    gauge = FloatGauge(float_tables(cell, pack), FilterpyBelief(), saved_soc)
    rows = []
    for chunk in samples_of(log, pack).chunks():
        for readings in chunk:
            gauge.step(*readings[:READINGS])
            rows.append(gauge.outputs.copy())
    return {name: np.array([row.get(name, 0) for row in rows], float) for name in rows[-1]}
