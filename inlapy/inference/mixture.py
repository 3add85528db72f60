"""Marginals as mixtures, over the integration points, of skewed bell curves.

Each curve is a shifted log-normal with a given mean, sd and skewness: the standardised variable is
(exp(a z - a^2 / 2) - 1) / s for a standard normal z, where s^2 = exp(a^2) - 1 and s^3 + 3 s is the skewness. Unlike
the skew-normal it has a closed-form distribution function and a skewness beyond 1, and its kurtosis is close to that of
the log-gamma shape which counts give.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from gmrf._types import Array
from inlapy.inference.quantiles import MAX_SKEWNESS, cumulants, expand, invert

_SYMMETRIC = 1e-14  # the least s, which stands for a normal curve


@dataclass(frozen=True)
class Mixture:
    """Many marginals that share their weights. `mean`, `sd` and `skewness` have the shape (points, marginals)."""

    weights: Array
    mean: Array
    sd: Array
    skewness: Array

    def take(self, chosen: Array) -> "Mixture":
        """Return some of the marginals."""
        parts = (np.ascontiguousarray(part[:, chosen]) for part in (self.mean, self.sd, self.skewness))
        return Mixture(self.weights, *parts)

    def moments(self) -> tuple[Array, Array]:
        """Return the mean and the sd of each marginal."""
        return self._cumulants[:, 0].copy(), self._cumulants[:, 1].copy()

    def quantiles(self, probabilities: Array, exact: bool = False) -> Array:
        """Return an array of shape (marginals, probabilities). Unless `exact`, a quick expansion may stand in."""
        scores = special.ndtri(np.asarray(probabilities, dtype=float))
        result, sound = expand(self._cumulants, scores)
        sound &= not exact and np.abs(scores).max(initial=0) < 2
        rows = np.flatnonzero(~sound & (self._cumulants[:, 1] > 0))
        result[rows] = invert(self.weights, self.mean, self.sd, self.skewness, self._cumulants, rows, scores)
        return result

    def values_at(self, point: int, scores: Array) -> Array:
        """Return the values of one point's curves at normal scores, which broadcast against the marginals."""
        s, a = _shapes(self.skewness[point])
        return self.mean[point] + self.sd[point] / s * np.expm1(a * scores - a * a / 2)

    def scores_of(self, values: Array) -> Array:
        """Return the normal score of each marginal's value under each point's curve: `values_at` inverted."""
        s, a = _shapes(self.skewness)
        with np.errstate(divide="ignore", invalid="ignore"):
            scores = np.log1p(np.maximum(s * (values - self.mean) / self.sd, -1)) / a + a / 2
        return np.where(self.sd > 0, scores, np.where(self.mean <= values, np.inf, -np.inf))

    def transformed_moments(self, transform: Callable[[Array], Array]) -> tuple[Array, Array]:
        """Return the mean and the sd of a function of each marginal."""
        scores, weights = normal_rule(9 if self.sd.max(initial=0) < 0.5 else 25)
        reference = transform(self.weights @ self.mean)
        first, second = np.zeros((2, self.mean.shape[1]))
        with np.errstate(over="ignore", invalid="ignore"):
            for point, weight in enumerate(self.weights):
                deviations = transform(self.values_at(point, scores[:, None])) - reference
                first += weight * (weights @ deviations)
                second += weight * (weights @ deviations**2)
            variance = np.where(np.isinf(second), np.inf, np.maximum(second - first**2, 0))
        return reference + first, np.sqrt(variance)

    @cached_property
    def _cumulants(self) -> Array:
        curves = (np.ascontiguousarray(part) for part in (self.mean, self.sd, self.skewness))
        found: Array = cumulants(self.weights, *curves)
        return found


def _shapes(skewness: Array) -> tuple[Array, Array]:
    """Return s and a, kept just off zero."""
    s = 2 * np.sinh(np.arcsinh(np.clip(skewness, -MAX_SKEWNESS, MAX_SKEWNESS) / 2) / 3)
    s = np.where(np.abs(s) < _SYMMETRIC, _SYMMETRIC, s)
    return s, np.sign(s) * np.sqrt(np.log1p(s * s))


def normal_rule(count: int) -> tuple[Array, Array]:
    """Return Gauss-Hermite nodes and weights for the standard normal distribution."""
    scores, weights = special.roots_hermitenorm(count)
    return scores, weights / weights.sum()
