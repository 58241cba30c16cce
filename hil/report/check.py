"""The report of `bms check`."""

from collections.abc import Callable

import numpy as np

from hil.report.document import BLUE, INK, ORANGE, Json, Section, chart, line, write_document
from hil.score.check import Check
from hil.score.check.capacity import SHARES
from hil.score.check.stretches import DAY_S, Stretch
from hil.score.diagnosis import flag_shares, flag_summary
from hil.trace import Trace
from lookup_tables.files import StrPath
from lookup_tables.logs import Floats
from lookup_tables.model import respond

_HIGHEST_COST_SHOWN = 25
_DAYS_SHOWN = 7


def write_check_report(path: StrPath, check: Check, command: str = "") -> None:
    """`command` is the one that would mend what was found."""
    findings = [[finding.subject, finding.words] for finding in check.findings]
    sections = [
        Section("Findings", table=[["Subject", "What the logs show"], *findings], is_prose=True),
        _voltage(check),
        _soc(check),
        *([] if check.cost is None else [_capacity(check, check.cost)]),
        Section(
            "Flags",
            table=[
                ["Log", "Raised"],
                *([it.log.name, flag_summary(flag_shares(it)) or "None."] for it in check.traces),
            ],
            is_prose=True,
        ),
        Section("Each ride or day", table=_rows(check.stretches)),
        *([Section("To mend it", command)] if command else []),
    ]
    introduction = (
        f"The model is {check.cell.name}, as a pack of {check.pack}. The logs have no true SOC, "
        "so this tests the model against their voltage and their counted charge."
    )
    write_document(path, check.verdict, introduction, {}, sections)


def _clock(check: Check) -> tuple[str, float]:
    """The title of the time axis, and the seconds in its unit."""
    is_long = sum(np.ptp(trace.log.time_s) for trace in check.traces) > 3 * DAY_S
    return ("Logged time, days", DAY_S) if is_long else ("Logged time, hours", 3600)


def _over_time(check: Check, title: str, lines: list[Json], end: float) -> Json:
    """A long life opens on its last week."""
    time_title, unit_s = _clock(check)
    axis: Json = {"title": {"text": time_title}}
    if unit_s == DAY_S and end > 2 * _DAYS_SHOWN:
        axis = {"title": {"text": f"{time_title}. Double-click for all."}}
        axis["range"] = [end - _DAYS_SHOWN, end]
    return chart("", title, lines, wide=True, xaxis=axis)


def _end_to_end(times_s: list[Floats]) -> Floats:
    starts_s = np.cumsum([0, *map(np.ptp, times_s)])
    return np.concatenate(
        [it - it[0] + start for it, start in zip(times_s, starts_s, strict=False)]
    )


def _voltage(check: Check) -> Section:
    unit_s = _clock(check)[1]
    logs = [stretch.cell_log for stretch in check.stretches]
    time = _end_to_end([log.time_s for log in logs]) / unit_s
    measured_v = np.concatenate([log.voltage_v for log in logs])
    modelled_v = np.concatenate(
        [respond(check.cell, it.cell_log, it.soc_pct).voltage_v for it in check.stretches]
    )
    error_mv = 1000 * np.sqrt(np.mean(np.square(modelled_v - measured_v)))
    words = (
        f"Along the gauge's own SOC, the model is {error_mv:.0f} mV RMS from the mean cell. "
        "A gap that grows through a discharge points to the capacity, and one that follows the "
        "load points to the resistance."
    )
    lines = [line("measured", time, measured_v, INK), line("modelled", time, modelled_v, BLUE)]
    return Section("Voltage", words, [_over_time(check, "One cell, V", lines, time[-1])])


def _soc(check: Check) -> Section:
    unit_s = _clock(check)[1]
    time = _end_to_end([trace.log.time_s for trace in check.traces]) / unit_s

    def drawn(name: str, colour: str, column: Callable[[Trace], Floats]) -> Json:
        return line(name, time, np.concatenate([column(it) for it in check.traces]), colour)

    def own_pct(trace: Trace) -> Floats:
        own = trace.log.own_soc_pct
        return np.full(len(trace.log), np.nan) if own is None else own

    lines = [
        drawn("our SOC", INK, lambda trace: trace["soc_pct"]),
        drawn("our display", BLUE, lambda trace: trace["display_soc_pct"]),
    ]
    words = "The display is 0 at cut-off and 100 % where the charger stops."
    if any(trace.log.own_soc_pct is not None for trace in check.traces):
        lines.append(drawn("the device's own", ORANGE, own_pct))
        words += " The device's own SOC is another estimate, and not the truth."
    return Section("State of charge", words, [_over_time(check, "SOC, %", lines, time[-1])])


def _capacity(check: Check, cost: Floats) -> Section:
    label_ah, excess = check.cell.capacity_ah * check.pack.parallel, cost - cost.min()
    shown = excess < _HIGHEST_COST_SHOWN
    lines = [
        line("the logs", label_ah * SHARES[shown], np.sqrt(excess[shown]), BLUE),
        line("the model's", [label_ah] * 2, [0, np.sqrt(_HIGHEST_COST_SHOWN)], ORANGE),
    ]
    axis = {
        "title": {"text": "The pack's capacity, Ah"},
        "type": "log",
        "minorloglabels": "complete",
    }
    words = "How much worse each capacity fits than the best one. Those under 2 are allowed."
    return Section("Capacity", words, [chart("", "Misfit, in sigmas", lines, xaxis=axis)])


def _rows(stretches: list[Stretch]) -> list[list[str]]:
    has_speed = any(stretch.log.speed_kmh is not None for stretch in stretches)
    rows = [["Log", "Hours", "Out, Wh", "In, Wh", "SOC, %", *["km", "Wh/km"] * has_speed]]
    for stretch in stretches:
        log, soc_pct = stretch.log, stretch.soc_pct
        energy_wh = log.power_w * log.dt_s / 3600
        out_wh, in_wh = energy_wh.clip(min=0).sum(), (-energy_wh).clip(min=0).sum()
        row = [stretch.name, f"{np.ptp(log.time_s) / 3600:.1f}", f"{out_wh:,.1f}", f"{in_wh:,.1f}"]
        row.append(f"{soc_pct[0]:.0f} to {soc_pct[-1]:.0f}")
        if has_speed:
            speed_kmh = np.zeros(len(log)) if log.speed_kmh is None else np.abs(log.speed_kmh)
            km = speed_kmh @ log.dt_s / 3600
            row += [f"{km:.1f}", f"{energy_wh[speed_kmh > 0].sum() / km:.1f}" if km else "-"]
        rows.append(row)
    return rows
