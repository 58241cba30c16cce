"""What a map is expected to look like, which decides it wherever the logs say little."""

from dataclasses import dataclass

import numpy as np

from lookup_tables.cell import Cell, Grid
from lookup_tables.identify.template import template_prior
from lookup_tables.identify.unknowns import HYSTERESIS, OCV, R0, R0_CHARGE
from lookup_tables.logs import Floats

# Each is one sigma, between neighbouring knots. Shares are of the cell's whole resistance.
_OCV_BEND_V = 0.05
_OCV_SHIFT_V = 0.05  # from one temperature to the next
_OCV_TWIST_V = 0.005  # the change of that shift along SOC
_GAP_V = 0.004
_GAP_STEP_V = 0.001
_R_STEP_SHARE = 0.03
_R_WARMING_SHARE = 0.1
_R_DIRECTION_SHARE = 0.1
_STEEP_BELOW_PCT = 35.0
_STEEP_TOP_PCT = 8.0


@dataclass(frozen=True)
class Prior:
    """What is believed before the logs are fitted."""

    template: Cell | None = None  # with none, the maps are only expected to be smooth
    frees_knobs: bool = True
    frees_drifts: bool = True

    @property
    def error_lasts_s(self) -> float:
        """Rows closer than this are not fresh evidence. Beside a template, it is stricter."""
        return 100.0 if self.template else 10.0


def map_prior(
    prior: Prior, grids: dict[str, Grid], places: dict[str, slice], typical_r_ohm: Floats
) -> tuple[Floats, Floats]:
    """The inverse covariance and the mean of every map's entries."""
    from scipy.sparse import csr_array  # slow to import

    if prior.template:
        return template_prior(prior.template, grids)
    rows = _smoothness_rows(grids, places, typical_r_ohm)
    sparse = csr_array(rows)
    return (sparse.T @ sparse).toarray(), np.zeros(rows.shape[1])


def _smoothness_rows(
    grids: dict[str, Grid], places: dict[str, slice], typical_r_ohm: Floats
) -> Floats:
    """Rows that should be about zero, each scaled to a sigma of one."""
    blocks, width = [], max(place.stop for place in places.values())

    def expect_small(**parts: Floats) -> None:
        block = np.zeros((len(next(iter(parts.values()))), width))
        for name, part in parts.items():
            block[:, places[name]] = part
        blocks.append(block)

    for name, grid in grids.items():
        same = np.eye(grid.shape[0] * grid.shape[1]).reshape(*grid.shape, -1)
        freedom = _steepness(_middle(grid.soc_pct, 0))
        if name == OCV:
            slope = np.diff(same, axis=1) * (5 / np.diff(grid.soc_pct))[:, None]
            rows = [
                np.diff(slope, axis=1) / _OCV_BEND_V / _steepness(grid.soc_pct[1:-1]),
                np.diff(same, axis=0) / _OCV_SHIFT_V,
                np.diff(np.diff(same, axis=0), axis=1) / _OCV_TWIST_V / freedom,
            ]
        elif name == HYSTERESIS:
            rows = [same / _GAP_V, *(np.diff(same, axis=it) / _GAP_STEP_V for it in (0, 1))]
        else:
            # Rows of other temperatures supply their shape, not their level.
            level = np.median(typical_r_ohm, axis=1)[:, None, None]
            shape = np.clip(typical_r_ohm[..., None] / level, 0.7, 2)
            scale = level * shape
            rows = [
                np.diff(same, axis=1) / (_R_STEP_SHARE * freedom * _middle(scale, 1)),
                np.diff(same / level, axis=0) / (_R_WARMING_SHARE * _middle(shape, 0)),
                same / (10 * scale),
            ]
            if name == R0_CHARGE:
                tie = (same / (_R_DIRECTION_SHARE * scale)).reshape(-1, same.shape[-1])
                expect_small(**{R0: tie, R0_CHARGE: -tie})
        expect_small(**{name: np.vstack([row.reshape(-1, same.shape[-1]) for row in rows])})
    return np.vstack(blocks)


def _middle(values: Floats, axis: int) -> Floats:
    return np.asarray(np.delete(values, 0, axis) + np.delete(values, -1, axis)) / 2


def _steepness(soc_pct: Floats) -> Floats:
    """How much faster a map may change at these points, for being near empty or full."""
    nearness = np.maximum(_STEEP_BELOW_PCT / soc_pct, _STEEP_TOP_PCT / (100 - soc_pct))
    return np.asarray(np.maximum(1, nearness) ** 1.5)[:, None]
