"""The table and the page of `bms range --once`."""

import math

import numpy as np

from hil.plant.arrival import HARD_DAY_DRAW, Arrival
from hil.report.document import BLUE, INK, ORANGE, Section, chart, line, write_document
from lookup_tables.files import StrPath
from lookup_tables.files.sheet import Sheet

HARD_DAY = (
    f"A hard day draws {100 * HARD_DAY_DRAW:.0f} % more, from a pack whose capacity is at the low "
    "end of its cell's uncertainty."
)


def arrival_sheet(arrivals: list[Arrival]) -> Sheet:
    rows = [
        {key: math.nan if value is None else value for key, value in arrival.figures.items()}
        for arrival in arrivals
    ]
    return Sheet("arrival", f"{arrivals[0].vehicle.name}, simulated", rows)


def write_arrival_report(path: StrPath, arrivals: list[Arrival]) -> None:
    vehicle = arrivals[0].vehicle
    worst = min(arrivals, key=lambda it: (it.hard_day.arrives, it.hard_day.soc_pct[-1]))
    headline = {"distance, km": f"{worst.distance_km:.1f}"}
    for label, it in (("on arrival", worst.expected), ("on a hard day", worst.hard_day)):
        headline[f"SOC {label}, %"] = f"{it.soc_pct[-1]:.1f}" if it.arrives else "runs out"
    introduction = (
        f"Simulated, with {vehicle.store.layout} of {vehicle.store.cell.name}. {HARD_DAY}"
    )
    write_document(
        path, vehicle.name, introduction, headline, list(map(_section, arrivals)), vehicle.credit
    )


def _section(arrival: Arrival) -> Section:
    route, lowest_pct = arrival.route, arrival.vehicle.store.min_soc_pct
    km = np.cumsum(route.mean_kmh) / 3600
    socs = [
        line("expected", arrival.expected.km, arrival.expected.soc_pct, BLUE),
        line("a hard day", arrival.hard_day.km, arrival.hard_day.soc_pct, ORANGE),
        line("the lowest that it uses", [0, km[-1]], [lowest_pct] * 2, INK),
    ]
    height_m = np.cumsum(route.mean_kmh / 3.6 * route.slope_sine)
    charts = [
        chart("km", "Weakest cell's SOC, %", socs, wide=True, showlegend=True),
        chart("km", "Speed, km/h", [line("speed", km, route.mean_kmh, INK)]),
        chart("km", "Height above the start, m", [line("height", km, height_m, INK)]),
    ]
    return Section(f"{route.name} at {arrival.ambient_c:g} °C", str(arrival), charts)
