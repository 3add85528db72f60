"""A smooth stand-in for the log posterior of theta, through the values and gradients found so far.

Each evaluation gives d + 1 numbers. The surrogate is a standard normal log density in a frame's coordinates, plus a
Gaussian process for the rest, made of a quadratic, a curve in each single hyperparameter, and a Matérn 5/2 field.
The single curves carry each parameter's own skewness to places far from any point, which matters in many dimensions.
"""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from gmrf._types import Array
from inlapy.inference.approximation import Conditional
from inlapy.inference.search import Frame

_KNOTS = np.array([-2.5, -1.25, 0.0, 1.25, 2.5])  # of the single curves, in marginal sds
_HEADROOM = 0.5  # in log density
_MAX_NUMBERS = 2400  # values and slopes in one system
# The prior sizes of the three parts, set on simulated posteriors of variance components.
_QUADRATIC_SD = 0.05
_CURVE_SD = 1.0
_FIELD_VARIANCE = 0.4


def bulk_depth(size: int) -> float:
    """Return how far below its mode a normal log density in `size` dimensions is almost never found."""
    return size / 2 + 3 * np.sqrt(size / 2) + 4


class Surrogate:
    """Callable on an array of shape (points, d). `failures` count as places of negligible density."""

    def __init__(self, points: Sequence[Conditional], failures: Sequence[Array], frame: Frame) -> None:
        size = len(frame.center)
        self._frame, self._length = frame, np.sqrt(1.5 + size / 2)
        self._sds = np.linalg.norm(frame.axes, axis=1)
        self._pairs = np.triu_indices(size)
        self.top = max(point.log_posterior for point in points)
        self._depth = bulk_depth(size) + 2

        theta = np.array([point.theta for point in points] + list(failures))
        drop = np.array([self.top - point.log_posterior for point in points] + [10 * self._depth] * len(failures))
        slope = np.array([point.gradient for point in points] + [np.zeros(size)] * len(failures)) @ frame.axes
        z = frame.z(theta)
        # What the search passed on its way, far from the mass, says nothing about it.
        near = np.flatnonzero((drop < self._depth) | ((z**2).sum(axis=1) < 4 * self._depth))
        kept = near[_spread_out(z[near], _MAX_NUMBERS // (size + 1), int(drop[near].argmin()))]
        self._z, drop, slope = z[kept], drop[kept], slope[kept]

        self._in_bulk, self._reach = drop < bulk_depth(size) - 2, 1 + np.sqrt(size)
        slope /= 1 + np.maximum(drop - self._depth, 0)[:, None] / 2
        drop = self.softened(drop)
        self._heights, self._slopes = -drop, slope
        residuals = np.r_[(self._z**2).sum(axis=1) / 2 - drop, (slope + self._z).ravel()]
        noise = 0.005 + 0.5 * (drop / self._depth) ** 4
        features = np.vstack([self._features(self._z), self._feature_slopes(self._z)])
        covariance = features @ features.T + self._field_covariance()
        covariance[np.diag_indices_from(covariance)] += np.r_[noise, np.repeat(2 * noise, size)] ** 2
        solution = linalg.cho_solve(linalg.cho_factor(covariance, check_finite=False), residuals, check_finite=False)
        self._coefficients = solution @ features
        self._of_values = _FIELD_VARIANCE * solution[: len(kept)]
        self._of_slopes = _FIELD_VARIANCE * solution[len(kept) :].reshape(-1, size) / self._length

    def __call__(self, theta: Array) -> Array:
        """Return the log density, relative to the highest point evaluated."""
        z = self._frame.z(theta)
        return np.concatenate([self._at(z[first : first + 1024]) for first in range(0, len(z), 1024)])

    def softened(self, drop: Array) -> Array:
        """Compress drops beyond the bulk, so that a cliff far out does not bend the surface near the mass."""
        return np.minimum(drop, self._depth) + 2 * np.log1p(np.maximum(drop - self._depth, 0) / 2)

    def _at(self, z: Array) -> Array:
        here, there = z / self._length, self._z / self._length
        squares = squared_distances(here, there)
        distance = np.sqrt(squares)
        decay = np.exp(-distance)
        along = here @ self._of_slopes.T - (there * self._of_slopes).sum(axis=1)
        field = (decay * ((1 + distance) * (self._of_values + along / 3) + squares * self._of_values / 3)).sum(axis=1)
        values = field + self._features(z) @ self._coefficients - (z**2).sum(axis=1) / 2
        return np.minimum(values, self._ceiling(z, distance))

    def _ceiling(self, z: Array, distance: Array) -> Array:
        """Bound extrapolation by the tangent plane at the nearest point, and by the distance from all that have mass.

        Without it a funnel makes the surface swing up beyond the points, and the search would chase that.
        """
        nearest = distance.argmin(axis=1)
        tangent = self._heights[nearest] + ((z - self._z[nearest]) * self._slopes[nearest]).sum(axis=1)
        beyond = np.maximum(self._length * distance[:, self._in_bulk].min(axis=1) - self._reach, 0)
        return _HEADROOM + np.minimum(tangent, -beyond * (2 * self._depth + beyond) / self._reach)

    def _field_covariance(self) -> Array:
        count, size = self._z.shape
        gaps = (self._z[:, None] - self._z) / self._length
        distance = np.linalg.norm(gaps, axis=2)
        decay = np.exp(-distance)
        pull = decay * (1 + distance) / 3
        mixed = (pull[:, :, None] * gaps).reshape(count, -1) / self._length
        slopes = pull[:, None, :, None] * np.eye(size)[:, None, :]
        slopes -= (decay[:, None] / 3 * gaps.transpose(0, 2, 1))[..., None] * gaps[:, None]
        slopes = slopes.reshape(count * size, -1) / self._length**2
        return _FIELD_VARIANCE * np.block([[decay * (1 + distance + distance**2 / 3), mixed], [mixed.T, slopes]])

    def _features(self, z: Array) -> Array:
        single = (z @ self._frame.axes.T / self._sds)[:, :, None] - _KNOTS
        curves = np.sqrt(1 + single * single).reshape(len(z), -1)
        products = z[:, self._pairs[0]] * z[:, self._pairs[1]]
        return np.hstack([np.full((len(z), 1), 10.0), z, _QUADRATIC_SD * products, _CURVE_SD * curves])

    def _feature_slopes(self, z: Array) -> Array:
        step = 1e-5
        moves = step * np.eye(z.shape[1])
        above, below = (self._features((z[:, None] + move).reshape(-1, z.shape[1])) for move in (moves, -moves))
        return (above - below) / (2 * step)


def squared_distances(a: Array, b: Array) -> Array:
    """Return the squared distance from each row of `a` to each row of `b`."""
    squares = a @ (-2 * b.T)
    squares += (a * a).sum(axis=1)[:, None]
    squares += (b * b).sum(axis=1)
    return np.maximum(squares, 0, out=squares)


def _spread_out(z: Array, count: int, first: int) -> Array:
    """Choose at most `count` rows that are far from each other."""
    if len(z) <= count:
        return np.arange(len(z))
    chosen, gaps = [first], np.full(len(z), np.inf)
    while len(chosen) < count:
        gaps = np.minimum(gaps, ((z - z[chosen[-1]]) ** 2).sum(axis=1))
        chosen.append(int(gaps.argmax()))
    return np.array(chosen)
