"""Marginals as mixtures, over the integration points, of skewed bell curves.

Each curve is a shifted log-normal with a given mean, sd and skewness: the standardised variable is
(exp(a z - a^2 / 2) - 1) / s for a standard normal z, where s^2 = exp(a^2) - 1 and s^3 + 3 s is the skewness. Unlike
the skew-normal it has a closed-form distribution function and any skewness, and its kurtosis is close to that of the
log-gamma shape which counts give.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from gmrf._jit import kernel
from gmrf._types import Array

_MAX_SKEWNESS = 2.0
_SYMMETRIC = 1e-7  # an s below which the curve is taken as normal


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
        mean = self.weights @ self.mean
        return mean, np.sqrt(self.weights @ (self.sd**2 + (self.mean - mean) ** 2))

    def quantiles(self, probabilities: Array) -> Array:
        """Return an array of shape (marginals, probabilities)."""
        scores = special.ndtri(np.asarray(probabilities, dtype=float))
        return _quantiles(self.weights, self.mean, self.sd, self.skewness, scores)

    def values_at(self, point: int, scores: Array) -> Array:
        """Return the values of one point's curves at normal scores, which broadcast against the marginals."""
        skewness = np.clip(self.skewness[point], -_MAX_SKEWNESS, _MAX_SKEWNESS)
        s = 2 * np.sinh(np.arcsinh(skewness / 2) / 3)
        s = np.where(np.abs(s) < _SYMMETRIC**2, _SYMMETRIC**2, s)
        a = np.sign(s) * np.sqrt(np.log1p(s * s))
        return self.mean[point] + self.sd[point] / s * np.expm1(a * scores - a * a / 2)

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


def normal_rule(count: int) -> tuple[Array, Array]:
    """Return Gauss-Hermite nodes and weights for the standard normal distribution."""
    scores, weights = special.roots_hermitenorm(count)
    return scores, weights / weights.sum()


@kernel
def _quantiles(weights: Array, mean: Array, sd: Array, skewness: Array, scores: Array) -> Array:
    points, count = mean.shape
    result = np.empty((count, len(scores)))
    curves = np.empty((points, 4))
    for row in range(count):
        center = 0.0
        for k in range(points):
            center += weights[k] * mean[k, row]
        variance, third = 0.0, 0.0
        for k in range(points):
            gap, spread = mean[k, row] - center, sd[k, row]
            skew = min(max(skewness[k, row], -_MAX_SKEWNESS), _MAX_SKEWNESS)
            variance += weights[k] * (spread * spread + gap * gap)
            third += weights[k] * (gap * (gap * gap + 3 * spread * spread) + skew * spread * spread * spread)
            s, a = _shape(skew)
            curves[k, 0], curves[k, 1], curves[k, 2], curves[k, 3] = gap, 1 / max(spread, 1e-300), s, a
        spread = math.sqrt(variance)
        for q in range(len(scores)):
            result[row, q] = center
            if spread > 0:
                s, a = _shape(min(max(third / variance / spread, -_MAX_SKEWNESS), _MAX_SKEWNESS))
                guess = scores[q] if abs(s) < _SYMMETRIC else math.expm1(a * scores[q] - a * a / 2) / s
                result[row, q] += _invert(weights, curves, scores[q], guess * spread, spread)
    return result


@kernel
def _shape(skewness: float) -> tuple[float, float]:
    s = skewness / 3
    for _ in range(3):
        s -= (s * (s * s + 3) - skewness) / (3 * (s * s + 1))
    return s, math.copysign(math.sqrt(math.log1p(s * s)), s)


@kernel
def _invert(weights: Array, curves: Array, score: float, x: float, spread: float) -> float:
    """Find where the mixture has the given normal score, by Halley's method within a bracket."""
    side = -1.0 if score > 0 else 1.0  # work with the smaller tail
    wanted = math.erfc(-side * score / math.sqrt(2)) / 2
    low, high = -np.inf, np.inf
    for _ in range(200):
        tail, density, slope = 0.0, 0.0, 0.0
        for k in range(len(weights)):
            z, rate, s, a = (x - curves[k, 0]) * curves[k, 1], curves[k, 1], curves[k, 2], curves[k, 3]
            if abs(s) >= _SYMMETRIC:
                stretch = max(1 + s * z, 1e-300)
                z, rate = math.log(stretch) / a + a / 2, rate * s / (a * stretch)
            tail += weights[k] * math.erfc(-side * z / math.sqrt(2)) / 2
            if abs(z) < 30:
                height = weights[k] * rate * math.exp(-z * z / 2) / math.sqrt(2 * math.pi)
                density += height
                slope -= height * rate * (z + a)
        excess = side * (tail - wanted)
        if excess > 0:
            high = x
        else:
            low = x
        step = -excess / density
        bend = step * slope / (2 * density)
        if abs(bend) < 0.5:
            step /= 1 + bend
            if abs(bend) < 5e-3 and abs(step) < 5e-3 * spread and abs(excess) < 0.02 * wanted:
                return x + step
        if not abs(step) < spread:
            step = -math.copysign(spread, excess)
        x = x + step if low < x + step < high else (low + high) / 2
    return x
