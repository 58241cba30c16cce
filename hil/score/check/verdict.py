"""What a life's logs say about a model, in sentences, with the flags that would mend it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from hil.replay import Replayer
from hil.score.check.capacity import SHARES, Profile, profile_of
from hil.score.check.charger import charger_v
from hil.score.check.stretches import Stretch, stretches_of
from hil.score.diagnosis import (
    WIDE_OF_THE_LIMITS_V,
    flag_shares,
    impossible_readings,
    is_reversed,
    is_serious,
    likely_cause,
)
from hil.trace import Trace
from lookup_tables.cell import Cell
from lookup_tables.logs import Floats, Log
from lookup_tables.pack import Pack

_MOST_STRETCHES = 12
_TWO_SIGMA = 4.0  # of chi-square
_USUAL_COST = 10.0  # a worse fit widens the range in proportion
_WORST_COST = 150.0
_FITTING_SHARES = 0.75, 1.33  # the gauge learns a capacity within these by itself
_LABEL_TOLERANCE = 1.1
_TELLING_SHARES = 0.55, 1.8
_USUAL_RESISTANCE_SHARES = 0.5, 2.0
_LABEL_SIGMA = 0.4  # of the capacity's logarithm, when counts of cells are compared
_DEGREES = 30  # of freedom
_CLEARLY_BETTER_COST = 9.0  # three sigma
_SAME_CHARGER_V = 0.03


@dataclass(frozen=True)
class Finding:
    subject: str
    words: str
    is_fault: bool = False  # the logs contradict the model or the set-up
    mend: dict[str, str] = field(default_factory=dict)  # flags and their values


@dataclass(frozen=True)
class Check:
    cell: Cell
    pack: Pack
    traces: Sequence[Trace]
    stretches: list[Stretch]
    findings: list[Finding]
    cost: Floats | None = None  # at each of SHARES, unless the set-up is wrong

    @property
    def faults(self) -> list[Finding]:
        return [finding for finding in self.findings if finding.is_fault]

    @property
    def verdict(self) -> str:
        if self.faults:
            subjects = " and the ".join(fault.subject.lower() for fault in self.faults)
            return f"The model does not fit these logs. Check the {subjects}."
        if self.cost is not None and _is_telling(self.cost):
            return "The model fits these logs."
        return "Nothing in these logs contradicts the model, but they bound its capacity loosely."


def check(
    cell: Cell,
    logs: Sequence[Log],
    pack: Pack | None = None,
    on_rows: Callable[[int], None] = lambda _: None,
) -> Check:
    """The logs are one pack's life, in order. The gauge keeps what each of them teaches it."""
    player = Replayer(cell, pack)
    traces = [player.play(log, carry=True, on_rows=on_rows) for log in logs]
    return check_traces(cell, pack or Pack(), traces)


def check_traces(cell: Cell, pack: Pack, traces: Sequence[Trace]) -> Check:
    stretches = [stretch for trace in traces for stretch in stretches_of(trace, pack)]
    deepest = sorted(stretches, key=lambda it: -np.ptp(it.log.counted_ah))[:_MOST_STRETCHES]
    # A shallow stretch would only dilute the deep ones.
    least_ah = np.ptp(deepest[0].log.counted_ah) / 2
    deepest = [it for it in deepest if np.ptp(it.log.counted_ah) >= least_ah]
    fault = _sensor_fault(cell, pack, traces) or _sign_fault(deepest)
    if fault := fault or _series_fault(cell, pack, deepest):
        return Check(cell, pack, traces, stretches, [fault])
    profiles = _profiles(cell, pack, deepest)
    # The model's errors are the same in every stretch, so more of them are no surer than one.
    cost = np.mean([it.cost / max(it.cost.min() / _USUAL_COST, 1) for it in profiles], axis=0)
    findings = [
        _capacity(cell, pack, cost),
        _resistance(profiles),
        _offset(traces[-1]),
        _charger(cell, pack, stretches),
    ]
    if not findings[0].is_fault and (fault := _misfit(cell, pack, profiles, traces)):
        findings.insert(0, fault)
    return Check(cell, pack, traces, stretches, findings, cost)


def _profiles(cell: Cell, pack: Pack, stretches: Sequence[Stretch]) -> list[Profile]:
    return [profile_of(cell, stretch, pack.voltage_error_pct / 100) for stretch in stretches]


def _sensor_fault(cell: Cell, pack: Pack, traces: Sequence[Trace]) -> Finding | None:
    log = max(traces, key=lambda trace: len(trace.log)).log
    cause = impossible_readings(log, cell, pack)
    return Finding("Sensors", cause, True) if cause else None


def _sign_fault(stretches: Sequence[Stretch]) -> Finding | None:
    if 2 * sum(is_reversed(stretch.cell_log) for stretch in stretches) <= len(stretches):
        return None
    return _reversed_sign("The voltage rises with the load")


def _reversed_sign(evidence: str) -> Finding:
    words = f"{evidence}, so the current's sign is reversed."
    return Finding("Sign of the current", words, True, {"--sign": "reversed"})


def _set_up_cost(
    cell: Cell, pack: Pack, stretches: Sequence[Stretch], series: int, sign: int = 1
) -> float:
    """How badly the model fits at its best capacity, with this count of cells and this sign."""
    scaled = [
        replace(
            stretch,
            cell_log=replace(
                log, voltage_v=log.voltage_v * pack.series / series, current_a=sign * log.current_a
            ),
        )
        for stretch in stretches[:4]
        for log in [stretch.cell_log]
    ]
    profiles = _profiles(cell, pack, scaled)
    # With Student's tails, a poor log does not make a vague fit look good.
    tailed = [_DEGREES * np.log1p(it.cost / _DEGREES) + it.log_determinant for it in profiles]
    return float(np.min(np.mean(tailed, axis=0) + (np.log(SHARES) / _LABEL_SIGMA) ** 2))


def _series_fault(cell: Cell, pack: Pack, stretches: Sequence[Stretch]) -> Finding | None:
    """Each count that keeps the cells within their limits is fitted, and the best is named."""
    volts = np.concatenate([stretch.cell_log.voltage_v for stretch in stretches]) * pack.series
    middle_v, highest_v = np.percentile(volts, [50, 99.5])
    fewest = max(int(np.ceil(highest_v / (cell.limits.max_v + WIDE_OF_THE_LIMITS_V))), 1)
    most = max(int(middle_v / cell.limits.min_v), fewest)
    # A long pack is tried in steps of 3 %, which is as finely as its voltage can tell.
    counts = {round(it) for it in np.geomspace(fewest, most, 1 + int(np.log(most / fewest) / 0.03))}
    counts |= {most} | ({pack.series} if fewest <= pack.series <= most else set())

    costs = {series: _set_up_cost(cell, pack, stretches, series) for series in counts}
    best, own = min(costs, key=costs.__getitem__), costs.get(pack.series, np.inf)
    if costs[best] >= own - _CLEARLY_BETTER_COST:
        return None
    # A logger that reads the two at different moments hides a wrong sign from `is_reversed`.
    if own < np.inf and _set_up_cost(cell, pack, stretches, pack.series, -1) < costs[best]:
        return _reversed_sign("The voltage follows the model only with the current turned round")
    words = (
        f"A voltage of about {middle_v:.3g} V suits {best} of these cells in series, and not "
        f"{pack.series}. If you have counted them, check the chemistry and the voltage sensor."
    )
    return Finding("Count of cells in series", words, True, {"--pack": f"{best}s{pack.parallel}p"})


def _range_of(cost: Floats) -> tuple[float, float]:
    likely = SHARES[cost < cost.min() + _TWO_SIGMA]
    return float(likely[0]), float(likely[-1])


def _is_telling(cost: Floats) -> bool:
    lowest, highest = _range_of(cost)
    return _TELLING_SHARES[0] < lowest and highest < _TELLING_SHARES[1]


def _capacity(cell: Cell, pack: Pack, cost: Floats) -> Finding:
    best, (lowest, highest) = SHARES[cost.argmin()], _range_of(cost)
    label_ah = cell.capacity_ah * pack.parallel
    is_ruled_out = lowest > _LABEL_TOLERANCE or highest < 1 / _LABEL_TOLERANCE
    is_fault = is_ruled_out and not _FITTING_SHARES[0] < best < _FITTING_SHARES[1]
    has_floor, has_ceiling = lowest > SHARES[0], highest < SHARES[-1]
    if has_floor and has_ceiling:
        words = (
            f"The voltage implies about {best * label_ah:.3g} Ah, and allows "
            f"{lowest * label_ah:.3g} to {highest * label_ah:.3g} Ah."
        )
    elif has_floor:
        words = f"The voltage implies at least {lowest * label_ah:.3g} Ah."
    elif has_ceiling:
        words = f"The voltage implies at most {highest * label_ah:.3g} Ah."
    else:
        words = "The voltage does not show it."
    words += f" The model has {label_ah:.3g} Ah."
    if is_fault:
        words += " A wrong shunt, or a wrong count of cells in parallel, looks the same."
    elif not lowest <= 1 <= highest:
        words += " That is near enough to pass."
    if not is_fault and not _is_telling(cost):
        words += " A log of a deeper discharge, with a rest at each end, would tell more."
    # The best of a range that is open at one end means little, so its other end is offered.
    share = best if has_floor and has_ceiling else np.clip(1, lowest, highest)
    mend = {"--capacity-ah": f"{share * cell.capacity_ah:.3g}"} if is_fault else {}
    return Finding("Capacity", words, is_fault, mend)


def _resistance(profiles: Sequence[Profile]) -> Finding:
    shares = [it.resistance_share for it in profiles if it.resistance_share]
    if not shares:
        return Finding("Resistance", "The load never steps far enough to show it.")
    share = float(np.median(shares))
    words = f"The steps of the load show {share:.2f} times the model's, with the wiring."
    if not _USUAL_RESISTANCE_SHARES[0] <= share <= _USUAL_RESISTANCE_SHARES[1]:
        words += " Until the gauge has learned that, its energy and its limits will be off."
    return Finding("Resistance", words)


def _offset(trace: Trace) -> Finding:
    hours = np.ptp(trace.log.time_s) / 3600
    words = f"The gauge ends with an estimate of {trace['offset_a'][-1]:.2g} A."
    if hours < 24:
        words += " It takes days, or long rests, for that to mean much."
    return Finding("Offset of the current", words)


def _charger(cell: Cell, pack: Pack, stretches: Sequence[Stretch]) -> Finding:
    if (full_v := charger_v(cell, stretches)) is None:
        return Finding("Charger", "No charge is seen to end.")
    words = f"It stops at {full_v:.2f} V a cell, or {full_v * pack.series:.1f} V."
    expected_v = cell.charger.full_v or cell.limits.max_v
    if abs(full_v - expected_v) <= _SAME_CHARGER_V:
        return Finding("Charger", words + " The model agrees.")
    if full_v > cell.limits.max_v:
        return Finding(
            "Charger", f"{words} That is over the cell's limit of {cell.limits.max_v:g} V."
        )
    words += f" The model expects {expected_v:.2f} V, so give every command --full-v {full_v:.2f}."
    return Finding("Charger", words, mend={"--full-v": f"{full_v:.2f}"})


def _misfit(
    cell: Cell, pack: Pack, profiles: Sequence[Profile], traces: Sequence[Trace]
) -> Finding | None:
    if np.median([profile.cost.min() for profile in profiles]) > _WORST_COST:
        words = "No capacity makes the model follow the measured voltage."
        return Finding("Chemistry", words, True)
    for trace in traces:
        if is_serious(flag_shares(trace)):
            cause = likely_cause(trace.log, cell, pack)
            return Finding("Readings", f"The gauge rejects {trace.log.name}. {cause}", True)
    return None
