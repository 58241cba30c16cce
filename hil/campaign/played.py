"""What came of playing a case, as its judge and a user's own checks see it."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.campaign.trips import Duty
from hil.outcome import Figures, NotGivenError, Outcome
from hil.trace import SWITCHES, column_of
from lookup_tables.logs import Floats, Log


@dataclass(frozen=True)
class Played:
    outcome: Outcome
    truth: Log  # with a column of `cell_v` for each simulated cell
    final_soc_pct: Floats
    unreached: int  # faults that were due after the run had ended
    charge_ends_s: list[float]  # when a charger stopped by itself
    duty: Duty | None = None  # of a trial
    demanded_ah: float | None = None  # What a trial's load asked for.
    figures: Figures = field(default_factory=Figures)

    @property
    def log(self) -> Log:
        """What the sensors read."""
        return self.outcome.trace.log

    @property
    def true_soc_pct(self) -> Floats:
        assert self.outcome.truth
        return self.outcome.truth.soc_pct

    def __getitem__(self, column: str) -> NDArray[Any]:
        """An output for each row of `log`, by its name in the results' CSV."""
        trace = self.outcome.trace
        lacking = [column_of(output)[0] for output in trace.missing]
        if column in lacking or (column in SWITCHES and trace.switches is None):
            raise NotGivenError(f"the estimator gives no {column}")
        return np.asarray(trace[column])
