"""The capacity and the current sensor's offset, learned from pairs of known SOCs alone.

    change of SOC between the two = (counted charge - offset's error * hours) * (1 + fade)

A pair that is far apart gives the fade. A pair at nearly one SOC gives the offset, since their
biases then cancel. Each is a Kalman filter of one state. The fade's sigma never falls below what
the pair's biases allow, however often that pair comes again.

Each new known SOC is paired with two others: the reference, which is the surest of late, and the
latest, which during a long rest is of that same rest.
"""

from bms_core.estimator import BIAS_DECAY_PER_SOC, FADE, OFFSET
from bms_core.fixed import (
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
from bms_core.kalman import Kalman, correct_for
from bms_core.known_soc import KnownSoc, age_known_soc, set_known_soc

OFFSET_DRIFT_PER_ROOT_DAY = MILLI // 3  # A sensor's drift with temperature and age. Tuned.
FADE_PER_ROOT_CYCLE = 4 * MILLI  # Wear. A day counts as half a cycle. Tuned.
SPECIMEN_SIGMA = 35 * MILLI  # Between the cell that was modelled and the user's. Physical.
SURPRISE_SIGMAS = 2  # A larger miss means that something has changed. Tuned.
REFUTED_WEIGHT = 4  # How much less a label counts once a pair refutes it. Tuned.
LARGEST_FADE_STEP = ONE // 4  # So that one bad reading does little. Tuned.
SHALLOW_SPAN = ONE // 2  # A pair that is no further apart cannot refute the capacity. Tuned.
DEEP_SPAN = 74 * PERCENT  # Only a pair this far apart shows more than the label. Tuned.
LARGEST_SHIFT_RATE = 2 * PERCENT  # One sigma of a sudden change of the offset. Tuned.
WIDEST_FADE_SIGMA = ONE // 4  # Range.
WIDEST_OFFSET_SIGMA = ONE // 8  # Range.
LARGEST_OFFSET = ONE // 2  # A sensor that is further out is broken. Range.
LOWEST_FADE = -ONE // 4  # The true capacity is from 4/3 of the rated one. Range.
HIGHEST_FADE = ONE - 1  # And down to half of it. Range.


class Learning:
    def __init__(self) -> None:
        self.offset = 0  # of the current sensor, as a rate
        self.offset_sigma = 0
        self.fade = 0  # rated capacity over true capacity, less 1
        self.fade_sigma = 0
        self.repeated = 0  # the part of that sigma which came from the pairs' biases
        self.new = KnownSoc()  # one that has just been found, and not yet used
        self.latest = KnownSoc()
        self.reference = KnownSoc()


@hot
def capacity_of(learning: Learning) -> int:
    """The true one over the rated one."""
    return div(ONE, ONE + learning.fade)


@hot
def forget_known_socs(learning: Learning) -> None:
    """The count since they were found cannot be trusted."""
    set_known_soc(learning.new, 0, 0, 0)
    set_known_soc(learning.latest, 0, 0, 0)
    set_known_soc(learning.reference, 0, 0, 0)


@hot
def doubt_the_trickle(learning: Learning) -> None:
    """A full cell does not store what a charger trickles in, so that is no sign of an offset."""
    latest = learning.latest
    latest.noise = max(latest.noise, -2 * clamp(latest.charge, -ONE, 0))
    learning.reference.noise = max(learning.reference.noise, latest.noise)


@hot
def doubt_the_count(learning: Learning, offset_sigma: int) -> None:
    """Either the offset has changed, or the count slipped once. The next pair will tell."""
    learning.offset_sigma = max(learning.offset_sigma, offset_sigma)
    set_known_soc(learning.latest, 0, 0, 0)
    set_known_soc(learning.reference, 0, 0, 0)


@hot
def widen_fade(learning: Learning, sigma: int) -> None:
    learning.fade_sigma = min(root_sum(learning.fade_sigma, sigma), WIDEST_FADE_SIGMA)


@hot
def age_learning(learning: Learning, charge: int, flowed: int, hours: int, noise: int) -> None:
    drift = min(mul(learning.offset_sigma, hours), ONE)
    age_known_soc(learning.latest, charge, hours, drift, noise)
    age_known_soc(learning.reference, charge, hours, drift, noise)
    wander = mul(OFFSET_DRIFT_PER_ROOT_DAY, sqrt(hours // 24))
    learning.offset_sigma = min(root_sum(learning.offset_sigma, wander), WIDEST_OFFSET_SIGMA)
    widen_fade(learning, mul(FADE_PER_ROOT_CYCLE, sqrt((flowed + hours // 24) >> 1)))


@hot
def learn_from_new_soc(learning: Learning, kalman: Kalman, trusts_the_count: int) -> None:
    """A new SOC is used only if it is surer than the latest, or the count has moved on."""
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
    sure_span = span - (first.days >> 1)  # each day between the two costs 3 points
    least = 0 if sure_span > DEEP_SPAN else min(ONE - SPECIMEN_SIGMA, ONE + learning.fade)
    miss = clamp(div(max(span, 0), charge), least, 4 * ONE) - ONE - learning.fade
    sigma = root_sum(bias, noise)
    # Curves have heavy tails too, and over a short span the curve is the likelier to be wrong.
    depth = clamp(4 * (min(max(span, charge), ONE) - SHALLOW_SPAN), 0, ONE)
    if sigma > mul(WIDEST_FADE_SIGMA, (ONE + depth) >> 1):
        return
    before = learning.fade_sigma
    surprise = mul(depth, root_difference(min(abs(miss), ONE), SURPRISE_SIGMAS * sigma) >> 1)
    learning.fade_sigma = clamp(surprise, before, WIDEST_FADE_SIGMA)
    # Schmidt's filter, in which all pairs share one bias. The fade's error already has some of it.
    own = root_difference(learning.fade_sigma, learning.repeated)
    unlike = bias - learning.repeated
    # Capacities have heavy tails: a pack that is plainly off its label may be far off.
    plainly = clamp(div(min(abs(learning.fade + miss), 2 * abs(miss)), sigma) - ONE, 0, ONE)
    weight = own + (REFUTED_WEIGHT - 1) * mul(own, mul(depth, plainly))
    miss_sigma = root_sum(root_sum(weight, abs(unlike)), noise + (bias >> 2))
    gain = mul(div(weight, miss_sigma), div(weight, miss_sigma))
    gain -= mul(div(learning.repeated, miss_sigma), div(max(unlike, 0), miss_sigma))
    gain = clamp(gain, 0, div(LARGEST_FADE_STEP, abs(miss) + 1))
    change = clamp(learning.fade + mul(gain, miss), LOWEST_FADE, HIGHEST_FADE) - learning.fade
    learning.fade += change
    learning.repeated += mul(gain, unlike)
    correct_for(kalman, FADE, change, own)
    own = root_sum(mul(own, ONE - gain), mul(noise + (bias >> 2), gain))
    learning.fade_sigma = root_sum(own, learning.repeated)


@hot
def _learn_offset(learning: Learning, kalman: Kalman, first: KnownSoc) -> None:
    if not first.noise:
        return
    new = learning.new
    span = first.soc - new.soc
    miss = first.charge - mul(span, capacity_of(learning))
    bias = mul(root_sum(first.bias, new.bias), min(BIAS_DECAY_PER_SOC * abs(span), ONE))
    bias = root_sum(max(bias, abs(first.bias - new.bias)), mul(learning.fade_sigma, abs(span)))
    sigma = root_sum(root_sum(root_sum(first.noise, new.noise), bias), first.drift)
    per_hour = div(ONE // 384, first.days + 1)
    surprise = root_difference(abs(miss), SURPRISE_SIGMAS * sigma)
    if surprise:
        doubt_the_count(learning, min(product(per_hour, surprise), LARGEST_SHIFT_RATE))
        return
    # How much of the miss's sigma is due to the offset as it is now.
    share = div(min(first.drift, div(learning.offset_sigma, per_hour + 1)), sigma)
    before = learning.offset_sigma
    change = mul(mul(div(abs(miss), sigma), share), before)
    # The pair gives the mean offset over its time, from which the present one has wandered.
    wander = mul(OFFSET_DRIFT_PER_ROOT_DAY << 1, sqrt(first.days))
    after = root_sum(mul(before, sqrt(max(ONE - mul(share, share), 0))), mul(wander, share))
    after = max(after, change >> 2)  # and a large change may have come late in that time
    move_offset(learning, kalman, change if miss > 0 else -change, min(after, before))


@hot
def move_offset(learning: Learning, kalman: Kalman, change: int, sigma: int) -> None:
    learning.offset = clamp(learning.offset + change, -LARGEST_OFFSET, LARGEST_OFFSET)
    correct_for(kalman, OFFSET, change, learning.offset_sigma)
    learning.offset_sigma = sigma
