"""Each measured cell of a series pack, as a delta: its SOC less the mean cell's.

    delta += gain * ((cell's volts - mean volts) - (OCV(SOC + delta) - OCV(SOC)))

A pack of any length may give only its lowest and its highest cell. Those are followed as two cells,
against the mean that the pack's voltage gives.
"""

from bms_core.arithmetic.fixed import MILLI, ONE, TYPE_CHECKING, clamp, div, hot, mul
from bms_core.filter.kalman import Kalman
from bms_core.filter.measurement import SOC, Estimate
from bms_core.filter.sampling import Extremes, Sample
from bms_core.model.circuit import Circuit, open_circuit
from bms_core.model.tables import Settings
from bms_core.protection.validation import is_possible

if TYPE_CHECKING:
    from bms_core.model.tables import Ints, Words

MOST_CELLS = 24
HIGHEST_MV = 8000  # A cell's voltage is clamped here, so that it fits in Q24.
VOLTS_PER_MV = 16_776
FLAT_SLOPE = ONE // 4  # Where the OCV has less slope than this, cell voltages say little.
LARGEST_DELTA = ONE // 2  # The largest SOC delta, which must fit the saved state.
RESTING_TAU_MS = 8000  # Time constant of a delta at rest, which averages the noise.
LARGEST_DELTA_STEP = 5 * MILLI  # The most that one reading may move a delta.
CHANNEL_ERROR_VOLTS = 2 * MILLI  # How far the inputs of a good cell monitor differ.


class Cells:
    def __init__(self) -> None:
        self.count = 0  # How many cells are measured one by one.
        self.followed = 0  # How many deltas are in use: `count`, or 2 for the extremes.
        self.weakest = 0
        self.lowest_delta = 0
        self.highest_delta = 0
        self.bleeding = 0  # A bit for each cell that is being bled.
        self.droop = 0  # How far a cell's voltage falls under its own bleed resistor.
        self.mean_volts = 0
        self.volts = [0] * MOST_CELLS  # Each cell's last voltage.
        self.soc_delta = [0] * MOST_CELLS  # Each cell's SOC less the mean.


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
    """Move each cell's delta towards the one that would explain its voltage."""
    # Under load, cells also differ by their resistance, so it takes longer to believe them.
    overpotential = min(estimate.overpotential, ONE)
    tau_ms = RESTING_TAU_MS + (overpotential >> 3)
    # On a flat curve, these few mV would otherwise pass for many points.
    tolerance = CHANNEL_ERROR_VOLTS + (overpotential >> 3)
    slope = min(estimate.slope, 4 * ONE)
    share = min(div(dt_ms, tau_ms), ONE // 4)
    gain = mul(share, div(slope, mul(slope, slope) + FLAT_SLOPE // 4))
    explained = open_circuit(circuit, settings, words, kalman.mean[SOC]) - cells.mean_volts
    resistance = min(circuit.r0, ONE) + min(circuit.r_saturating, ONE) + min(circuit.r_fast, ONE)
    resistance += min(circuit.r_middle, ONE) + min(circuit.r_slow >> 2, ONE)
    cells.droop = min(mul(settings.bleed_rate, resistance), ONE // 8)
    for cell in range(cells.followed):
        ocv = open_circuit(circuit, settings, words, kalman.mean[SOC] + cells.soc_delta[cell])
        residual = unloaded_volts(cells, cell) + explained - ocv
        residual -= clamp(residual, -tolerance, tolerance)
        cells.soc_delta[cell] += clamp(mul(gain, residual), -LARGEST_DELTA_STEP, LARGEST_DELTA_STEP)


@hot
def unloaded_volts(cells: Cells, cell: int) -> int:
    """What the cell would read if it were not being bled."""
    return cells.volts[cell] + cells.droop * ((cells.bleeding >> cell) & 1)


@hot
def find_weakest(cells: Cells) -> None:
    total = 0
    for cell in range(cells.count):  # The deltas of a whole pack add up to 0.
        total += cells.soc_delta[cell]
    mean = total // cells.followed
    cells.lowest_delta = ONE
    cells.highest_delta = -ONE
    for cell in range(cells.followed):
        soc_delta = clamp(cells.soc_delta[cell] - mean, -LARGEST_DELTA, LARGEST_DELTA)
        cells.soc_delta[cell] = soc_delta
        cells.highest_delta = max(cells.highest_delta, soc_delta)
        if soc_delta < cells.lowest_delta:
            cells.lowest_delta = soc_delta
            cells.weakest = cell
