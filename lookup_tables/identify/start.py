"""Where a fit starts: its prior, its limits, and each log's place on the SOC axis."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from lookup_tables.cell import Cell, Grid, default_limits, uncertainty_of
from lookup_tables.chemistries import CHEMISTRIES, shipped_spread, typical_cell, unsuited
from lookup_tables.chemistries.spread import KNOTS_PCT
from lookup_tables.errors import InputError, warn
from lookup_tables.identify.charges import charge_efficiency, held_voltages_v
from lookup_tables.identify.matching import Match, match
from lookup_tables.identify.placing import deepest_discharge_ah, make_record, placed_by_the_widest
from lookup_tables.identify.priors import Prior
from lookup_tables.identify.records import Record, Source, swing_ah
from lookup_tables.identify.structure import (
    SOC_KNOTS_PCT,
    first_guess,
    has_varied_loads,
    shows_the_ocv,
    tested_c,
)
from lookup_tables.identify.template import with_pairs
from lookup_tables.logs import Floats, Log
from lookup_tables.model import on_grid
from lookup_tables.scaling import checked_limits, like, resized, with_quick_terms_scaled

# The mean distance from a chemistry's curve, within which logs take it as their prior.
_NEAR_V = 0.12
_VERY_NEAR_V = 0.045  # for a laboratory's, which need it less
_SMALLEST_PART = 0.4  # of the capacity: if none is given, the widest log is at least this
_OVER_THE_TOP_V = 0.06
_USUAL_VOLTS = (2.2, 4.26)
_WHOLE_PCT = (12.0, 93.0)  # a log that spans this, on another cell's curve, goes from end to end
_FULL_WITHIN_PCT = 1.0
_SEVERAL_TEMPERATURES_C = 10.0
_UNKNOWN_CAPACITY = 0.5  # one sigma, as a share of the widest log
_FREER = 3.0  # times the uncertainty of a template
_HELD_S = 20.0
_HEAVIEST_LOG = 3.0  # times the usual weight, so that no one log outvotes the rest


@dataclass(frozen=True)
class Request:
    """What the user says of the cell."""

    capacity_ah: float | None
    pairs: int
    limits: Mapping[str, float]
    template: Cell | None
    resistance_ohm: float | None
    guesses_chemistry: bool
    # The template was made from this very cell's datasheet, and keeps its uncertainty.
    is_own_template: bool = False

    def sized(self, template: Cell, capacity_ah: float) -> Cell:
        if self.is_own_template:
            return resized(template, capacity_ah)
        return like(template, capacity_ah, self.resistance_ohm, self.limits)


@dataclass(frozen=True)
class Start:
    cell: Cell
    records: list[Record]
    prior: Prior
    capacity_sigma: float = 0.0  # as a share, where the logs do not show the capacity outright
    soc_sigma_pct: Floats | None = None  # of their place on the SOC axis, as in `Match`
    freer: "Start | None" = None  # to try if the prior keeps the fit from following the logs


def start_of(sources: list[Source], request: Request) -> Start:
    alone = _on_their_own(sources, request)
    template = request.template
    if template is None and request.guesses_chemistry:
        template = _nearest_chemistry(sources, request)
    if template is None:
        _warn_of_gaps(alone)
        return (
            alone if _spans_it_all(alone.records) else replace(alone, capacity_sigma=_label_sigma())
        )
    matched = _matched(template, sources, request)
    is_short = request.template is not None and _starts_short_of_full(matched)
    if is_short or not _is_a_laboratory_test(alone, matched):
        return _from_a_template(template, matched, request)
    coldest_c, warmest_c = tested_c(alone.records)
    needs_none = warmest_c - coldest_c >= _SEVERAL_TEMPERATURES_C or matched.error_v > _VERY_NEAR_V
    if needs_none and request.template is None:
        return alone
    # The logs show the capacity and the cut-off, and the template supplies the rest.
    limits = {"min_v": alone.cell.limits.min_v} | dict(request.limits)
    deepest_ah = max(map(deepest_discharge_ah, alone.records))
    shown = replace(request, limits=limits, capacity_ah=float(f"{deepest_ah:.4g}"))
    alone = _on_their_own(sources, shown if request.template else replace(request, limits=limits))
    cell = _prior_cell(template, alone.cell.capacity_ah, matched.resistance_share, shown)
    own = replace(alone, cell=replace(alone.cell, limits=cell.limits))
    return _or_freer(Start(cell, alone.records, Prior(cell), freer=own))


def _on_their_own(sources: list[Source], request: Request) -> Start:
    """As if the widest log ran from full to cut-off."""
    logs = [source.log for source in sources]
    min_v, max_v = _voltages_seen(logs)
    max_v = max(request.limits.get("max_v", 0), max_v)  # a lower limit does not move 100 %
    capacity_ah = request.capacity_ah
    if capacity_ah is None:
        swing = max(map(swing_ah, logs))
        deepest_ah = max(
            deepest_discharge_ah(make_record(source, swing, max_v)) for source in sources
        )
        capacity_ah = float(f"{deepest_ah:.4g}")
    records = placed_by_the_widest(_records(sources, capacity_ah, max_v))
    limits = checked_limits(replace(default_limits(min_v, max_v, capacity_ah), **request.limits))
    efficiency = charge_efficiency([record.log for record in records], capacity_ah, max_v)
    records = [replace(record, charge_efficiency=efficiency) for record in records]
    cell = first_guess(records, capacity_ah, request.pairs, limits)
    return Start(replace(cell, charge_efficiency=efficiency), records, Prior())


def _from_a_template(template: Cell, matched: Match, request: Request) -> Start:
    cell = _prior_cell(template, matched.capacity_ah, matched.resistance_share, request)
    logs = [record.log for record in matched.records]
    efficiency = charge_efficiency(logs, cell.capacity_ah, cell.limits.max_v)
    cell = replace(cell, charge_efficiency=efficiency)
    records = [replace(record, charge_efficiency=efficiency) for record in matched.records]
    prior = Prior(cell, frees_knobs=False)
    return _or_freer(Start(cell, records, prior, matched.capacity_sigma, matched.soc_sigma_pct))


def _or_freer(start: Start) -> Start:
    """Puts a try with a wider uncertainty of the template before any other that it has."""
    uncertainty = uncertainty_of(start.cell)
    wider = replace(
        uncertainty,
        ocv_v=_FREER * uncertainty.ocv_v,
        resistance_pct=_FREER * uncertainty.resistance_pct,
    )
    return replace(start, freer=replace(start, prior=Prior(replace(start.cell, doubt=wider))))


def _prior_cell(
    template: Cell, capacity_ah: float, resistance_share: float, request: Request
) -> Cell:
    """The datasheet model, with the resistance that the logs' steps show."""
    cell = request.sized(template, capacity_ah)
    label_ah = request.capacity_ah or capacity_ah
    limits = replace(
        default_limits(cell.limits.min_v, cell.limits.max_v, label_ah), **request.limits
    )
    credit = f"Refined from {template.name}. {template.credit}".strip()
    cell = with_quick_terms_scaled(replace(cell, limits=limits, credit=credit), resistance_share)
    return on_grid(with_pairs(cell, request.pairs), Grid(SOC_KNOTS_PCT, cell.grid.temperature_c))


def _matched(template: Cell, sources: list[Source], request: Request) -> Match:
    max_v = max(request.limits.get("max_v", 0), template.limits.max_v)
    capacity_ah = request.capacity_ah or max(swing_ah(source.log) for source in sources)
    records = _records(sources, capacity_ah, max_v)
    sigma = _label_sigma() if request.capacity_ah else _UNKNOWN_CAPACITY
    if request.is_own_template and request.capacity_ah:
        sigma = uncertainty_of(template).capacity_pct / 100
    return match(request.sized(template, capacity_ah), records, sigma)


def _label_sigma() -> float:
    return shipped_spread().capacity_pct / 100


def _nearest_chemistry(sources: list[Source], request: Request) -> Cell | None:
    low_v, top_v = _voltages_seen([source.log for source in sources])
    # Limits wider than a usual lithium cell's could harm one, so they need evidence.
    is_allowed = {
        "lihv": max(top_v, request.limits.get("max_v", 0)) > _USUAL_VOLTS[1],
        "sodium": min(low_v, request.limits.get("min_v", low_v)) < _USUAL_VOLTS[0],
    }
    widest = [max(sources, key=lambda it: swing_ah(it.log))]
    errors_v = {}
    for name in (it for it in CHEMISTRIES if is_allowed.get(it, True)):
        cell = typical_cell(name)
        if top_v < cell.limits.max_v + _OVER_THE_TOP_V and not unsuited(cell, request.limits):
            found = _matched(cell, widest, request)
            if request.capacity_ah or swing_ah(widest[0].log) > _SMALLEST_PART * found.capacity_ah:
                errors_v[name] = found.error_v
    nearest = min(errors_v, key=lambda name: errors_v[name], default=None)
    return typical_cell(nearest) if nearest and errors_v[nearest] < _NEAR_V else None


def _is_a_laboratory_test(alone: Start, matched: Match) -> bool:
    """Whether the logs show the whole curve by themselves."""
    return (
        _spans_it_all([max(matched.records, key=deepest_discharge_ah)])
        and shows_the_ocv(alone.records, alone.cell.capacity_ah)
        and has_varied_loads(alone.records, alone.cell.capacity_ah)
    )


def _starts_short_of_full(matched: Match) -> bool:
    """Whether the voltage suggests that no log was ever full, so the charge out is no capacity.

    One sigma is enough. To err this way only widens the capacity's sigma.
    """
    highest_pct = max(record.soc_pct.max() for record in matched.records)
    sigma_pct = np.interp(highest_pct, KNOTS_PCT, matched.soc_sigma_pct)
    return bool(100 - highest_pct > max(sigma_pct, _FULL_WITHIN_PCT))


def _spans_it_all(records: list[Record]) -> bool:
    soc_pct = np.concatenate([record.soc_pct for record in records])
    return bool(soc_pct.min() < _WHOLE_PCT[0] and soc_pct.max() > _WHOLE_PCT[1])


def _records(sources: list[Source], capacity_ah: float, max_v: float) -> list[Record]:
    records = [make_record(source, capacity_ah, max_v) for source in sources]
    totals_s = [
        record.weight_s.sum() / source.weight
        for record, source in zip(records, sources, strict=True)
    ]
    if not any(totals_s):
        raise InputError(
            "The rows of these logs are too far apart to fit. Log every minute or faster."
        )
    most_s = _HEAVIEST_LOG * np.percentile(
        [total_s for total_s in totals_s if total_s], 50, method="lower"
    )
    return [
        replace(record, weight_s=record.weight_s * most_s / max(total_s, most_s))
        for record, total_s in zip(records, totals_s, strict=True)
    ]


def _voltages_seen(logs: list[Log]) -> tuple[float, float]:
    """Where the discharges ended, and what the charger held."""
    lows_v = np.array([np.min(log.voltage_v[log.voltage_v > 0.5]) for log in logs])
    highs_v = np.array([_highest_held_v(log) for log in logs])
    # A single log may overshoot, so take the middle of those that came near the end.
    min_v = np.median(lows_v[lows_v < lows_v.min() + 0.3])
    max_v = np.median(highs_v[highs_v > highs_v.max() - 0.05])
    held_v = [held_v for log in logs for held_v in held_voltages_v(log) if held_v > max_v - 0.05]
    if held_v:
        return float(np.round(min_v * 20) / 20), float(np.round(np.median(held_v) * 20) / 20)
    return float(np.round(min_v * 20) / 20), float(np.ceil(max_v * 20 - 0.3) / 20)


def _highest_held_v(log: Log) -> float:
    """A pulse of regeneration overshoots the charge voltage, but not for long."""
    falling = np.argsort(-log.voltage_v)
    above_s = np.cumsum(np.minimum(log.dt_s, _HELD_S / 2)[falling])
    held_v = np.interp(_HELD_S, above_s, log.voltage_v[falling])
    return float(max(held_v, log.voltage_v[0]) if log.current_a[0] >= 0 else held_v)


def _warn_of_gaps(start: Start) -> None:
    lowest_pct = min(record.soc_pct.min() for record in start.records)
    highest_pct = max(record.soc_pct.max() for record in start.records)
    if lowest_pct > 20 or highest_pct < 90:
        warn(f"The logs span {lowest_pct:.0f} to {highest_pct:.0f} % SOC. The rest is a guess.")
    if not has_varied_loads(start.records, start.cell.capacity_ah):
        warn(
            "The logs hold one steady current, which cannot tell the OCV from the resistance. The "
            "model may be far out at other loads. Add pulses, a drive cycle or a second rate."
        )
