"""What each charge loses in the cell's resistance."""

from dataclasses import dataclass

import numpy as np

from lookup_tables.analysis.pulses import Pulse, by_temperature
from lookup_tables.analysis.stretches import IDLE_C_RATE, mean, soc_pct
from lookup_tables.cell import Cell
from lookup_tables.logs import Floats, Log
from lookup_tables.logs.arrays import spells
from lookup_tables.model import lag, respond

_SMALLEST_SOC_PCT = 25.0  # less is a pulse
_FEWEST_PULSES = 3
_LONGEST_PAUSE_S = 200.0


@dataclass(frozen=True)
class Charge:
    log: str
    start_s: float
    current_a: float  # of its constant-current part
    c_rate: float
    temperature_c: float
    in_ah: float
    supplied_wh: float
    r0_loss_wh: float
    efficiency_pct: float  # counting R0 alone
    pair_loss_wh: float
    whole_efficiency_pct: float
    resistance_from: str


def charges_of(
    log: Log, capacity_ah: float, cell: Cell | None, pulses: list[Pulse]
) -> list[Charge]:
    """Resistance comes from the cell, else from the pulses, else from the charge's first step."""
    levels_pct, found = soc_pct(log, capacity_ah), []
    pulses = [pulse for pulse in pulses if pulse.current_a < 0] or pulses
    for first, end in _charging_spells(log, capacity_ah):
        rows = slice(max(first - 1, 0), end)
        on, level_pct = log[rows], levels_pct[rows]
        if np.ptp(level_pct) < _SMALLEST_SOC_PCT or len(on) < 5:
            continue
        if cell:
            response = respond(cell, on, level_pct)
            source, drops_v = cell.name, (response.instant_v, response.pair_v.sum(axis=1))
        elif len(pulses) >= _FEWEST_PULSES:
            source, drops_v = "pulses", _drops_by_pulses(on, level_pct, pulses)
        else:
            source, drops_v = "first step", (_step_ohm(on) * on.current_a, np.full(len(on), np.nan))
        supplied_wh = float(-on.power_w @ on.dt_s / 3600)
        r0_wh, pair_wh = (float((drop_v * on.current_a) @ on.dt_s / 3600) for drop_v in drops_v)
        moved_as = np.abs(on.current_a) * on.dt_s
        steady_a = float(np.percentile(-on.current_a, 80, weights=moved_as, method="inverted_cdf"))
        found.append(
            Charge(
                log.name,
                float(on.time_s[0]),
                steady_a,
                steady_a / capacity_ah,
                mean(on.temperature_c, moved_as),
                float(-on.counted_ah[-1]),
                supplied_wh,
                r0_wh,
                100 * (1 - r0_wh / supplied_wh),
                pair_wh,
                100 * (1 - (r0_wh + pair_wh) / supplied_wh),
                source,
            )
        )
    return found


def _charging_spells(log: Log, capacity_ah: float) -> list[tuple[int, int]]:
    """Some cyclers pause between the constant current and the constant voltage."""
    idle_a = IDLE_C_RATE * capacity_ah
    joined: list[tuple[int, int]] = []
    for first, end in spells(log.current_a < -idle_a):
        paused_from = joined[-1][1] if joined else 0
        is_short = log.time_s[first - 1] - log.time_s[paused_from - 1] < _LONGEST_PAUSE_S
        if joined and is_short and log.current_a[paused_from:first].max() <= idle_a:
            first = joined.pop()[0]
        joined.append((first, end))
    return joined


def _step_ohm(on: Log) -> float:
    """Some cyclers log a row at the very edge, before the voltage has moved."""
    row = 1 + int(np.argmax(on.time_s[1:] - on.time_s[0] > 0.5))
    row += bool(on.current_a[row] > 0.9 * on.current_a[row : row + 2].min())
    step_a = on.current_a[0] - on.current_a[row]
    is_step = step_a > -0.5 * on.current_a[row] and on.voltage_v[row] > on.voltage_v[0]
    return float((on.voltage_v[row] - on.voltage_v[0]) / step_a) if is_step else np.nan


def _drops_by_pulses(on: Log, level_pct: Floats, pulses: list[Pulse]) -> tuple[Floats, Floats]:
    instant_v = _mapped_ohm(on, level_pct, pulses, "r0_mohm") * on.current_a
    paired = [pulse for pulse in pulses if not np.isnan(pulse.r1_mohm)]
    if not paired:
        return instant_v, np.full(len(on), np.nan)
    tau_s = np.median([it.r1_mohm * it.c1_f for it in paired]) / 1000
    settled_v = _mapped_ohm(on, level_pct, paired, "r1_mohm") * on.current_a
    return instant_v, lag(settled_v, on.dt_s / tau_s)


def _mapped_ohm(on: Log, level_pct: Floats, pulses: list[Pulse], name: str) -> Floats:
    """Between the pulses, over SOC and temperature."""
    curves = by_temperature(pulses)
    knots_c = [np.mean([it.temperature_c for it in curve]) for curve in curves]
    total_mohm = np.zeros(len(on))
    for share, curve in zip(np.eye(len(curves)), curves, strict=True):
        along = np.interp(
            level_pct, [it.soc_pct for it in curve], [getattr(it, name) for it in curve]
        )
        total_mohm += np.interp(on.temperature_c, knots_c, share) * along
    return total_mohm / 1000
