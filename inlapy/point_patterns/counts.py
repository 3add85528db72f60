"""The posterior of an integrated intensity."""

from typing import Any

import numpy as np
from numpy.polynomial import Polynomial
from scipy import special

from gmrf._types import Array
from inlapy.inference.posterior import Posterior
from inlapy.inference.sampling import draw_field, draw_points
from inlapy.model.design import Design
from inlapy.results.marginal import Marginal

_SCORES = np.linspace(-6, 6, 97)
_BATCH = 2_000_000  # values of the predictor that are held at once
_FEWEST_DRAWS = 100


def integrated_intensity(posterior: Posterior, rows: Design, areas: Array, count: int, seed: Any) -> Marginal:
    """Return the distribution of the sum of ``areas * exp(rows)``, from `count` joint draws."""
    rng = np.random.default_rng(seed)
    points = draw_points(posterior, rng, count, 1)
    if count < _FEWEST_DRAWS:
        raise ValueError(f"An expected count needs at least {_FEWEST_DRAWS} draws, not n={count}.")
    used = np.flatnonzero(areas)
    matrix, offset = rows.matrix[used], rows.offset[used] + np.log(areas[used])

    def totals(field: Array, point: int) -> Array:
        batch, found = max(_BATCH // max(field.shape[1], 1), 1), np.zeros((1, field.shape[1]))
        for first in range(0, len(used), batch):
            found += np.exp(matrix[first : first + batch] @ field + offset[first : first + batch, None]).sum(axis=0)
        return found

    logs = np.log(draw_field(posterior, points, rng, totals)[:, 0])
    return Marginal("expected count", _SCORES, np.exp(_smooth_quantiles(logs)))


def _smooth_quantiles(draws: Array) -> Array:
    """Fit the quantiles as a cubic in the normal score, and continue it straight where draws run out."""
    scores = special.ndtri((np.arange(len(draws)) + 0.5) / len(draws))
    curve = Polynomial.fit(scores, np.sort(draws), 3)
    inside = np.clip(_SCORES, scores[0], scores[-1])
    return np.maximum.accumulate(curve(inside) + curve.deriv()(inside) * (_SCORES - inside))
