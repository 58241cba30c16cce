"""How packs are used. Each duty draws its owner's habits once, and then yields after each day."""

from collections.abc import Callable, Iterator

import numpy as np

from hil.plant.life_plan import DAY_S, Plan
from lookup_tables.logs import Floats

Random = np.random.Generator
HOUR_S = 3600
_LEVEL_S = 15.0  # how long a rider holds one current, on average
_HOUSE_STEP_S = 60.0
_APPLIANCE_S = 600.0


def _levels(random: Random, steps: int, steps_per_level: float) -> Floats:
    """Standard normal values, each of which holds for a random number of steps."""
    changes = np.cumsum(random.random(steps) < 1 / steps_per_level)
    return np.asarray(random.standard_normal(changes[-1] + 1)[changes])


def _ride(plan: Plan, random: Random, c_rate: float, uses_pct: float, lowest_pct: float) -> None:
    steps = max(round(36 * uses_pct / c_rate / plan.load_step_s), 1)
    levels = _levels(random, steps, _LEVEL_S / plan.load_step_s)
    plan.load(c_rate * np.clip(1 + levels, -0.6, 3.5), plan.load_step_s, lowest_pct)


def _rest_until_morning(plan: Plan, is_on_charger: bool = False) -> None:
    plan.rest(DAY_S - plan.time_s % DAY_S + 1, is_on_charger)


def _commuting(plan: Plan, random: Random, load_share: float) -> Iterator[None]:
    """Two rides on most days, a rare one to cut-off, and a full charge when it gets low."""
    c_rate, uses_pct = load_share * random.uniform(0.2, 1), random.uniform(8, 35)
    charges_under_pct, charge_c_rate = random.uniform(35, 90), random.uniform(0.15, 0.6)
    long_ride_chance = random.choice([0, 0.02, 0.1])
    while True:
        if random.random() < long_ride_chance:
            _ride(plan, random, c_rate, 120, 0.5)
            plan.rest(random.uniform(60, 2 * HOUR_S))
        elif random.random() < 5 / 7:
            for rest_h in (random.uniform(1, 9), random.uniform(0.02, 2)):
                _ride(plan, random, c_rate, uses_pct * random.uniform(0.7, 1.3), 4)
                plan.rest(rest_h * HOUR_S)
        if plan.soc_pct < charges_under_pct:
            plan.charge(charge_c_rate)
        _rest_until_morning(plan)
        yield


def _shallow(plan: Plan, random: Random, load_share: float) -> Iterator[None]:
    """A robot that docks several times a day, and is seldom or never filled."""
    c_rate, highest_pct = load_share * random.uniform(0.1, 0.6), random.uniform(60, 90)
    depth_pct, full_chance = random.uniform(10, 40), random.choice([0, 0.03, 0.15])
    while True:
        for _ in range(random.integers(1, 4)):
            _ride(plan, random, c_rate, depth_pct * random.uniform(0.6, 1.2), 15)
            plan.rest(random.uniform(10, HOUR_S))
            plan.charge(0.4, highest_pct)
            plan.rest(random.uniform(10, HOUR_S))
        if random.random() < full_chance:
            plan.charge(0.4)
        _rest_until_morning(plan)
        yield


def _solar(plan: Plan, random: Random, load_share: float) -> Iterator[None]:
    """A house draws all night, and the sun fills the pack only on good days."""
    house_c_rate, lowest_pct = load_share * random.uniform(0.015, 0.05), random.uniform(8, 30)
    sun_c_rate = house_c_rate * random.uniform(2.5, 6)
    steps = round(DAY_S / 2 / _HOUSE_STEP_S)
    daylight = np.sin(np.linspace(0, np.pi, steps))
    while True:
        season = 1 + 0.4 * np.sin(2 * np.pi * plan.time_s / (365 * DAY_S))
        clouds = np.exp(0.3 * _levels(random, steps, _APPLIANCE_S / _HOUSE_STEP_S))
        noon_c_rate = sun_c_rate * season * random.uniform(0.1, 1)
        dusk_s = plan.time_s + DAY_S / 2
        if not plan.load(-noon_c_rate * daylight * clouds - 1e-4, _HOUSE_STEP_S, 0, 93):
            plan.charge(max(noon_c_rate, 0.08))
            plan.rest(dusk_s - plan.time_s, is_on_charger=True)
        appliances = np.exp(0.8 * _levels(random, steps, _APPLIANCE_S / _HOUSE_STEP_S) - 0.32)
        if not plan.load(house_c_rate * appliances, _HOUSE_STEP_S, lowest_pct):
            plan.rest(dusk_s + DAY_S / 2 - plan.time_s)
        yield


def _float(plan: Plan, random: Random, load_share: float) -> Iterator[None]:
    """A backup supply, which is held full between rare outages."""
    c_rate, outage_chance = load_share * random.uniform(0.1, 0.5), random.choice([0, 0.02, 0.1])
    plan.charge(0.2)
    while True:
        if random.random() < outage_chance:
            _ride(plan, random, c_rate, random.uniform(5, 90), 2)
            plan.charge(0.2)
        _rest_until_morning(plan, is_on_charger=True)
        yield


def _parked(plan: Plan, random: Random, load_share: float) -> Iterator[None]:
    """One ride, and then weeks at whatever SOC that left."""
    c_rate, ride_chance = load_share * random.uniform(0.2, 1), random.uniform(0.01, 0.1)
    while True:
        if plan.soc_pct < 45:
            plan.charge(0.3)
            plan.rest(HOUR_S)
        _ride(plan, random, c_rate, random.uniform(10, 50), 10)
        for _ in range(random.geometric(ride_chance)):
            _rest_until_morning(plan)
            yield


LIFE_DUTIES: dict[str, Callable[[Plan, Random, float], Iterator[None]]] = {
    "commuting": _commuting,
    "shallow": _shallow,
    "solar": _solar,
    "float": _float,
    "parked": _parked,
}
