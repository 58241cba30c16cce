"""The page that draws a datasheet's points over the model that was made from them."""

from hil.report.cell import map_charts, uncertainty_section
from hil.report.document import BLUE, INK, Section, chart, line, shade, write_document
from lookup_tables.cell import Cell
from lookup_tables.chemistries.spread import discharge_curve_v
from lookup_tables.files import StrPath
from lookup_tables.identify.datasheet import DatasheetFit
from lookup_tables.identify.datasheet.curves import record_of


def write_datasheet_report(path: StrPath, fit: DatasheetFit) -> None:
    cell = fit.cell
    headline = {
        "verdict": fit.verdict.grade,
        "capacity, Ah": f"{cell.capacity_ah:.4g}",
        "template for what the points omit": fit.like,
    }
    sections = [
        *point_sections(fit, cell),
        uncertainty_section(cell),
        Section("Maps", charts=map_charts(cell)),
    ]
    write_document(path, cell.name, str(fit.verdict), headline, sections, cell.credit)


def point_sections(fit: DatasheetFit, cell: Cell) -> list[Section]:
    """Over `cell`, which logs may have refined since."""
    sections = []
    if fit.curves:
        traces = []
        for number, curve in enumerate(fit.curves):
            colour, record = shade(number, len(fit.curves)), record_of(curve, cell)
            model_v = record.response(cell).voltage_v.clip(min=0.9 * curve.voltage_v.min())
            traces += [
                line(str(curve), curve.charge_ah, curve.voltage_v, colour, "markers"),
                line("model", record.used_ah, model_v, colour) | {"showlegend": False},
            ]
        words = "The dots are the datasheet's points, and the lines are the model."
        charts = [chart("Charge out, Ah", "Voltage, V", traces, wide=True)]
        sections.append(Section("Discharge curves", words, charts, fit.table()))
    if fit.ocv:
        knots_pct = cell.grid.soc_pct
        traces = [
            line("table", fit.ocv.soc_pct, fit.ocv.ocv_v, INK, "markers"),
            line("model", knots_pct, discharge_curve_v(cell, knots_pct), BLUE),
        ]
        sections.append(
            Section("The OCV at 25 °C", "", [chart("SOC, %", "OCV, V", traces, wide=True)])
        )
    return sections
