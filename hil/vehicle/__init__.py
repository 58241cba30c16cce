"""From a route to the power that a vehicle draws from its pack."""

from hil.vehicle.file import load_vehicle, shipped_vehicles
from hil.vehicle.parts import Vehicle
from hil.vehicle.road_load import Demand, demand_of
from hil.vehicle.routes import CYCLES, Route, load_route

__all__ = [
    "CYCLES",
    "Demand",
    "Route",
    "Vehicle",
    "demand_of",
    "load_route",
    "load_vehicle",
    "shipped_vehicles",
]
