"""Which cells to bleed.

A cell is bled while its SOC leads the weakest cell's, and its voltage confirms that by more than
resistance or the monitor's error could explain. So an LFP pack balances only near full.
"""

from bms_core.cells import CHANNEL_ERROR_VOLTS, LARGEST_LEAD, Cells, unloaded_volts
from bms_core.fixed import ONE, PERCENT, hot, product
from bms_core.protection import OVER_TEMPERATURE, SENSOR_FAULT, UNDER_VOLTAGE
from bms_core.sampling import Step
from bms_core.tables import Settings

NO_BALANCING = UNDER_VOLTAGE | OVER_TEMPERATURE | SENSOR_FAULT
START_BLEEDING = PERCENT  # a smaller lead is within the error of its estimate
STOP_BLEEDING = PERCENT // 4  # well under that, so that it does not chatter
LOWEST_BLEEDING_SOC = 15 * PERCENT  # a low pack needs all the charge that it has
HIGHEST_BLEEDING_RATE = ONE // 8  # in either direction


@hot
def count_bled_charge(cells: Cells, step: Step, settings: Settings) -> None:
    bled = min(product(step.hours, settings.bleed_rate), LARGEST_LEAD)
    for cell in range(cells.count):
        if (cells.bleeding >> cell) & 1:
            cells.lead[cell] -= bled


@hot
def choose_bleeding(cells: Cells, flags: int, mean_soc: int, rate: int, overpotential: int) -> None:
    is_charged = 1 if mean_soc + cells.lowest_lead > LOWEST_BLEEDING_SOC else 0
    bleeding = 0
    if is_charged and abs(rate) < HIGHEST_BLEEDING_RATE and not flags & NO_BALANCING:
        # A cell with twice the usual resistance is off by the whole overpotential.
        explained_volts = cells.volts[cells.weakest] + overpotential + CHANNEL_ERROR_VOLTS
        for cell in range(cells.count):
            least_lead = STOP_BLEEDING
            least_volts = explained_volts
            if not (cells.bleeding >> cell) & 1:
                least_lead = START_BLEEDING
                least_volts += 2 * CHANNEL_ERROR_VOLTS
            lead = cells.lead[cell] - cells.lowest_lead
            if lead > least_lead and unloaded_volts(cells, cell) > least_volts:
                bleeding |= 1 << cell
    cells.bleeding = bleeding
