"""The flags that decide a battery's tables, and the project file that can hold them."""

from dataclasses import asdict, dataclass
from typing import Annotated

from cellgauge.cli.console import complain
from cellgauge.cli.flags.groups import flag_group, in_box
from lookup_tables.errors import warn
from lookup_tables.pack import OnDip
from lookup_tables.tables.project import (
    CELL_NUMBERS,
    NO_PROJECT,
    PROJECT_FILE,
    Project,
    find_project,
)

USUAL_CELL = "panasonic-18650pf"
_battery = in_box("Your battery")
_sensor = in_box("Its sensors and load")
_limit = in_box("One cell's limits and charger")


@flag_group
@dataclass(frozen=True)
class BatteryFlags:
    """For a command that needs only the cell and the layout."""

    cell: Annotated[
        str | None, _battery("--cell", "CELL", "A shipped cell's name, or a cell file.")
    ] = None
    pack: Annotated[
        str | None, _battery("--pack", "13s4p", "Cells in series and in parallel. Default: 1s1p.")
    ] = None
    project_path: Annotated[
        str | None,
        _battery(
            "--project",
            f"FILE|{NO_PROJECT}",
            f"A file of the battery's flags. Default: {PROJECT_FILE}, if this folder has one.",
        ),
    ] = None

    @property
    def typed(self) -> Project:
        """What the command line itself says."""
        return Project(self.cell, self.pack)

    def project(self, default_cell: str | None = None) -> Project:
        """The flags over the project file. What is taken from the file is said, so call it once."""
        typed, (path, stored) = self.typed, find_project(self.project_path)
        used = {name: it for name, it in stored.given().items() if name not in typed.given()}
        if used:
            complain(f"From {path}: {Project(**used).as_flags()}")
        if typed.cell and stored.cell not in (None, typed.cell) and used.keys() & CELL_NUMBERS:
            warn(f"{path} has the limits of {stored.cell}, and they now apply to {typed.cell}.")
        return typed.over(stored).over(Project(default_cell))


@flag_group
@dataclass(frozen=True)
class SensorFlags:
    offset_a: Annotated[
        float | None,
        _sensor("--offset-a", "A", "Sigma of the current sensor's offset. Default: C/32."),
    ] = None
    voltage_error_pct: Annotated[
        float | None,
        _sensor("--voltage-error-pct", "PCT", "Sigma of the voltage sensor's gain. Default: 0.5."),
    ] = None
    bleed_a: Annotated[
        float | None, _sensor("--bleed-a", "A", "What one balancing resistor draws.")
    ] = None
    wh_per_km: Annotated[
        float | None, _sensor("--wh-per-km", "N", "The consumption to expect until it is learned.")
    ] = None
    on_dip: Annotated[
        OnDip | None,
        _sensor(
            "--on-dip",
            "|".join(OnDip),
            "What your load does when a peak reaches cut-off. Default: auto, which learns it.",
        ),
    ] = None


@flag_group
@dataclass(frozen=True)
class LimitFlags:
    max_discharge_a: Annotated[
        float | None, _limit("--max-discharge-a", "A", "Its current limit. A new model's is 1C.")
    ] = None
    max_charge_a: Annotated[
        float | None, _limit("--max-charge-a", "A", "Its charge limit. A new model's is C/2.")
    ] = None
    full_v: Annotated[
        float | None,
        _limit("--full-v", "V", "What your charger holds. Default: the cell's top voltage."),
    ] = None
    full_a: Annotated[
        float | None, _limit("--full-a", "A", "Where your charger stops. Default: C/20.")
    ] = None


@flag_group
@dataclass(frozen=True)
class TableFlags(BatteryFlags):
    """For a command that makes the gauge's tables."""

    sensors: SensorFlags = SensorFlags()
    limits: LimitFlags = LimitFlags()

    @property
    def typed(self) -> Project:
        return Project(self.cell, self.pack, **asdict(self.sensors), **asdict(self.limits))
