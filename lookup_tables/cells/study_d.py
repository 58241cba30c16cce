"""The cell that Špaček's drivetrain study gives as formulas. It ships as `study-d`."""

import numpy as np

from lookup_tables.cell import MAX_V_PER_C, Cell, Grid, Limits, Pair

_CAPACITY_AH = 2.1


def study_d_cell() -> Cell:
    """Two signs in the OCV are corrected. The time constants are those away from empty, since the
    printed capacitances turn negative there."""
    soc_pct = np.r_[0, 1, 2, 3.5, 5, 7.5, 10, 12.5, 15, 20:101:10]
    z = soc_pct[None] / 100
    r2_ohm = np.minimum(6.603 * np.exp(-155.2 * z) + 0.04984, 0.99 * MAX_V_PER_C / _CAPACITY_AH)
    return Cell(
        "study-d",
        _CAPACITY_AH,
        Grid(soc_pct, np.array([25.0])),
        -1.031 * np.exp(-35 * z) + 3.685 + 0.2156 * z - 0.1178 * z**2 + 0.321 * z**3,
        0.1562 * np.exp(-24.37 * z) + 0.07446,
        Limits(2.7, 4.15, 3 * _CAPACITY_AH, _CAPACITY_AH),  # our assumption
        (
            Pair(0.04669 * 703.6, 0.3208 * np.exp(-29.14 * z) + 0.04669),
            Pair(0.04984 * 4475, r2_ohm),
        ),
        credit="From the formulas in Špaček's study of a drivetrain with a supercapacitor.",
    )
