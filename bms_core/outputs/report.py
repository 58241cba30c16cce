"""What the gauge reports, for the whole pack, in plain integer units."""

from bms_core.arithmetic.fixed import (
    LARGEST,
    LARGEST_OUTPUT,
    ONE,
    TYPE_CHECKING,
    clamp,
    hot,
    inline,
    mul,
    root_sum,
    scaled,
)
from bms_core.filter.kalman import Kalman
from bms_core.filter.measurement import SOC, Estimate
from bms_core.learning.capacity_offset import Learning, capacity_of
from bms_core.learning.full_empty import FullEmpty
from bms_core.model.tables import Settings
from bms_core.outputs.consumption import Consumption, range_half_width, range_m
from bms_core.outputs.display import Display
from bms_core.outputs.lifetime import TOTALS, Lifetime, total_of
from bms_core.outputs.runtime import NEVER_S
from bms_core.protection.cells import MOST_CELLS, Cells
from bms_core.protection.power_limits import Power

if TYPE_CHECKING:
    from bms_core.model.tables import Ints

# In the order of `Gauge.outputs` and of the wire. An mpct is a thousandth of a percent.
OUTPUTS = (
    "soc_mpct",
    "soc_sigma_mpct",
    "display_soc_mpct",
    "flags",
    "energy_mwh",
    "time_to_empty_s",
    "time_to_full_s",
    "range_m",
    "range_low_m",
    "range_high_m",
    "discharge_limit_ma",
    "discharge_limit_mw",
    "charge_limit_ma",
    "charge_limit_mw",
    "capacity_mpct",
    "resistance_mpct",
    "offset_ma",
    "is_full",
    "is_empty",
    "weakest_cell",
    "balancing",
)
SOC_MPCT = 0
SOC_SIGMA_MPCT = 1
DISPLAY_SOC_MPCT = 2
FLAGS = 3
ENERGY_MWH = 4
TIME_TO_EMPTY_S = 5
TIME_TO_FULL_S = 6
RANGE_M = 7
RANGE_LOW_M = 8
RANGE_HIGH_M = 9
DISCHARGE_LIMIT_MA = 10
DISCHARGE_LIMIT_MW = 11
CHARGE_LIMIT_MA = 12
CHARGE_LIMIT_MW = 13
CAPACITY_MPCT = 14
RESISTANCE_MPCT = 15
OFFSET_MA = 16
IS_FULL = 17
IS_EMPTY = 18
WEAKEST_CELL = 19
BALANCING = 20
FIRST_CELL_SOC_MPCT = 21  # and one more for each further measured cell
# These follow the cells' SOCs, so that the places of those stay as they were.
LATER_OUTPUTS = ("capacity_sigma_mpct", "charged_mwh", "discharged_mwh", "cycles_milli")
CAPACITY_SIGMA_MPCT = FIRST_CELL_SOC_MPCT + MOST_CELLS
FIRST_TOTAL = CAPACITY_SIGMA_MPCT + 1
OUTPUT_COUNT = FIRST_TOTAL + TOTALS
CURRENT_GAIN_SIGMA = ONE // 100  # A usual shunt. No log can tell it from the capacity. Physical.


@inline
def _mpct(share: int) -> int:
    return ((share >> 8) * 3125 + 1024) >> 11  # for 0 to 4


@hot
def report_a_start(out: "Ints", soc_mpct: int) -> None:
    """These stand until the first sound voltage."""
    for place in range(FIRST_CELL_SOC_MPCT + MOST_CELLS):
        out[place] = 0
    out[SOC_MPCT] = soc_mpct if soc_mpct >= 0 else 50_000
    out[SOC_SIGMA_MPCT] = 30_000
    out[TIME_TO_EMPTY_S] = NEVER_S
    out[TIME_TO_FULL_S] = NEVER_S


@hot
def report_soc(out: "Ints", soc: int, sigma: int) -> None:
    out[SOC_MPCT] = _mpct(soc)
    out[SOC_SIGMA_MPCT] = max(_mpct(sigma), 1)


@hot
def report_charge(
    out: "Ints", display: Display, full_empty: FullEmpty, soc: int, sigma: int
) -> None:
    report_soc(out, soc, sigma)
    out[DISPLAY_SOC_MPCT] = _mpct(display.soc)
    out[IS_FULL] = full_empty.is_full
    out[IS_EMPTY] = full_empty.is_empty


@hot
def report_health(out: "Ints", estimate: Estimate, learning: Learning, settings: Settings) -> None:
    out[RESISTANCE_MPCT] = _mpct(estimate.resistance)
    out[OFFSET_MA] = mul(learning.offset, settings.capacity_mah)


@hot
def report_capacity(out: "Ints", learning: Learning) -> None:
    capacity = capacity_of(learning)
    out[CAPACITY_MPCT] = _mpct(capacity)
    out[CAPACITY_SIGMA_MPCT] = _mpct(
        mul(mul(root_sum(learning.fade_sigma, CURRENT_GAIN_SIGMA), capacity), capacity)
    )


@hot
def report_totals(out: "Ints", lifetime: Lifetime, settings: Settings) -> None:
    for total in range(TOTALS):
        out[FIRST_TOTAL + total] = total_of(lifetime, total, settings)


@hot
def report_energy(
    out: "Ints", consumption: Consumption, settings: Settings, energy: int, soc_sigma: int
) -> None:
    out[ENERGY_MWH] = scaled(energy, settings.capacity_mah * settings.series)
    if consumption.distance_per_energy:
        half_width = range_half_width(consumption, energy, soc_sigma)
        out[RANGE_M] = range_m(consumption.distance_per_energy, energy)
        out[RANGE_LOW_M] = range_m(consumption.distance_per_energy, max(energy - half_width, 0))
        out[RANGE_HIGH_M] = range_m(consumption.distance_per_energy, energy + half_width)


@hot
def _current_ma(quarter_rate: int, capacity_mah: int) -> int:
    if quarter_rate <= (LARGEST >> 2):
        return scaled(quarter_rate << 2, capacity_mah)
    return min(scaled(quarter_rate, capacity_mah), LARGEST_OUTPUT >> 2) << 2


@hot
def _report_limit(
    out: "Ints", place: int, quarter_rate: int, volts: int, settings: Settings
) -> None:
    """The current, and in the next place its power."""
    out[place] = _current_ma(quarter_rate, settings.capacity_mah)
    all_cells_ma = _current_ma(quarter_rate, settings.capacity_mah * settings.series)
    out[place + 1] = scaled(volts, min(all_cells_ma, LARGEST))


@hot
def report_power(out: "Ints", power: Power, settings: Settings) -> None:
    _report_limit(
        out, DISCHARGE_LIMIT_MA, power.discharge_quarter_rate, power.discharge_volts, settings
    )
    _report_limit(out, CHARGE_LIMIT_MA, power.charge_quarter_rate, power.charge_volts, settings)


@hot
def report_cells(out: "Ints", cells: Cells, kalman: Kalman) -> None:
    out[WEAKEST_CELL] = cells.weakest + 1
    out[BALANCING] = cells.bleeding
    for cell in range(cells.count):
        out[FIRST_CELL_SOC_MPCT + cell] = _mpct(
            clamp(kalman.mean[SOC] + cells.soc_delta[cell], 0, ONE)
        )
