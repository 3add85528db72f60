"""The posterior of an integrated intensity."""

from typing import Any

import numpy as np
from numpy.polynomial import Polynomial
from scipy import sparse, special

from gmrf._types import Array
from inlapy.formula.fixed import FixedEffects
from inlapy.inference.posterior import Posterior
from inlapy.inference.sampling import draw_field, draw_points
from inlapy.model.design import Design
from inlapy.results.marginal import Marginal

_SCORES = np.linspace(-6, 6, 97)
_BATCH = 2_000_000  # values of the predictor that are held at once
_FEWEST_DRAWS = 100


def integrated_intensity(
    posterior: Posterior, fixed: FixedEffects, rows: Design, areas: Array, events: int, count: int, seed: Any
) -> Marginal:
    """Return the distribution of the integral of exp(`rows`) over a region, from `count` joint draws.

    `areas` has a column for each cell: its area in the region, and its whole area. The window holds `events`.
    """
    rng = np.random.default_rng(seed)
    points = draw_points(posterior, rng, count, 3)
    if count < _FEWEST_DRAWS:
        raise ValueError(f"An expected count needs at least {_FEWEST_DRAWS} draws, not n={count}.")
    matrix, (precision, pulls) = rows.matrix, _prior_of_level(fixed)

    def sums(field: Array, point: int) -> Array:
        batch, found = max(_BATCH // max(field.shape[1], 1), 1), np.zeros((2, field.shape[1]))
        for cells in (slice(first, first + batch) for first in range(0, len(rows), batch)):
            found += areas[:, cells] @ np.exp(matrix[cells] @ field + rows.offset[cells, None])
        return np.vstack([np.log(found), pulls @ field[len(field) - len(pulls) :]])

    region, window, pull = draw_field(posterior, points, rng, sums).T
    if precision and events:
        region = region + _shifts_of_level(window, events, precision, pull, rng)
    return Marginal("expected count", _SCORES, np.exp(_smooth_quantiles(region)))


def _prior_of_level(fixed: FixedEffects) -> tuple[float, Array]:
    """Return d'Q d and Q d, for a change d of the fixed effects' nodes that adds one to every row, if there is one."""
    if fixed.has_constant and "Intercept" not in fixed.names:
        design = sparse.hstack([sparse.csr_array(part) for part in fixed.fitted], format="csr")
        direction = np.linalg.lstsq((design.T @ design).toarray(), design.sum(axis=0), rcond=None)[0]
    else:
        direction = np.linalg.solve(fixed.basis, np.array([float(name == "Intercept") for name in fixed.names]))
    pulls = fixed.precision.matrices[0].toarray() @ direction
    return float(direction @ pulls), pulls


def _shifts_of_level(log_totals: Array, events: int, precision: float, pull: Array, rng: np.random.Generator) -> Array:
    """Move each draw's intercept by a Metropolis-Hastings step, which leaves the exact posterior as it is.

    Errors in the cells' means that are small one by one add up in a total. But given all else, the window's total has
    the density of Gamma(events, 1) times the intercept's prior. So that is proposed, and a wide prior accepts it.
    """
    shifts = np.log(rng.gamma(events, size=len(log_totals))) - log_totals
    return np.where(shifts * (pull + precision * shifts / 2) < rng.standard_exponential(len(shifts)), shifts, 0.0)


def _smooth_quantiles(draws: Array) -> Array:
    """Fit the quantiles as a cubic in the normal score, and continue it straight where draws run out."""
    scores = special.ndtri((np.arange(len(draws)) + 0.5) / len(draws))
    curve = Polynomial.fit(scores, np.sort(draws), 3)
    inside = np.clip(_SCORES, scores[0], scores[-1])
    return np.maximum.accumulate(curve(inside) + curve.deriv()(inside) * (_SCORES - inside))
