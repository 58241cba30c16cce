"""The SOC on arrival after one pass of a route, and how much worse it might be."""

from dataclasses import dataclass, replace

import numpy as np

from hil.plant.battery import Battery
from hil.plant.driving_range import checked_demand, checked_start_pct
from hil.plant.journey import Journey, travel
from hil.vehicle import Route, Vehicle
from lookup_tables.cell import uncertainty_of
from lookup_tables.errors import InputError
from lookup_tables.logs import Floats
from lookup_tables.model import worn

HARD_DAY_DRAW = 0.15  # more energy, for wind, weight and traffic: our assumption
HARD_DAY_SIGMAS = 2.0  # of the cell's capacity


@dataclass(frozen=True)
class Pass:
    """The weakest cell's SOC along the way, for as far as the pack lasted."""

    km: Floats
    soc_pct: Floats
    arrives: bool


@dataclass(frozen=True)
class Arrival:
    vehicle: Vehicle
    route: Route
    ambient_c: float
    start_soc_pct: float
    expected: Pass
    hard_day: Pass
    energy_wh: float  # from the pack's terminals, on the expected pass

    @property
    def figures(self) -> dict[str, object]:
        """As `bms range --once --json` prints them. An SOC is None if the pack runs out first."""
        soc_pct, low_pct = (
            float(it.soc_pct[-1]) if it.arrives else None for it in (self.expected, self.hard_day)
        )
        return {
            "vehicle": self.vehicle.name,
            "cycle": self.route.name,
            "temperature_c": self.ambient_c,
            "simulated": True,
            "distance_km": self.distance_km,
            "start_soc_pct": self.start_soc_pct,
            "arrives": self.expected.arrives,
            "arrival_soc_pct": soc_pct,
            "arrival_soc_low_pct": low_pct,
            "margin_pct": None if low_pct is None else low_pct - self.vehicle.store.min_soc_pct,
            "reached_km": float(self.expected.km[-1]),
            "reached_low_km": float(self.hard_day.km[-1]),
            "energy_wh": self.energy_wh,
        }

    @property
    def distance_km(self) -> float:
        return float(self.route.mean_kmh.sum() / 3600)

    def __str__(self) -> str:
        def told(trip: Pass) -> str:
            if trip.arrives:
                return f"arrives with {trip.soc_pct[-1]:.1f} %"
            return f"runs out after {trip.km[-1]:.1f} km"

        text = (
            f"From {self.start_soc_pct:g} % at {self.ambient_c:g} °C, on the "
            f"{self.distance_km:.1f} km of {self.route.name}, it {told(self.expected)}. "
            f"On a hard day it {told(self.hard_day)}"
        )
        if self.hard_day.arrives:
            margin_pct = self.hard_day.soc_pct[-1] - self.vehicle.store.min_soc_pct
            text += f", a margin of {margin_pct:.1f} points over the lowest that it uses"
        return f"{text}."


def arrival(
    vehicle: Vehicle,
    route: Route,
    soc_pct: float | None = None,
    ambient_c: float = 25.0,
    aux_w: float | None = None,
) -> Arrival:
    """A hard day draws more and regenerates less, from a pack at the low end of its uncertainty."""
    store, demand = vehicle.store, checked_demand(vehicle, route, ambient_c, aux_w)
    start_pct, seconds = checked_start_pct(store, soc_pct, ambient_c), len(demand.bus_w)
    battery = Battery(store, start_pct, ambient_c)
    expected = travel(vehicle, demand, battery, store.min_soc_pct, seconds)

    least_share = max(1 - HARD_DAY_SIGMAS * uncertainty_of(store.cell).capacity_pct / 100, 0.5)
    battery = Battery(replace(store, cell=worn(store.cell, least_share, 1)), start_pct, ambient_c)
    harder = replace(demand, bus_w=demand.bus_w + HARD_DAY_DRAW * np.abs(demand.bus_w))
    try:
        hard_day = _pass(travel(vehicle, harder, battery, store.min_soc_pct, seconds), seconds)
    except InputError:  # it is at cut-off at once
        hard_day = Pass(np.zeros(1), np.array([start_pct]), False)
    usual = _pass(expected, seconds)
    return Arrival(
        vehicle, demand.route, ambient_c, start_pct, usual, hard_day, expected.terminal_wh
    )


def _pass(journey: Journey, seconds: int) -> Pass:
    km = np.cumsum(journey.speed_kmh) / 3600
    return Pass(km, journey.flow.soc_pct.min(axis=1), len(km) == seconds)
