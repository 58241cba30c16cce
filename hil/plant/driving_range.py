"""How far a vehicle goes on one charge, and where the energy went."""

import math
from dataclasses import asdict, dataclass

from hil.plant.battery import Battery
from hil.plant.charging import Charge, charge
from hil.plant.journey import Journey, travel
from hil.plant.wear import Wear, wear_of
from hil.vehicle import Demand, Route, Vehicle, demand_of
from lookup_tables.analysis.wear import Economics, WearModel
from lookup_tables.errors import warn


@dataclass(frozen=True)
class Range:
    vehicle: Vehicle
    ambient_c: float
    demand: Demand
    journey: Journey
    recharge: Charge | None
    wear: Wear | None = None

    @property
    def figures(self) -> dict[str, object]:
        """As `bms range --json` prints them."""
        trip, flow, km = self.journey, self.journey.flow, self.journey.distance_km
        shortfall, back = self.demand.shortfall, self.recharge
        return {
            "vehicle": self.vehicle.name,
            "cycle": self.demand.route.name,
            "temperature_c": self.ambient_c,
            "simulated": True,
            "range_km": km,
            "wh_per_km": trip.terminal_wh / km,
            "energy_wh": trip.terminal_wh,
            "chemical_energy_wh": trip.chemical_wh,
            "losses_wh": trip.parts_wh,
            "balance_error_pct": 100 * (sum(trip.parts_wh.values()) / trip.chemical_wh - 1),
            "duration_h": len(flow.current_a) / 3600,
            "ended_by": "cut-off voltage" if trip.is_cut_off else "usable window",
            "end_soc_pct": float(flow.soc_pct[-1].min()),
            "peak_current_a": float(flow.current_a.max()),
            "peak_temperature_c": float(flow.temperature_c.max()),
            "wear": self.wear
            and {key: it if math.isfinite(it) else None for key, it in vars(self.wear).items()},
            "shortfall": shortfall and asdict(shortfall),
            "charging": back
            and {key: it for key, it in vars(back).items() if key != "flow"}
            | {"wall_wh_per_km": back.wall_wh / km},
        }


def driving_range(
    vehicle: Vehicle,
    route: Route,
    ambient_c: float = 25.0,
    aux_w: float | None = None,
    wear_model: WearModel | None = None,
    economics: Economics | None = None,
) -> Range:
    """The pack starts at the top of its window, as warm as the air, and is charged again after."""
    demand, store = checked_demand(vehicle, route, ambient_c, aux_w), vehicle.store
    if not store.cell.limits.min_c <= ambient_c <= store.cell.limits.max_c:
        warn(f"{ambient_c:g} °C is past the limits of {store.cell.name}, so the range is a guess.")
    battery = Battery(store, store.max_soc_pct, ambient_c)
    journey = travel(vehicle, demand, battery, store.min_soc_pct)
    recharge = charge(battery, vehicle.charger, store.max_soc_pct) if vehicle.charger else None
    wear = (
        wear_of(journey, battery.capacity_ah, wear_model, economics or Economics())
        if wear_model
        else None
    )
    return Range(vehicle, ambient_c, demand, journey, recharge, wear)


def checked_demand(
    vehicle: Vehicle, route: Route, ambient_c: float, aux_w: float | None = None
) -> Demand:
    demand = demand_of(vehicle, route, ambient_c, aux_w)
    if demand.shortfall:
        warn(f"{vehicle.name} cannot follow {route.name}: {demand.shortfall}.")
    return demand
