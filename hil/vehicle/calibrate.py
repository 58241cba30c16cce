"""A drivetrain's losses, fitted to a log of speed and pack power on a level road."""

from dataclasses import dataclass, replace

import numpy as np

from hil.vehicle.motors import MappedMotor
from hil.vehicle.parts import Vehicle
from hil.vehicle.road_load import demand_of
from hil.vehicle.routes import Route, level
from lookup_tables.errors import InputError, warn
from lookup_tables.logs import Floats, Log
from lookup_tables.logs.log import each_second

_WINDOW_S = 5  # speed and power are never logged quite in step
_SHORTEST_KM = 0.5
_MOST_ERROR_SHARE = 0.02


@dataclass(frozen=True)
class Measured:
    route: Route
    power_w: Floats
    standstill_w: float
    ambient_c: float


@dataclass(frozen=True)
class Calibration:
    vehicle: Vehicle
    keys: dict[str, float]  # for the vehicle's file
    measured_wh: float
    modelled_wh: float
    rmse_w: float


def measured(log: Log) -> Measured:
    """The log by the second, less the time in which the vehicle was off."""
    if log.speed_kmh is None or np.abs(log.speed_kmh) @ log.dt_s / 3600 < _SHORTEST_KM:
        raise InputError(f"{log.name}: it needs a speed column, and {_SHORTEST_KM} km of driving.")
    seconds = each_second(log.name, log.time_s[0], log.time_s[-1])
    speed_kmh = np.interp(seconds, log.time_s, np.abs(log.speed_kmh))
    power_w = np.diff(np.interp(seconds, log.time_s, np.cumsum(log.power_w * log.dt_s)))
    is_on = np.interp(seconds[1:], log.time_s, log.voltage_v) > np.percentile(log.voltage_v, 75) / 2
    route = level(log.name, speed_kmh[np.r_[True, is_on]])
    standing_w = power_w[is_on][route.mean_kmh < 0.1]
    standstill_w = float(standing_w.mean().clip(min=0)) if len(standing_w) else np.nan
    return Measured(route, power_w[is_on], standstill_w, float(log.temperature_c.mean()))


def calibrate(vehicle: Vehicle, log: Log) -> Calibration:
    """The gearbox and inverter keep their efficiencies, and the motor takes up the rest."""
    from scipy.optimize import least_squares  # slow to import

    run, train = measured(log), vehicle.drivetrain
    aux_w = vehicle.aux_w if np.isnan(run.standstill_w) else run.standstill_w
    # Each unknown is a share of its own natural size.
    sizes = np.array([1, train.max_torque_nm, train.max_power_w / train.max_torque_nm**2, 1])

    def built(shares: Floats) -> Vehicle:
        efficiency, drag_nm, copper, share = map(float, shares * sizes)
        motor = MappedMotor(np.zeros(1), np.zeros(1), np.array([[efficiency]]), copper)
        return replace(
            vehicle,
            drivetrain=replace(train, motor=motor, drag_nm=drag_nm),
            regeneration=replace(vehicle.regeneration, share=share),
            aux_w=aux_w,
        )

    def errors_w(shares: Floats) -> Floats:
        error_w = demand_of(built(shares), run.route, run.ambient_c, aux_w).bus_w - run.power_w
        return np.convolve(error_w, np.ones(_WINDOW_S) / _WINDOW_S, "same")

    def misfits_w(shares: Floats) -> Floats:
        # Range goes by the total, so that weighs as much as all the rest.
        error_w = errors_w(shares)
        return np.append(error_w, 10 * error_w.mean() * np.sqrt(len(error_w)))

    bounds = [0.3, 0, 0, 0], [1, 0.2, 2, 1]
    best = least_squares(misfits_w, [0.9, 0.005, 0.05, 0.9], bounds=bounds, diff_step=1e-4).x
    names = "motor.efficiency", "motor.drag_nm", "motor.copper_w_per_nm2", "regeneration.share"
    keys = {"aux_w": aux_w} | dict(zip(names, map(float, best * sizes), strict=True))
    error_w, measured_wh = errors_w(best), float(run.power_w.sum() / 3600)
    rmse_w = float(np.sqrt(np.mean(error_w**2)))
    is_far = abs(error_w.sum()) / 3600 > _MOST_ERROR_SHARE * abs(measured_wh)
    if is_far or not bounds[0][0] + 1e-3 < best[0] < 1 - 1e-3:
        warn(
            f"{log.name}: no motor makes {vehicle.name} use what was measured. Check its mass and "
            "road load, and that the road was level."
        )
    return Calibration(built(best), keys, measured_wh, measured_wh + error_w.sum() / 3600, rmse_w)
