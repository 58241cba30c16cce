"""The filter's mean and covariance in lists. It does no work on the zeros of F and H."""

import math

from hil.reference.floats.maps import clip

SOC = 0
OFFSET = 1
MIDDLE = 2
SLOW = 3
BIAS = 4
FADE = 5
STATES = 6
UNDERWEIGHT = 1 / 1024  # of the prior variance, which is added to each measurement's
MOST_SIGMAS = 7  # a larger innovation counts as this


class Belief:
    def __init__(self) -> None:
        self.mean = [0.0] * STATES
        self._p = [[0.0] * STATES for _ in range(STATES)]

    def sigma(self, state: int) -> float:
        return math.sqrt(max(self._p[state][state], 0))

    def disturb(self, state: int, kept: float, sigma: float) -> None:
        """Scale one state's error, and add noise to it."""
        row = self._p[state]
        if kept < 1:
            for other in range(STATES):
                row[other] = self._p[other][state] = row[other] * kept
            row[state] *= kept
        row[state] += sigma * sigma

    def propagate(
        self, soc_per_offset: float, soc_per_fade: float, kept: list[float], sigmas: list[float]
    ) -> None:
        """F has `kept` on its diagonal and two more terms for the SOC. Q is diagonal."""
        p = self._p
        row = p[SOC]
        for other in range(STATES):
            row[other] += soc_per_offset * p[OFFSET][other] + soc_per_fade * p[FADE][other]
        row[SOC] += soc_per_offset * row[OFFSET] + soc_per_fade * row[FADE]
        for state in range(STATES):
            p[state][SOC] = row[state]
        for state in range(STATES):
            self.disturb(state, kept[state], sigmas[state])

    def correct(self, sensitivity: dict[int, float], innovation: float, sigma: float) -> None:
        p = self._p
        cross = [0.0] * STATES
        for state, weight in sensitivity.items():
            for other in range(STATES):
                cross[other] += p[state][other] * weight
        prior = sum([weight * cross[state] for state, weight in sensitivity.items()])
        variance = prior * (1 + UNDERWEIGHT) + sigma * sigma
        limit = MOST_SIGMAS * math.sqrt(variance)
        innovation = clip(innovation, -limit, limit)
        for state in range(STATES):
            gain = cross[state] / variance
            self.mean[state] += gain * innovation
            row = p[state]
            for other in range(state + 1):
                row[other] = p[other][state] = row[other] - gain * cross[other]

    def observe(self, state: int, value: float, sigma: float) -> None:
        self.correct({state: 1.0}, value - self.mean[state], sigma)

    def assume(self, state: int, value: float, sigma: float) -> None:
        self.mean[state] = value
        self.disturb(state, 0, sigma)
