"""The capacity and the current sensor's offset, learned from pairs of known SOCs alone.

    change of SOC between the two = (counted charge - offset's error * hours) * (1 + fade)

A pair that is far apart gives the fade. A pair at nearly one SOC gives the offset, since their
biases then cancel. Each is a Kalman filter of one state. The fade's sigma never falls below what
the pair's biases allow, however often that pair repeats.

Each new known SOC is paired with two others. The reference is the most certain recent one. The
latest is the last one, which in a long rest is from that same rest.
"""

from bms_core.arithmetic.fixed import (
    MILLI,
    ONE,
    PERCENT,
    clamp,
    div,
    hot,
    mul,
    product,
    root_difference,
    root_sum,
    sqrt,
)
from bms_core.filter.kalman import Kalman, correct_for
from bms_core.filter.known_soc import KnownSoc, age_known_soc, set_known_soc
from bms_core.filter.measurement import BIAS_DECAY_PER_SOC, FADE, GATE_SIGMAS, OFFSET

OFFSET_DRIFT_PER_ROOT_DAY = MILLI // 3  # The offset's random walk, with temperature and age. Tuned.
FADE_PER_ROOT_CYCLE = 4 * MILLI  # The fade's random walk. A day counts as half a cycle. Tuned.
SPECIMEN_SIGMA = 35 * MILLI  # Spread of the capacity between two cells of one type. Physical.
REFUTED_WEIGHT = 4  # The label's sigma grows by this factor once a pair refutes it. Tuned.
LARGEST_FADE_STEP = ONE // 4  # The most that one pair may change the fade. Tuned.
SHALLOW_SPAN = ONE // 2  # A pair must span more SOC than this to refute the capacity. Tuned.
DEEP_SPAN = 74 * PERCENT  # A pair must span this SOC to show more capacity than the label. Tuned.
LARGEST_SHIFT_RATE = 2 * PERCENT  # Sigma of a sudden change of the sensor's offset. Tuned.
WIDEST_FADE_SIGMA = ONE // 4  # Ceiling of the fade's sigma. Range.
WIDEST_OFFSET_SIGMA = ONE // 8  # Ceiling of the offset's sigma. Range.
LARGEST_OFFSET = ONE // 2  # A current sensor with a larger offset is broken. Range.
LOWEST_FADE = -ONE // 4  # The true capacity is at most 4/3 of the rated one. Range.
HIGHEST_FADE = ONE - 1  # The true capacity is at least half of the rated one. Range.


class Learning:
    def __init__(self) -> None:
        self.offset = 0  # The current sensor's offset, as a rate.
        self.offset_sigma = 0
        self.fade = 0  # Rated capacity over true capacity, less 1.
        self.fade_sigma = 0
        self.systematic_sigma = 0  # The part of fade_sigma that came from the pairs' biases.
        self.new = KnownSoc()  # A known SOC that has just been found, and not yet used.
        self.latest = KnownSoc()
        self.reference = KnownSoc()


@hot
def capacity_of(learning: Learning) -> int:
    """The true capacity over the rated one."""
    return div(ONE, ONE + learning.fade)


@hot
def forget_known_socs(learning: Learning) -> None:
    """Drop the known SOCs, because the count since they were found cannot be trusted."""
    set_known_soc(learning.new, 0, 0, 0)
    set_known_soc(learning.latest, 0, 0, 0)
    set_known_soc(learning.reference, 0, 0, 0)


@hot
def discount_trickle_charge(learning: Learning) -> None:
    """A full cell does not store a trickle charge, so that must not be taken for an offset."""
    latest = learning.latest
    latest.noise = max(latest.noise, -2 * clamp(latest.charge, -ONE, 0))
    learning.reference.noise = max(learning.reference.noise, latest.noise)


@hot
def restart_offset_learning(learning: Learning, offset_sigma: int) -> None:
    """Either the offset has changed, or the count slipped once. The next pair will tell which."""
    learning.offset_sigma = max(learning.offset_sigma, offset_sigma)
    set_known_soc(learning.latest, 0, 0, 0)
    set_known_soc(learning.reference, 0, 0, 0)


@hot
def widen_fade(learning: Learning, sigma: int) -> None:
    learning.fade_sigma = min(root_sum(learning.fade_sigma, sigma), WIDEST_FADE_SIGMA)


@hot
def age_learning(
    learning: Learning, charge: int, throughput_soc: int, hours: int, noise: int
) -> None:
    drift = min(mul(learning.offset_sigma, hours), ONE)
    age_known_soc(learning.latest, charge, hours, drift, noise)
    age_known_soc(learning.reference, charge, hours, drift, noise)
    random_walk = mul(OFFSET_DRIFT_PER_ROOT_DAY, sqrt(hours // 24))
    learning.offset_sigma = min(root_sum(learning.offset_sigma, random_walk), WIDEST_OFFSET_SIGMA)
    widen_fade(learning, mul(FADE_PER_ROOT_CYCLE, sqrt((throughput_soc + hours // 24) >> 1)))


@hot
def learn_from_new_soc(learning: Learning, kalman: Kalman, trusts_the_count: int) -> None:
    """Use a new known SOC if it is more certain than the latest, or the count has moved on."""
    new = learning.new
    latest = learning.latest
    reference = learning.reference
    sigma = root_sum(new.bias, new.noise)
    reference_sigma = root_sum(root_sum(reference.bias, reference.noise), reference.drift)
    is_reference = 1 if 3 * sigma < 2 * reference_sigma or not reference.noise else 0
    has_moved = max(abs(latest.charge) >> 2, latest.drift)
    if is_reference or has_moved > new.noise or latest.noise > 3 * (new.noise >> 1):
        if reference.noise and trusts_the_count:
            _learn_fade(learning, kalman)
        if is_reference:
            _learn_offset(learning, kalman, reference)
        else:
            _learn_offset(learning, kalman, latest)
        if is_reference or not reference.noise:
            set_known_soc(reference, new.soc, new.bias, new.noise)
        set_known_soc(latest, new.soc, new.bias, new.noise)


@hot
def _learn_fade(learning: Learning, kalman: Kalman) -> None:
    new = learning.new
    first = learning.reference
    charge = abs(first.charge) + 1
    span = first.soc - new.soc if first.charge > 0 else new.soc - first.soc
    bias = min(div(root_sum(first.bias, new.bias), charge), ONE)
    noise = min(div(root_sum(root_sum(first.noise, new.noise), first.drift), charge), ONE)
    # Labels overstate far more often than they understate, and curves differ most near empty.
    sure_span = span - (first.days >> 1)  # Each day between them counts 3 points less.
    least = 0 if sure_span > DEEP_SPAN else min(ONE - SPECIMEN_SIGMA, ONE + learning.fade)
    residual = clamp(div(max(span, 0), charge), least, 4 * ONE) - ONE - learning.fade
    sigma = root_sum(bias, noise)
    # Over a short span, a large residual is more likely the OCV curve's than the capacity's.
    depth = clamp(4 * (min(max(span, charge), ONE) - SHALLOW_SPAN), 0, ONE)
    if sigma > mul(WIDEST_FADE_SIGMA, (ONE + depth) >> 1):
        return
    before = learning.fade_sigma
    excess = mul(depth, root_difference(min(abs(residual), ONE), GATE_SIGMAS * sigma) >> 1)
    learning.fade_sigma = clamp(excess, before, WIDEST_FADE_SIGMA)
    # A Schmidt-Kalman update, in which all pairs share one bias that the fade already holds.
    random_sigma = root_difference(learning.fade_sigma, learning.systematic_sigma)
    bias_change = bias - learning.systematic_sigma
    # Capacities have heavy tails: a pack that is plainly off its label may be far off.
    label_error = clamp(
        div(min(abs(learning.fade + residual), 2 * abs(residual)), sigma) - ONE, 0, ONE
    )
    weight = random_sigma + (REFUTED_WEIGHT - 1) * mul(random_sigma, mul(depth, label_error))
    residual_sigma = root_sum(root_sum(weight, abs(bias_change)), noise + (bias >> 2))
    gain = mul(div(weight, residual_sigma), div(weight, residual_sigma))
    gain -= mul(
        div(learning.systematic_sigma, residual_sigma), div(max(bias_change, 0), residual_sigma)
    )
    gain = clamp(gain, 0, div(LARGEST_FADE_STEP, abs(residual) + 1))
    change = clamp(learning.fade + mul(gain, residual), LOWEST_FADE, HIGHEST_FADE) - learning.fade
    learning.fade += change
    learning.systematic_sigma += mul(gain, bias_change)
    correct_for(kalman, FADE, change, random_sigma)
    random_sigma = root_sum(mul(random_sigma, ONE - gain), mul(noise + (bias >> 2), gain))
    learning.fade_sigma = root_sum(random_sigma, learning.systematic_sigma)


@hot
def _learn_offset(learning: Learning, kalman: Kalman, first: KnownSoc) -> None:
    if not first.noise:
        return
    new = learning.new
    span = first.soc - new.soc
    residual = first.charge - mul(span, capacity_of(learning))
    bias = mul(root_sum(first.bias, new.bias), min(BIAS_DECAY_PER_SOC * abs(span), ONE))
    bias = root_sum(max(bias, abs(first.bias - new.bias)), mul(learning.fade_sigma, abs(span)))
    sigma = root_sum(root_sum(root_sum(first.noise, new.noise), bias), first.drift)
    per_hour = div(ONE // 384, first.days + 1)
    excess = root_difference(abs(residual), GATE_SIGMAS * sigma)
    if excess:
        restart_offset_learning(learning, min(product(per_hour, excess), LARGEST_SHIFT_RATE))
        return
    # The share of the residual's sigma that is due to the offset.
    share = div(min(first.drift, div(learning.offset_sigma, per_hour + 1)), sigma)
    before = learning.offset_sigma
    change = mul(mul(div(abs(residual), sigma), share), before)
    # The pair gives the mean offset over its time, from which the present one has wandered.
    random_walk = mul(OFFSET_DRIFT_PER_ROOT_DAY << 1, sqrt(first.days))
    after = root_sum(mul(before, sqrt(max(ONE - mul(share, share), 0))), mul(random_walk, share))
    after = max(after, change >> 2)  # A large change may have come late in that time.
    move_offset(learning, kalman, change if residual > 0 else -change, min(after, before))


@hot
def move_offset(learning: Learning, kalman: Kalman, change: int, sigma: int) -> None:
    learning.offset = clamp(learning.offset + change, -LARGEST_OFFSET, LARGEST_OFFSET)
    correct_for(kalman, OFFSET, change, learning.offset_sigma)
    learning.offset_sigma = sigma
