"""What a user may say about a log that its file does not, or gets wrong."""

import math
from dataclasses import dataclass, field, replace

from lookup_tables.errors import InputError
from lookup_tables.files.fields import Fields
from lookup_tables.logs.headings import QUANTITIES, unit_key

SIGNS = {"discharge-positive": 1, "charge-positive": -1}


@dataclass(frozen=True)
class Reading:
    temperature_c: float | None = None
    part: str | None = None  # a workbook's sheet, a MATLAB file's struct, or a battery's number
    columns: dict[str, str] = field(default_factory=dict)  # for each, a heading or a number from 1
    units: dict[str, str] = field(default_factory=dict)
    sign: str | None = None
    gap_s: float | None = None  # a longer step is a hole in the log
    essential: tuple[str, ...] = ("current", "voltage")  # what each row needs, besides its time
    period_s: float | None = None  # between the rows, in place of a clock

    def over(self, other: "Reading") -> "Reading":
        """This, with `other` for whatever it leaves unsaid."""
        said = {
            key: value
            for key, value in vars(self).items()
            if value not in (None, Reading.essential)
        }
        said |= {"columns": other.columns | self.columns, "units": other.units | self.units}
        return replace(other, **said)

    def __post_init__(self) -> None:
        if self.temperature_c is not None and not math.isfinite(self.temperature_c):
            raise InputError(f"{self.temperature_c} is not a temperature.")
        if self.sign not in (None, *SIGNS):
            raise InputError(f"The sign is {self.sign!r}. Use {' or '.join(SIGNS)}.")
        if self.gap_s is not None and not self.gap_s > 0:
            raise InputError(f"The gap is {self.gap_s:g} s. It must be above 0.")
        if self.period_s is not None and not 0 < self.period_s < math.inf:
            raise InputError(f"The period is {self.period_s:g} s. It must be above 0.")
        for name in (*self.columns, *self.units):
            if name not in QUANTITIES:
                raise InputError(f"{name!r} is not a quantity. Use {', '.join(QUANTITIES)}.")
        for name, unit in self.units.items():
            if unit_key(unit) not in QUANTITIES[name].units:
                raise InputError(
                    f"{unit!r} is not a unit of {name}. Use {', '.join(QUANTITIES[name].units)}."
                )


AS_LOGGED = Reading()


def reading_in(table: Fields) -> Reading:
    """From the keys of a recipe or a campaign that say how to read a log."""

    def texts(key: str) -> dict[str, str]:
        section = table.section(key)
        return {name: section.text(name) for name in section.names()}

    temperature_c, gap_s = table.optional_number("temperature_c"), table.optional_number("gap_s")
    period_s = table.optional_number("period_s")
    part, sign = (table.text(key, "") or None for key in ("part", "sign"))
    columns, units = texts("columns"), texts("units")
    try:
        return Reading(temperature_c, part, columns, units, sign, gap_s, period_s=period_s)
    except InputError as error:
        raise table.whole_error(str(error)) from None
