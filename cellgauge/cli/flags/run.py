"""The flags of `run` and `replay`: the gauge's start, a simulated drive, and the pass limits."""

import math
from dataclasses import dataclass
from typing import Annotated

from cellgauge.cli.flags.groups import flag_group, in_box
from hil.plant import Conditions
from hil.replay.samples import soc_mpct
from lookup_tables.errors import InputError

USUAL_VEHICLE = "leaf-30"
AUXILIARIES_HELP = "All but the wheels' load, heating and cooling included."
_start = in_box("The gauge's start")
_drive = in_box("A simulated drive, in place of logs")
_pass = in_box("Passing and failing")


@flag_group
@dataclass(frozen=True)
class StartFlags:
    soc_pct: Annotated[float | None, _start("--soc", "PCT", "A saved SOC to start from.")] = None
    carry: Annotated[
        bool, _start("--carry", None, "Keep the learned health and consumption from log to log.")
    ] = False

    def __post_init__(self) -> None:
        soc_mpct(self.soc_pct)  # It refuses a bad one before a board is started.


@flag_group
@dataclass(frozen=True)
class DriveFlags:
    cycle: Annotated[
        str | None, _drive("--cycle", "C", "A cycle or a route file, to repeat until cut-off.")
    ] = None
    vehicle_name: Annotated[
        str | None, _drive("--vehicle", "V", f"A name or a file. Default: {USUAL_VEHICLE}.")
    ] = None
    aux_w: Annotated[float | None, _drive("--aux-w", "W", AUXILIARIES_HELP)] = None
    measure_cells: Annotated[
        bool, _drive("--measure-cells", None, "Simulate a voltage tap on each cell, up to 24.")
    ] = False

    def conditions(self, soc_pct: float | None, ambient_c: float | None) -> Conditions:
        return Conditions(
            Conditions.start_soc_pct if soc_pct is None else soc_pct,
            Conditions.ambient_c if ambient_c is None else ambient_c,
            aux_w=self.aux_w,
            measures_cells=self.measure_cells,
        )


@flag_group
@dataclass(frozen=True)
class PassFlags:
    true_soc_pct: Annotated[
        float | None,
        _pass("--true-soc", "PCT", "The true SOC at the start. The gauge is not told."),
    ] = None
    max_rmse: Annotated[
        float | None, _pass("--max-rmse", "POINTS", "Fail if the SOC error is larger.")
    ] = None
    max_range_pct: Annotated[
        float | None,
        _pass("--max-range-pct", "PCT", "Fail if the range's RMSE is a larger share of the drive."),
    ] = None

    def __post_init__(self) -> None:
        soc_mpct(self.true_soc_pct)
        if self.max_rmse is not None and not 0 <= self.max_rmse < math.inf:
            raise InputError(
                f"--max-rmse is {self.max_rmse:g}, where a number of SOC points belongs."
            )
