"""The filter's mean and covariance in lists. It does no work on the zeros of F and H."""

import math

from bms_core.filter.kalman import LARGEST_CUT_BITS, LARGEST_INNOVATION_SIGMAS, STATES
from bms_core.filter.measurement import FADE, OFFSET, SOC


class Belief:
    def __init__(self) -> None:
        self.mean = [0.0] * STATES
        self._p = [[0.0] * STATES for _ in range(STATES)]

    def covariances(self, state: int) -> list[float]:
        return self._p[state]

    def sigma(self, state: int) -> float:
        return math.sqrt(max(self.covariances(state)[state], 0))

    def disturb(self, state: int, kept: float, sigma: float) -> None:
        """Scale one state's error, and add noise to it."""
        row = self._p[state]
        if kept < 1:
            for other in range(STATES):
                row[other] = self._p[other][state] = row[other] * kept
            row[state] *= kept
        row[state] += sigma * sigma

    def propagate(
        self,
        soc_per_offset: float,
        soc_per_fade: float,
        kept: list[float] | None = None,
        sigmas: list[float] | None = None,
    ) -> None:
        """F has two terms for the SOC. Its diagonal is `kept`, and Q's is `sigmas`, if given."""
        self.transition(SOC, OFFSET, soc_per_offset)
        self.transition(SOC, FADE, soc_per_fade)
        if kept and sigmas:
            for state in range(len(kept)):
                self.disturb(state, kept[state], sigmas[state])

    def transition(self, state: int, source: int, factor: float) -> None:
        """Let `factor` times the error of `source` pass into `state`."""
        p = self._p
        row = p[state]
        for other in range(STATES):
            row[other] += factor * p[source][other]
        row[state] += factor * row[source]
        for other in range(STATES):
            p[other][state] = row[other]

    def add_error(self, sigmas: list[float]) -> None:
        """Add one error that the first few states share."""
        for state, first in enumerate(sigmas):
            for other, second in enumerate(sigmas):
                self._p[state][other] += first * second

    def constrain(self, state: int, value: float) -> None:
        """Set one state, and move the others as far as they go with it."""
        row = self.covariances(state)
        per_variance = (value - self.mean[state]) / row[state]
        for other in range(STATES):
            self.mean[other] += row[other] * per_variance

    def correct(
        self,
        sensitivity: dict[int, float],
        innovation: float,
        sigma: float,
        considered: range = range(0),
    ) -> None:
        """Take in a measurement. It does not move or narrow the `considered` states."""
        p = self._p
        cross = [0.0] * STATES
        for state, weight in sensitivity.items():
            for other in range(STATES):
                cross[other] += p[state][other] * weight
        prior = sum([weight * cross[state] for state, weight in sensitivity.items()])
        variance = prior + self.noise_variance(prior, sigma)
        innovation = self.clipped(innovation, variance)
        for state in range(STATES):
            gain = cross[state] / variance
            if state not in considered:
                self.mean[state] += gain * innovation
            row = p[state]
            for other in range(state + 1):
                if state not in considered or other not in considered:
                    row[other] = p[other][state] = row[other] - gain * cross[other]

    @staticmethod
    def noise_variance(prior: float, sigma: float) -> float:
        return sigma * sigma + prior / (1 << LARGEST_CUT_BITS)

    @staticmethod
    def clipped(innovation: float, variance: float) -> float:
        limit = LARGEST_INNOVATION_SIGMAS * math.sqrt(variance)
        return min(max(innovation, -limit), limit)

    def observe(self, state: int, value: float, sigma: float) -> None:
        self.correct({state: 1.0}, value - self.mean[state], sigma)

    def assume(self, state: int, value: float, sigma: float) -> None:
        self.mean[state] = value
        self.disturb(state, 0, sigma)
