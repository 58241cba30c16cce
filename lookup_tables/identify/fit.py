"""From logs to a cell."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace

import numpy as np
from threadpoolctl import threadpool_limits

from lookup_tables.cell import MAX_PAIRS, Cell
from lookup_tables.chemistries import load_template
from lookup_tables.errors import InputError, warn
from lookup_tables.identify.datasheet import fit_datasheet
from lookup_tables.identify.datasheet.fit import DatasheetFit, GivenCurves, GivenOcv
from lookup_tables.identify.least_squares import Step
from lookup_tables.identify.noise import measure_noise
from lookup_tables.identify.priors import Prior
from lookup_tables.identify.records import Record, Source, rmse_mv, swing_ah
from lookup_tables.identify.screening import odd_after_fitting, odd_before_fitting, runs_backwards
from lookup_tables.identify.start import Request, Start, start_of
from lookup_tables.identify.structure import has_varied_loads
from lookup_tables.identify.uncertainty import measure_uncertainty
from lookup_tables.identify.unknowns import HYSTERESIS, R0_CHARGE, knobs_of, maps_of
from lookup_tables.identify.verdict import Verdict, verdict_on
from lookup_tables.logs import Log
from lookup_tables.model.extrapolation import extrapolated
from lookup_tables.scaling import ALONE

STEPS = 7
_PRUNE_AT_STEP = 3
_WORTHWHILE_GAIN = 0.01  # an optional term must take this share off the misfit
_SMALLEST_HEATING_C = 0.05
_CLEARLY_BETTER = 0.7
_PRIOR_HINDERS_MV = 25.0  # a fit that misses a log by more is tried again with less of its prior
_SETTLED = 0.02
_FEWEST_ROWS = 20
_WHOLE_SPAN = 0.85  # a cut-off is a smaller share of the charge voltage


@dataclass(frozen=True)
class LogFit:
    name: str
    start_soc_pct: float
    rmse_mv: float
    capacity_share: float = 1.0  # the cell's in this log, over the fitted cell's
    resistance_share: float = 1.0
    charge_efficiency: float = 1.0


@dataclass(frozen=True)
class Fit:
    cell: Cell
    logs: list[LogFit]
    records: list[Record]
    left_out: list[tuple[str, str]] = field(default_factory=list)  # each log's name, and why
    prior: Prior = field(default_factory=Prior)
    datasheet: DatasheetFit | None = None  # which the logs refined

    @property
    def verdict(self) -> Verdict:
        verdict = verdict_on(self.cell, self.records)
        notes = [f"{name} is left out: {why}." for name, why in self.left_out]
        return replace(verdict, reasons=verdict.reasons + notes)

    def table(self) -> list[list[str]]:
        """A header, and a row for each log."""
        header = [
            "log",
            "start SOC, %",
            "RMSE, mV",
            "capacity, %",
            "resistance, %",
            "charge stored, %",
        ]
        rows = []
        for log in self.logs:
            shares = log.capacity_share, log.resistance_share, log.charge_efficiency
            figures = log.start_soc_pct, log.rmse_mv, *(100 * share for share in shares)
            rows.append([log.name, *(f"{figure:.1f}" for figure in figures)])
        return [header, *rows]


def identify(
    sources: Sequence[Source | Log],
    capacity_ah: float | None = None,
    pairs: int = MAX_PAIRS,
    limits: Mapping[str, float] | None = None,
    on_step: Callable[[], None] = lambda: None,
    *,
    like: Cell | str | None = None,
    resistance_ohm: float | None = None,
    guess_chemistry: bool = True,
    ocv: GivenOcv = None,
    curves: GivenCurves = (),
) -> Fit:
    """Fit a cell to its logs, leaving out any that contradict the others.

    `like` is a cell or a chemistry that the logs refine, and `capacity_ah` is then only its label.
    With none, logs that cannot stand alone refine the nearest chemistry, if `guess_chemistry`.
    A datasheet's `ocv` and `curves` are fitted first, and the logs refine that.
    """
    if pairs not in range(MAX_PAIRS + 1):
        raise InputError(f"A cell has 0 to {MAX_PAIRS} RC pairs, not {pairs}.")
    if isinstance(like, str) and like.lower() == ALONE:
        like, guess_chemistry = None, False
    template = load_template(like) if isinstance(like, str) else like
    request = Request(capacity_ah, pairs, limits or {}, template, resistance_ohm, guess_chemistry)
    logs = _long_enough([Source(it) if isinstance(it, Log) else it for it in sources])
    if ocv is None and not curves:
        return _fit(logs, request, capacity_ah, on_step)
    if capacity_ah is None and not curves:
        _check_capacity(logs, None)
    sheet = fit_datasheet(
        template or (None if guess_chemistry else ALONE),
        capacity_ah or (None if curves else max(swing_ah(it.log) for it in logs)),
        resistance_ohm,
        limits,
        ocv=ocv,
        curves=curves,
    )
    capacity_ah = sheet.cell.capacity_ah if capacity_ah or curves else None
    request = Request(capacity_ah, pairs, asdict(sheet.cell.limits), sheet.cell, None, False, True)
    return replace(_fit(logs, request, capacity_ah, on_step), datasheet=sheet)


def _long_enough(sources: list[Source]) -> list[Source]:
    if not sources:
        raise InputError("There are no logs to fit.")
    short = [it for it in sources if min(len(it.log), np.ptp(it.log.time_s)) < _FEWEST_ROWS]
    if len(short) == len(sources):
        raise InputError(f"{short[0].log.name}: too short to fit. Is the file truncated?")
    for source in short:
        warn(f"{source.log.name}: too short to fit, so it is left out.")
    return [it for it in sources if all(it is not other for other in short)]


def _fit(
    sources: list[Source], request: Request, capacity_ah: float | None, on_step: Callable[[], None]
) -> Fit:
    _check_logs(sources)
    odd = odd_before_fitting(
        sources, float(np.median([swing_ah(source.log) for source in sources])) + 1e-9
    )
    left_out = []
    while True:
        left_out += [(sources[number].log.name, why) for number, why in odd.items()]
        sources = [source for number, source in enumerate(sources) if number not in odd]
        _check_capacity(sources, capacity_ah)
        start = start_of(sources, request)
        # The matrices are small, and threads only fight over them.
        with threadpool_limits(1):
            start, cell, records = _least_hindered(start, on_step)
            odd = odd_after_fitting(cell, records) if len(left_out) + 1 < len(sources) - 1 else {}
            if not odd:
                cell = _finished(cell, records, start)
                break
    for name, _ in left_out:
        warn(f"{name} contradicts the other logs, so it is left out.")
    fits = [
        LogFit(
            record.log.name,
            float(record.soc_pct[0]),
            rmse_mv(cell, [record]),
            record.capacity_ah / cell.capacity_ah,
            record.resistance_share,
            record.charge_efficiency,
        )
        for record in records
    ]
    return Fit(cell, fits, records, left_out, start.prior)


def _least_hindered(start: Start, on_step: Callable[[], None]) -> tuple[Start, Cell, list[Record]]:
    """Good logs outweigh any prior."""
    best, freer = (start, *_converged(start, on_step)), start.freer
    while freer and (worst_mv := _worst_mv(*best[1:])) > _PRIOR_HINDERS_MV:
        freed = _converged(freer, lambda: None)
        if _worst_mv(*freed) < _CLEARLY_BETTER * worst_mv:
            best = freer, *freed
        freer = freer.freer
    return best


def _worst_mv(cell: Cell, records: list[Record]) -> float:
    return max(rmse_mv(cell, [record]) for record in records)


def _converged(start: Start, on_step: Callable[[], None]) -> tuple[Cell, list[Record]]:
    records, prior = start.records, start.prior
    cell, _, _ = Step(start.cell, records, prior, turns=False).solve()
    for number in range(STEPS):
        before = [knob.value for knob in knobs_of(cell)]
        cell, records, _ = Step(cell, records, prior, turns=True).solve()
        turns = np.log(np.divide([knob.value for knob in knobs_of(cell)], before))
        # Only the slowest pairs saturate, so they are put in order before their maps are solved.
        cell = replace(cell, pairs=tuple(sorted(cell.pairs, key=lambda pair: pair.tau_s)))
        on_step()
        is_settled = number > _PRUNE_AT_STEP and np.all(np.abs(turns) < _SETTLED)
        # A turn is only a linear guess, so the maps are solved again for where it ended.
        step = Step(cell, records, prior, turns=False)
        cell, _, misfit = step.solve()
        if number == _PRUNE_AT_STEP and not prior.template:
            cell = _pruned(step, cell, records, prior, misfit)
        elif is_settled:
            break
    return cell, records


def _finished(cell: Cell, records: list[Record], start: Start) -> Cell:
    """With its noise and its uncertainty, and ready for temperatures that the logs did not have."""
    noise, template = measure_noise(cell, records), start.prior.template
    if template and not has_varied_loads(records, cell.capacity_ah):
        noise = template.noise  # a steady current hides how the model errs when the load changes
    cell = replace(cell, noise=noise)
    cell = replace(cell, doubt=measure_uncertainty(cell, records, start))
    return extrapolated(cell)


def _pruned(step: Step, cell: Cell, records: list[Record], prior: Prior, misfit: float) -> Cell:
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
        simpler = Step(simpler, records, prior, turns=False).solve()[0]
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
    errors_v = [record.error_v(cell) for record in records]
    weights_s = np.concatenate([record.weight_s for record in records])
    return float(np.average(np.abs(np.concatenate(errors_v)), weights=weights_s))


def _check_logs(sources: list[Source]) -> None:
    for log in (source.log for source in sources):
        if not 0.5 < np.median(log.voltage_v) < 6:
            raise InputError(
                f"{log.name}: these are not the voltages of one cell, in volts. "
                "For a pack, give --pack."
            )


def may_show_the_capacity(sources: list[Source]) -> bool:
    voltage_v = max((source.log for source in sources), key=swing_ah).voltage_v
    return bool(voltage_v.min() <= _WHOLE_SPAN * voltage_v.max())


def _check_capacity(sources: list[Source], given_ah: float | None) -> None:
    widest = max((source.log for source in sources), key=swing_ah)
    seen_ah = swing_ah(widest)
    if seen_ah < 1e-4:
        raise InputError("No current flows in these logs, so there is nothing to fit.")
    if runs_backwards(widest):
        raise InputError(
            f"{widest.name}: voltage rises with discharge. Make discharge positive, or give --sign."
        )
    if given_ah is None:
        low_v, high_v = widest.voltage_v.min(), widest.voltage_v.max()
        if not may_show_the_capacity(sources):
            raise InputError(
                f"{widest.name} spans only {low_v:.2f} to {high_v:.2f} V, so it does not show the "
                "capacity. Add a whole discharge, or give --capacity-ah."
            )
    elif not 0.7 * seen_ah < given_ah < 1000 * seen_ah:
        raise InputError(
            f"{widest.name} moves {seen_ah:.4g} Ah, so {given_ah:g} Ah cannot be right."
        )
