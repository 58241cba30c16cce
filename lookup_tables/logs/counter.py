"""One net count of charge, from whatever counters a file has."""

import numpy as np

from lookup_tables.logs.arrays import Floats

_SLOW_STEP_S = 5.0
_TOLERANCE = 0.1
_SIGMAS = 2
_LARGEST_BRIDGE = 1.5  # times the largest reading


def counter_ah(time_s: Floats, current_a: Floats, columns: dict[str, Floats]) -> Floats | None:
    """Discharge positive, as if it had never been zeroed."""
    charged_ah = columns.get("charged", columns.get("counter"))
    if charged_ah is not None and "discharged" in columns:
        net_ah = np.cumsum(gains(columns["discharged"]) - gains(charged_ah))
        return net_ah if net_ah.any() or not current_a.any() else None
    count_ah = columns.get("counter")
    if count_ah is None or not np.ptp(count_ah):
        return None
    expected_ah = current_a * np.diff(time_s, prepend=time_s[0]) / 3600
    step_ah = np.diff(count_ah, prepend=count_ah[0])
    misfit_ah = [np.abs(np.abs(it) - np.abs(expected_ah)) for it in (count_ah, step_ah)]
    was_zeroed = (np.abs(count_ah) < np.abs(count_ah - step_ah)) & (misfit_ah[0] < misfit_ah[1] / 2)
    was_zeroed &= (np.abs(step_ah) > 1.5 * _resolution(count_ah)) | (expected_ah == 0)
    step_ah = np.where(was_zeroed, count_ah, step_ah)
    out_ah, in_ah = step_ah[current_a > 0].sum(), step_ah[current_a < 0].sum()
    if out_ah * in_ah > 0 and min(abs(out_ah), abs(in_ah)) > 0.5 * min(
        expected_ah[current_a > 0].sum(), -expected_ah[current_a < 0].sum()
    ):
        # It counts up both ways. At the end of a step the current may already read zero.
        ways = np.sign(np.where(current_a == 0, np.roll(current_a, 1), current_a))
        return np.cumsum(np.abs(step_ah) * ways)
    return np.asarray(np.sign(out_ah - in_ah) * np.cumsum(step_ah))


def gains(count_ah: Floats) -> Floats:
    """What a one-way counter adds at each row, though it may be zeroed between cycles."""
    count_ah = np.abs(count_ah)
    step_ah = np.diff(count_ah, prepend=count_ah[0])
    return np.where(count_ah < -step_ah, count_ah, step_ah)


def _resolution(count_ah: Floats) -> float:
    for digits in range(1, 7):
        if np.allclose(count_ah.round(digits), count_ah, 0, 1e-10):
            return 10.0**-digits
    return 0.0


def mean_current_a(time_s: Floats, reading_a: Floats, charge_ah: Floats) -> Floats:
    """One reading says little about a long step, so there the counter gives the mean."""
    dt_s = np.diff(time_s, prepend=time_s[0])
    step_as = 3600 * np.diff(charge_ah, prepend=charge_ah[0])
    differs = np.abs(step_as - reading_a * dt_s) > 1.5 * 3600 * _resolution(charge_ah)
    mean_a = np.divide(step_as, dt_s, out=reading_a.copy(), where=(dt_s > _SLOW_STEP_S) & differs)
    # A counter that is coarse, or seldom updated, would give a mean beyond both readings.
    ends_a = np.array([np.r_[reading_a[0], reading_a[:-1]], reading_a])
    margin_a = 0.05 * np.abs(ends_a).max(axis=0)
    is_between = (ends_a.min(axis=0) - margin_a <= mean_a) & (
        mean_a <= ends_a.max(axis=0) + margin_a
    )
    return np.where(is_between, mean_a, reading_a)


def disagreement(time_s: Floats, reading_a: Floats, charge_ah: Floats, is_gap: np.ndarray) -> str:
    """Says how, unless the counter agrees with the current, in all and all along the way."""
    hours = np.diff(time_s, prepend=time_s[0]) / 3600 * ~is_gap
    step_ah = np.diff(charge_ah, prepend=charge_ah[0]) * ~is_gap
    flow_ah, coarse_ah = reading_a * hours, 2 * _resolution(charge_ah)
    unsure_ah = np.abs(np.diff(reading_a, prepend=reading_a[0])) * hours
    whole_ah = np.abs(flow_ah).sum()
    for way, word in ((1, "out"), (-1, "in")):
        counted_ah, flowed_ah = ((way * steps).clip(min=0).sum() for steps in (step_ah, flow_ah))
        allowed_ah = _TOLERANCE * flowed_ah + unsure_ah.sum() + coarse_ah + 0.01 * whole_ah
        if abs(counted_ah - flowed_ah) > allowed_ah:
            return f"its counter shows {counted_ah:.4g} Ah {word}, but its current {flowed_ah:.4g}"
    # Sampling errors add up as random ones do, so their sum is no excuse for a drift.
    allowed_ah = _TOLERANCE * whole_ah + _SIGMAS * np.sqrt(unsure_ah @ unsure_ah) + coarse_ah
    if (apart_ah := np.abs(np.cumsum(step_ah - flow_ah)).max()) > allowed_ah:
        return f"its counter strays {apart_ah:.4g} Ah from its current, of {whole_ah:.4g} moved"
    is_untried = whole_ah <= _SIGMAS * coarse_ah
    bridge_a = np.abs(bridged_a(time_s, 0 * reading_a, charge_ah, is_gap)).max()
    if bridge_a > (0 if is_untried else _LARGEST_BRIDGE * np.abs(reading_a).max()):
        return f"across a gap its counter shows {bridge_a:.4g} A, which no reading bears out"
    return ""


def bridged_a(time_s: Floats, current_a: Floats, charge_ah: Floats, is_gap: np.ndarray) -> Floats:
    rows, current_a = np.flatnonzero(is_gap), current_a.copy()
    current_a[rows] = (
        3600 * (charge_ah[rows] - charge_ah[rows - 1]) / (time_s[rows] - time_s[rows - 1])
    )
    return current_a
