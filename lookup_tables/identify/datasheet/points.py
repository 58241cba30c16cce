"""Points that were read off a datasheet, and the checks that they can be a cell's."""

from dataclasses import dataclass, replace
from itertools import permutations

import numpy as np
from numpy.typing import ArrayLike

from lookup_tables.errors import InputError
from lookup_tables.logs import Floats

CELL_VOLTS = (0.5, 5.5)
_FEWEST_OF_A_TABLE, _FEWEST_OF_A_CURVE = 3, 4
_READING_ERROR_V = 0.012  # of a table that was rounded to 10 mV
_LARGEST_REBOUND_V = 0.2  # a cold cell recovers as it warms itself
_LEAST_FALL_V = 0.05
_SWAPPED_V = 0.03
_C_RATES = (1 / 2000, 200)


@dataclass(frozen=True)
class OcvTable:
    """The rested voltage of one cell, on the way down from full, at about 25 °C."""

    soc_pct: Floats
    ocv_v: Floats
    sigma_v: float = 0.008  # from its rounding, and from how long its maker let the cell rest
    is_mean: bool = False  # of the way down and the way up, which hysteresis keeps apart


@dataclass(frozen=True)
class Curve:
    """One cell's discharge from full, at a steady current."""

    current_a: float
    temperature_c: float  # of the air
    charge_ah: Floats  # that has come out
    voltage_v: Floats

    def __str__(self) -> str:
        return f"{self.current_a:.3g} A at {self.temperature_c:g} °C"


def checked_table(table: OcvTable, source: str, rows: ArrayLike | None = None) -> OcvTable:
    """In order of SOC. `rows` are the points' places in their file."""
    soc_pct, ocv_v, places = _in_order(table.soc_pct, table.ocv_v, source, rows)
    for at in np.flatnonzero((soc_pct < -1) | (soc_pct > 101))[:1]:
        raise InputError(f"{places[at]}: the SOC is {soc_pct[at]:g} %, where 0 to 100 belongs.")
    if (at := _worst_reversal(-ocv_v, _READING_ERROR_V)) is not None:
        raise InputError(
            f"{places[at]}: {ocv_v[at]:g} V at {soc_pct[at]:g} % is out of line. A cell's rested "
            "voltage rises with its SOC. Correct the row, or remove it."
        )
    soc_pct, ocv_v = _merged(soc_pct.clip(0, 100), ocv_v)
    if len(soc_pct) < _FEWEST_OF_A_TABLE or np.ptp(ocv_v) < _LEAST_FALL_V:
        raise InputError(f"{source}: it takes {_FEWEST_OF_A_TABLE} or more points that rise.")
    return replace(table, soc_pct=soc_pct, ocv_v=np.maximum.accumulate(ocv_v))


def checked_curve(curve: Curve, source: str, rows: ArrayLike | None = None) -> Curve:
    """In order of charge. `rows` are the points' places in their file."""
    charge_ah, voltage_v, places = _in_order(curve.charge_ah, curve.voltage_v, source, rows)
    if not -60 <= curve.temperature_c <= 90:
        raise InputError(f"{places[0]}: {curve.temperature_c:g} °C is not from -60 to 90.")
    if charge_ah[0] < -0.02 * charge_ah[-1]:
        raise InputError(f"{places[0]}: the charge is below 0. Count it from full.")
    if (at := _worst_reversal(voltage_v, _LARGEST_REBOUND_V)) is not None:
        raise InputError(
            f"{places[at]}: {voltage_v[at]:g} V is out of line with the curve at {curve}. "
            "Correct the row. If it is of another curve, give each its current and temperature."
        )
    charge_ah, voltage_v = _merged(charge_ah.clip(min=0), voltage_v)
    if len(charge_ah) < _FEWEST_OF_A_CURVE or voltage_v[0] - voltage_v[-1] < _LEAST_FALL_V:
        raise InputError(
            f"{places[0]}: the curve at {curve} needs {_FEWEST_OF_A_CURVE} or more points, which "
            "fall from full to cut-off."
        )
    if not _C_RATES[0] <= (c_rate := curve.current_a / charge_ah[-1]) <= _C_RATES[1]:
        raise InputError(
            f"{places[0]}: {curve.current_a:g} A from {charge_ah[-1]:.4g} Ah is {c_rate:.3g}C. "
            "Check the units of the current and the charge."
        )
    return Curve(curve.current_a, curve.temperature_c, charge_ah, voltage_v)


def check_their_order(curves: list[Curve]) -> None:
    """A heavier or colder discharge cannot lie well above a lighter or warmer one."""
    for harder, easier in permutations(curves, 2):
        if harder.current_a >= easier.current_a and harder.temperature_c <= easier.temperature_c:
            at_ah = min(harder.charge_ah[-1], easier.charge_ah[-1]) * np.linspace(0.1, 0.6, 6)
            volts = [np.interp(at_ah, it.charge_ah, it.voltage_v) for it in (harder, easier)]
            if (excess_v := float(np.min(volts[0] - volts[1]))) > _SWAPPED_V:
                raise InputError(
                    f"The curve at {harder} lies {1000 * excess_v:.0f} mV above that at {easier}. "
                    "Check each curve's current and temperature."
                )


def _in_order(
    along: ArrayLike, volts: ArrayLike, source: str, rows: ArrayLike | None
) -> tuple[Floats, Floats, list[str]]:
    along, volts = np.asarray(along, float), np.asarray(volts, float)
    if along.ndim != 1 or along.shape != volts.shape or not len(along):
        raise InputError(f"{source}: it needs a voltage for each of its points.")
    word, numbers = (
        ("point", np.arange(len(along)) + 1) if rows is None else ("row", np.array(rows))
    )
    places = [f"{source}, {word} {number}" for number in numbers]
    is_sound = np.isfinite(along) & (volts > CELL_VOLTS[0]) & (volts < CELL_VOLTS[1])
    for at in np.flatnonzero(~is_sound)[:1]:
        raise InputError(
            f"{places[at]}: {volts[at]:g} V at {along[at]:g} is no point of one cell. "
            "For a pack, divide the voltages by its cells in series."
        )
    # A plot's first and last stretches are vertical, and there the points keep the curve's way.
    slope = np.sign(np.dot(along - along.mean(), volts - volts.mean()))
    order = np.lexsort((slope * volts, along))
    return along[order], volts[order], [places[at] for at in order]


def _worst_reversal(falling: Floats, allowed: float) -> int | None:
    """The point that disagrees with the most others, if any rises by more than is allowed."""
    if np.all(falling - np.minimum.accumulate(falling) <= allowed):
        return None
    lowest_before = np.minimum.accumulate(falling)
    high = int(np.argmax(falling - lowest_before))
    low = int(np.argmin(falling[:high]))
    too_high = np.count_nonzero(falling[:high] < falling[high])
    too_low = np.count_nonzero(falling[low:] > falling[low])
    if too_high == too_low:  # neighbours: blame the one that is further from those around them
        around = np.interp(
            [low, high], [low - 1, high + 1], falling.take([low - 1, high + 1], mode="clip")
        )
        too_low, too_high = np.abs(falling[[low, high]] - around)
    return high if too_high >= too_low else low


def _merged(along: Floats, volts: Floats) -> tuple[Floats, Floats]:
    """Of points at the same place, the last counts."""
    is_last = np.r_[np.diff(along) > 0, True]
    return along[is_last], volts[is_last]
