"""A cell as the unknowns of a least-squares problem.

The voltage is linear in every map's entries. The few numbers that it is not linear in, such as
time constants, are `Knob`s.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from lookup_tables.cell import Cell, Depletion
from lookup_tables.identify.records import Record
from lookup_tables.logs import Floats
from lookup_tables.model import branch, lag, saturated_a

OCV, R0, R0_CHARGE, SATURATION, HYSTERESIS = "ocv", "r0", "r0_charge", "saturation", "hysteresis"
_SLOWEST_S = 3000.0
_DEPLETION_RANGES = ((10.0, 1000.0), (0.1, 20.0), (0.005, 0.08))


def maps_of(cell: Cell) -> dict[str, Floats]:
    maps = {
        OCV: cell.ocv_v,
        R0: cell.r0_ohm,
        R0_CHARGE: cell.r0_charge_ohm,
        SATURATION: cell.saturation and cell.saturation.r_ohm,
        HYSTERESIS: cell.hysteresis and cell.hysteresis.half_gap_v,
        **{f"pair{number}": pair.r_ohm for number, pair in enumerate(cell.pairs)},
    }
    return {name: values for name, values in maps.items() if isinstance(values, np.ndarray)}


def with_maps(cell: Cell, maps: dict[str, Floats]) -> Cell:
    """The cell with these maps. An optional term whose map is not among them is dropped."""
    saturation = cell.saturation if SATURATION in maps else None
    hysteresis = cell.hysteresis if HYSTERESIS in maps else None
    return replace(
        cell,
        ocv_v=maps[OCV],
        r0_ohm=maps[R0],
        r0_charge_ohm=maps.get(R0_CHARGE),
        saturation=saturation and replace(saturation, r_ohm=maps[SATURATION]),
        hysteresis=hysteresis and replace(hysteresis, half_gap_v=maps[HYSTERESIS]),
        pairs=tuple(replace(pair, r_ohm=maps[f"pair{n}"]) for n, pair in enumerate(cell.pairs)),
    )


def drives(cell: Cell, record: Record) -> dict[str, tuple[Floats, float | None]]:
    """For each map, what multiplies it in the voltage, and the time constant that it lags by."""
    rise_a = -record.log.current_a
    found: dict[str, tuple[Floats, float | None]] = {
        OCV: (np.ones_like(rise_a), None),
        R0: (rise_a, None),
        **{f"pair{number}": (rise_a, pair.tau_s) for number, pair in enumerate(cell.pairs)},
    }
    if cell.r0_charge_ohm is not None:
        found |= {R0: (rise_a.clip(max=0), None), R0_CHARGE: (rise_a.clip(min=0), None)}
    if cell.saturation:
        found[SATURATION] = (saturated_a(rise_a, cell.saturation.knee_a), None)
        for number, pair in enumerate(cell.pairs):
            if cell.saturates(number):
                lasting_a = lag(rise_a, record.log.dt_s / pair.tau_s)
                found[f"pair{number}"] = (saturated_a(lasting_a, cell.saturation.pair_knee_a), None)
    if cell.hysteresis:
        found[HYSTERESIS] = (branch(cell, record.soc_pct), None)
    return found


@dataclass(frozen=True)
class Knob:
    value: float
    lowest: float
    highest: float
    set: Callable[[Cell, float], Cell]

    def turned(self, cell: Cell, log_step: float) -> Cell:
        value = np.clip(self.value * np.exp(log_step), self.lowest, self.highest)
        return self.set(cell, float(value))


def knobs_of(cell: Cell, has_one_load: bool = False) -> list[Knob]:
    """One lasting load cannot show where the slow pairs saturate."""

    def set_tau(number: int) -> Callable[[Cell, float], Cell]:
        return lambda trial, tau_s: replace(
            trial,
            pairs=tuple(
                replace(p, tau_s=tau_s) if n == number else p for n, p in enumerate(trial.pairs)
            ),
        )

    def set_knee(trial: Cell, knee_a: float) -> Cell:
        return replace(
            trial, saturation=trial.saturation and replace(trial.saturation, knee_a=knee_a)
        )

    def set_pair_knee(trial: Cell, knee_a: float) -> Cell:
        return replace(
            trial, saturation=trial.saturation and replace(trial.saturation, pair_knee_a=knee_a)
        )

    def set_swing(trial: Cell, swing_pct: float) -> Cell:
        return replace(
            trial, hysteresis=trial.hysteresis and replace(trial.hysteresis, swing_pct=swing_pct)
        )

    knobs = [
        Knob(pair.tau_s, 1, _SLOWEST_S, set_tau(number)) for number, pair in enumerate(cell.pairs)
    ]
    if cell.saturation:
        one_c_a = cell.capacity_ah
        knobs.append(Knob(cell.saturation.knee_a, 0.05 * one_c_a, 3 * one_c_a, set_knee))
        if not has_one_load:
            knobs.append(
                Knob(cell.saturation.pair_knee_a, 0.1 * one_c_a, 3 * one_c_a, set_pair_knee)
            )
    if cell.hysteresis:
        knobs.append(Knob(cell.hysteresis.swing_pct, 0.5, 20, set_swing))
    if cell.core_heating_c:
        knobs.append(
            Knob(cell.core_heating_c, 0.02, 3, lambda trial, c: replace(trial, core_heating_c=c))
        )
    return knobs + _depletion_knobs(cell)


def with_depletion(cell: Cell, tau_s: float, soc_delta_pct: float, growth_per_c: float) -> Cell:
    """`soc_delta_pct` holds at the mean temperature knot, and grows exponentially in the cold."""
    colder_c = cell.grid.temperature_c.mean() - cell.grid.temperature_c
    return replace(
        cell, depletion=Depletion(tau_s, soc_delta_pct * np.exp(growth_per_c * colder_c))
    )


def _depletion_knobs(cell: Cell) -> list[Knob]:
    if cell.depletion is None:
        return []

    def numbers(trial: Cell) -> list[float]:
        assert trial.depletion
        logs, span_c = np.log(trial.depletion.lead_pct), np.ptp(trial.grid.temperature_c)
        growth_per_c = (logs[0] - logs[-1]) / span_c if span_c else _DEPLETION_RANGES[2][0]
        return [trial.depletion.tau_s, float(np.exp(logs.mean())), float(growth_per_c)]

    def set_number(index: int) -> Callable[[Cell, float], Cell]:
        return lambda trial, value: with_depletion(
            trial, *(value if n == index else old for n, old in enumerate(numbers(trial)))
        )

    return [
        Knob(number, *_DEPLETION_RANGES[n], set_number(n)) for n, number in enumerate(numbers(cell))
    ]
