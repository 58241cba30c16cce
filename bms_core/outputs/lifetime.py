"""Lifetime totals of the energy in, the energy out and the cycles."""

from bms_core.arithmetic.fixed import ONE, clamp, div, hot, mul
from bms_core.model.tables import Settings

CHARGED = 0
DISCHARGED = 1
CYCLES = 2
TOTALS = 3
ROLLOVER = 1_000_000_000  # A total starts again from 0 here, as an electricity meter does.
MOST_ROLLOVERS = 1_000_000
# Charge is booked in portions of this size, so that a sensor's noise cancels and is not counted.
PORTION_SOC = ONE // 4096


class Lifetime:
    def __init__(self) -> None:
        self.pending_soc = 0
        self.pending_energy = 0  # in volts times SOC
        # Each total's remainder, in rated capacities or those times a volt.
        self.fraction = [0] * TOTALS
        self.count = [0] * TOTALS  # Each total in mWh, or in thousandths of a cycle.
        self.rollovers = [0] * TOTALS


@hot
def _unit_of(total: int, settings: Settings) -> int:
    return 1000 if total == CYCLES else settings.capacity_mah * settings.series


@hot
def total_of(lifetime: Lifetime, total: int, settings: Settings) -> int:
    beyond = lifetime.count[total] - ROLLOVER
    beyond += mul(lifetime.fraction[total], _unit_of(total, settings))
    return beyond if beyond >= 0 else beyond + ROLLOVER


@hot
def total_kwh(lifetime: Lifetime, total: int, settings: Settings) -> int:
    mwh = total_of(lifetime, total, settings)
    has_just_rolled_over = 1 if mwh < lifetime.count[total] else 0
    return 1000 * (lifetime.rollovers[total] + has_just_rolled_over) + mwh // 1_000_000


@hot
def _book(lifetime: Lifetime, total: int, amount: int, settings: Settings) -> None:
    lifetime.fraction[total] += amount
    while lifetime.fraction[total] >= ONE:
        lifetime.fraction[total] -= ONE
        beyond = lifetime.count[total] - ROLLOVER + _unit_of(total, settings)
        lifetime.count[total] = beyond if beyond >= 0 else beyond + ROLLOVER
        if beyond >= 0:
            lifetime.rollovers[total] = min(lifetime.rollovers[total] + 1, MOST_ROLLOVERS)


@hot
def add_to_totals(
    lifetime: Lifetime, used_soc: int, volts: int, capacity: int, settings: Settings
) -> int:
    """`capacity` is the true one over the rated one. Returns 1 if a total has changed."""
    lifetime.pending_soc += used_soc
    lifetime.pending_energy = clamp(
        lifetime.pending_energy + mul(used_soc, volts), -8 * ONE, 8 * ONE
    )
    if abs(lifetime.pending_soc) < PORTION_SOC:
        return 0
    energy = mul(abs(lifetime.pending_energy), capacity)
    if lifetime.pending_soc > 0:
        _book(lifetime, DISCHARGED, energy, settings)
        _book(lifetime, CYCLES, mul(lifetime.pending_soc, capacity), settings)
    else:
        _book(lifetime, CHARGED, div(energy, ONE - settings.charge_loss), settings)
    lifetime.pending_soc = 0
    lifetime.pending_energy = 0
    return 1
