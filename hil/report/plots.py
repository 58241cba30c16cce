"""The series that the page draws."""

import base64

import numpy as np
from numpy.typing import ArrayLike

from hil.outcome import Outcome
from hil.trace import FLAG_WORDS, SWITCHES
from lookup_tables.logs.frames import thinned

_NEEDS = {
    "upper": "soc_sigma_mpct",
    "lower": "soc_sigma_mpct",
    "energy": "energy_mwh",
    "shown": "display_soc_mpct",
    "right_shown": "display_soc_mpct",
    "range_low": "range_low_m",
    "range_high": "range_high_m",
}


def encoded(values: ArrayLike) -> str:
    """As 32-bit floats in base 64."""
    return base64.b64encode(thinned(np.asarray(values, float)).astype("<f4").tobytes()).decode()


def plot_data(outcome: Outcome) -> dict[str, object]:
    """Each series by its name. `states` has the switches, and the flags that were ever raised."""
    trace, log = outcome.trace, outcome.trace.log
    series = {
        "minutes": (log.time_s - log.time_s[0]) / 60,
        "estimated": trace["soc_pct"],
        "counted": outcome.counted_pct,
        "upper": 3 * trace["soc_sigma_pct"],
        "lower": -3 * trace["soc_sigma_pct"],
        "voltage": log.voltage_v,
        "current": log.current_a,
        "temperature": log.temperature_c,
        "energy": trace["energy_wh"],
        "shown": trace["display_soc_pct"],
    }
    if outcome.truth:
        series["true"] = outcome.truth.soc_pct
        series["error"] = trace["soc_pct"] - outcome.truth.soc_pct
    if outcome.display_truth and "display_rmse" in outcome.figures:
        series["right_shown"] = outcome.display_truth.right_pct
    if log.speed_kmh is not None and trace.gives("range_m"):
        is_known = np.maximum.accumulate(trace["range_km"]) > 0
        for name in ("range", "range_low", "range_high"):
            series[name] = np.where(is_known, trace[f"{name}_km"], np.nan)
        driven_km = np.cumsum(np.abs(log.speed_kmh) * log.dt_s) / 3600
        series["to_go"] = driven_km[-1] - driven_km
    states = {name.replace("_", " "): trace[name] for name in SWITCHES if name in trace.columns}
    raised = int(np.bitwise_or.reduce(trace["flags"]))
    states |= {words: trace["flags"] & bit > 0 for bit, words in FLAG_WORDS.items() if raised & bit}
    given = {name: encoded(it) for name, it in series.items() if trace.gives(_NEEDS.get(name, ""))}
    return given | {"states": [[name, encoded(values)] for name, values in states.items()]}
