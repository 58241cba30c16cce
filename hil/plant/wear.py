"""What a drive, and the charge that follows it, take off a pack's life."""

from dataclasses import dataclass

import numpy as np

from hil.plant.journey import Journey
from lookup_tables.analysis.wear import Economics, WearModel


@dataclass(frozen=True)
class Wear:
    lost_soh_pct: float
    drives_in_a_life: float
    cost: float  # NaN with no price
    cost_per_km: float


def wear_of(journey: Journey, capacity_ah: float, model: WearModel, economics: Economics) -> Wear:
    """Each step loses the rate times half of the SOC that it moves, either way."""
    flow = journey.flow
    soc_pct, out_a = flow.soc_pct[:, 0], flow.current_a.clip(min=0)
    c_rate = np.average(out_a, weights=out_a) / capacity_ah
    depth_pct, temperature_c = float(np.ptp(soc_pct)), np.average(flow.temperature_c, weights=out_a)
    moved_pct = float(np.abs(np.diff(soc_pct)).sum() + soc_pct[0] - soc_pct[-1])
    lost_pct = model.rate(float(c_rate), depth_pct, float(temperature_c)) * moved_pct / 2
    cost = economics.cost(lost_pct)
    return Wear(lost_pct, economics.cycles(lost_pct, 1), cost, cost / journey.distance_km)
