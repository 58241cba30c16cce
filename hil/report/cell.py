"""The parts of a page that show a cell's model: its maps and its uncertainty."""

from hil.report.document import Json, Section, chart, line, shade
from lookup_tables.cell import Cell, uncertainty_of
from lookup_tables.logs import Floats


def uncertainty_section(cell: Cell) -> Section:
    uncertainty = uncertainty_of(cell)
    words = (
        "One sigma of how far the model may be from the real cell. The gauge's own sigma follows "
        f"from this. The capacity is uncertain by {uncertainty.capacity_pct:.1f} %."
    )
    maps = {
        "Sigma of the OCV, mV": 1000 * uncertainty.ocv_v,
        "Sigma of the resistance, %": uncertainty.resistance_pct,
    }
    return Section("What the model does not know", words, _map_charts(cell, maps))


def map_charts(cell: Cell) -> list[Json]:
    maps = {"OCV, V": cell.ocv_v, "R0, mΩ": 1000 * cell.r0_ohm}
    if cell.r0_charge_ohm is not None:
        maps["R0 in charge, mΩ"] = 1000 * cell.r0_charge_ohm
    if cell.saturation:
        maps[f"R that fades past {cell.saturation.knee_a:.3g} A, mΩ"] = 1000 * cell.saturation.r_ohm
    for number, pair in enumerate(cell.pairs, 1):
        maps[f"R{number} at τ = {pair.tau_s:.4g} s, mΩ"] = 1000 * pair.r_ohm
    if cell.hysteresis:
        maps["Half the hysteresis, mV"] = 1000 * cell.hysteresis.half_gap_v
    if cell.noise.floor_v is not None:
        maps["Error at rest, mV"] = 1000 * cell.noise.floor_v
    return _map_charts(cell, maps)


def _map_charts(cell: Cell, maps: dict[str, Floats]) -> list[Json]:
    knots_c = cell.grid.temperature_c
    return [
        chart(
            "SOC, %",
            title,
            [
                line(f"{knot_c:.0f} °C", cell.grid.soc_pct, values[n], shade(n, len(knots_c)))
                for n, knot_c in enumerate(knots_c)
            ],
            showlegend=True,
        )
        for title, values in maps.items()
    ]
