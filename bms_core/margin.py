"""What the peaks that the pack has survived say about those to come.

    drop error = (the model's voltage at the peak - the lowest voltage) / the model's drop

It is found anew in each 1/32 of a discharge. It takes in all that the model gets wrong about a
peak, its length included.
"""

from bms_core.estimator import LARGEST_LASTING_RATE, Estimate
from bms_core.fixed import LARGEST, ONE, TYPE_CHECKING, clamp, div, hot, mul, product
from bms_core.load import BLOCK_SOC
from bms_core.model import Circuit, instant_drop
from bms_core.sampling import Sample
from bms_core.tables import Settings

if TYPE_CHECKING:
    from bms_core.tables import Words

LARGEST_MARGIN = 2 * ONE  # Range.
LARGEST_DROP_ERROR = 7 * ONE // 8  # Range.
DROP_FLOOR = ONE // 10  # Volts added to a drop, lest the OCV's error pass for its own. Tuned.
DROP_NOISE = ONE // 8  # So much of a miss is chance, or hidden by a step's mean. Tuned.
MARGIN_FORGOTTEN_VOLTS = 4  # For each whole SOC that moves. Tuned.
DROP_ERROR_FORGOTTEN_PER_SOC = 8  # In a charge. Tuned.


class Margin:
    def __init__(self) -> None:
        self.least_volts = ONE  # that the weakest cell has had over the cut-off, of late
        self.drop_error = 0
        self.block_soc = 0
        self.block_rate = 0  # the highest
        self.block_volts = LARGEST  # the lowest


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
        margin.block_rate = clamp(estimate.rate, margin.block_rate, LARGEST_LASTING_RATE)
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
    """Once the fast pair has settled."""
    return instant_drop(circuit, words, rate) + product(circuit.r_fast, rate)
