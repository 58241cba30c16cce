"""Whether a cell's model is fit to use, why, and what to measure next."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum

import numpy as np

from lookup_tables.cell import Cell, Grid, Origin, uncertainty_of
from lookup_tables.chemistries.spread import ROOM_C
from lookup_tables.errors import InputError
from lookup_tables.identify.records import Record, rmse_mv
from lookup_tables.identify.structure import has_varied_loads, tested_c
from lookup_tables.model import on_grid
from lookup_tables.tables import make_image

# The most that a good fit has of each.
_GOOD_ERROR_MV = 40.0
_GOOD_CAPACITY_SIGMA_PCT = 3.0
_GOOD_OCV_SIGMA_MV = 20.0
_GOOD_RESISTANCE_SIGMA_PCT = 25.0
_GOOD_COLDEST_C = 12.0
_GOOD_UNSEEN_PCT = 25.0
_UNUSABLE_ERROR_MV = 80.0
_UNUSABLE_UNSEEN_PCT = 50.0  # of the SOC, with no other cell's curve to fill it in
_USUAL_SOC_PCT = np.arange(15, 96, 5.0)

_WHOLE_DISCHARGE = "one slow discharge, at C/10 or less, from full to cut-off"
_VARIED_RIDE = "a ride from full to cut-off, whose load varies and sometimes rests"
_COLD_RIDE = "a ride from full at the coldest temperature that the pack will meet"
_SOUND_LOG = "the worst log again, after a check of its wiring, units and temperature"


class Grade(StrEnum):
    GOOD = "good"
    ROUGH = "rough"
    UNUSABLE = "unusable"


@dataclass(frozen=True)
class Verdict:
    grade: Grade
    reasons: list[str]  # whole sentences
    next_measurement: str

    @property
    def is_usable(self) -> bool:
        return self.grade != Grade.UNUSABLE

    def __str__(self) -> str:
        return " ".join(
            [
                f"Verdict: {self.grade}.",
                *self.reasons,
                f"It would help most to log {self.next_measurement}.",
            ]
        )


@dataclass(frozen=True)
class _Flaw:
    reason: str
    cure: str
    is_fatal: bool = False


def verdict_on(cell: Cell, records: Sequence[Record] = ()) -> Verdict:
    """With no records, it is the verdict on a model made from a datasheet."""
    uncertainty = uncertainty_of(cell)
    if not records:
        reason = (
            f"Nothing is measured, so the capacity is uncertain by "
            f"{uncertainty.capacity_pct:.0f} % and "
            "the curve is another cell's. The gauge learns as it runs, and its sigma says how far."
        )
        return Verdict(Grade.ROUGH, [reason], _VARIED_RIDE)
    flaws = _flaws(cell, list(records))
    if fatal := [flaw for flaw in flaws if flaw.is_fatal]:
        return Verdict(Grade.UNUSABLE, [it.reason for it in fatal], fatal[0].cure)
    if flaws:
        return Verdict(Grade.ROUGH, [flaw.reason for flaw in flaws], flaws[0].cure)
    coldest_c, warmest_c = tested_c(list(records))
    reason = (
        f"It follows the logs within {rmse_mv(cell, list(records)):.0f} mV RMS, from full to empty "
        f"and from {round(coldest_c)} to {round(warmest_c)} °C."
    )
    has_charge = any(np.ptp(record.soc_pct[np.argmin(record.soc_pct) :]) > 50 for record in records)
    rest = "a ride at the heaviest load that the pack will meet"
    return Verdict(Grade.GOOD, [reason], rest if has_charge else "a whole charge")


def verdict_on_curves(
    cell: Cell, errors_mv: Mapping[str, float], loads: Sequence[tuple[float, float]], has_ocv: bool
) -> Verdict:
    """For a model from a datasheet's points. `loads` has each curve's current and temperature."""
    if not loads and not has_ocv:
        return verdict_on(cell)
    worst = max(errors_mv, key=errors_mv.__getitem__, default="")
    reasons = []
    if worst and errors_mv[worst] > _GOOD_ERROR_MV:
        reasons.append(f"It misses the curve at {worst} by {errors_mv[worst]:.0f} mV.")
        if errors_mv[worst] > _UNUSABLE_ERROR_MV:
            reasons.append("Check that curve's points, its current and its temperature.")
            return Verdict(Grade.UNUSABLE, reasons, _VARIED_RIDE)
    if not loads:
        reasons.append("The resistance is another cell's. Discharge curves would show it.")
    elif len({current_a for current_a, _ in loads}) == 1 and not has_ocv:
        reasons.append("One current cannot tell the OCV from the resistance. Add another's curve.")
    if all(temperature_c > _GOOD_COLDEST_C for _, temperature_c in loads):
        reasons.append("Its behaviour in the cold is another cell's.")
    reasons.append(
        f"The capacity is uncertain by {uncertainty_of(cell).capacity_pct:.0f} %, "
        "and no point shows how "
        "fast the voltage follows a load. The gauge learns as it runs, and its sigma says how far."
    )
    return Verdict(Grade.ROUGH, reasons, _VARIED_RIDE)


def _flaws(cell: Cell, records: list[Record]) -> list[_Flaw]:
    """In the order of their harm to the gauge."""
    uncertainty, flaws = uncertainty_of(cell), []
    is_alone = uncertainty.origin == Origin.FITTED
    if why := _beyond_the_gauge(cell):
        flaws.append(_Flaw(why, _VARIED_RIDE, is_fatal=True))
    error_mv = rmse_mv(cell, records)
    if error_mv > _GOOD_ERROR_MV:
        worst = max(records, key=lambda it: rmse_mv(cell, [it]))
        reason = f"It misses the logs by {error_mv:.0f} mV RMS, and {worst.log.name} by the most."
        flaws.append(_Flaw(reason, _SOUND_LOG, error_mv > _UNUSABLE_ERROR_MV))

    soc_pct = np.concatenate([record.soc_pct for record in records]).clip(0, 100)
    unseen_pct = 100 * float(np.mean(np.histogram(soc_pct, 20, (0, 100))[0] == 0))
    if unseen_pct > _GOOD_UNSEEN_PCT:
        reason = f"The logs leave {unseen_pct:.0f} % of the SOC range unmeasured."
        is_fatal = is_alone and unseen_pct > _UNUSABLE_UNSEEN_PCT
        reason += " They match no known chemistry that could fill that in." * is_fatal
        flaws.append(_Flaw(reason, _VARIED_RIDE, is_fatal))
    if uncertainty.capacity_pct > _GOOD_CAPACITY_SIGMA_PCT:
        reason = f"The capacity is uncertain by {uncertainty.capacity_pct:.0f} %."
        flaws.append(_Flaw(reason, _WHOLE_DISCHARGE))

    coldest_c, warmest_c = tested_c(records)
    usual = uncertainty_of(
        on_grid(cell, Grid(_USUAL_SOC_PCT, np.clip([ROOM_C], coldest_c, warmest_c)))
    )
    if not has_varied_loads(records, cell.capacity_ah):
        flaws.append(
            _Flaw("One steady current cannot tell the OCV from the resistance.", _VARIED_RIDE)
        )
    elif usual.resistance_pct.mean() > _GOOD_RESISTANCE_SIGMA_PCT:
        reason = f"The resistance is uncertain by {usual.resistance_pct.mean():.0f} %."
        flaws.append(_Flaw(reason, _VARIED_RIDE))
    if 1000 * usual.ocv_v.mean() > _GOOD_OCV_SIGMA_MV:
        reason = f"The OCV is uncertain by {1000 * usual.ocv_v.mean():.0f} mV."
        flaws.append(_Flaw(reason, _WHOLE_DISCHARGE))
    if coldest_c > _GOOD_COLDEST_C or warmest_c - coldest_c < 10:
        seen = (
            f"{round(coldest_c)} to {round(warmest_c)}"
            if warmest_c > coldest_c + 1
            else round(coldest_c)
        )
        reason = f"It was measured at {seen} °C alone, and is extrapolated beyond."
        flaws.append(
            _Flaw(
                reason, _COLD_RIDE if coldest_c > _GOOD_COLDEST_C else "a ride at room temperature"
            )
        )
    return flaws


def _beyond_the_gauge(cell: Cell) -> str:
    try:
        make_image(replace(cell, name="The model"))
    except InputError as error:
        return str(error)
    return ""
