"""A constant-current, constant-voltage charge, and what it loses."""

from dataclasses import dataclass

import numpy as np

from hil.plant.battery import Battery, Flow
from hil.vehicle.parts import Charger
from lookup_tables.errors import InputError
from lookup_tables.logs.arrays import first_true

END_SHARE = 1 / 24  # of the constant current
_STEPS_TO_FILL = 400
_STRETCH_STEPS = 100
_MOST_STRETCHES = 100


@dataclass(frozen=True)
class Charge:
    flow: Flow
    hours: float
    wall_wh: float
    charger_loss_wh: float
    battery_loss_wh: float


def charge(battery: Battery, charger: Charger, to_soc_pct: float = 100.0) -> Charge:
    """It ends when the current has tapered, or when the fullest cell reaches this SOC."""
    steady_a = charger.power_w * charger.efficiency / battery.max_v
    steady_a = min(steady_a, battery.cell.limits.max_charge_a * battery.layout.parallel)
    dt_s = 3600 * battery.capacity_ah / steady_a / _STEPS_TO_FILL
    flows: list[Flow] = []
    while not flows or len(flows[-1].current_a) == _STRETCH_STEPS:
        if len(flows) > _MOST_STRETCHES:
            raise InputError("The charge never ends. Check the cell's limits and the charger.")
        offered_w = np.full(_STRETCH_STEPS, -2 * steady_a * battery.max_v)
        flow = battery.meeting(offered_w, dt_s, steady_a, -np.inf)
        is_done = (-flow.current_a < END_SHARE * steady_a) | (flow.soc_pct.max(axis=1) > to_soc_pct)
        flows.append(flow[: first_true(is_done)])
        battery.flow(np.r_[flows[-1].current_a, 0][:_STRETCH_STEPS], dt_s, is_kept=True)
    flow, hours = Flow.joined(flows), dt_s / 3600
    terminal_wh = float(-flow.current_a @ flow.voltage_v * hours)
    return Charge(
        flow,
        hours * len(flow.current_a),
        terminal_wh / charger.efficiency,
        terminal_wh / charger.efficiency - terminal_wh,
        terminal_wh + float(flow.current_a @ flow.open_circuit_v * hours),
    )
