"""The model's cut-off and energy, under the expected load and at the expected temperature.

    energy = capacity * integral of V(SOC, typical load) dSOC,  from the cut-off SOC to the present

The cut-off SOC is where V(SOC, peak load) reaches the lowest voltage. Where that curve is flat, a
few millivolts would move it far. So it is the mean over a likely, a worse and a better curve, whose
spread is its sigma. Each step looks at one SOC knot, from empty upwards, so a whole curve takes
under half a minute. Energy is in volts times rated capacity.
"""

from bms_core.arithmetic.fixed import ONE, TYPE_CHECKING, clamp, div, hot, mul, product
from bms_core.model.circuit import Circuit, look_up, look_up_sigmas, pair_drop, set_temperature
from bms_core.model.tables import CURVE_WORDS, Settings
from bms_core.outputs.load import Load, loss_rate
from bms_core.outputs.margin import DROP_FLOOR, peak_drop

if TYPE_CHECKING:
    from bms_core.model.tables import Words

MOST_SOC_KNOTS = 64
SLOW_PAIR_EIGHTHS = 5  # Eighths of the mean load that the slow pair reaches by cut-off. Tuned.

# The curves of the voltage under the expected peak.
UNCORRECTED = 0  # By the tables alone.
LIKELY = 1  # With the drop error that the last peaks showed.
WORSE = 2  # 1.5 sigmas below the likely curve.
BETTER = 3  # 1.5 sigmas above the likely curve.
CURVES = 4


class EnergyCurve:
    def __init__(self) -> None:
        self.cutoff_soc = 0
        self.cutoff_sigma = 0
        self.uncorrected_cutoff_soc = 0
        self.drop_error = 0  # As margin.py measures it.
        self.soc = 0  # The weakest cell's SOC.
        self.soc_to_cutoff = 0  # The SOC that the weakest cell has left before cut-off.
        self.soc_to_full = 0  # The SOC that the strongest cell can still take.
        self.knot = 0  # The next SOC knot to update.
        self.unusable_soc = [0] * CURVES  # Each curve's SOC under the cut-off voltage, so far.
        self.last_margin = [0] * CURVES  # Each curve's volts over the cut-off, at the last knot.
        self.last_volts = 0  # The voltage under the typical load, at the last knot.
        self.below = [0] * MOST_SOC_KNOTS  # The energy between each knot and 0 %.


@hot
def update_next_knot(
    energy_curve: EnergyCurve,
    load: Load,
    circuit: Circuit,
    settings: Settings,
    words: "Words",
    case_mc: int,
    resistance: int,
) -> None:
    """Bring the next knot up to date."""
    knot = energy_curve.knot
    soc = words[CURVE_WORDS + knot] << 9
    width = 0
    if knot:
        width = soc - (words[CURVE_WORDS + knot - 1] << 9)
    else:
        set_temperature(circuit, settings, words, case_mc)
    look_up(circuit, settings, words, soc, product(circuit.depletion, load.mean), resistance)
    look_up_sigmas(circuit, settings, words)
    lasting = circuit.half_gap + pair_drop(settings, words, circuit.r_middle, load.mean)
    lasting += pair_drop(settings, words, circuit.r_slow, SLOW_PAIR_EIGHTHS * (load.mean >> 3))
    volts = max(
        circuit.ocv - lasting - peak_drop(circuit, words, loss_rate(load)), settings.min_volts
    )
    energy_curve.below[knot] = energy_curve.below[max(knot - 1, 0)] + mul(
        width, (volts + energy_curve.last_volts) >> 1
    )
    energy_curve.last_volts = volts

    headroom = circuit.ocv - settings.min_volts
    drop = min(lasting + peak_drop(circuit, words, load.peak), 4 * ONE)
    _follow_curve(energy_curve, UNCORRECTED, headroom - drop, width)
    drop = max(drop + mul(energy_curve.drop_error, drop + DROP_FLOOR), 0)
    _follow_curve(energy_curve, LIKELY, headroom - drop, width)
    factor = ONE + ((3 * circuit.resistance_sigma) >> 1)
    ocv_error = (3 * circuit.ocv_sigma) >> 1
    _follow_curve(energy_curve, WORSE, headroom - ocv_error - mul(drop, factor), width)
    _follow_curve(energy_curve, BETTER, headroom + ocv_error - div(drop, factor), width)

    energy_curve.knot = knot + 1
    if energy_curve.knot == settings.soc_knots:
        energy_curve.knot = 0
        worse = energy_curve.unusable_soc[WORSE]
        better = energy_curve.unusable_soc[BETTER]
        energy_curve.cutoff_soc = (worse + 2 * energy_curve.unusable_soc[LIKELY] + better) >> 2
        energy_curve.cutoff_sigma = (worse - better) // 3
        energy_curve.uncorrected_cutoff_soc = energy_curve.unusable_soc[UNCORRECTED]


@hot
def _follow_curve(energy_curve: EnergyCurve, curve: int, margin: int, width: int) -> None:
    """Add the part of the SOC since the last knot over which this curve is below the cut-off."""
    margin = clamp(margin, -4 * ONE, 4 * ONE)
    last = energy_curve.last_margin[curve]
    energy_curve.last_margin[curve] = margin
    if not width:
        energy_curve.unusable_soc[curve] = 0
    elif margin <= 0:
        energy_curve.unusable_soc[curve] += width
    elif last < 0:
        energy_curve.unusable_soc[curve] += mul(width, div(-last, margin - last))


@hot
def update_all_knots(
    energy_curve: EnergyCurve,
    load: Load,
    circuit: Circuit,
    settings: Settings,
    words: "Words",
    case_mc: int,
    resistance: int,
) -> None:
    """Bring every knot up to date."""
    for _ in range(settings.soc_knots):
        update_next_knot(energy_curve, load, circuit, settings, words, case_mc, resistance)


@hot
def energy_of(energy_curve: EnergyCurve, words: "Words", soc: int, soc_to_cutoff: int) -> int:
    """What a cell of rated capacity gives while it goes down from `soc` by `soc_to_cutoff`."""
    return max(
        _energy_below(energy_curve, words, soc)
        - _energy_below(energy_curve, words, soc - soc_to_cutoff),
        0,
    )


@hot
def _energy_below(energy_curve: EnergyCurve, words: "Words", soc: int) -> int:
    """A cell may outlast an SOC that is too low, so under 0 % the curve is taken to go on."""
    knot = 0
    while soc > (words[CURVE_WORDS + knot + 1] << 9):
        knot += 1
    low = words[CURVE_WORDS + knot]
    share = ((soc - (low << 9)) << 5) // (words[CURVE_WORDS + knot + 1] - low)  # Q14
    between = energy_curve.below[knot + 1] - energy_curve.below[knot]
    return energy_curve.below[knot] + mul(between, max(share, -31 << 14) << 10)
