"""From logs to a cell."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np
from threadpoolctl import threadpool_limits

from lookup_tables.cell import MAX_PAIRS, Cell, Limits
from lookup_tables.errors import InputError, warn
from lookup_tables.identify.least_squares import Step
from lookup_tables.identify.noise import measure_noise
from lookup_tables.identify.records import Record, Source, make_records, rmse_mv, swing_ah
from lookup_tables.identify.structure import first_guess
from lookup_tables.identify.unknowns import HYSTERESIS, R0_CHARGE, knobs_of, maps_of
from lookup_tables.logs import Log
from lookup_tables.model import respond

STEPS = 7
_PRUNE_AT_STEP = 3
_WORTHWHILE_GAIN = 0.01  # an optional term must take this share off the misfit
_SMALLEST_HEATING_C = 0.05
_CLEARLY_BETTER = 0.7
_SETTLED = 0.02
_FEWEST_ROWS = 20
_HELD_S = 20.0
_WHOLE_SPAN = 0.85  # a cut-off is a smaller share of the charge voltage


@dataclass(frozen=True)
class LogFit:
    name: str
    start_soc_pct: float
    rmse_mv: float


@dataclass(frozen=True)
class Fit:
    cell: Cell
    logs: list[LogFit]
    records: list[Record]


def identify(
    sources: list[Source],
    capacity_ah: float | None = None,
    pairs: int = MAX_PAIRS,
    limits: Mapping[str, float] | None = None,
    on_step: Callable[[], None] = lambda: None,
) -> Fit:
    """Fit a cell. The capacity, and any of the `Limits`, come from the logs unless given."""
    capacity_ah = _checked_capacity_ah(sources, capacity_ah)
    if pairs not in range(MAX_PAIRS + 1):
        raise InputError(f"A cell has 0 to {MAX_PAIRS} RC pairs, not {pairs}.")
    cell_limits = replace(_limits_seen(sources, capacity_ah), **(limits or {}))
    if not 0 < cell_limits.min_v < cell_limits.max_v < 7:
        raise InputError(
            f"The voltage limits are {cell_limits.min_v:g} and {cell_limits.max_v:g} V, "
            "where two rising values from 0 to 7 V belong. Give --min-v and --max-v."
        )
    records = make_records(sources, capacity_ah, cell_limits.max_v)
    _check_coverage(records)
    _check_excitation(records, capacity_ah)
    cell = first_guess(records, capacity_ah, pairs, cell_limits)
    # The matrices are small, and threads only fight over them.
    with threadpool_limits(1):
        cell, _, _ = Step(cell, records, turns=False).solve()
        for number in range(STEPS):
            before = [knob.value for knob in knobs_of(cell)]
            cell, records, _ = Step(cell, records, turns=True).solve()
            turns = np.log(np.divide([knob.value for knob in knobs_of(cell)], before))
            # A turn is only a linear guess, so the maps are solved again for where it ended.
            step = Step(cell, records, turns=False)
            cell, _, misfit = step.solve()
            on_step()
            if number == _PRUNE_AT_STEP:
                cell = _pruned(step, cell, records, misfit)
            elif number > _PRUNE_AT_STEP and np.all(np.abs(turns) < _SETTLED):
                break
    cell = replace(cell, pairs=tuple(sorted(cell.pairs, key=lambda pair: pair.tau_s)))
    cell = replace(cell, noise=measure_noise(cell, records))
    fits = [LogFit(it.log.name, float(it.soc_pct[0]), rmse_mv(cell, [it])) for it in records]
    return Fit(cell, fits, records)


def _pruned(step: Step, cell: Cell, records: list[Record], misfit: float) -> Cell:
    """Drop the optional terms that the logs turn out not to need."""
    without: list[str] = []
    for name in (HYSTERESIS, R0_CHARGE):
        if name in maps_of(cell):
            simpler, _, its_misfit = step.solve([*without, name])
            if its_misfit < misfit * (1 + _WORTHWHILE_GAIN) + 1:
                cell = simpler
                without.append(name)
    if cell.core_heating_c < _SMALLEST_HEATING_C:
        cell = replace(cell, core_heating_c=0.0)

    def refitted(simpler: Cell, allowed_growth: float) -> Cell:
        simpler = Step(simpler, records, turns=False).solve()[0]
        is_enough = _error_v(simpler, records) < _error_v(cell, records) * allowed_growth + 1e-5
        return simpler if is_enough else cell

    if cell.depletion:
        cell = refitted(replace(cell, depletion=None), 1 + _WORTHWHILE_GAIN)
    if cell.saturation:
        # A low knee bounds the drop at loads beyond the logs', so only clear evidence removes it.
        is_low = cell.saturation.pair_knee_a < cell.capacity_ah
        allowed_growth = _CLEARLY_BETTER if is_low else 1 + _WORTHWHILE_GAIN
        cell = refitted(replace(cell, saturation=None), allowed_growth)
    return cell


def _error_v(cell: Cell, records: list[Record]) -> float:
    errors_v = [it.log.voltage_v - respond(cell, it.log, it.soc_pct).voltage_v for it in records]
    weights_s = np.concatenate([it.weight_s for it in records])
    return float(np.average(np.abs(np.concatenate(errors_v)), weights=weights_s))


def _checked_capacity_ah(sources: list[Source], given_ah: float | None) -> float:
    if not sources:
        raise InputError("There are no logs to fit.")
    for log in (source.log for source in sources):
        if len(log) < _FEWEST_ROWS or log.time_s[-1] - log.time_s[0] < _FEWEST_ROWS:
            raise InputError(f"{log.name}: too short to fit. Is the file truncated?")
        if not 0.5 < np.median(log.voltage_v) < 6:
            raise InputError(
                f"{log.name}: these are not the voltages of one cell, in volts. "
                "For a pack, give --pack."
            )
    widest = max((source.log for source in sources), key=swing_ah)
    seen_ah = swing_ah(widest)
    if seen_ah < 1e-4:
        raise InputError("No current flows in these logs, so there is nothing to fit.")
    if np.corrcoef(widest.discharged_ah, widest.voltage_v + 1e-12 * widest.time_s)[0, 1] > 0.3:
        raise InputError(
            f"{widest.name}: voltage rises with discharge. Make discharge positive, or give --sign."
        )
    if given_ah is None:
        low_v, high_v = widest.voltage_v.min(), widest.voltage_v.max()
        if low_v > _WHOLE_SPAN * high_v:
            raise InputError(
                f"{widest.name} spans only {low_v:.2f} to {high_v:.2f} V, so it does not show the "
                "capacity. Add a whole discharge, or give --capacity-ah, --min-v and --max-v."
            )
        return seen_ah
    if not 0.8 * seen_ah < given_ah < 1000 * seen_ah:
        raise InputError(
            f"{widest.name} moves {seen_ah:.4g} Ah, so {given_ah:g} Ah cannot be right."
        )
    return given_ah


def _limits_seen(sources: list[Source], capacity_ah: float) -> Limits:
    """What the tests did to the cell is taken to be allowed."""
    logs = [source.log for source in sources]
    lows_v = np.array([np.min(log.voltage_v[log.voltage_v > 0.5]) for log in logs])
    highs_v = np.array([_highest_held_v(log) for log in logs])
    # A single log may overshoot, so take the middle of those that came near the end.
    min_v = np.median(lows_v[lows_v < lows_v.min() + 0.3])
    max_v = np.median(highs_v[highs_v > highs_v.max() - 0.05])
    current_a = np.concatenate([log.current_a for log in logs])
    return Limits(
        float(np.round(min_v * 20) / 20),
        float(np.ceil(max_v * 20 - 0.3) / 20),
        float(f"{max(current_a.max(), capacity_ah):.2g}"),
        float(f"{max(-current_a.min(), capacity_ah / 2):.2g}"),
    )


def _highest_held_v(log: Log) -> float:
    """A pulse of regeneration overshoots the charge voltage, but not for long."""
    falling = np.argsort(-log.voltage_v)
    above_s = np.cumsum(np.minimum(log.dt_s, _HELD_S / 2)[falling])
    return float(np.interp(_HELD_S, above_s, log.voltage_v[falling]))


def _check_coverage(records: list[Record]) -> None:
    if not any(record.weight_s.any() for record in records):
        raise InputError(
            "The rows of these logs are too far apart to fit. Log every minute or faster."
        )
    lowest_pct = min(record.soc_pct.min() for record in records)
    highest_pct = max(record.soc_pct.max() for record in records)
    if lowest_pct > 20 or highest_pct < 90:
        warn(f"The logs span {lowest_pct:.0f} to {highest_pct:.0f} % SOC. The rest is a guess.")


def _check_excitation(records: list[Record], capacity_ah: float) -> None:
    tenths = np.concatenate([it.soc_pct for it in records]).clip(0, 99.9) // 10
    c_rates = np.concatenate([it.log.current_a for it in records]) / capacity_ah
    is_varied = [np.ptp(c_rates[tenths == it]) > 0.05 for it in np.unique(tenths)]
    if np.mean(is_varied) < 0.3:
        warn(
            "The logs hold one steady current, which cannot tell the OCV from the resistance. The "
            "model may be far out at other loads. Add pulses, a drive cycle or a second rate."
        )
