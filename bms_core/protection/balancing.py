"""Which cells to bleed.

A cell is bled while its SOC is above the weakest cell's, and its voltage confirms that by more than
resistance or the monitor's error could explain. So an LFP pack balances only near full.
"""

from bms_core.arithmetic.fixed import ONE, PERCENT, hot, product
from bms_core.filter.sampling import Step
from bms_core.model.tables import Settings
from bms_core.protection.cells import CHANNEL_ERROR_VOLTS, LARGEST_DELTA, Cells, unloaded_volts
from bms_core.protection.flags import OVER_TEMPERATURE, SENSOR_FAULT, UNDER_VOLTAGE

NO_BALANCING = UNDER_VOLTAGE | OVER_TEMPERATURE | SENSOR_FAULT
START_BLEEDING = PERCENT  # Bleeding starts this far above the weakest cell's SOC.
STOP_BLEEDING = PERCENT // 4  # Bleeding stops this far above it, so that it does not chatter.
LOWEST_BLEEDING_SOC = 15 * PERCENT  # A pack below this SOC needs all the charge that it has.
HIGHEST_BLEEDING_RATE = ONE // 8  # No cell is bled above this current, in either direction.


@hot
def count_bled_charge(cells: Cells, step: Step, settings: Settings) -> None:
    bled = min(product(step.hours, settings.bleed_rate), LARGEST_DELTA)
    for cell in range(cells.count):
        if (cells.bleeding >> cell) & 1:
            cells.soc_delta[cell] -= bled


@hot
def choose_bleeding(cells: Cells, flags: int, mean_soc: int, rate: int, overpotential: int) -> None:
    is_charged = 1 if mean_soc + cells.lowest_delta > LOWEST_BLEEDING_SOC else 0
    bleeding = 0
    if is_charged and abs(rate) < HIGHEST_BLEEDING_RATE and not flags & NO_BALANCING:
        # A cell with twice the usual resistance is off by the whole overpotential.
        explained_volts = cells.volts[cells.weakest] + overpotential + CHANNEL_ERROR_VOLTS
        for cell in range(cells.count):
            least_delta = STOP_BLEEDING
            least_volts = explained_volts
            if not (cells.bleeding >> cell) & 1:
                least_delta = START_BLEEDING
                least_volts += 2 * CHANNEL_ERROR_VOLTS
            soc_delta = cells.soc_delta[cell] - cells.lowest_delta
            if soc_delta > least_delta and unloaded_volts(cells, cell) > least_volts:
                bleeding |= 1 << cell
    cells.bleeding = bleeding
