"""From a standard speed trace to the power that a vehicle draws from its pack."""

from hil.vehicle.cycles import CYCLES, load_cycle
from hil.vehicle.road_load import Vehicle, load_vehicle

__all__ = ["CYCLES", "Vehicle", "load_cycle", "load_vehicle"]
