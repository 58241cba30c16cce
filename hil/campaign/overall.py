"""Judging the sigma over many cases together. One case alone may be lucky or unlucky."""

import numpy as np

from hil.campaign.case import OverallLimits, Result

OVERALL = "overall"
LEAST_CASES = 100
SHARES = tuple(f"within_{count}_sigma_pct" for count in (1, 2, 3))


def overall_figures(results: list[Result]) -> dict[str, float]:
    """Each case counts by its length."""
    scored = [result.figures for result in results if "rmse" in result.figures]
    days = [figures["days"] for figures in scored]
    if not sum(days):
        return {}
    squares = [figures["rmse"] ** 2 for figures in scored]
    return {"days": sum(days), "rmse": float(np.sqrt(np.average(squares, weights=days)))} | {
        key: float(np.average([figures[key] for figures in scored], weights=days))
        for key in SHARES
        if all(key in figures for figures in scored)
    }


def overall_result(results: list[Result], limits: OverallLimits) -> Result:
    figures = overall_figures(results)
    if SHARES[0] not in figures:
        return Result(OVERALL, "skipped", ["It needs soc_sigma_mpct."], figures)
    if len(results) < LEAST_CASES:
        return Result(OVERALL, "skipped", [f"It needs {LEAST_CASES} cases or more."], figures)
    bounds = {SHARES[0]: limits.within_1_sigma_pct, SHARES[2]: (limits.within_3_sigma_pct, 100.01)}
    reasons = [
        f"{key} is {figures[key]:.4g}, where {least:g} to {min(most, 100):g} belongs."
        for key, (least, most) in bounds.items()
        if not least <= figures[key] <= most
    ]
    return Result(OVERALL, "failed" if reasons else "passed", reasons, figures)
