"""Which flags a run raised, and what most likely lies behind a mismatch or a faulty sensor."""

import numpy as np

from bms_core import MISMATCH, OUTLIER, SENSOR_FAULT
from hil.trace import FLAG_WORDS, Trace
from lookup_tables.cell import Cell
from lookup_tables.chemistries.spread import KNOTS_PCT, discharge_curve_v
from lookup_tables.logs import Log
from lookup_tables.pack import Pack

MOSTLY_FAULTY = 0.5
MISMATCH_CAUSES = "Check the shunt's direction and value, and the count of cells in series."
WIDE_OF_THE_LIMITS_V = 0.15
_WRONG_GAIN = 1.45
_LEAST_STEP = 0.2  # of the largest current
_CLEARLY = 0.3  # of the steps, by their size, beyond those that disagree
_LEAST_RISE = 0.01  # of the voltage


def flag_shares(trace: Trace) -> dict[int, float]:
    """The share of the time for which each flag was up, if it ever was."""
    weights = trace.log.dt_s + 1e-9
    flags = np.ascontiguousarray(trace["flags"])
    raised = [bit for bit in FLAG_WORDS if bit & np.bitwise_or.reduce(flags)]
    return {bit: float(np.average(flags & bit > 0, weights=weights)) for bit in raised}


def flag_summary(shares: dict[int, float]) -> str:
    """A sentence, or nothing if there was no more than the odd outlier."""
    named = [
        f"{FLAG_WORDS[bit]} {f'{100 * share:.0f}' if share >= 0.01 else 'under 1'} %"
        for bit, share in sorted(shares.items())
        if bit != OUTLIER or share >= 0.01
    ]
    return f"Flags, by share of the time: {', '.join(named)}." if named else ""


def is_serious(shares: dict[int, float]) -> bool:
    """Whether the set-up itself must be wrong."""
    return MISMATCH in shares or shares.get(SENSOR_FAULT, 0) > MOSTLY_FAULTY


def flag_notes(trace: Trace, cell: Cell, pack: Pack) -> list[str]:
    """Sentences for a person: the flags, and then the likely cause of the serious ones."""
    shares = flag_shares(trace)
    cause = likely_cause(trace.log, cell, pack) if is_serious(shares) else ""
    return list(filter(None, [flag_summary(shares), cause]))


def is_reversed(log: Log) -> bool:
    """Whether the voltage rises with the load, or under a steady one as the charge goes out."""
    step_a, step_v = np.diff(log.current_a), np.diff(log.voltage_v)
    if np.abs(step_a).max(initial=0) > _LEAST_STEP * np.abs(log.current_a).max():
        return bool(step_a @ step_v > _CLEARLY * np.abs(step_a) @ np.abs(step_v))
    has_moved = np.ptp(log.voltage_v) > _LEAST_RISE * np.median(log.voltage_v)
    return bool(has_moved and log.counted_ah[-1] * (log.voltage_v[-1] - log.voltage_v[0]) > 0)


def impossible_readings(log: Log, cell: Cell, pack: Pack) -> str:
    """Why the readings suit no count of cells in series, or nothing."""
    pack_v = float(np.median(log.voltage_v))
    if pack_v < cell.limits.min_v / 2:
        return f"The voltage mostly reads {pack_v:.2g} V. Check its wire and its unit."
    if not -60 <= np.median(log.temperature_c) <= 125:
        return "The temperature is mostly impossible. Check its sensor and its unit."
    if np.median(np.abs(log.current_a)) > 32 * cell.capacity_ah * pack.parallel:
        return (
            "The current is mostly over 32C. Check its unit, and the cells in parallel in --pack."
        )
    return ""


def likely_cause(log: Log, cell: Cell, pack: Pack) -> str:
    """Why a log does not suit a pack, from the log alone."""
    if cause := impossible_readings(log, cell, pack):
        return cause
    curve_v, limits = discharge_curve_v(cell), cell.limits
    pack_v, capacity_ah = float(np.median(log.voltage_v)), cell.capacity_ah * pack.parallel
    highest_v = np.percentile(
        log.voltage_v[log.current_a >= 0] if np.any(log.current_a >= 0) else pack_v, 99.5
    )
    is_too_high = highest_v > pack.series * (limits.max_v + WIDE_OF_THE_LIMITS_V)
    if is_too_high or pack_v < pack.series * limits.min_v:
        fewest = np.ceil(highest_v / (limits.max_v + WIDE_OF_THE_LIMITS_V / 3))
        series = max(int(fewest), 1)
        most = round(pack_v / np.interp(50, KNOTS_PCT, curve_v))
        suited = f"{series} to {most}" if most > series else series
        return (
            f"{highest_v:.3g} V suits {suited} cells in series, and the tables are for "
            f"{pack.series}. Give --pack, such as {series}s{pack.parallel}p, or check the "
            "voltage divider."
        )
    if is_reversed(log):
        return (
            "The voltage rises with the load, so the shunt is reversed. Discharge must be positive."
        )
    read_pct = np.interp(log.voltage_v / pack.series, curve_v, KNOTS_PCT)
    used_pct = 100 * log.counted_ah / capacity_ah
    gain = np.ptp(used_pct) / max(np.ptp(np.percentile(read_pct, [1, 99])), 1)
    if not 1 / _WRONG_GAIN < gain < _WRONG_GAIN:
        return (
            f"The counted charge is about {gain:.1f} times what the voltage shows. Check the "
            "shunt's value, the capacity, and the cells in parallel in --pack."
        )
    return f"The readings do not suit this pack. {MISMATCH_CAUSES}"
