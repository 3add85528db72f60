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

    def quantiles(self, probabilities: Array, exact: bool = False) -> Array:
        """Return an array of shape (marginals, probabilities). Unless `exact`, a quick expansion may stand in."""
        scores = special.ndtri(np.asarray(probabilities, dtype=float))
        return _quantiles(self.weights, self.mean, self.sd, self.skewness, scores, exact)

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


def _shapes(skewness: Array) -> tuple[Array, Array]:
    """Return s and a, kept just off zero."""
    s = 2 * np.sinh(np.arcsinh(np.clip(skewness, -_MAX_SKEWNESS, _MAX_SKEWNESS) / 2) / 3)
    s = np.where(np.abs(s) < _SYMMETRIC**2, _SYMMETRIC**2, s)
    return s, np.sign(s) * np.sqrt(np.log1p(s * s))


def normal_rule(count: int) -> tuple[Array, Array]:
    """Return Gauss-Hermite nodes and weights for the standard normal distribution."""
    scores, weights = special.roots_hermitenorm(count)
    return scores, weights / weights.sum()


@kernel
def _quantiles(weights: Array, mean: Array, sd: Array, skewness: Array, scores: Array, exact: bool) -> Array:
    points, count = mean.shape
    result = np.empty((count, len(scores)))
    curves = np.empty((points, 4))
    for row in range(count):
        center, spread, k3, k4, k5, k6, scatter = _cumulants(weights, mean, sd, skewness, row)
        nearly_normal = abs(k3) < 0.25 and abs(k4) < 0.15 and abs(k5) < 0.12 and abs(k6) < 0.06 and scatter < 0.01
        prepared = False
        for q in range(len(scores)):
            z = scores[q]
            if spread == 0:
                result[row, q] = center
            elif nearly_normal and abs(z) < 2 and not exact:
                result[row, q] = center + spread * _cornish_fisher(z, k3, k4, k5, k6)
            else:
                for k in range(0 if prepared else points):
                    s, a = _shape(skewness[k, row])
                    curves[k, 0], curves[k, 1] = mean[k, row] - center, 1 / max(sd[k, row], 1e-300)
                    curves[k, 2], curves[k, 3] = s, a
                prepared = True
                s, a = _shape(k3)
                guess = z if abs(s) < _SYMMETRIC else math.expm1(a * z - a * a / 2) / s
                result[row, q] = center + _invert(weights, curves, z, guess * spread, spread)
    return result


@kernel
def _cumulants(weights: Array, mean: Array, sd: Array, skewness: Array, row: int) -> tuple[float, ...]:
    """The mean, the sd, and the standardised cumulants up to the sixth, to leading order in each curve's skewness.

    The last number measures how far the curves scatter, which cumulants can hide by cancelling.
    """
    center, variance = 0.0, 0.0
    for k in range(len(weights)):
        center += weights[k] * mean[k, row]
    for k in range(len(weights)):
        variance += weights[k] * (sd[k, row] ** 2 + (mean[k, row] - center) ** 2)
    spread = math.sqrt(variance)
    unit, scatter, m3, m4, m5, m6 = 1 / spread, 0.0, 0.0, 0.0, 0.0, 0.0
    for k in range(len(weights)):
        d, s = (mean[k, row] - center) * unit, sd[k, row] * unit
        g, v = min(max(skewness[k, row], -_MAX_SKEWNESS), _MAX_SKEWNESS) * s, s * s
        c3, c4 = g * v, v * (3 * v + 16 / 9 * g * g)
        c5, c6 = g * v * (10 * v + 125 / 27 * g * g), v * (15 * v * v + 110 / 3 * v * g * g + 16 * g**4)
        scatter += weights[k] * (d * d + abs(v - 1)) ** 4
        m3 += weights[k] * (c3 + d * (3 * v + d * d))
        m4 += weights[k] * (c4 + d * (4 * c3 + d * (6 * v + d * d)))
        m5 += weights[k] * (c5 + d * (5 * c4 + d * (10 * c3 + d * (10 * v + d * d))))
        m6 += weights[k] * (c6 + d * (6 * c5 + d * (15 * c4 + d * (20 * c3 + d * (15 * v + d * d)))))
    return center, spread, m3, m4 - 3, m5 - 10 * m3, m6 - 15 * m4 - 10 * m3 * m3 + 30, scatter


@kernel
def _cornish_fisher(z: float, k3: float, k4: float, k5: float, k6: float) -> float:
    """The standardised quantile to fourth order. Where it is used it is good to a thousandth of an sd."""
    w = z * z
    even = k3 * (w - 1) / 6 + k5 * (w * w - 6 * w + 3) / 120 - k3 * k4 * (w * w - 5 * w + 2) / 24
    even += k3**3 * (12 * w * w - 53 * w + 17) / 324
    odd = 1 + k4 * (w - 3) / 24 - k3 * k3 * (2 * w - 5) / 36 + k6 * (w * w - 10 * w + 15) / 720
    odd -= k3 * k5 * (2 * w * w - 17 * w + 21) / 180 + k4 * k4 * (3 * w * w - 24 * w + 29) / 384
    odd += k3 * k3 * k4 * (14 * w * w - 103 * w + 107) / 288 - k3**4 * (252 * w * w - 1688 * w + 1511) / 7776
    return even + z * odd


@kernel
def _shape(skewness: float) -> tuple[float, float]:
    skewness = min(max(skewness, -_MAX_SKEWNESS), _MAX_SKEWNESS)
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
