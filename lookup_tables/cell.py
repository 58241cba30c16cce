"""What is known about a cell: the parameters of its model, its error and its limits."""

from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from bms_core.model.tables import CAPACITY_SIGMA_PER_BIAS_VOLT
from lookup_tables.logs import Floats

MAX_PAIRS = 3
DEFAULT_TAUS_S = (4.0, 60.0, 1500.0)  # for the gauge's places that a cell's pairs leave empty
MAX_V_PER_C = 7.99  # the largest resistance that a table holds, as its drop at 1C


@dataclass(frozen=True)
class Grid:
    """The knots of a map, which is an array with a row for each temperature."""

    soc_pct: Floats
    temperature_c: Floats

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.temperature_c), len(self.soc_pct)


@dataclass(frozen=True)
class Pair:
    tau_s: float
    r_ohm: Floats


@dataclass(frozen=True)
class Saturation:
    """A resistance that fades as the current rises past the knee."""

    knee_a: float
    r_ohm: Floats
    pair_knee_a: float  # the two slowest pairs fade too, past this


@dataclass(frozen=True)
class Hysteresis:
    swing_pct: float  # the charge that takes it 63 % of the way to the other branch
    half_gap_v: Floats


@dataclass(frozen=True)
class Depletion:
    """Under load, the electrodes' surface runs ahead of the SOC, and resistance follows it."""

    tau_s: float
    lead_pct: Floats  # The mean SOC less the surface's at a steady 1C, for each temperature knot.


@dataclass(frozen=True)
class Noise:
    """How wrong the model's voltage is, as one sigma. Identification measures it."""

    floor_v: Floats | None = None  # a map of the error with no load
    load_share: float = 0.1  # the further error, as a share of the overpotential
    correlation_s: float = 100.0  # how long one error lasts
    bias_v: float = 0.005  # the part that lasts for a whole run
    tested_c_rate: float = 30.0  # beyond this lasting load, the model is an extrapolation
    tested_charge_c_rate: float = 30.0


class Origin(StrEnum):
    """How a cell's model was made."""

    FITTED = "fitted"  # to its own logs alone
    REFINED = "refined"  # from another cell's model, with its own logs
    DATASHEET = "datasheet"  # from another cell's model, with no logs


@dataclass(frozen=True)
class Uncertainty:
    """How far the model itself may be from the real cell, as one sigma.

    `Noise` comes and goes, so many readings average it away. These errors stay.
    """

    origin: Origin
    capacity_pct: float
    ocv_v: Floats  # a map
    resistance_pct: Floats  # a map, of the drop under a lasting load


@dataclass(frozen=True)
class Limits:
    """Where the cell may be used. They bound the power limits and raise the protection flags."""

    min_v: float
    max_v: float
    max_discharge_a: float
    max_charge_a: float
    min_c: float = -20.0
    min_charge_c: float = 0.0
    max_c: float = 60.0


@dataclass(frozen=True)
class Charger:
    """Where the user's charger stops, for one cell. The display shows 100 % there."""

    full_v: float | None = None  # the voltage that it holds; else the cell's `max_v`
    full_a: float | None = None  # the current at which it stops; else C/20


def default_limits(min_v: float, max_v: float, capacity_ah: float) -> Limits:
    """1C out and C/2 in, which nearly every cell allows."""
    return Limits(min_v, max_v, float(f"{capacity_ah:.3g}"), float(f"{capacity_ah / 2:.3g}"))


@dataclass(frozen=True)
class Cell:
    name: str
    capacity_ah: float
    grid: Grid
    ocv_v: Floats
    r0_ohm: Floats
    limits: Limits
    pairs: tuple[Pair, ...] = ()
    r0_charge_ohm: Floats | None = None
    saturation: Saturation | None = None
    hysteresis: Hysteresis | None = None
    core_heating_c: float = 0.0  # how much hotter the core is, for each C of current beyond 1C
    depletion: Depletion | None = None
    noise: Noise = Noise()
    credit: str = ""
    # Its `Uncertainty`, under the released name. Read it through `uncertainty_of`.
    doubt: Uncertainty | None = None
    charge_efficiency: float = 1.0  # the share of the charge put in that is stored
    charger: Charger = Charger()

    def saturates(self, pair_index: int) -> bool:
        return self.saturation is not None and pair_index >= len(self.pairs) - 2

    def pulse_r_ohm(self, length_s: float) -> Floats:
        """The map of resistance at the end of a small discharge pulse."""
        r_ohm = self.r0_ohm + (self.saturation.r_ohm if self.saturation else 0)
        for pair in self.pairs:
            r_ohm = r_ohm - pair.r_ohm * np.expm1(-length_s / pair.tau_s)
        return r_ohm


def uncertainty_of(cell: Cell) -> Uncertainty:
    """The cell's own uncertainty, or else what its noise implies, as for a version 1 file."""
    if cell.doubt:
        return cell.doubt
    noise, flat = cell.noise, np.ones(cell.grid.shape)
    return Uncertainty(
        Origin.DATASHEET if cell.credit.startswith("Scaled from") else Origin.FITTED,
        100 * CAPACITY_SIGMA_PER_BIAS_VOLT * noise.bias_v,
        noise.bias_v * flat,
        100 * noise.load_share * flat,
    )
