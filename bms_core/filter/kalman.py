"""The Kalman filter's algebra, on a mean x and a covariance P. It knows nothing of batteries.

    predict:  P = F P F' + Q                  add_transition, add_process_noise
    update:   S = H P H' + R,  K = P H' / S,  x += K * innovation,  P -= K S K'

Some states are only "considered", as in Schmidt's filter. Their errors widen those of the others,
but no measurement moves them or narrows them. Each has the mean 0 and the sigma ONE_SIGMA.

Variances span twelve decades, which no one fixed scale holds. So each state has a shift, chosen to
keep its stored variance between 4 and 16: P[i, j] = covariance[i, j] / 2^(shift[i] + shift[j]).
"""

from bms_core.arithmetic.fixed import HALF, ONE, clamp, div, hot, mul, shifted, sqrt

# Each of these is a Range.
STATES = 8
FIRST_CONSIDERED = 1
END_OF_CONSIDERED = 4
ONE_SIGMA = ONE // 4  # The value of one sigma, for a state that counts in sigmas.
LOWEST_VARIANCE = 4 * ONE
HIGHEST_VARIANCE = 16 * ONE
HIGHEST_SIGMA = 4 * ONE
LARGEST_SHIFT = 20  # Keeps every sigma above about 2^-19.
DIAGONAL_LOADING = 4  # Added to each variance, so that P stays positive definite despite rounding.
LARGEST_INNOVATION_SIGMAS = 7  # Innovations are clipped here, so one bad sample does little.
LARGEST_CUT_BITS = 10  # One update divides a variance by 2^10 at most, so it stays positive.
LEAST_INNOVATION_VARIANCE = 512  # Keeps the division by the innovation's sigma in range.


class Kalman:
    def __init__(self) -> None:
        self.mean = [0] * STATES
        self.shift = [0] * STATES
        self.jacobian = [0] * STATES  # H, for the next measurement
        self.gain = [0] * STATES  # scratch: P H', and then K times the root of S
        self.covariance = [0] * (STATES * STATES)


@hot
def _rescale(kalman: Kalman, state: int, bits: int) -> None:
    kalman.shift[state] += bits
    row = state * STATES
    for other in range(STATES):
        kalman.covariance[row + other] = shifted(kalman.covariance[row + other], bits)
        kalman.covariance[other * STATES + state] = shifted(
            kalman.covariance[other * STATES + state], bits
        )


@hot
def _normalise(kalman: Kalman, state: int) -> None:
    variance = kalman.covariance[state * (STATES + 1)]
    bits = 0
    while variance >= HIGHEST_VARIANCE:
        variance >>= 2
        bits -= 1
    while variance < LOWEST_VARIANCE and kalman.shift[state] + bits < LARGEST_SHIFT:
        variance <<= 2
        bits += 1
    if bits:
        _rescale(kalman, state, bits)


@hot
def _lower_shift(kalman: Kalman, state: int, sigma: int) -> None:
    """Lower a state's shift until it can hold this much more error."""
    shift = kalman.shift[state]
    while sigma >= shifted(HIGHEST_SIGMA, -shift):
        shift -= 1
    if shift < kalman.shift[state]:
        _rescale(kalman, state, shift - kalman.shift[state])


@hot
def sigma_of(kalman: Kalman, state: int) -> int:
    return shifted(sqrt(kalman.covariance[state * (STATES + 1)]), -kalman.shift[state])


@hot
def add_process_noise(kalman: Kalman, state: int, kept: int, sigma: int) -> None:
    """Scale a state's error by `kept`, 0 to 1, and add independent noise to it."""
    row = state * STATES
    if kept < ONE:
        for other in range(STATES):
            covariance = mul(kalman.covariance[row + other], kept)
            kalman.covariance[row + other] = covariance
            kalman.covariance[other * STATES + state] = covariance
        kalman.covariance[row + state] = mul(kalman.covariance[row + state], kept)
    _lower_shift(kalman, state, sigma)
    sigma = shifted(sigma, kalman.shift[state])
    variance = kalman.covariance[row + state] + mul(sigma, sigma) + DIAGONAL_LOADING
    kalman.covariance[row + state] = variance
    if variance < LOWEST_VARIANCE or variance >= HIGHEST_VARIANCE:
        _normalise(kalman, state)


@hot
def add_transition(kalman: Kalman, state: int, source: int, factor: int) -> None:
    """Let `factor` times the error of `source`, whose sigma is under 1/2, pass into `state`."""
    _lower_shift(kalman, state, abs(factor) >> (kalman.shift[source] - 3))
    factor = shifted(factor, kalman.shift[state] - kalman.shift[source])  # now within ±1/2
    row = state * STATES
    for other in range(STATES):
        covariance = kalman.covariance[row + other] + mul(
            factor, kalman.covariance[source * STATES + other]
        )
        kalman.covariance[row + other] = covariance
        if other != source:
            kalman.covariance[other * STATES + state] = covariance
    kalman.covariance[source * STATES + state] = kalman.covariance[row + source]
    kalman.covariance[row + state] += mul(factor, kalman.covariance[row + source])  # under 36
    if kalman.covariance[row + state] >= HIGHEST_VARIANCE:
        _normalise(kalman, state)


@hot
def update(kalman: Kalman, innovation: int, sigma: int, end_of_considered: int) -> None:
    """Take in a measurement with noise `sigma`, and clear its `jacobian` for the next.

    The states from FIRST_CONSIDERED up to `end_of_considered` are left as they are.
    """
    # Scale the measurement too, so that its variance is under 16.
    bound = (sigma >> 2) + 1
    for state in range(STATES):
        bound += abs(kalman.jacobian[state]) >> kalman.shift[state]
    bits = 0
    while bound >= ONE:
        bound >>= 1
        bits -= 1
    while bound < HALF:
        bound <<= 1
        bits += 1

    for state in range(STATES):
        kalman.gain[state] = 0
    for state in range(STATES):
        if kalman.jacobian[state]:
            jacobian = shifted(kalman.jacobian[state], bits - kalman.shift[state])
            kalman.jacobian[state] = jacobian
            row = state * STATES
            for other in range(STATES):
                kalman.gain[other] += mul(kalman.covariance[row + other], jacobian)
    variance = 0
    for state in range(STATES):
        if kalman.jacobian[state]:
            variance += mul(kalman.jacobian[state], kalman.gain[state])
            kalman.jacobian[state] = 0
    sigma = shifted(sigma, bits)
    variance += (variance >> LARGEST_CUT_BITS) + mul(sigma, sigma)
    innovation_sigma = sqrt(max(variance, LEAST_INNOVATION_VARIANCE) + 2 * DIAGONAL_LOADING)
    eighth_per_sigma = div(ONE // 8, innovation_sigma)
    limit = LARGEST_INNOVATION_SIGMAS * innovation_sigma
    if abs(innovation) > (limit >> bits if bits >= 0 else limit):
        innovation = limit if innovation > 0 else -limit
    else:
        innovation = shifted(innovation, bits)
    normalised_innovation = mul(innovation, eighth_per_sigma) << 3

    for state in range(STATES):
        gain = clamp(mul(kalman.gain[state], eighth_per_sigma), -HALF, HALF) << 3
        kalman.gain[state] = gain
        row = state * STATES
        end = FIRST_CONSIDERED
        if state < FIRST_CONSIDERED or state >= end_of_considered:
            end = state + 1
            change = mul(gain, normalised_innovation) >> (kalman.shift[state] - 1)
            kalman.mean[state] += (change + 1) >> 1
            kalman.covariance[row + state] += DIAGONAL_LOADING
        for other in range(end):
            covariance = kalman.covariance[row + other] - mul(gain, kalman.gain[other])
            kalman.covariance[row + other] = covariance
            kalman.covariance[other * STATES + state] = covariance
    for state in range(STATES):
        if kalman.covariance[state * (STATES + 1)] < LOWEST_VARIANCE:
            _normalise(kalman, state)


@hot
def update_directly(kalman: Kalman, state: int, value: int, sigma: int) -> None:
    """Take in a direct measurement of one state."""
    kalman.jacobian[state] = ONE
    update(kalman, value - kalman.mean[state], sigma, END_OF_CONSIDERED)


@hot
def correct_for(kalman: Kalman, source: int, change: int, sigma: int) -> None:
    """Move the states after the quantity behind `source` was corrected by `change` elsewhere.

    `sigma` is that quantity's. Each state moves by the part of its error that came from it.
    """
    sigmas = min(div(abs(change), sigma + 1), 4 * ONE)
    per_covariance = div(sigmas, sqrt(kalman.covariance[source * (STATES + 1)]) + 1)
    for state in range(STATES):
        if state < FIRST_CONSIDERED or state >= END_OF_CONSIDERED:
            moved = mul(kalman.covariance[source * STATES + state], min(per_covariance, 2 * ONE))
            kalman.mean[state] += (moved if change > 0 else -moved) >> kalman.shift[state]


@hot
def set_prior(kalman: Kalman, state: int, value: int, sigma: int) -> None:
    """Forget a state, and start it afresh."""
    kalman.mean[state] = value
    for other in range(STATES):
        kalman.covariance[state * STATES + other] = 0
        kalman.covariance[other * STATES + state] = 0
    shift = 0
    while sigma < (HIGHEST_SIGMA >> (shift + 1)) and shift < LARGEST_SHIFT:
        shift += 1
    kalman.shift[state] = shift
    add_process_noise(kalman, state, ONE, sigma)
