"""What a case needs of an estimator beyond its SOC. What it lacks is skipped, and never passed."""

from dataclasses import replace

import numpy as np

from hil.bench.foreign import missing_outputs, without_switches
from hil.bench.runner import FirmwareFaultError, Runner
from hil.campaign.case import Case, PassLimits, Simulation
from hil.campaign.host import HostRunner
from hil.faults.kinds import LINE_KINDS
from hil.plant.trial import Trial
from hil.replay.samples import samples_of
from hil.trace import LATER, SWITCHES, Trace
from lookup_tables.chemistries.spread import KNOTS_PCT, discharge_curve_v
from lookup_tables.logs import Log

_FOR_A_LIMIT = {
    "within_3_sigma_pct": "soc_sigma_mpct",
    "range_rmse_pct": "range_m",
    "display_gap": "display_soc_mpct",
    "display_rmse": "display_soc_mpct",
    "display_leap": "display_soc_mpct",
    "shown_full_pct": "display_soc_mpct",
    "flags": "flags",
    "absent_flags": "flags",
    "mismatch_s": "flags",
    "quiet_s": "flags",
    "capacity_pct": "capacity_mpct",
}
_FOR_A_LOOP = {
    "limits": ("discharge_limit_ma", "charge_limit_ma"),
    "protection": ("flags", "discharge_limit_ma", "charge_limit_ma"),
    "balancing": ("balancing",),
}
_TRIAL_ROWS = 8
_TRIAL_C_RATE = 0.2
_PATIENCE_S = 2.0  # for firmware that ignores a request that it does not know


def obstacle_to(case: Case, runner: Runner | HostRunner) -> str:
    """Why the case cannot be played at all, or nothing. A few samples show what a board gives."""
    if isinstance(runner, HostRunner):
        on_the_line = case.faults_of(*LINE_KINDS)
        return f"The fault {on_the_line[0].kind} needs a serial line." if on_the_line else ""
    if isinstance(case.source, Trial):
        has_none = {*_FOR_A_LOOP["protection"], *SWITCHES} <= outputs_lacking(case, runner)
        return "A trial needs switches, flags or current limits." if has_none else ""
    loops = case.source.obeys if isinstance(case.source, Simulation) else ()
    needs_memory = case.faults_of("power_cut", "deep_sleep")
    if not runner.is_foreign or not (loops or needs_memory):
        return ""
    missing = outputs_lacking(case, runner)
    for loop in loops:
        if loop == "protection" and missing.isdisjoint(SWITCHES):
            continue
        if lacking := [output for output in _FOR_A_LOOP[loop] if output in missing]:
            return f"The closed loop on {loop} needs {', '.join(lacking)}."
    try:
        if needs_memory:
            runner.memory(_PATIENCE_S)
    except FirmwareFaultError as error:
        if ", line " in str(error) or "gave" in str(error):  # it has one, which failed
            raise
        return f"The fault {needs_memory[0].kind} needs a memory."
    return ""


def outputs_lacking(case: Case, runner: Runner | HostRunner) -> frozenset[str]:
    """By a few samples of a sound pack. The switches count as outputs."""
    if isinstance(runner, HostRunner) or not runner.is_foreign:
        return frozenset()
    samples = samples_of(_half_full(case), case.pack)
    runner.start(None, samples.measured_cells)
    rows, closed = without_switches(runner.send_whole(samples.rows)[:, :-LATER])
    return missing_outputs(rows).union(SWITCHES if closed is None else ())


def without_uncheckable(limits: PassLimits, trace: Trace) -> tuple[PassLimits, list[str]]:
    """The limits that this trace can be held to, and a sentence on each other."""
    unset = PassLimits()
    lost = [
        name
        for name, output in _FOR_A_LIMIT.items()
        if getattr(limits, name) != getattr(unset, name) and not trace.gives(output)
    ]
    sentences = [f"{name} is skipped: it needs {_FOR_A_LIMIT[name]}." for name in lost]
    return replace(limits, **{name: getattr(unset, name) for name in lost}), sentences


def is_left_unproved(asked: PassLimits, checked: PassLimits) -> bool:
    """A case may pass without the check of a sigma, if it has others. The rest are its point."""
    errors = checked.rmse, checked.worst, checked.beyond_limits_v, checked.spread_pct
    if any(limit is not None for limit in errors):
        asked = replace(asked, within_3_sigma_pct=checked.within_3_sigma_pct)
    return asked != checked


def _half_full(case: Case) -> Log:
    cell_v, ones = np.interp(50, KNOTS_PCT, discharge_curve_v(case.cell)), np.ones(_TRIAL_ROWS)
    current_a = _TRIAL_C_RATE * case.cell.capacity_ah * case.pack.parallel
    series = case.pack.series
    log = Log("trial", np.cumsum(ones), current_a * ones, cell_v * series * ones, 25 * ones)
    is_trial = isinstance(case.source, Trial)
    return replace(log, cell_v=np.full((len(log), series), cell_v)) if is_trial else log
