"""Two simple gauges. Each starts from the first voltage."""

import numpy as np

from hil.reference.floats import Model, Tables
from hil.reference.twin import float_tables
from lookup_tables.cell import Cell
from lookup_tables.errors import InputError
from lookup_tables.logs import Floats, Log
from lookup_tables.pack import Pack

_TYPICAL_RATE = 0.4  # at which the textbook filter takes its pair to be linear
_SOCS = np.linspace(0, 1, 201)
# The textbook filter's tuning: the best of a grid on the Panasonic fit logs. See docs/accuracy.md.
TEXTBOOK = {"start": 0.1, "soc": 1e-5, "pair_v": 1e-3, "sensor_v": 0.01}


def count_charge(
    cell: Cell, log: Log, pack: Pack | None = None, soc_pct: float | None = None
) -> Floats:
    """The SOC in percent, by adding up the current."""
    tables = float_tables(cell, pack)
    start_pct = 100 * _first_soc(tables, log) if soc_pct is None else soc_pct
    return np.clip(start_pct - 1e5 * log.counted_ah / tables.settings["capacity_mah"], 0, 100)


def textbook_ekf(cell: Cell, log: Log, pack: Pack | None = None) -> Floats:
    """The SOC in percent, from an EKF with fixed noise, on a cell that has one RC pair."""
    from filterpy.kalman import ExtendedKalmanFilter  # slow to import

    if len(cell.pairs) != 1:
        raise InputError(f"{cell.name}: the textbook filter needs a cell fitted with --rc 1.")
    tables = float_tables(cell, pack)
    at, ekf = Model(tables), ExtendedKalmanFilter(2, 1)
    ekf.x[0], ekf.P = _first_soc(tables, log), np.diag([TEXTBOOK["start"], 0.01]) ** 2
    ekf.R *= TEXTBOOK["sensor_v"] ** 2
    noise_per_s = np.diag([TEXTBOOK["soc"], TEXTBOOK["pair_v"]]) ** 2
    rates = 1000 * log.current_a / tables.settings["capacity_mah"]
    rows = np.c_[log.dt_s, rates, log.voltage_v / tables.settings["series"], log.temperature_c]
    tau_s, socs = tables.settings["middle_tau_ms"] / 1000, []
    for dt_s, rate, volts, celsius in rows.tolist():
        at.set_temperature(celsius)
        at.look_up(ekf.x.item(0), at.depletion * _TYPICAL_RATE, 1)
        kept = np.exp(-dt_s / tau_s)
        ekf.F[1, 1], ekf.Q = kept, noise_per_s * dt_s
        pair_r = at.lasting_drop(at.r_middle, _TYPICAL_RATE) / _TYPICAL_RATE
        ekf.B = np.array([[-dt_s / 3600], [pair_r * (1 - kept)]])
        ekf.predict(rate)
        soc = min(max(ekf.x.item(0), 0), 1)
        low, high = max(soc - 0.01, 0), min(soc + 0.01, 1)
        jacobian = np.array([[(at.open_circuit(high) - at.open_circuit(low)) / (high - low), -1]])
        unpolarised_v = at.open_circuit(soc) - at.half_gap - at.instant_drop(rate)
        ekf.update(volts - unpolarised_v, lambda _, h: h, lambda x: -x[1:], args=jacobian)
        ekf.x[0] = min(max(ekf.x.item(0), 0), 1)
        socs.append(ekf.x.item(0))
    return np.array([100 * soc for soc in socs])


def _first_soc(tables: Tables, log: Log) -> float:
    """Read the OCV curve backwards, allowing for the drop across the series resistance."""
    at, first = Model(tables), int(np.argmax(log.voltage_v > 0))
    at.set_temperature(log.temperature_c[first])
    rate = 1000 * log.current_a[first] / tables.settings["capacity_mah"]
    curve_v = []
    for soc in _SOCS:
        at.look_up(soc, 0, 1)
        curve_v.append(at.ocv - at.instant_drop(rate) - at.r_fast * rate)
    cell_v = log.voltage_v[first] / tables.settings["series"]
    return float(np.interp(cell_v, np.maximum.accumulate(curve_v), _SOCS))
