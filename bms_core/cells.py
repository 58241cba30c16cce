"""Each measured cell of a series pack, as its SOC less the mean cell's.

    lead += gain * ((cell's volts - mean volts) - (OCV(SOC + lead) - OCV(SOC)))

A pack of any length may give only its lowest and its highest cell. Those are followed as two cells,
against the mean that the pack's voltage gives.
"""

from bms_core.estimator import SOC, Estimate
from bms_core.fixed import MILLI, ONE, TYPE_CHECKING, clamp, div, hot, mul
from bms_core.kalman import Kalman
from bms_core.model import Circuit, open_circuit
from bms_core.sampling import Extremes, Sample
from bms_core.tables import Settings
from bms_core.validation import is_possible

if TYPE_CHECKING:
    from bms_core.tables import Ints, Words

MOST_CELLS = 24
HIGHEST_MV = 8000  # so that its volts fit
VOLTS_PER_MV = 16_776
FLAT_SLOPE = ONE // 4  # where the OCV is flatter than this, voltages say little
LARGEST_LEAD = ONE // 2  # so that it fits the saved state
RESTING_PATIENCE_MS = 8000  # the time constant of a lead at rest, which averages the noise
LARGEST_LEAD_STEP = 5 * MILLI  # so that one bad reading moves a lead little
CHANNEL_ERROR_VOLTS = 2 * MILLI  # by which the inputs of a good cell monitor differ


class Cells:
    def __init__(self) -> None:
        self.count = 0  # that are measured one by one
        self.followed = 0  # those, or else the two extremes, once a sample has had them
        self.weakest = 0
        self.lowest_lead = 0
        self.highest_lead = 0
        self.bleeding = 0  # a bit for each cell
        self.droop = 0  # by which its own resistor pulls a bleeding cell's voltage down
        self.mean_volts = 0
        self.volts = [0] * MOST_CELLS  # the last readings, which may outlive the caller's
        self.lead = [0] * MOST_CELLS  # a cell's SOC less the mean


@hot
def validate_cells(
    cells: Cells, sample: Sample, settings: Settings, extremes: Extremes, cell_mv: "Ints"
) -> None:
    """Take in each cell's voltage, or else the extremes."""
    if cells.count:
        cells.followed = cells.count
        lowest = HIGHEST_MV * VOLTS_PER_MV
        highest = 0
        sum_mv = 0
        for cell in range(cells.count):
            mv = clamp(cell_mv[cell], 0, HIGHEST_MV)
            sum_mv += mv
            cells.volts[cell] = mv * VOLTS_PER_MV
            lowest = min(lowest, cells.volts[cell])
            highest = max(highest, cells.volts[cell])
        cells.mean_volts = (sum_mv * (VOLTS_PER_MV >> 2) // cells.count) << 2
    else:
        cells.followed = 2
        lowest = clamp(extremes.lowest_mv, 0, HIGHEST_MV) * VOLTS_PER_MV
        highest = clamp(extremes.highest_mv, 0, HIGHEST_MV) * VOLTS_PER_MV
        cells.volts[0] = lowest
        cells.volts[1] = highest
        # Another sensor measures the pack, and its error must not pass for a difference.
        cells.mean_volts = max(min(sample.volts, highest), lowest)
    if is_possible(settings, lowest) and is_possible(settings, highest) and lowest <= highest:
        sample.has_cell_volts = 1
        sample.lowest_volts = lowest
        sample.highest_volts = highest
    else:
        sample.has_cell_volts = 0
        sample.is_faulty = 1


@hot
def update_cells(
    cells: Cells,
    estimate: Estimate,
    kalman: Kalman,
    circuit: Circuit,
    settings: Settings,
    words: "Words",
    dt_ms: int,
) -> None:
    """Move each cell's lead towards the one that would explain its voltage."""
    # Under load, cells also differ by their resistance, so it takes longer to believe them.
    overpotential = min(estimate.overpotential, ONE)
    patience_ms = RESTING_PATIENCE_MS + (overpotential >> 3)
    # On a flat curve, these few mV would otherwise pass for many points.
    tolerance = CHANNEL_ERROR_VOLTS + (overpotential >> 3)
    slope = min(estimate.slope, 4 * ONE)
    share = min(div(dt_ms, patience_ms), ONE // 4)
    gain = mul(share, div(slope, mul(slope, slope) + FLAT_SLOPE // 4))
    explained = open_circuit(circuit, settings, words, kalman.mean[SOC]) - cells.mean_volts
    resistance = min(circuit.r0, ONE) + min(circuit.r_saturating, ONE) + min(circuit.r_fast, ONE)
    resistance += min(circuit.r_middle, ONE) + min(circuit.r_slow >> 2, ONE)
    cells.droop = min(mul(settings.bleed_rate, resistance), ONE // 8)
    for cell in range(cells.followed):
        ocv = open_circuit(circuit, settings, words, kalman.mean[SOC] + cells.lead[cell])
        miss = unloaded_volts(cells, cell) + explained - ocv
        miss -= clamp(miss, -tolerance, tolerance)
        cells.lead[cell] += clamp(mul(gain, miss), -LARGEST_LEAD_STEP, LARGEST_LEAD_STEP)


@hot
def unloaded_volts(cells: Cells, cell: int) -> int:
    """What the cell would read if it were not being bled."""
    return cells.volts[cell] + cells.droop * ((cells.bleeding >> cell) & 1)


@hot
def find_weakest(cells: Cells) -> None:
    total = 0
    for cell in range(cells.count):  # the leads of a whole pack add up to nothing
        total += cells.lead[cell]
    mean = total // cells.followed
    cells.lowest_lead = ONE
    cells.highest_lead = -ONE
    for cell in range(cells.followed):
        lead = clamp(cells.lead[cell] - mean, -LARGEST_LEAD, LARGEST_LEAD)
        cells.lead[cell] = lead
        cells.highest_lead = max(cells.highest_lead, lead)
        if lead < cells.lowest_lead:
            cells.lowest_lead = lead
            cells.weakest = cell
