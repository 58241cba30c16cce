"""One Gauss-Newton step: every map, knob and drift in one non-negative solve."""

from collections.abc import Collection
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

from lookup_tables.cell import MAX_V_PER_C, Cell, Grid
from lookup_tables.identify.drift import drift_prior, drifts_of
from lookup_tables.identify.matching import within_the_cell
from lookup_tables.identify.priors import Prior, map_prior
from lookup_tables.identify.records import Record
from lookup_tables.identify.structure import (
    BEYOND_TESTS_C,
    COARSE_KNOTS_PCT,
    KNEE_PCT,
    hides_its_knee,
    hottest_c,
)
from lookup_tables.identify.unknowns import (
    HYSTERESIS,
    OCV,
    R0,
    R0_CHARGE,
    SATURATION,
    Knob,
    drives,
    knobs_of,
    maps_of,
    with_maps,
)
from lookup_tables.logs import Floats
from lookup_tables.model import (
    Position,
    Trajectory,
    core_temperature_c,
    lag,
    regridded,
    respond,
    trajectory_of,
    worn,
)

_TINY = 1e-100  # keeps a decaying column from the denormal numbers, which are very slow
_NEGLIGIBLE = 1e-12
_NEGLIGIBLE_PULL = 1e-9
_MOST_GUESSES = 15
_ROWS_AT_ONCE = 1024
_THREADS = 2  # more would mostly wait for Python's lock
_ERROR_RANGE_V = (0.0005, 0.03)
_LARGEST_TURN = 0.7  # of a knob's logarithm in one step
_UNKNOWN_TURN = 3.0
_NUDGE = 0.01
_TYPICAL_PULSE_S = 300.0
_OUTLIER_SIGMAS = 2.0
_NEAR_EMPTY_PCT = 10.0
_ACTIVATED_SHARE = 0.8  # the metal in a cell does not get better with heat


class _Linearised:
    """A record's error, with what can be used again when only a knob is nudged."""

    def __init__(self, cell: Cell, record: Record) -> None:
        self._cell, self._record = worn(cell, 1, record.resistance_share), record
        self.trajectory = trajectory_of(cell, record.log, record.soc_pct)
        self.error_v = self._error_v(self._cell, self.trajectory)

    def slope_v(self, knob: Knob) -> Floats:
        """Of the model's voltage, over the knob's logarithm."""
        cell = self._cell
        nudged = knob.set(cell, knob.value * np.exp(_NUDGE))
        is_same = (
            nudged.depletion is cell.depletion and nudged.core_heating_c == cell.core_heating_c
        )
        return (self.error_v - self._error_v(nudged, self.trajectory if is_same else None)) / _NUDGE

    def _error_v(self, cell: Cell, trajectory: Trajectory | None) -> Floats:
        log = self._record.log
        return log.voltage_v - respond(cell, log, self._record.soc_pct, None, trajectory).voltage_v


class Step:
    """The problem linearised about a cell, for its maps alone or, with `turns`, for everything."""

    def __init__(
        self, cell: Cell, records: list[Record], prior: Prior, turns: bool, only_taus: bool = False
    ) -> None:
        self._cell, self._records, self._prior = cell, records, prior
        coarse = Grid(COARSE_KNOTS_PCT, cell.grid.temperature_c)
        self._grids = {name: cell.grid if name == OCV else coarse for name in maps_of(cell)}
        ends = np.cumsum([0, *(np.prod(grid.shape) for grid in self._grids.values())])
        self._places = {name: slice(*ends[n : n + 2]) for n, name in enumerate(self._grids)}
        self._first_turn = int(ends[-1])
        self._is_knee_hidden = not prior.template and hides_its_knee(records, cell.capacity_ah)
        self._knobs = knobs_of(cell, self._is_knee_hidden) if turns and prior.frees_knobs else []
        del self._knobs[len(cell.pairs) if only_taus else len(self._knobs) :]
        self._drifts = drifts_of(records) if turns and prior.frees_drifts else []
        self._first_drift = self._first_turn + len(self._knobs)
        width = self._first_drift + len(self._drifts)

        with ThreadPoolExecutor(_THREADS) as pool:
            self._about = list(pool.map(partial(_Linearised, cell), records))
        errors_v = [about.error_v for about in self._about]
        weights_s = np.concatenate([record.weight_s for record in records])
        rms_v = np.sqrt(np.average(np.concatenate(errors_v) ** 2, weights=weights_s))
        rms_v = np.clip(rms_v, *_ERROR_RANGE_V)

        def products(number: int) -> tuple[list[int], Floats]:
            weight = records[number].weight_s / (prior.error_lasts_s * rms_v**2)
            # A soft L1 loss, so that a collapse at cut-off cannot bend the rest.
            weight /= np.hypot(1, errors_v[number] / (_OUTLIER_SIGMAS * rms_v))
            indices, columns = self._columns(number, errors_v[number], width)
            columns *= np.sqrt(weight)[:, None]
            return indices, _gram(columns)

        # The last column holds the measured voltage.
        self._data = np.zeros((width + 1, width + 1))
        with ThreadPoolExecutor(_THREADS) as pool:
            for indices, block in pool.map(products, range(len(records))):
                self._data[np.ix_(indices, indices)] += block
        typical_r_ohm = regridded(cell.pulse_r_ohm(_TYPICAL_PULSE_S), cell.grid, coarse)
        self._typical_r_ohm = np.maximum(typical_r_ohm, 1e-3 / cell.capacity_ah)
        self._hottest_c = hottest_c(records)

        # The prior's inverse covariance and its mean.
        self._precision, self._expected = np.zeros((width, width)), np.zeros(width)
        maps, drifts = slice(self._first_turn), slice(self._first_drift, width)
        self._precision[maps, maps], self._expected[maps] = map_prior(
            prior, self._grids, self._places, self._typical_r_ohm
        )
        self._precision[drifts, drifts], offsets = drift_prior(self._drifts, records, cell)
        self._expected[drifts] = -offsets

    def _columns(self, number: int, error_v: Floats, width: int) -> tuple[list[int], Floats]:
        cell, record = self._cell, self._records[number]
        log = record.log
        core_c = core_temperature_c(cell, log.current_a, log.temperature_c)
        about = self._about[number]
        surface_pct = record.soc_pct - about.trajectory.soc_delta_pct
        bases = {}
        indices: list[int] = []
        columns = []
        for name, (drive, tau_s) in drives(cell, record).items():
            kind = name if name in (OCV, HYSTERESIS) else R0
            if kind not in bases:
                soc_pct = surface_pct if kind == R0 else record.soc_pct
                bases[kind] = _basis(Position(self._grids[name], soc_pct, core_c))
            entries, basis = bases[kind]
            block = basis * (drive * (record.resistance_share if kind == R0 else 1))[:, None]
            columns.append(block if tau_s is None else lag(block + _TINY, log.dt_s / tau_s))
            indices.extend(entries + self._places[name].start)
        for turn, knob in enumerate(self._knobs, self._first_turn):
            columns.append(about.slope_v(knob)[:, None])
            indices.append(turn)
        for turn, drift in enumerate(self._drifts, self._first_drift):
            if drift.record_number == number:
                # Downwards, since a cell that is full cannot get any fuller.
                nudged_v = drift.moved(record, -_NUDGE).error_v(cell)
                columns.append(((nudged_v - error_v) / _NUDGE)[:, None])
                indices.append(turn)
        return [*indices, width], np.vstack([*(each.T for each in columns), log.voltage_v]).T

    def solve(self, without: Collection[str] = ()) -> tuple[Cell, list[Record], float]:
        """The next cell and records, and their chi-squared; `without` names maps to drop."""
        width = len(self._expected)
        # Unknowns = mix @ free + lowest, with free >= 0.
        mix, lowest = np.eye(width), np.zeros(width)
        for name, place in self._places.items():
            mix[place, place] = np.kron(self._temperature_mix(name), self._soc_mix(name))
        turns = np.arange(self._first_turn, width)
        lowest[turns] = -_LARGEST_TURN
        for turn, knob in zip(turns, self._knobs, strict=False):
            lowest[turn] = max(-_LARGEST_TURN, np.log(knob.lowest / knob.value))
        is_kept = np.any(mix != 0, axis=0)
        for name in without:
            is_kept[self._places[name]] = False
        if R0_CHARGE in without:
            mix[self._places[R0_CHARGE]] = mix[self._places[R0]]
        normal = self._data[:-1, :-1] + self._precision
        normal[turns, turns] += 1 / _LARGEST_TURN**2
        pull = self._data[-1, :-1] + self._precision @ self._expected - normal @ lowest
        mix = mix[:, is_kept]
        free = _non_negative(mix.T @ normal @ mix, mix.T @ pull)
        found = mix @ free + lowest
        misfit = float(np.r_[found, -1] @ self._data @ np.r_[found, -1])

        highest_ohm = MAX_V_PER_C / self._cell.capacity_ah
        for name in self._grids.keys() - {OCV, HYSTERESIS}:
            found[self._places[name]] = found[self._places[name]].clip(0, highest_ohm)
        maps = {
            name: regridded(found[self._places[name]].reshape(grid.shape), grid, self._cell.grid)
            for name, grid in self._grids.items()
            if name not in without
        }
        cell, records = with_maps(self._cell, maps), list(self._records)
        steps = np.minimum(found[turns], _LARGEST_TURN)
        for knob, step in zip(self._knobs, steps, strict=False):
            cell = knob.turned(cell, step)
        for drift, step in zip(self._drifts, steps[len(self._knobs) :], strict=True):
            records[drift.record_number] = drift.moved(records[drift.record_number], step)
        return cell, [within_the_cell(record) for record in records], misfit

    def posterior_sigmas(self, error_lasts_s: float) -> tuple[Floats, Floats]:
        """What the logs and the prior leave open, if an error of the model lasts this long.

        Returns maps for the OCV and for the share of the drop in a long discharge.
        """
        normal = self._data[:-1, :-1] * self._prior.error_lasts_s / error_lasts_s + self._precision
        turns = np.arange(self._first_turn, len(normal))
        normal[turns, turns] += 1 / _UNKNOWN_TURN**2
        scale = 1 / np.sqrt(np.diag(normal))
        scales = np.outer(scale, scale)
        covariance = np.linalg.inv(normal * scales + 1e-12 * np.eye(len(scale))) * scales

        def sigmas(shares: dict[str, float], grid: Grid) -> Floats:
            weights = np.zeros((grid.shape[0] * grid.shape[1], len(covariance)))
            for name, share in shares.items():
                weights[:, self._places[name]] = share * np.eye(len(weights))
            variances = ((weights @ covariance) * weights).sum(axis=1)
            return regridded(np.sqrt(variances).reshape(grid.shape), grid, self._cell.grid)

        shares = {name: 1.0 for name in (R0, SATURATION) if name in self._places}
        for number, pair in enumerate(self._cell.pairs):
            shares[f"pair{number}"] = -np.expm1(-_TYPICAL_PULSE_S / pair.tau_s)
        typical_r_ohm = regridded(self._typical_r_ohm, self._grids[R0], self._cell.grid)
        return (
            sigmas({OCV: 1.0}, self._grids[OCV]),
            sigmas(shares, self._grids[R0]) / typical_r_ohm,
        )

    def _soc_mix(self, name: str) -> Floats:
        """OCV never falls with SOC. Nor does a resistance fall near empty, where few logs go."""
        knots_pct = self._grids[name].soc_pct
        if name == OCV:
            return np.tri(len(knots_pct))
        mix = np.eye(len(knots_pct))
        if name != HYSTERESIS and self._is_knee_hidden:
            # The OCV then takes the fall, which a resistance would multiply at a higher load.
            last = int(np.count_nonzero(knots_pct <= KNEE_PCT)) - 1
            mix[:last] = mix[last]
        elif name != HYSTERESIS:
            count = int(np.count_nonzero(knots_pct <= _NEAR_EMPTY_PCT))
            mix[:count, :count] = np.tri(count).T
        return mix

    def _temperature_mix(self, name: str) -> Floats:
        """A row beyond the logs follows the one below, a resistance by Arrhenius' law."""
        knots_c = self._cell.grid.temperature_c
        mix = np.eye(len(knots_c))
        is_beyond = knots_c[-1] > self._hottest_c + BEYOND_TESTS_C / 2
        if len(knots_c) > 2 and is_beyond and not self._prior.template:
            cool_ohm, warm_ohm = np.median(self._typical_r_ohm[-3:-1], axis=1)
            last, next_ = np.diff(1 / (knots_c[-3:] + 273.15))
            fall = min(warm_ohm / cool_ohm, 1) ** (_ACTIVATED_SHARE * next_ / last)
            mix[-1, -2:] = 1 if name in (OCV, HYSTERESIS) else fall, 0
        return mix


def _basis(at: Position) -> tuple[np.ndarray, Floats]:
    """The map entries that a log touches, and each one's share at each row."""
    is_touched = np.bincount(at.entries.ravel()) > 0
    entries, column = np.flatnonzero(is_touched), (np.cumsum(is_touched) - 1)[at.entries]
    length = at.entries.shape[1]
    flat = column.reshape(4, -1) * length + np.arange(length)
    shares = np.bincount(flat.ravel(), at.shares.ravel(), len(entries) * length)
    return entries, np.asarray(shares, float).reshape(len(entries), length).T


def _gram(columns: Floats) -> Floats:
    """columns.T @ columns. A stretch of a log touches few knots, so most of it is zeros."""
    gram = np.zeros((columns.shape[1],) * 2)
    for first in range(0, len(columns), _ROWS_AT_ONCE):
        rows = columns[first : first + _ROWS_AT_ONCE].T
        touched = np.flatnonzero(np.einsum("ij,ij->i", rows, rows) > _NEGLIGIBLE**2)
        dense = rows[touched]
        gram[touched[:, None], touched] += dense @ dense.T
    return gram


def _non_negative(normal: Floats, pull: Floats) -> Floats:
    """Guessing which unknowns are zero, and correcting the guess, is far quicker than `nnls`."""
    from scipy.linalg import cho_factor, cho_solve, cholesky, solve_triangular  # slow to import
    from scipy.optimize import nnls

    scale = 1 / np.sqrt(np.diag(normal))
    normal, pull = normal * np.outer(scale, scale) + 1e-12 * np.eye(len(pull)), pull * scale
    is_free = np.ones(len(pull), bool)
    for _ in range(_MOST_GUESSES):
        free = np.zeros(len(pull))
        free[is_free] = cho_solve(cho_factor(normal[np.ix_(is_free, is_free)]), pull[is_free])
        is_wrong = np.where(is_free, free < 0, normal @ free < pull - _NEGLIGIBLE_PULL)
        if not is_wrong.any():
            return np.asarray(free * scale)
        is_free ^= is_wrong
    root = cholesky(normal)
    free, _ = nnls(root, solve_triangular(root, pull, trans="T"), maxiter=30 * len(pull))
    return np.asarray(free * scale)
