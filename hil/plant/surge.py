"""A drivetrain's transient, as a log of its pack that the harness can play."""

from collections.abc import Callable

import numpy as np

from hil.plant.battery import Battery
from hil.vehicle import Vehicle
from hil.vehicle.transient import simulate_transient
from lookup_tables.errors import InputError, warn
from lookup_tables.logs import Log

_NOTICED_KMH = 2.0


def surge(
    vehicle: Vehicle,
    speeds_kmh: tuple[float, float],
    seconds: float,
    soc_pct: float = 80.0,
    ambient_c: float = 25.0,
    rate_hz: float = 1000.0,
    on_seconds: Callable[[float], None] = lambda _: None,
) -> Log:
    """The inverter sees the pack as its OCV behind R0. The logged voltage is the whole model's."""
    if not (0 <= soc_pct <= 100 and -60 <= ambient_c <= 100):
        raise InputError("A transient starts at 0 to 100 % SOC, and at -60 to 100 °C.")
    battery = Battery(vehicle.store, soc_pct, ambient_c)
    rest_v, loaded_v = battery.flow(np.array([0, battery.capacity_ah]), 0).voltage_v.tolist()
    source = rest_v, max((rest_v - loaded_v) / battery.capacity_ah, 1e-6)
    run = simulate_transient(vehicle, speeds_kmh, seconds, source, rate_hz, on_seconds)
    if (behind_kmh := abs(speeds_kmh[1] - run.speed_kmh[-1])) > _NOTICED_KMH:
        warn(f"{vehicle.name} ends {behind_kmh:.1f} km/h short of {speeds_kmh[1]:g} km/h.")
    flow = battery.flow(run.current_a, 1 / rate_hz)
    charge_ah = np.cumsum(run.current_a) / rate_hz / 3600
    signals = run.current_a, flow.voltage_v, flow.temperature_c, charge_ah, run.speed_kmh
    return Log(f"{vehicle.name}-transient", run.time_s, *signals)
