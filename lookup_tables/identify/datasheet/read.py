"""Reading a table of the OCV, and discharge curves, in the layouts that people make."""

from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from lookup_tables.chemistries.spread import ROOM_C
from lookup_tables.errors import InputError, warn
from lookup_tables.files import StrPath
from lookup_tables.identify.datasheet.labels import Heading, Legend, heading_of, legend_of
from lookup_tables.identify.datasheet.points import (
    CELL_VOLTS,
    Curve,
    OcvTable,
    checked_curve,
    checked_table,
)
from lookup_tables.identify.datasheet.series import Column, read_columns
from lookup_tables.logs import Floats

_ALONG = ("charge", "soc", "time")
_HOURS = {"h": 1.0, "min": 1 / 60, "s": 1 / 3600}
_USUAL_SHARE = 0.9  # of its label that a curve delivers
_OF_THE_LABEL = (0.1, 1.6)
_CURVE_HEADINGS = "current_a,temperature_c,charge_ah,voltage_v"
_ENDINGS = (".csv", ".tsv", ".txt", ".xlsx", ".json")


@dataclass(frozen=True)
class _Series:
    """One curve as the file has it."""

    legend: Legend
    heading: Heading  # of what it runs along
    along: Floats
    volts: Floats
    rows: list[int]


def read_ocv(path: StrPath) -> OcvTable:
    """Of several, that for the temperature nearest to 25 °C."""
    every = _series_in(Path(path), "soc_pct,ocv_v")
    every.sort(key=lambda it: abs(_temperature_c(it.legend) - ROOM_C))
    series, *others = every
    if others and _temperature_c(others[0].legend) == _temperature_c(series.legend):
        raise InputError(f"{path}: it has several curves, where --ocv takes one. Try --curves.")
    if others:
        warn(f"{path}: only its table for {_temperature_c(series.legend):g} °C is used.")
    along, heading = series.along, series.heading
    if heading.unit in ("ah", "mah") or heading.quantity == "time":
        along = 100 * along / max(along.max(), 1e-9)
    elif 0 < along.max() <= 1.01:
        along = 100 * along
    rises = np.dot(along - along.mean(), series.volts) >= 0
    is_soc = rises or heading.quantity == "soc"
    return checked_table(
        OcvTable(along if is_soc else 100 - along, series.volts), str(path), series.rows
    )


def is_headed_as_ocv(path: Path) -> bool:
    try:
        quantities = [_heading(column).quantity for column in read_columns(path)]
    except InputError:
        return False
    return sorted(quantities) == ["soc", "voltage"]


def read_curves(path: StrPath, capacity_ah: float | None = None) -> list[Curve]:
    """From a file, or a folder of them. C-rates and percent are of `capacity_ah`."""
    path = Path(path)
    if path.is_dir():
        files = sorted(it for it in path.glob("[!.~]*") if it.suffix.lower() in _ENDINGS)
        if not files:
            raise InputError(f"{path}: no file in this folder ends like a table. Name the files.")
        return [
            curve for file in files if file.is_file() for curve in read_curves(file, capacity_ah)
        ]
    every, named = _series_in(path, _CURVE_HEADINGS), legend_of(path.stem)
    largest = max(float(np.abs(it.along).max()) for it in every)
    return [_curve(path, it, it.legend.over(named), largest, capacity_ah) for it in every]


def _temperature_c(legend: Legend) -> float:
    return ROOM_C if legend.temperature_c is None else legend.temperature_c


def _curve(
    path: Path, series: _Series, legend: Legend, largest: float, label_ah: float | None
) -> Curve:
    def of_the_label(what: str) -> float:
        if label_ah is None:
            raise InputError(f"{path}: {what}, so give --capacity-ah.")
        return label_ah

    if legend.current is None:
        raise InputError(
            f"{path}, row {series.rows[0]}: the curve's current is not given. Head the file "
            f"{_CURVE_HEADINGS}, or name it like 0.5C_25degC.csv or 10A_-20degC.csv."
        )
    current_a = abs(legend.current)
    current_a *= of_the_label("it has C-rates") if legend.is_c_rate else 1
    along, unit = series.along, series.heading.unit
    along = -along if along.max() <= 0 else along
    if series.heading.quantity == "time":
        if not unit:
            raise InputError(f"{path}: its time has no unit. Head it time_min, time_h or time_s.")
        ah_per_unit = current_a * _HOURS[unit]
    elif unit in ("ah", "mah"):
        ah_per_unit = 1 if unit == "ah" else 0.001
    elif unit:
        ah_per_unit = of_the_label("it is in percent") / (100 if largest > 1.5 else 1)
    else:
        ah_per_unit = _ah_per_bare_unit(largest, of_the_label("its charge has no unit"))
    charge_ah = along * ah_per_unit
    if np.dot(along - along.mean(), series.volts) > 0:  # it counts what is left
        if series.heading.quantity not in ("soc", ""):
            raise InputError(
                f"{path}, row {series.rows[0]}: the voltage rises with the charge. Give discharge "
                "curves alone. If it counts what is left, head it soc_pct."
            )
        charge_ah = largest * ah_per_unit - charge_ah
    curve = Curve(current_a, _temperature_c(legend), charge_ah, series.volts)
    curve = checked_curve(curve, str(path), series.rows)
    if label_ah and not _OF_THE_LABEL[0] < curve.charge_ah[-1] / label_ah < _OF_THE_LABEL[1]:
        raise InputError(
            f"{path}, row {series.rows[np.argmax(charge_ah)]}: the curve at {curve} gives "
            f"{curve.charge_ah[-1]:.4g} Ah, from a cell of {label_ah:g} Ah. Check the units."
        )
    return curve


def _ah_per_bare_unit(largest: float, label_ah: float) -> float:
    """Ah, mAh, percent or a share: whichever comes nearest to the label. Ah win a near tie."""
    scales = np.array([1, 0.001, label_ah / 100, label_ah])
    misses = np.abs(np.log(scales * max(largest, 1e-9) / (_USUAL_SHARE * label_ah)))
    return float(scales[np.argmin(misses + np.array([0, 0, 0.2, 0.3]))])


def _series_in(path: Path, wanted: str) -> list[_Series]:
    columns = read_columns(path)
    headings = [_heading(column) for column in columns]
    by_quantity = defaultdict(list)
    for column, heading in zip(columns, headings, strict=True):
        by_quantity[heading.quantity].append(column)
    alongs = [it for quantity in _ALONG for it in by_quantity[quantity]]
    if len(by_quantity["voltage"]) == 1 and alongs and not _legend(alongs[0]).current:
        others = [it for it in by_quantity[""] if _legend(it) != Legend()]
        if not others:
            return _grouped(alongs[0], by_quantity)
    legends = [_legend(column) for column in columns]
    # A column of voltages for each curve, after one of the charge.
    if legends[0] == Legend() and len(set(legends)) == len(columns) > 2:
        return [_pair(columns[0], column) for column in columns[1:]]
    if len(columns) % 2 == 0 and not by_quantity["current"]:
        pairs = [_pair(*columns[at : at + 2]) for at in range(0, len(columns), 2)]
        if len(pairs) == 1 or all(it.legend != Legend() for it in pairs):
            return pairs
    raise InputError(f"{path}: we cannot tell what its columns are. Head them {wanted}.")


def _heading(column: Column) -> Heading:
    """A legend such as "2 A" is no heading, and a row of units may follow the names."""
    plain = [text for text in column.headings if legend_of(text) == Legend()]
    nearest = heading_of(plain[-1]) if plain else Heading()
    both = heading_of(" ".join(plain))
    is_a_unit = bool(plain) and len(plain[-1].strip("[]() ")) <= 4
    return both if is_a_unit and (both.unit or not nearest.quantity) else nearest


def _legend(column: Column) -> Legend:
    return legend_of(" ".join(column.headings))


def _pair(first: Column, second: Column) -> _Series:
    """Either may be the voltage."""
    places = [at for at, text in enumerate(second.cells) if text]
    if _heading(first).quantity == "voltage" or (
        _heading(second).quantity != "voltage"
        and _looks_like_volts(first.numbers(places))
        and not _looks_like_volts(second.numbers(places))
    ):
        first, second = second, first
    return _series(_legend(second).over(_legend(first)), first, second, places)


def _looks_like_volts(numbers: Floats) -> bool:
    """A charge starts near 0, and a voltage does not."""
    return bool(numbers.min() > max(CELL_VOLTS[0], numbers.max() / 4))


def _grouped(along: Column, by_quantity: dict[str, list[Column]]) -> list[_Series]:
    """A row for each point. An empty current or temperature is that of the row above."""
    volts, groups = by_quantity["voltage"][0], defaultdict(list)
    named = _legend(volts).over(_legend(along))
    legend = named
    for at, row in enumerate(volts.rows):
        if not (volts.cells[at] or along.cells[at]):
            continue
        for quantity in ("current", "temperature"):
            for column in by_quantity[quantity][:1]:
                if column.cells[at]:
                    legend = _legend_in(column, at, row).over(legend)
        groups[legend].append(at)
    return [_series(legend, along, volts, places) for legend, places in groups.items()]


def _legend_in(column: Column, at: int, row: int) -> Legend:
    heading, text = _heading(column), column.cells[at]
    if text[-1].isdigit() and "/" not in text:
        number = float(column.numbers([at])[0])
        if heading.quantity == "current":
            return Legend(number / (1000 if heading.unit == "ma" else 1), heading.unit == "c")
        celsius = {"f": (number - 32) / 1.8, "k": number - 273.15}.get(heading.unit, number)
        return Legend(temperature_c=round(celsius, 1))
    if heading.quantity == "current" and (legend := legend_of(text)).current:
        return legend
    if (celsius_of := legend_of(f"1A {text}").temperature_c) is not None:
        return Legend(temperature_c=celsius_of)
    raise InputError(f"{column.path}, row {row}: {text[:40]!r} is no {heading.quantity}.")


def _series(legend: Legend, along: Column, volts: Column, places: list[int]) -> _Series:
    voltage_v, heading = volts.numbers(places), _heading(along)
    if _heading(volts).unit == "mv" or np.median(voltage_v) > 1000 * CELL_VOLTS[0]:
        voltage_v = voltage_v / 1000
    if along.cells[places[0]].endswith("%"):
        heading = Heading(heading.quantity, "%")
    return _Series(
        legend, heading, along.numbers(places), voltage_v, [along.rows[it] for it in places]
    )
