"""The page that says how far an identified cell can be trusted."""

import numpy as np

from hil.report.cell import map_charts, uncertainty_section
from hil.report.datasheet import point_sections
from hil.report.document import BLUE, INK, ORANGE, Json, Section, chart, line, write_document
from lookup_tables.cell import Cell
from lookup_tables.files import StrPath
from lookup_tables.identify import Fit, Trust
from lookup_tables.identify.records import Record, rmse_mv
from lookup_tables.identify.trust import SOC_EDGES_PCT
from lookup_tables.logs.arrays import spells


def write_fit_report(path: StrPath, fit: Fit, trust: Trust) -> None:
    cell = fit.cell
    headline = {
        "verdict": fit.verdict.grade,
        "capacity, Ah": f"{cell.capacity_ah:.4g}",
        "RMSE on the fitted logs, mV": f"{rmse_mv(cell, fit.records):.1f}",
        "RMSE on data left out, mV": f"{trust.orders[len(cell.pairs)].held_out_mv:.1f}",
        "RC pairs": str(len(cell.pairs)),
    }
    logs = [
        Section(
            log.name,
            f"From {log.start_soc_pct:.1f} % SOC, with an RMSE of {log.rmse_mv:.1f} mV.",
            [_voltages(cell, record)],
        )
        for log, record in zip(fit.logs, fit.records, strict=True)
    ]
    sections = [
        uncertainty_section(cell),
        *(point_sections(fit.datasheet, cell) if fit.datasheet else []),
        _drift(fit),
        _orders(cell, trust),
        _coverage(trust),
        Section("Maps", charts=map_charts(cell)),
        *logs,
    ]
    introduction = str(fit.verdict)
    write_document(path, cell.name, introduction, headline, sections, cell.credit)


def _drift(fit: Fit) -> Section:
    words = (
        "A cell wears while it is tested, so each log has its own capacity and resistance. They "
        "are given as shares of the model's. A current sensor's offset shows as charge stored."
    )
    return Section("How the logs differ", words, table=fit.table())


def _orders(cell: Cell, trust: Trust) -> Section:
    left_out = ", ".join(trust.held_out_logs) or "every fifth of 40 stretches of each log"
    words = (
        f"Trial fits left out {left_out}. Their maps and time constants never saw that data. "
        "Their start SOCs, and the first guess at their knees, come from the whole fit."
    )
    rows = [
        [
            f"{order.pairs}{', as written' * (order.pairs == len(cell.pairs))}",
            f"{order.fitted_mv:.1f}",
            f"{order.held_out_mv:.1f}",
        ]
        for order in trust.orders
    ]
    header = ["RC pairs", "RMSE on the fitted part, mV", "RMSE on the part left out, mV"]
    return Section("Error by model order", words, table=[header, *rows])


def _coverage(trust: Trust) -> Section:
    edges_c = trust.temperature_edges_c
    middles_c, rows = (edges_c[1:] + edges_c[:-1]) / 2, []
    for first, end in spells(trust.seen_s.sum(axis=1) == 0):
        rows.append((edges_c[first], edges_c[end], "any"))
    for index in np.flatnonzero(trust.seen_s.any(axis=1)):
        holes = spells(trust.seen_s[index] == 0)
        if holes:
            spans = ", ".join(f"{SOC_EDGES_PCT[a]:g} to {SOC_EDGES_PCT[b]:g}" for a, b in holes)
            rows.append((edges_c[index], edges_c[index + 1], spans))
    table = [[f"{low:g} to {high:g}", spans] for low, high, spans in sorted(rows)]
    minutes = trust.seen_s / 60
    heat = {
        "type": "heatmap",
        "x": SOC_EDGES_PCT.tolist(),
        "y": middles_c.tolist(),
        "z": [[round(it, 1) if it else None for it in row] for row in minutes.tolist()],
        "zmin": 0,
        "zmax": float(np.percentile(minutes[minutes > 0], 90)),
        "colorscale": [[0, "#a9cdf5"], [1, BLUE]],
        "colorbar": {"title": {"text": "minutes"}},
        "xgap": 1,
        "ygap": 1,
    }
    return Section(
        "Where there was no data",
        "White is where no log went. The maps there are a guess, and their uncertainty is wider.",
        [chart("SOC, %", "Temperature, °C", [heat], wide=True)],
        [["Temperature, °C", "No data at SOC, %"], *table] if table else [],
    )


def _voltages(cell: Cell, record: Record) -> Json:
    log = record.log
    hours, model_v = (
        (log.time_s - log.time_s[0]) / 3600,
        record.response(cell).voltage_v,
    )
    traces = [
        line("measured", hours, log.voltage_v, INK),
        line("modelled", hours, model_v, BLUE),
        line("error", hours, 1000 * (model_v - log.voltage_v), ORANGE) | {"yaxis": "y2"},
    ]
    return chart(
        "",
        "",
        traces,
        wide=True,
        xaxis={"title": {"text": "Time, hours"}, "anchor": "y2"},
        yaxis={"title": {"text": "Voltage, V"}, "domain": [0.35, 1]},
        yaxis2={"title": {"text": "mV"}, "domain": [0, 0.3]},
    )
