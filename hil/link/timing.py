"""How quickly a board answered the requests of one run."""

from dataclasses import dataclass, field

import numpy as np


@dataclass
class Timing:
    latencies_s: list[float] = field(default_factory=list)  # of each request, with its retries
    retries: int = 0
    missed_deadlines: int | None = None  # answers that came after the next sample was due

    def __str__(self) -> str:
        median, high, worst = 1000 * np.percentile(self.latencies_s or [0], [50, 99, 100])
        text = f"serial latency {median:.1f} ms (99 % under {high:.1f} ms, worst {worst:.1f} ms)"
        text += f", {self.retries} retries" if self.retries else ""
        missed = self.missed_deadlines
        return text if missed is None else f"{text}, {missed} missed deadlines"
