"""The filter's noise settings, measured from what the fit leaves unexplained."""

import numpy as np

from lookup_tables.cell import DEFAULT_TAUS_S, Cell, Noise
from lookup_tables.identify.records import Record
from lookup_tables.logs import Floats
from lookup_tables.model import Position, Response, lag

_SMALLEST_FLOOR_V = 0.003
_SHARE_RANGE = (0.03, 0.3)
_CORRELATION_RANGE_S = (20.0, 600.0)
_PRIOR_WEIGHT_S = 200.0  # an entry needs this much data before it outweighs its neighbours
_UNSEEN_FACTOR = 3.0
_LEAST_TESTED_C_RATE = 0.05


def overpotential_v(response: Response) -> Floats:
    return np.asarray(np.abs(response.instant_v) + np.abs(response.pair_v.sum(axis=1)))


def measure_noise(cell: Cell, records: list[Record]) -> Noise:
    responses = [record.response(cell) for record in records]
    errors_v = [
        record.log.voltage_v - r.voltage_v for record, r in zip(records, responses, strict=True)
    ]
    error_v = np.concatenate(errors_v)
    load_v = np.concatenate([overpotential_v(response) for response in responses])
    weight_s = np.concatenate([record.weight_s for record in records])
    at = Position(
        cell.grid,
        np.concatenate([record.soc_pct for record in records]),
        np.concatenate([record.log.temperature_c for record in records]),
    )

    # Sigma is floor + share * overpotential, fitted to the sizes of the errors.
    size_v = np.abs(error_v) * np.sqrt(np.pi / 2)
    design = np.column_stack([np.ones_like(load_v), load_v]) * np.sqrt(weight_s)[:, None]
    share = np.linalg.lstsq(design, size_v * np.sqrt(weight_s))[0][1]
    share = float(np.clip(share, *_SHARE_RANGE))
    floor_v = _floor_map(cell, at, size_v - share * load_v, weight_s)

    sigmas_v = np.split(
        at.read(floor_v) + share * load_v, np.cumsum([len(error_v) for error_v in errors_v])
    )
    lasting_s, biases_v = [], []
    for record, errors, sigma_v in zip(records, errors_v, sigmas_v, strict=False):
        trust = record.weight_s / sigma_v**2
        if trust.any():
            biases_v.append(np.average(errors, weights=trust))
            lasting_s.append(_correlation_s(record.log.time_s, (errors - biases_v[-1]) / sigma_v))
    return Noise(
        floor_v,
        share,
        float(np.clip(np.median(lasting_s), *_CORRELATION_RANGE_S)),
        float(np.hypot(np.sqrt(np.mean(np.square(biases_v))), _SMALLEST_FLOOR_V)),
        *_tested_c_rates(cell, records),
    )


def _tested_c_rates(cell: Cell, records: list[Record]) -> tuple[float, float]:
    """The lasting load under which nine tenths of the charge moved: in all, and while charging."""
    logs = [record.log for record in records]
    tau_s = cell.pairs[-1].tau_s if len(cell.pairs) > 1 else DEFAULT_TAUS_S[-1]
    lasting_a = np.concatenate([lag(log.current_a, log.dt_s / tau_s) for log in logs])
    moved_as = np.concatenate([np.abs(log.current_a) * log.dt_s for log in logs])

    def tested(weights: Floats) -> float:
        if not weights.any():
            return _LEAST_TESTED_C_RATE
        tested_a = np.percentile(np.abs(lasting_a), 90, weights=weights, method="inverted_cdf")
        return max(float(tested_a) / cell.capacity_ah, _LEAST_TESTED_C_RATE)

    return tested(moved_as), tested(moved_as * (lasting_a < 0))


def _floor_map(cell: Cell, at: Position, excess_v: Floats, weight_s: Floats) -> Floats:
    """A smoothed local mean, which rises where no log has been."""
    from scipy.ndimage import convolve1d

    def spread(values: Floats) -> Floats:
        sums = np.bincount(at.entries.ravel(), (at.shares * values).ravel(), cell.ocv_v.size)
        along = convolve1d(sums.reshape(cell.grid.shape), [0.25, 0.5, 0.25], axis=1)
        return np.asarray(convolve1d(along, [0.05, 0.9, 0.05], axis=0))

    typical_v = max(np.average(excess_v, weights=weight_s), _SMALLEST_FLOOR_V)
    total_v_s = spread(excess_v * weight_s) + _PRIOR_WEIGHT_S * _UNSEEN_FACTOR * typical_v
    return np.maximum(total_v_s / (spread(weight_s) + _PRIOR_WEIGHT_S), _SMALLEST_FLOOR_V)


def _correlation_s(time_s: Floats, values: Floats) -> float:
    """The integral of the autocorrelation, up to where it first reaches zero."""
    step_s = max(1.0, (time_s[-1] - time_s[0]) / 100_000)
    even = np.interp(np.arange(time_s[0], time_s[-1] + step_s, step_s), time_s, values)
    correlation = np.fft.irfft(np.abs(np.fft.rfft(even, 2 * len(even))) ** 2)[: len(even)]
    positive = correlation[: np.argmax(np.r_[correlation, 0] <= 0)]
    return float(step_s * positive.sum() / positive[0]) if len(positive) else 0.0
