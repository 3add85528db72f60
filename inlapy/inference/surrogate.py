"""A smooth stand-in for the log posterior of theta, through the values and gradients found so far.

Each evaluation gives d + 1 numbers. The surrogate is a trend in a chart's coordinates, plus a Gaussian process for the
rest, made of a quadratic, a curve in each single hyperparameter, and a smooth field. The single curves carry each
parameter's own shape to places far from any point, which matters in many dimensions.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np
from scipy.linalg import blas, lapack

from gmrf._jit import inner_kernel, kernel
from gmrf._types import Array
from inlapy.inference.approximation import Conditional
from inlapy.inference.chart import Chart
from inlapy.inference.trend import Trend, basis, basis_with_slopes

_HEADROOM = 0.5  # in log density
_MAX_NUMBERS = 2400  # values and slopes in one system
# The prior sizes of the quadratic and the field, set on simulated posteriors of variance components.
_QUADRATIC_SD = 0.05
_FIELD_VARIANCE = 20.0
_BLOCK = 256  # places whose sums stay in the fastest cache


def bulk_depth(size: int) -> float:
    """Return how far below its mode a normal log density in `size` dimensions is almost never found."""
    return size / 2 + 3 * np.sqrt(size / 2) + 4


class Surrogate:
    """The log density relative to `top`, the highest evaluated. `failures` count as places of negligible density.

    The trend is standard normal or, given an `earlier` surrogate, fitted to the points from where that one's stood.
    """

    def __init__(
        self, points: Sequence[Conditional], failures: Sequence[Array], chart: Chart, earlier: "Surrogate | None" = None
    ) -> None:
        size = len(chart.frame.center)
        self.chart, self._length = chart, 4 * np.sqrt(1.5 + size / 2)
        self.top = max(point.log_posterior for point in points)
        self._depth = bulk_depth(size) + 2

        theta = np.array([point.theta for point in points] + list(failures))
        drop = np.array([self.top - point.log_posterior for point in points] + [10 * self._depth] * len(failures))
        slope = np.array([point.gradient for point in points] + [np.zeros(size)] * len(failures))
        z = chart.z(theta.T).T
        # What the search passed on its way, far from the mass, says nothing about it.
        kept = np.flatnonzero((drop < self._depth) | ((z**2).sum(axis=1) < 4 * self._depth))
        if len(kept) > (room := _MAX_NUMBERS // (size + 1)):
            best = drop.argmin()
            kept = np.append(best, kept[farthest(z[kept].T.copy(), np.ones(len(kept)), z[[best]], room - 1)])
        theta, self._z, drop = theta[kept].T, z[kept], drop[kept]
        jacobians = chart.theta(self._z.T)[1].T[:, :, None] * chart.joint.axes
        slope = (slope[kept, None] @ jacobians)[:, 0]

        self._in_bulk = drop < bulk_depth(size) - 2
        slope /= 1 + np.maximum(drop - self._depth, 0)[:, None] / 2
        drop = self.softened(drop)
        self._tangents = np.column_stack([-drop, slope])

        table = basis_with_slopes(chart, theta, self._z.T, jacobians)
        faint = (drop / self._depth) ** 4
        self._trend = Trend.normal(table)
        if earlier is not None:
            sums = earlier._trend.coefficients @ basis(earlier.chart, theta, earlier.chart.z(theta))
            self._trend = Trend.through(table, sums).fitted(table, self._tangents, 0.15 + 0.05 * drop + 3 * faint)
        self._condition(table, self._tangents - self._trend.with_slopes(table), 0.005 + 2 * faint)

    def __call__(self, theta: Array, z: Array) -> Array:
        """Evaluate at the columns of `theta`, which are those of `z` in the chart."""
        functions = basis(self.chart, theta, z)
        values = self._trend(functions) + self._curves @ functions + np.einsum("kp,kp->p", self._quadratic @ z, z)
        _add_field(z, self._z, self._field, self._length, self._tangents, self._in_bulk, self._depth, values)
        return values

    def softened(self, drop: Array) -> Array:
        """Compress drops beyond the bulk, so that a cliff far out does not bend the surface near the mass."""
        return np.minimum(drop, self._depth) + 2 * np.log1p(np.maximum(drop - self._depth, 0) / 2)

    def _condition(self, table: Array, residuals: Array, noise: Array) -> None:
        """Find the coefficients of the three parts from each point's value and slopes, which are a row."""
        size = self._z.shape[1]
        rows, columns = index_pairs(size)
        left, right = table[:, :, 1 + rows], table[:, :, 1 + columns]
        products = _QUADRATIC_SD * (left * right[:, :1] + left[:, :1] * right)
        products[:, 0] /= 2
        features = np.concatenate([products, table], axis=2).reshape(residuals.size, -1)
        noise = np.outer(noise, [1.0] + [2.0] * size).ravel()
        covariance = _field_covariance(self._z, self._length, noise).T
        covariance = blas.dsyrk(1.0, features.T, 1.0, covariance, trans=True, lower=True, overwrite_c=True)
        _, solution, failed = lapack.dposv(covariance, residuals.ravel(), lower=True, overwrite_a=True)
        if failed:
            raise np.linalg.LinAlgError("the surrogate's covariance is not positive definite")
        self._field = _FIELD_VARIANCE * solution.reshape(-1, size + 1)
        coefficients = solution @ features
        self._quadratic, self._curves = np.zeros((size, size)), coefficients[len(rows) :]
        self._quadratic[rows, columns] = _QUADRATIC_SD * coefficients[: len(rows)]


@cache
def index_pairs(size: int) -> tuple[Array, ...]:
    """Return the two factors of each term of a quadratic form."""
    return np.triu_indices(size)


@inner_kernel
def _correlation(square: float) -> tuple[float, float, float]:
    """Return Cauchy's correlation at a squared distance, and its first two derivatives in -square / 2."""
    value = 1 / (1 + square)
    return value, 2 * value * value, 8 * value * value * value


@kernel
def _field_covariance(z: Array, length: float, noise: Array) -> Array:
    """Return the upper triangle of the covariance of the values and slopes at the rows of `z`, with their `noise`."""
    count, size = z.shape
    covariance, gap, unit = np.zeros((len(noise), len(noise))), np.empty(size), 1 / (length * length)
    for a in range(count):
        for b in range(a, count):
            square = 0.0
            for k in range(size):
                gap[k] = z[a, k] - z[b, k]
                square += gap[k] * gap[k]
            value, pull, bend = _correlation(square * unit)
            pull, bend = _FIELD_VARIANCE * unit * pull, _FIELD_VARIANCE * unit * unit * bend
            row, column = a * (size + 1), b * (size + 1)
            covariance[row, column] = _FIELD_VARIANCE * value
            for k in range(size):
                covariance[row, column + 1 + k] = pull * gap[k]
                covariance[row + 1 + k, column] = -pull * gap[k]
                for j in range(size):
                    covariance[row + 1 + k, column + 1 + j] = pull * (j == k) - bend * gap[k] * gap[j]
    for k in range(len(noise)):
        covariance[k, k] += noise[k] * noise[k]
    return covariance


@kernel
def _add_field(
    z: Array, points: Array, field: Array, length: float, tangents: Array, in_bulk: Array, depth: float, values: Array
) -> None:
    """Add the field, then bound by the tangent plane at the nearest point and by the distance from all that have mass.

    Without the bound a funnel makes the surface swing up beyond the points, and the search would chase that.
    """
    size, unit = len(z), 1 / (length * length)
    reach = 1 + np.sqrt(size)
    squares, along, nearest = np.empty(_BLOCK), np.empty(_BLOCK), np.empty(_BLOCK, np.int64)
    least, least_in_bulk = np.empty(_BLOCK), np.empty(_BLOCK)
    for first in range(0, len(values), _BLOCK):
        sums = values[first : first + _BLOCK]
        for i in range(len(sums)):
            squares[i], along[i], nearest[i], least[i], least_in_bulk[i] = 0.0, 0.0, 0, np.inf, np.inf
        for p in range(len(points)):
            for k in range(size):
                row, center, weight = z[k, first:], points[p, k], unit * field[p, 1 + k]
                for i in range(len(sums)):
                    gap = row[i] - center
                    squares[i] += gap * gap
                    along[i] += gap * weight
            weight, handicap = field[p, 0], 0.0 if in_bulk[p] else np.inf
            for i in range(len(sums)):
                value, pull, _ = _correlation(squares[i] * unit)
                sums[i] += value * weight + pull * along[i]
            for i in range(len(sums)):
                nearest[i] = p if squares[i] < least[i] else nearest[i]
                least[i] = min(least[i], squares[i])
                least_in_bulk[i] = min(least_in_bulk[i], squares[i] + handicap)
                squares[i] = along[i] = 0.0
        for i in range(len(sums)):
            p = nearest[i]
            tangent = tangents[p, 0]
            for k in range(size):
                tangent += (z[k, first + i] - points[p, k]) * tangents[p, 1 + k]
            beyond = max(np.sqrt(least_in_bulk[i]) - reach, 0.0)
            sums[i] = min(sums[i], _HEADROOM + min(tangent, -beyond * (2 * depth + beyond) / reach))


def squared_distances(a: Array, b: Array) -> Array:
    """Return the squared distance from each row of `a` to each row of `b`."""
    squares = a @ (-2 * b.T)
    squares += (a * a).sum(axis=1)[:, None]
    squares += (b * b).sum(axis=1)
    return np.maximum(squares, 0, out=squares)


@kernel
def farthest(candidates: Array, weights: Array, known: Array, count: int) -> Array:
    """Choose columns one by one, each by its weight times its squared distance from those and the rows of `known`."""
    size, total = candidates.shape
    chosen, scores, squares = np.zeros(count, np.int64), np.empty(total), np.empty(total)
    for i in range(total):
        scores[i], squares[i] = np.inf, 0.0
    for turn in range(-len(known), count):
        if turn >= 0:
            best = 0
            for i in range(total):
                if scores[i] > scores[best]:
                    best = i
            chosen[turn] = best
        for k in range(size):
            center = known[turn, k] if turn < 0 else candidates[k, chosen[turn]]
            for i in range(total):
                gap = candidates[k, i] - center
                squares[i] += gap * gap
        for i in range(total):
            scores[i], squares[i] = min(scores[i], weights[i] * squares[i]), 0.0
    return chosen
