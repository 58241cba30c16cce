"""Another cell's model as the prior of a fit.

The maps are expected to differ from the template's by its sigmas, and to do so smoothly. So what a
log shows at one SOC and temperature carries over to its neighbours, and fades with distance.
"""

from dataclasses import replace

import numpy as np

from lookup_tables.cell import Cell, Grid, Pair, uncertainty_of
from lookup_tables.identify.structure import FIRST_TAUS_S
from lookup_tables.identify.unknowns import HYSTERESIS, OCV, maps_of
from lookup_tables.logs import Floats
from lookup_tables.model import regridded

# The distances over which a difference from the template stays alike.
_OCV_ALIKE_PCT, _OCV_ALIKE_C = 25.0, 100.0
_RESISTANCE_ALIKE_PCT, _RESISTANCE_ALIKE_C = 30.0, 50.0
_KNEE_STRETCH_PCT = 20.0
_LEVEL_SHARE = 0.6  # This share of a resistance's variance is the same at every SOC.
_OWN_SHARE = 0.5  # This share of it is one term's own, and not common to all terms.
_LEAST_TERM_SHARE = 0.1  # of the whole resistance, so that a term can grow from nothing
_GAP_SIGMA_V = 0.005
_UNRELATED_SHARE = 1e-3  # of each entry's variance, which keeps the covariance invertible
_LASTING_S = 300.0


def template_prior(template: Cell, grids: dict[str, Grid]) -> tuple[Floats, Floats]:
    """The inverse covariance and the mean of the maps' entries, in the order of `grids`."""
    from scipy.linalg import block_diag  # slow to import

    uncertainty, maps = uncertainty_of(template), maps_of(template)

    def on(name: str, values: Floats) -> Floats:
        return regridded(values, template.grid, grids[name]).ravel()

    terms = [name for name in grids if name not in (OCV, HYSTERESIS)]
    coarse = grids[terms[0]]
    least_ohm = _LEAST_TERM_SHARE * template.pulse_r_ohm(_LASTING_S)
    sigmas_ohm = [
        on(term, np.hypot(maps[term], least_ohm) * uncertainty.resistance_pct / 100)
        for term in terms
    ]
    between_terms = _OWN_SHARE * np.eye(len(terms)) + 1 - _OWN_SHARE
    within_a_term = _correlation(coarse, _RESISTANCE_ALIKE_PCT, _RESISTANCE_ALIKE_C, _LEVEL_SHARE)
    blocks = {
        OCV: _precision(
            _correlation(grids[OCV], _OCV_ALIKE_PCT, _OCV_ALIKE_C),
            on(OCV, uncertainty.ocv_v) + 1e-3,
        ),
        terms[0]: _precision(
            np.kron(between_terms, within_a_term).astype(float), np.hstack(sigmas_ohm) + 1e-9
        ),
    }
    if HYSTERESIS in grids:
        alike = _correlation(coarse, _OCV_ALIKE_PCT, _OCV_ALIKE_C)
        blocks[HYSTERESIS] = _precision(alike, np.full(len(alike), _GAP_SIGMA_V))
    # The resistances share one block, though the hysteresis lies among them.
    in_blocks = [name for name in (OCV, *terms, HYSTERESIS) if name in grids]
    owners = np.repeat(in_blocks, [np.prod(grids[name].shape) for name in in_blocks])
    order = np.concatenate([np.flatnonzero(owners == name) for name in grids])
    precision = block_diag(*blocks.values())[np.ix_(order, order)]
    return precision, np.hstack([on(name, maps[name]) for name in grids])


def _correlation(grid: Grid, alike_pct: float, alike_c: float, level_share: float = 0) -> Floats:
    """A Matérn kernel along SOC, which allows kinks, and a Gaussian one across temperature."""
    # Near empty, curves change shape within a few points.
    place = (grid.soc_pct + _KNEE_STRETCH_PCT * np.log(grid.soc_pct + 2)) / alike_pct
    apart = np.sqrt(3) * np.abs(np.subtract.outer(place, place))
    along = level_share + (1 - level_share) * (1 + apart) * np.exp(-apart)
    along = 0.98 * along + 0.02 * np.eye(len(along))  # each knot's own wiggle
    across = np.exp(-((np.subtract.outer(grid.temperature_c, grid.temperature_c) / alike_c) ** 2))
    return np.kron(across, along)


def _precision(correlation: Floats, sigmas: Floats) -> Floats:
    loaded = correlation + _UNRELATED_SHARE * np.eye(len(sigmas))
    return np.asarray(np.linalg.inv(loaded) / np.outer(sigmas, sigmas))


def with_pairs(cell: Cell, count: int) -> Cell:
    """The cell with this many RC pairs. Each old pair joins the new one of the nearest speed."""
    if count == len(cell.pairs):
        return cell
    if count == 0:
        added_ohm = cell.pulse_r_ohm(_LASTING_S) - replace(cell, pairs=()).pulse_r_ohm(0)
        charge_ohm = None if cell.r0_charge_ohm is None else cell.r0_charge_ohm + added_ohm
        return replace(cell, r0_ohm=cell.r0_ohm + added_ohm, r0_charge_ohm=charge_ohm, pairs=())
    taus_s = np.array(FIRST_TAUS_S[count])
    r_ohm = np.zeros((count, *cell.grid.shape))
    for pair in cell.pairs:
        nearest = np.argmin(np.abs(np.log(taus_s / pair.tau_s)))
        reached = np.expm1(-_LASTING_S / pair.tau_s) / np.expm1(-_LASTING_S / taus_s[nearest])
        r_ohm[nearest] += pair.r_ohm * reached
    return replace(cell, pairs=tuple(map(Pair, taus_s.tolist(), r_ohm)))
