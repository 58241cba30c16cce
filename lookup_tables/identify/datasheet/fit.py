"""From what a datasheet says to a cell."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from lookup_tables.cell import Cell, default_limits, uncertainty_of
from lookup_tables.chemistries import KINDS, advice, load_template
from lookup_tables.errors import InputError
from lookup_tables.files import StrPath
from lookup_tables.identify.datasheet.curves import capacity_of, fitted_to
from lookup_tables.identify.datasheet.points import (
    Curve,
    OcvTable,
    check_their_order,
    checked_curve,
    checked_table,
)
from lookup_tables.identify.datasheet.read import read_curves, read_ocv
from lookup_tables.identify.datasheet.template import (
    charge_voltage_of,
    check_kinship,
    nearest_to,
    plain_model,
    rough_table,
    with_table,
)
from lookup_tables.identify.records import Record
from lookup_tables.identify.verdict import Verdict, verdict_on_curves
from lookup_tables.logs import Floats
from lookup_tables.scaling import ALONE, like

_RESTS_LOWER_V = 0.015  # A full cell rests this far below its charger's voltage.
GivenOcv = StrPath | OcvTable | None
GivenCurves = StrPath | Sequence[StrPath | Curve]


@dataclass(frozen=True)
class DatasheetFit:
    cell: Cell
    like: str  # the cell that supplied what the points do not show, or "none"
    ocv: OcvTable | None
    curves: list[Curve]
    records: list[Record]  # each curve as a log

    def model_v(self, number: int) -> Floats:
        """At each point of that curve."""
        record = self.records[number]
        model_v = record.response(self.cell).voltage_v
        return np.interp(self.curves[number].charge_ah, record.used_ah[1:], model_v[1:])

    def errors_mv(self) -> list[float]:
        """Each curve's median distance from the model. A knee is too steep to measure it by."""
        return [
            1000 * float(np.median(np.abs(self.model_v(number) - curve.voltage_v)))
            for number, curve in enumerate(self.curves)
        ]

    @property
    def verdict(self) -> Verdict:
        errors_mv = dict(zip(map(str, self.curves), self.errors_mv(), strict=True))
        loads = [(curve.current_a, curve.temperature_c) for curve in self.curves]
        return verdict_on_curves(self.cell, errors_mv, loads, self.ocv is not None)

    def table(self) -> list[list[str]]:
        """A header, and a row for each curve."""
        rows = [
            [
                str(it),
                str(len(it.charge_ah)),
                f"{it.charge_ah[-1]:.4g}",
                f"{it.voltage_v[-1]:.2f}",
                f"{mv:.1f}",
            ]
            for it, mv in zip(self.curves, self.errors_mv(), strict=True)
        ]
        return [["curve", "points", "gives, Ah", "down to, V", "median error, mV"], *rows]


def fit_datasheet(
    chemistry: StrPath | Cell | None,
    capacity_ah: float | None = None,
    resistance_ohm: float | None = None,
    limits: Mapping[str, float] | None = None,
    *,
    ocv: GivenOcv = None,
    curves: GivenCurves = (),
) -> DatasheetFit:
    """`ocv` and `curves` are files, or their points. `capacity_ah` is the label.

    With "none" as the chemistry, the points alone make the cell. With None, the nearest chemistry
    helps, if there is one.
    """
    limits, table, curves = dict(limits or {}), _table_of(ocv), _curves_of(curves, capacity_ah)
    found_ah, capacity_sigma = capacity_of(curves, capacity_ah) if curves else (capacity_ah, None)
    if found_ah is None:
        raise InputError("Give the capacity, by --capacity-ah or by --curves.")
    shape = table or (rough_table(curves, found_ah) if curves else None)
    template = _template(chemistry, shape, limits)
    if template:
        cell = like(template, found_ah, resistance_ohm, limits)
    elif shape:
        ends_v = [float(np.round(it.voltage_v[-1] * 20) / 20) for it in curves]
        seen = {"min_v": min(ends_v)} if curves else {}
        cell = plain_model(shape, found_ah, resistance_ohm, seen | limits)
    else:
        raise InputError(f"With no logs, curves or OCV, it needs a chemistry. {advice({})}")
    usual = default_limits(cell.limits.min_v, cell.limits.max_v, capacity_ah or found_ah)
    cell = replace(cell, limits=replace(usual, **limits))
    records: list[Record] = []
    if table:
        highest_v = max(cell.limits.max_v, (template or cell).limits.max_v) - _RESTS_LOWER_V
        cell = with_table(cell, replace(table, ocv_v=table.ocv_v.clip(max=highest_v)))
    if capacity_sigma:
        cell = replace(cell, doubt=replace(uncertainty_of(cell), capacity_pct=100 * capacity_sigma))
    if curves:
        cell, records = fitted_to(curves, cell, knows_the_ocv=table is not None)
    if shape:
        given = " and ".join(
            ["a table of its OCV"] * bool(table) + ["discharge curves"] * bool(curves)
        )
        cell = replace(
            cell, credit=f"Made from {given}. {_lent(template) if template else cell.credit}"
        )
    return DatasheetFit(cell, template.name if template else ALONE, table, curves, records)


def _lent(template: Cell) -> str:
    return f"The rest is borrowed from {template.name}. {template.credit}".strip()


def _template(
    chemistry: StrPath | Cell | None, shape: OcvTable | None, limits: dict[str, float]
) -> Cell | None:
    if chemistry is None and shape:
        template = nearest_to(shape, limits)
        if template and KINDS[template.name].tops_v:
            limits.setdefault("max_v", charge_voltage_of(shape))
        return template
    if chemistry is None or (isinstance(chemistry, str) and chemistry.lower() == ALONE):
        return None
    template = chemistry if isinstance(chemistry, Cell) else load_template(chemistry)
    if shape:
        check_kinship(template, shape, limits)
    return template


def _table_of(given: GivenOcv) -> OcvTable | None:
    if isinstance(given, OcvTable):
        return checked_table(given, "The OCV table")
    return None if given is None else read_ocv(given)


def _curves_of(given: GivenCurves, capacity_ah: float | None) -> list[Curve]:
    curves = []
    for number, it in enumerate([given] if isinstance(given, str | os.PathLike) else given, 1):
        curves += (
            [checked_curve(it, f"Curve {number}")]
            if isinstance(it, Curve)
            else read_curves(it, capacity_ah)
        )
    check_their_order(curves)
    return curves


def from_datasheet(
    chemistry: StrPath | None,
    capacity_ah: float | None = None,
    resistance_ohm: float | None = None,
    limits: Mapping[str, float] | None = None,
    *,
    ocv: GivenOcv = None,
    curves: GivenCurves = (),
) -> Cell:
    """A model from a label, and from any table of the OCV or discharge curves.

    `chemistry` is one of `bms cells`, a cell file, or "none". See `fit_datasheet`.
    """
    return fit_datasheet(
        chemistry, capacity_ah, resistance_ohm, limits, ocv=ocv, curves=curves
    ).cell
