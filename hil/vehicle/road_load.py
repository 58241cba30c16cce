"""From a route to the power that a vehicle asks of its pack, and where that power goes."""

from dataclasses import dataclass, replace

import numpy as np

from hil.vehicle.motors import loss_w
from hil.vehicle.parts import GRAVITY_M_PER_S2, RAD_S_PER_RPM, Body, Vehicle
from hil.vehicle.routes import Route
from lookup_tables.errors import InputError
from lookup_tables.logs import Floats

_NOTICED_KMH = 0.01
_CURVE_POINTS = 400


@dataclass(frozen=True)
class Shortfall:
    """In one lap of a route that the vehicle cannot follow."""

    seconds: int
    worst_kmh: float
    worst_at_s: int
    lost_km: float

    def __str__(self) -> str:
        return (
            f"it falls behind for {self.seconds:,} s, by up to {self.worst_kmh:.1f} km/h after "
            f"{self.worst_at_s:,} s, and a lap is {self.lost_km:.3g} km shorter"
        )


@dataclass(frozen=True)
class Demand:
    """Means over each second of one lap."""

    route: Route  # as it was really driven
    parts_w: dict[str, Floats]
    bus_w: Floats  # worked back from the wheels, so the parts should add up to it
    shortfall: Shortfall | None


def demand_of(
    vehicle: Vehicle, route: Route, ambient_c: float = 25.0, aux_w: float | None = None
) -> Demand:
    """`aux_w` stands for all that does not drive the wheels, heating and cooling included."""
    if not -60 <= ambient_c <= 100:
        raise InputError(f"The temperature is {ambient_c:g} °C, where -60 to 100 belongs.")
    if aux_w is not None and not 0 <= aux_w <= 1e6:
        raise InputError(f"The auxiliary load is {aux_w:g} W, where 0 to 1e6 belongs.")
    body, train, braking = vehicle.body.at(ambient_c), vehicle.drivetrain, vehicle.regeneration
    per_m = train.gear_ratio / body.wheel_radius_m
    curve_rad_s = np.linspace(0, train.max_rpm * RAD_S_PER_RPM, _CURVE_POINTS)
    curve_nm = train.most_torque_nm(curve_rad_s)
    pull_n = (curve_nm - train.drag_nm) * per_m * train.gear_efficiency
    driven = _followed(body, route, curve_rad_s / per_m, pull_n)

    speed_m_s = driven.speed_kmh / 3.6
    mean_m_s, forces_n = (
        driven.mean_kmh / 3.6,
        _forces_n(body, speed_m_s[:-1], speed_m_s[1:], route.slope_sine),
    )
    parts_w = {name: force_n * mean_m_s for name, force_n in forces_n.items()}
    wheel_w, rad_s = np.sum(list(parts_w.values()), axis=0), mean_m_s * per_m
    rider_w = wheel_w.clip(0, body.rider_w)
    most_w = (np.interp(rad_s, curve_rad_s, curve_nm) * rad_s).clip(max=braking.max_w)
    most_w *= driven.mean_kmh >= braking.min_kmh
    recovered_w = np.maximum(braking.share * wheel_w, -most_w / train.gear_efficiency)
    geared_w = np.where(wheel_w > 0, wheel_w - rider_w, recovered_w)
    shaft_w = geared_w + loss_w(geared_w, train.gear_efficiency)
    drag_w = train.drag_nm * rad_s
    torque_nm = np.divide(shaft_w + drag_w, rad_s, out=0 * rad_s, where=rad_s > 0)
    motor_w = shaft_w + drag_w + train.motor.loss_w(torque_nm, rad_s)
    inverter_w = motor_w + loss_w(motor_w, train.inverter_efficiency)
    ones = np.ones(len(rad_s))
    parts_w |= {
        "rider": -rider_w,
        "brakes": geared_w + rider_w - wheel_w,
        "gearbox": shaft_w - geared_w,
        "motor": motor_w - shaft_w,
        "inverter": inverter_w - motor_w,
        "auxiliaries": ones * (vehicle.aux_w if aux_w is None else aux_w),
        "climate": ones * (vehicle.climate.at(ambient_c) if aux_w is None else 0),
    }
    bus_w = inverter_w + parts_w["auxiliaries"] + parts_w["climate"]
    scaled_w = {name: vehicle.load_share * part_w for name, part_w in parts_w.items()}
    return Demand(driven, scaled_w, vehicle.load_share * bus_w, _shortfall(route, driven))


def _forces_n(body: Body, from_m_s: Floats, to_m_s: Floats, sine: Floats) -> dict[str, Floats]:
    mean_m_s = (from_m_s + to_m_s) / 2
    return {
        "air": body.c_n_s2_per_m2 * mean_m_s**2,
        "rolling": body.a_n * np.sqrt(1 - sine**2) + body.b_n_s_per_m * mean_m_s,
        "climbing": body.mass_kg * GRAVITY_M_PER_S2 * sine,
        "motion": (body.mass_kg + body.rotating_mass_kg) * (to_m_s - from_m_s),
    }


def _followed(body: Body, route: Route, curve_m_s: Floats, pull_n: Floats) -> Route:
    """Where the motor is too weak or too slow, the vehicle does its best until it catches up."""

    def surplus_n(from_m_s: Floats, to_m_s: Floats, sine: Floats) -> Floats:
        mean_m_s = (from_m_s + to_m_s) / 2
        given_n = np.interp(mean_m_s, curve_m_s, pull_n) + body.rider_w / np.maximum(mean_m_s, 1)
        return np.asarray(given_n - sum(_forces_n(body, from_m_s, to_m_s, sine).values()))

    speed_m_s, sine = (route.speed_kmh / 3.6).clip(max=curve_m_s[-1]), route.slope_sine
    caught_up = 0
    for second in np.flatnonzero(surplus_n(speed_m_s[:-1], speed_m_s[1:], sine) < 0).tolist():
        while caught_up <= second < len(sine):
            tries_m_s = np.linspace(0, speed_m_s[second + 1], 50)
            surpluses_n = surplus_n(speed_m_s[second], tries_m_s, sine[second])
            caught_up = second + 1
            if surpluses_n[-1] < 0:
                speed_m_s[second + 1] = np.interp(0, -surpluses_n, tries_m_s)
                second += 1
    return replace(route, speed_kmh=3.6 * speed_m_s)


def _shortfall(asked: Route, driven: Route) -> Shortfall | None:
    behind_kmh = asked.speed_kmh - driven.speed_kmh
    seconds = int(np.count_nonzero(behind_kmh > _NOTICED_KMH))
    lost_km = float(np.sum(asked.mean_kmh - driven.mean_kmh) / 3600)
    worst = float(behind_kmh.max()), int(behind_kmh.argmax())
    return Shortfall(seconds, *worst, lost_km) if seconds else None
