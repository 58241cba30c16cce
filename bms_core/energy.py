"""The model's cut-off and energy, under the expected load and at the expected temperature.

    energy = capacity * integral of V(SOC, typical load) dSOC,  from the cut-off SOC to the present

The cut-off SOC is where V(SOC, peak load) reaches the lowest voltage. Where that curve is flat, a
few millivolts would move it far. So it is the mean over a likely, a worse and a better curve, whose
spread is its sigma. Each step looks at one SOC knot, from empty upwards, so a whole curve takes
under half a minute. Energy is in volts times rated capacity.
"""

from bms_core.fixed import ONE, TYPE_CHECKING, clamp, div, hot, mul, product
from bms_core.load import Load, loss_rate
from bms_core.margin import DROP_FLOOR, peak_drop
from bms_core.model import Circuit, lasting_drop, look_up, look_up_doubt, set_temperature
from bms_core.tables import CURVE_WORDS, Settings

if TYPE_CHECKING:
    from bms_core.tables import Words

MOST_SOC_KNOTS = 64
SLOW_PAIR_EIGHTHS = 5  # Of the mean load. A whole discharge is too short to settle it. Tuned.

# The curves of the peaks' voltage.
UNCORRECTED = 0  # the tables' own
LIKELY = 1  # with the drop error that the last peaks showed
WORSE = 2  # and 1.5 sigmas below that
BETTER = 3  # and above
CURVES = 4


class Reserve:
    def __init__(self) -> None:
        self.cutoff_soc = 0
        self.cutoff_sigma = 0
        self.uncorrected_cutoff_soc = 0
        self.drop_error = 0  # as margin.py measures it
        self.soc = 0  # of the weakest cell
        self.spare = 0  # the SOC that it has left before cut-off
        self.room = 0  # the SOC that the strongest can still take
        self.knot = 0  # the next to look at
        self.unusable_soc = [0] * CURVES  # below that knot
        self.last_margin = [0] * CURVES  # at the knot before: the peaks' voltage over the lowest
        self.last_volts = 0  # and the mean voltage
        self.below = [0] * MOST_SOC_KNOTS  # the energy between each knot and 0 %


@hot
def update_next_knot(
    reserve: Reserve,
    load: Load,
    circuit: Circuit,
    settings: Settings,
    words: "Words",
    case_mc: int,
    resistance: int,
) -> None:
    """Bring the next knot up to date."""
    knot = reserve.knot
    soc = words[CURVE_WORDS + knot] << 9
    width = 0
    if knot:
        width = soc - (words[CURVE_WORDS + knot - 1] << 9)
    else:
        set_temperature(circuit, settings, words, case_mc)
    look_up(circuit, settings, words, soc, product(circuit.depletion, load.mean), resistance)
    look_up_doubt(circuit, settings, words)
    lasting = circuit.half_gap + lasting_drop(settings, words, circuit.r_middle, load.mean)
    lasting += lasting_drop(settings, words, circuit.r_slow, SLOW_PAIR_EIGHTHS * (load.mean >> 3))
    volts = max(
        circuit.ocv - lasting - peak_drop(circuit, words, loss_rate(load)), settings.min_volts
    )
    reserve.below[knot] = reserve.below[max(knot - 1, 0)] + mul(
        width, (volts + reserve.last_volts) >> 1
    )
    reserve.last_volts = volts

    headroom = circuit.ocv - settings.min_volts
    drop = min(lasting + peak_drop(circuit, words, load.peak), 4 * ONE)
    _follow_curve(reserve, UNCORRECTED, headroom - drop, width)
    drop = max(drop + mul(reserve.drop_error, drop + DROP_FLOOR), 0)
    _follow_curve(reserve, LIKELY, headroom - drop, width)
    factor = ONE + ((3 * circuit.resistance_doubt) >> 1)
    ocv_error = (3 * circuit.ocv_doubt) >> 1
    _follow_curve(reserve, WORSE, headroom - ocv_error - mul(drop, factor), width)
    _follow_curve(reserve, BETTER, headroom + ocv_error - div(drop, factor), width)

    reserve.knot = knot + 1
    if reserve.knot == settings.soc_knots:
        reserve.knot = 0
        worse = reserve.unusable_soc[WORSE]
        better = reserve.unusable_soc[BETTER]
        reserve.cutoff_soc = (worse + 2 * reserve.unusable_soc[LIKELY] + better) >> 2
        reserve.cutoff_sigma = (worse - better) // 3
        reserve.uncorrected_cutoff_soc = reserve.unusable_soc[UNCORRECTED]


@hot
def _follow_curve(reserve: Reserve, curve: int, margin: int, width: int) -> None:
    """Add the part of the SOC since the last knot over which this curve is below the cut-off."""
    margin = clamp(margin, -4 * ONE, 4 * ONE)
    last = reserve.last_margin[curve]
    reserve.last_margin[curve] = margin
    if not width:
        reserve.unusable_soc[curve] = 0
    elif margin <= 0:
        reserve.unusable_soc[curve] += width
    elif last < 0:
        reserve.unusable_soc[curve] += mul(width, div(-last, margin - last))


@hot
def update_all_knots(
    reserve: Reserve,
    load: Load,
    circuit: Circuit,
    settings: Settings,
    words: "Words",
    case_mc: int,
    resistance: int,
) -> None:
    """Bring every knot up to date."""
    for _ in range(settings.soc_knots):
        update_next_knot(reserve, load, circuit, settings, words, case_mc, resistance)


@hot
def energy_of(reserve: Reserve, words: "Words", soc: int, spare: int) -> int:
    """What a cell of rated capacity gives while it goes down from `soc` by `spare`."""
    return max(_energy_below(reserve, words, soc) - _energy_below(reserve, words, soc - spare), 0)


@hot
def _energy_below(reserve: Reserve, words: "Words", soc: int) -> int:
    """A cell may outlast an SOC that is too low, so under 0 % the curve is taken to go on."""
    knot = 0
    while soc > words[CURVE_WORDS + knot + 1] << 9:
        knot += 1
    low = words[CURVE_WORDS + knot]
    share = ((soc - (low << 9)) << 5) // (words[CURVE_WORDS + knot + 1] - low)  # Q14
    between = reserve.below[knot + 1] - reserve.below[knot]
    return reserve.below[knot] + mul(between, max(share, -31 << 14) << 10)
