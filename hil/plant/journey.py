"""A vehicle repeats its route until the pack is spent."""

from dataclasses import dataclass

import numpy as np

from hil.plant import supercapacitor
from hil.plant.battery import Battery, Flow
from hil.plant.supercapacitor import Sharing, stored_j
from hil.vehicle import Demand, Vehicle
from hil.vehicle.parts import mean_v
from lookup_tables.errors import InputError
from lookup_tables.logs import Floats
from lookup_tables.logs.arrays import first_true

LONGEST_DRIVE_H = 200
_SHORTEST_DRIVE_S = 10
_STRETCH_S = 1800
_REFUSED_W = 1.0


@dataclass(frozen=True)
class Journey:
    """A row for each second."""

    flow: Flow
    speed_kmh: Floats
    parts_wh: dict[str, float]  # where the energy went
    supercapacitor_soc: Floats | None
    is_cut_off: bool  # by the voltage, and not by the end of the usable window

    @property
    def distance_km(self) -> float:
        return float(self.speed_kmh.sum() / 3600)

    @property
    def terminal_wh(self) -> float:
        return float(self.flow.current_a @ self.flow.voltage_v / 3600)

    @property
    def chemical_wh(self) -> float:
        return float(self.flow.current_a @ self.flow.open_circuit_v / 3600)


def travel(
    vehicle: Vehicle,
    demand: Demand,
    battery: Battery,
    min_soc_pct: float,
    most_s: int | None = None,
) -> Journey:
    """With `most_s`, it ends then, unless the pack is spent sooner."""
    if most_s is None:
        _check_that_it_ends(vehicle, demand, battery)
    if vehicle.brake_resistor:
        battery.max_v = min(battery.max_v, vehicle.brake_resistor.max_bus_v)
    flows: list[Flow] = []
    shares: list[Sharing] = []
    while not flows or len(flows[-1].current_a) == _STRETCH_S:
        if len(flows) * _STRETCH_S > 3600 * LONGEST_DRIVE_H:
            raise _endless(vehicle, demand)
        seconds = len(flows) * _STRETCH_S + np.arange(_STRETCH_S)
        bus_w = demand.bus_w[seconds % len(demand.bus_w)]
        flow, sharing = _stretch(vehicle, battery, bus_w, shares[-1] if shares else None)
        cut_off = first_true(flow.cell_v.min(axis=1) < battery.cell.limits.min_v)
        end = min(cut_off, first_true(flow.soc_pct.min(axis=1) < min_soc_pct))
        end = end if most_s is None else min(end, most_s - int(seconds[0]))
        flows.append(flow[:end])
        shares.append(sharing)
        battery.flow(flow.current_a[: max(end, 1)], 1, is_kept=True)
    flow = Flow.joined(flows)
    length = len(flow.current_a)
    if length < min(_SHORTEST_DRIVE_S, most_s or _SHORTEST_DRIVE_S):
        raise InputError(
            f"{vehicle.name}: {battery.layout} is at cut-off at once. Enlarge, warm or charge it."
        )
    rows = np.arange(length) % len(demand.bus_w)
    sharing = Sharing(*np.hstack([list(vars(share).values()) for share in shares])[:, :length])
    parts_w = {name: part_w[rows] for name, part_w in demand.parts_w.items()}
    parts_w["battery"] = flow.current_a * (flow.open_circuit_v - flow.voltage_v)
    refused_w = (flow.current_a * flow.voltage_v - sharing.battery_w) * (sharing.battery_w < 0)
    if vehicle.brake_resistor:
        parts_w["brake_resistor"] = refused_w.clip(max=vehicle.brake_resistor.max_w)
    parts_w["brakes"] = parts_w["brakes"] + refused_w - parts_w.get("brake_resistor", 0)
    parts_wh = {name: float(part_w.sum() / 3600) for name, part_w in parts_w.items()}
    if bank := vehicle.supercapacitor:
        gained_j = stored_j(bank, sharing.soc[-1]) - stored_j(bank, bank.resting_soc)
        parts_wh["supercapacitor"] = float(sharing.loss_w.sum() + gained_j) / 3600
    soc = sharing.soc if bank else None
    return Journey(
        flow, demand.route.mean_kmh[rows], parts_wh, soc, end == cut_off and length != most_s
    )


def _stretch(
    vehicle: Vehicle, battery: Battery, bus_w: Floats, before: Sharing | None
) -> tuple[Flow, Sharing]:
    bank, min_c = vehicle.supercapacitor, vehicle.regeneration.min_c
    if bank is None:
        return battery.meeting(bus_w, 1, np.inf, min_c), Sharing(bus_w, 0 * bus_w, 0 * bus_w)
    state = (before.soc[-1], before.battery_w[-1]) if before else (bank.resting_soc, bus_w[0])
    bus_v = float(battery.flow(np.zeros(1), 0).voltage_v[0])
    floor_w = np.full(len(bus_w), -np.inf)
    for _ in range(2):  # the second time, it is offered what the battery refused
        sharing = supercapacitor.share(bank, bus_w, floor_w, bus_v, *map(float, state))
        flow = battery.meeting(sharing.battery_w, 1, np.inf, min_c)
        taken_w = flow.current_a * flow.voltage_v
        is_refused = (sharing.battery_w < 0) & (taken_w > 0.99 * sharing.battery_w + _REFUSED_W)
        if not is_refused.any():
            break
        floor_w = np.where(is_refused, taken_w, floor_w)
    return flow, sharing


def _check_that_it_ends(vehicle: Vehicle, demand: Demand, battery: Battery) -> None:
    if not demand.route.speed_kmh[1:].any():
        raise InputError(f"{vehicle.name} is too weak to move on {demand.route.name}.")
    pack_wh = battery.capacity_ah * battery.layout.series * mean_v(battery.cell)
    if demand.bus_w.mean() * LONGEST_DRIVE_H < pack_wh:
        raise _endless(vehicle, demand)


def _endless(vehicle: Vehicle, demand: Demand) -> InputError:
    return InputError(
        f"{vehicle.name} draws {demand.bus_w.mean():.4g} W on average on {demand.route.name}, so "
        f"the pack is not empty after {LONGEST_DRIVE_H} h. Does the route only go downhill?"
    )
