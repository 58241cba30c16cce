"""The tables and the page of `bms range`."""

import numpy as np

from hil.plant import Range
from hil.report.document import BLUE, INK, Json, Section, chart, line, section_of, write_document
from lookup_tables.files import StrPath
from lookup_tables.files.sheet import Sheet

_COLUMNS = ("cycle", "temperature_c", "range_km", "wh_per_km", "peak_current_a", "ended_by")
_MOST_DRAWN = 6


def summary_sheet(runs: list[Range]) -> Sheet:
    rows = [
        {key: run.figures[key] for key in _COLUMNS} | (vars(run.wear) if run.wear else {})
        for run in runs
    ]
    return Sheet("range", f"{runs[0].vehicle.name}, simulated", rows)


def energy_sheet(run: Range) -> Sheet:
    trip = run.journey
    parts_wh = dict(sorted(trip.parts_wh.items(), key=lambda it: -it[1])) | {
        "all": trip.chemical_wh
    }
    rows = [
        {
            "part": name.replace("_", " "),
            "wh_per_km": wh / trip.distance_km,
            "share_pct": 100 * wh / trip.chemical_wh,
        }
        for name, wh in parts_wh.items()
        if abs(wh) > 1e-4 * trip.chemical_wh
    ]
    note = f"The pack gave {trip.terminal_wh:,.0f} Wh."
    if back := run.recharge:
        note += (
            f" Charging it again takes {back.hours:.1f} h and "
            f"{back.wall_wh / trip.distance_km:.4g} Wh/km from the wall, losing "
            f"{back.charger_loss_wh:,.0f} Wh in the charger and "
            f"{back.battery_loss_wh:,.0f} Wh in the cells."
        )
    if wear := run.wear:
        note += f" It wears {wear.lost_soh_pct:.3g} points off the pack's health"
        note += "." if np.isnan(wear.cost) else f", which costs {wear.cost:.3g}."
    return Sheet("energy", "Where the energy went", rows, note)


def write_range_report(path: StrPath, runs: list[Range]) -> None:
    first, sections = runs[0], []
    if len(runs) > 1:
        sections.append(section_of(summary_sheet(runs), [_over_temperature(runs)]))
    for run in runs:
        sheet, demand = energy_sheet(run), run.demand
        words = f"It cannot follow the route: {demand.shortfall}. " * bool(demand.shortfall)
        words += f"It goes {run.journey.distance_km:.1f} km, until the {run.figures['ended_by']} "
        words += f"stops it. {sheet.note}"
        parts = sheet.rows[:-1]
        bars = {
            "type": "bar",
            "x": [part["part"] for part in parts],
            "y": [part["wh_per_km"] for part in parts],
        }
        charts = [chart("", "Wh/km", [bars | {"marker": {"color": BLUE}}])]
        charts += _traces(run) if len(runs) <= _MOST_DRAWN else []
        title = f"{demand.route.name} at {run.ambient_c:g} °C"
        sections.append(Section(title, words, charts, sheet.texts()))
    ranges_km = [run.journey.distance_km for run in runs]
    uses = [run.journey.terminal_wh / run.journey.distance_km for run in runs]
    headline = {"range, km": _span(ranges_km), "Wh/km at the pack": _span(uses)}
    store = first.vehicle.store
    introduction = (
        f"Simulated, with {store.layout} of {store.cell.name}. These are not measurements."
    )
    write_document(path, first.vehicle.name, introduction, headline, sections, first.vehicle.credit)


def _span(values: list[float]) -> str:
    return " to ".join(dict.fromkeys(f"{it:.4g}" for it in (min(values), max(values))))


def _over_temperature(runs: list[Range]) -> Json:
    traces = []
    for name in dict.fromkeys(run.demand.route.name for run in runs):
        points = sorted(
            (run.ambient_c, run.journey.distance_km)
            for run in runs
            if run.demand.route.name == name
        )
        ambient_c, range_km = np.transpose(points)
        traces.append(line(name, ambient_c, range_km, mode="lines+markers"))
    return chart("Ambient, °C", "Range, km", traces, wide=True, showlegend=True)


def _traces(run: Range) -> list[Json]:
    trip, flow = run.journey, run.journey.flow
    km, lap = np.cumsum(trip.speed_kmh) / 3600, slice(len(run.demand.bus_w))
    seconds = np.arange(len(km[lap]))
    powers = [
        line("asked", seconds, run.demand.bus_w[: len(seconds)] / 1000, INK),
        line("from the battery", seconds, (flow.current_a * flow.voltage_v)[lap] / 1000, BLUE),
    ]
    charts = [
        chart("First lap, s", "Speed, km/h", [line("speed", seconds, trip.speed_kmh[lap], INK)]),
        chart("First lap, s", "Power, kW", powers),
    ]
    if trip.supercapacitor_soc is not None:
        bank = line("SOC", seconds, trip.supercapacitor_soc[lap], BLUE)
        charts.append(chart("First lap, s", "Supercapacitor SOC", [bank]))
    whole = {
        "Weakest cell's SOC, %": flow.soc_pct.min(axis=1),
        "Pack, V": flow.voltage_v,
        "Pack, °C": flow.temperature_c,
    }
    return charts + [chart("km", title, [line(title, km, it, BLUE)]) for title, it in whole.items()]
