"""The files that hold what `bms analyze` found: its tables, and a page of plots."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from hil.report.document import (
    BLUE,
    INK,
    Json,
    Section,
    chart,
    line,
    section_of,
    shade,
    write_document,
)
from lookup_tables.analysis import Findings
from lookup_tables.analysis.pulses import by_temperature
from lookup_tables.analysis.stretches import groups
from lookup_tables.analysis.wear import save_wear_model
from lookup_tables.files import StrPath, refuse_to_overwrite

_MOST_LOGS_DRAWN = 30


def write_findings(folder: Path, found: Findings, inputs: Sequence[Path] = ()) -> list[Path]:
    """Each table as a CSV. Returns the other files: the page, and any wear model."""
    page, wear = folder / "report.html", folder / "wear.json"
    tables = {folder / f"{sheet.name}.csv": sheet for sheet in found.sheets() if sheet.rows}
    refuse_to_overwrite([*tables, page], list(inputs))
    for path, sheet in tables.items():
        sheet.write_csv(path)
    if found.wear:
        save_wear_model(found.wear, wear)
    write_analysis_report(page, found)
    return [page, wear] if found.wear else [page]


def write_analysis_report(path: StrPath, found: Findings) -> None:
    charts = {
        "cycles": _cycles(found),
        "pulses": _pulses(found),
        "peukert": _peukert(found),
        "correction": _correction(found),
        "charging": _charging(found),
        "metacycles": _health(found),
    }
    sections = [section_of(sheet, charts.get(sheet.name, [])) for sheet in found.sheets()]
    drawn = found.logs[:_MOST_LOGS_DRAWN]
    traces = [line(it.name, (it.time_s - it.time_s[0]) / 3600, it.voltage_v) for it in drawn]
    words = f"The first {len(drawn)}." if len(drawn) < len(found.logs) else ""
    voltages = chart("Time, hours", "Voltage, V", traces, True, showlegend=len(drawn) <= 6)
    headline = {
        "logs": len(found.logs),
        "cycles": sum(not cycle.cell for cycle in found.cycles),
        "pulses": len(found.pulses),
        "charges": len(found.charges),
    }
    write_document(
        path,
        "Test analysis",
        "The CSV files beside this page have every column.",
        {label: f"{count:,}" for label, count in headline.items()},
        [*sections, Section("Logs", words, [voltages])],
    )


def _cycles(found: Findings) -> list[Json]:
    cycles = [vars(cycle) for cycle in found.cycles if not cycle.cell]

    def over_cycles(title: str, **labels: str) -> Json:
        numbers = np.arange(len(cycles)) + 1
        traces = [
            line(label, numbers, [cycle[key] or np.nan for cycle in cycles], mode="lines+markers")
            for key, label in labels.items()
        ]
        return chart("Cycle, through all logs", title, traces)

    charts = [over_cycles("Charge, Ah", out_ah="out", in_ah="in")]
    if any(cycle["energy_pct"] > 0 for cycle in cycles):
        charts.append(over_cycles("Efficiency, %", coulombic_pct="coulombic", energy_pct="energy"))
    return charts


def _pulses(found: Findings) -> list[Json]:
    curves, charts = by_temperature(found.pulses), []
    for key, title in (("r0_mohm", "R0, mΩ"), ("r1_mohm", "R1, mΩ"), ("c1_f", "C1, F")):
        traces = []
        for index, curve in enumerate(curves):
            for direction, symbol in (("discharge", "circle"), ("charge", "cross")):
                if same := [it for it in curve if it.direction == direction]:
                    name = f"{np.median([it.temperature_c for it in same]):.0f} °C {direction}"
                    points = (
                        [pulse.soc_pct for pulse in same],
                        [getattr(pulse, key) for pulse in same],
                    )
                    traces.append(line(name, *points, shade(index, len(curves)), "markers"))
                    traces[-1]["marker"]["symbol"] = symbol
        axis = {"type": "log", "minorloglabels": "complete", "title": {"text": title}}
        charts.append(chart("SOC, %", title, traces, yaxis=axis, showlegend=True))
    return charts


def _peukert(found: Findings) -> list[Json]:
    traces = []
    for index, law in enumerate(found.peukert):
        currents_a, colour = (
            [discharge.current_a for discharge in law.discharges],
            shade(index, len(found.peukert)),
        )
        out_ah = [discharge.out_ah for discharge in law.discharges]
        along_a = np.geomspace(min(currents_a), max(currents_a))
        fitted_ah = law.one_c_ah * (along_a / found.capacity_ah) ** (1 - law.exponent)
        traces.append(line(f"{law.temperature_c:.0f} °C", currents_a, out_ah, colour, "markers"))
        traces.append(line(f"k = {law.exponent:.3f}", along_a, fitted_ah, colour))
    return [chart("Current, A", "Charge out, Ah", traces)]


def _correction(found: Findings) -> list[Json]:
    if not (it := found.correction):
        return []
    fitted_c = it.slope_c * np.subtract(it.c_rates, 1) + it.offset_c
    traces = [
        line("from the pulses", it.c_rates, it.hotter_c, INK, "markers"),
        line("fitted", it.c_rates, fitted_c, BLUE),
    ]
    return [chart("C-rate", "Core minus case, °C", traces)]


def _health(found: Findings) -> list[Json]:
    traces, moved_pct = [], 0.0
    for test in found.wear:
        along_pct = moved_pct + np.cumsum(
            [metacycle.discharged_pct for metacycle in test.metacycles]
        )
        health_pct, moved_pct = [metacycle.soh_pct for metacycle in test.metacycles], along_pct[-1]
        traces.append(line(test.log, along_pct / 100, health_pct, mode="lines+markers"))
    return [chart("Full discharges in these metacycles", "Health, %", traces, wide=True)]


def _charging(found: Findings) -> list[Json]:
    places, traces = groups([charge.temperature_c for charge in found.charges]), []
    for index, group in enumerate(places):
        same = [found.charges[n] for n in group]
        name = f"{np.mean([pulse.temperature_c for pulse in same]):.0f} °C"
        points = [pulse.current_a for pulse in same], [pulse.efficiency_pct for pulse in same]
        traces.append(line(name, *points, shade(index, len(places)), "markers"))
    axis = {"title": {"text": "Charge current, A"}, "rangemode": "tozero"}
    return [chart("", "Efficiency by R0, %", traces, xaxis=axis, showlegend=True)]
