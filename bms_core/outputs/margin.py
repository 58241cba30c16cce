"""How far the model's drop under a peak is from the measured one.

    drop error = (the model's voltage at the peak - the lowest voltage) / the model's drop

It is measured again in each 1/32 of a discharge. It covers all that the model gets wrong about a
peak, its length included.
"""

from bms_core.arithmetic.fixed import LARGEST, ONE, TYPE_CHECKING, clamp, div, hot, mul, product
from bms_core.filter.measurement import LARGEST_PAIR_RATE, Estimate
from bms_core.filter.sampling import Sample
from bms_core.model.circuit import Circuit, instant_drop
from bms_core.model.tables import Settings
from bms_core.outputs.load import BLOCK_SOC

if TYPE_CHECKING:
    from bms_core.model.tables import Words

LARGEST_MARGIN = 2 * ONE  # Ceiling of the voltage margin over the cut-off. Range.
LARGEST_DROP_ERROR = 7 * ONE // 8  # Ceiling of the drop's relative error. Range.
DROP_FLOOR = ONE // 10  # Volts added to each drop, so an OCV error does not look like one. Tuned.
DROP_NOISE = ONE // 8  # Dead band of the drop error, for chance and for averaged peaks. Tuned.
MARGIN_FORGOTTEN_VOLTS = 4  # The least margin recovers this much over the whole SOC. Tuned.
DROP_ERROR_FORGOTTEN_PER_SOC = 8  # Time constants of the drop error in a whole charge. Tuned.


class Margin:
    def __init__(self) -> None:
        self.least_volts = ONE  # The weakest cell's least recent margin over the cut-off.
        self.drop_error = 0
        self.block_soc = 0
        self.block_rate = 0  # The highest rate in this block.
        self.block_volts = LARGEST  # The lowest voltage in this block.


@hot
def measure_margin(
    margin: Margin,
    estimate: Estimate,
    circuit: Circuit,
    sample: Sample,
    settings: Settings,
    words: "Words",
) -> None:
    moved = min(abs(estimate.used_soc), BLOCK_SOC)
    margin.least_volts = min(
        margin.least_volts + MARGIN_FORGOTTEN_VOLTS * moved,
        clamp(sample.lowest_volts - settings.min_volts, 0, LARGEST_MARGIN),
    )
    if estimate.rate > 0:
        margin.block_soc += moved
        margin.block_rate = clamp(estimate.rate, margin.block_rate, LARGEST_PAIR_RATE)
        margin.block_volts = min(margin.block_volts, sample.volts)
        if margin.block_soc < BLOCK_SOC:
            return
        drop = peak_drop(circuit, words, margin.block_rate) + circuit.half_gap
        drop = clamp(drop + estimate.middle_drop + estimate.slow_drop, 0, 4 * ONE)
        real_drop = max(circuit.ocv - margin.block_volts, 0)
        error = div(real_drop + DROP_FLOOR, drop + DROP_FLOOR) - ONE
        error -= clamp(error, -DROP_NOISE, DROP_NOISE)
        margin.drop_error = clamp(error, -LARGEST_DROP_ERROR, LARGEST_DROP_ERROR)
    elif estimate.middle_rate < 0:
        margin.drop_error -= mul(margin.drop_error, DROP_ERROR_FORGOTTEN_PER_SOC * moved)
    else:
        return
    margin.block_soc = 0
    margin.block_rate = 0
    margin.block_volts = LARGEST


@hot
def peak_drop(circuit: Circuit, words: "Words", rate: int) -> int:
    """The drop under a peak, once the fast RC pair has settled."""
    return instant_drop(circuit, words, rate) + product(circuit.r_fast, rate)
