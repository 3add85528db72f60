"""Integration over the hyperparameters of one coefficient, with every fixed effect in its slab.

Newton's method finds the mode. A fixed lattice of normal scores is then laid along the axes of the curvature, each
stretched to the two widths of the density on it, and its points are weighted by the exact density.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from gmrf._jit import inner_kernel, kernel
from gmrf._types import Array
from inlapy.functional.car.batch import Batch, Coefficients
from inlapy.functional.car.equations import solve_lower, solve_upper
from inlapy.functional.car.mode import find_mode, log_density, starting_points

_REACH = 2.0  # in sds, where the two widths are measured


class Points(NamedTuple):
    """The integration points of some coefficients. Each array starts with the axes (coefficients, points).

    Attributes
    ----------
    values : ndarray
        The precisions and 1 - rho.
    log_weights : ndarray
        Their exponentials sum to the evidence, up to a constant.
    moments : ndarray
        The fixed effects' means, each followed by its row in the lower triangle of their covariance.
    """

    values: Array
    log_weights: Array
    moments: Array

    @classmethod
    def of(cls, batch: Batch, data: Coefficients) -> "Points":
        shape, fixed = (len(data.center), len(batch.scores)), data.center.shape[1]
        sizes = len(batch.axes.ends), fixed * (fixed + 3) // 2
        points = cls(np.zeros((*shape, sizes[0])), np.zeros(shape), np.zeros((*shape, sizes[1])))
        _integrate(batch, data, starting_points(batch.axes, data.scales), points)
        return points

    @property
    def weights(self) -> Array:
        return softmax(self.log_weights, axis=1)

    def estimates(self, fixed: int) -> Array:
        """Return for each coefficient and fixed effect its mean, and the mean and the sd of the log of its variance."""
        effects, weights = np.arange(fixed), self.weights[:, None]
        starts = effects * (effects + 3) // 2
        means, variances = self.moments[..., starts], self.moments[..., starts + 1 + effects]
        mean = weights @ means
        logs = np.log(variances + (means - mean) ** 2)
        typical = weights @ logs
        return np.stack([mean, typical, np.sqrt(weights @ (logs - typical) ** 2)], axis=-1)[:, 0]


@kernel
def _integrate(batch: Batch, data: Coefficients, starts: Array, points: Points) -> None:
    fixed, size = data.center.shape[1], len(batch.axes.free)
    unknowns = len(batch.grams.random_slots) + fixed
    matrix, work = np.zeros((unknowns + 1, unknowns + 1)), np.zeros((fixed + 1, unknowns))
    factor, vectors, widths = np.zeros((size, size)), np.zeros((3, size)), np.zeros((size, 2))
    theta, move = np.zeros(starts.shape[1]), np.zeros(size)
    for k in range(len(starts)):
        mode, values = starts[k], points.values[k]
        top, log_volume = find_mode(batch, data, k, mode, factor, theta, vectors, values[0], matrix), 0.0
        for i in range(size):
            log_volume -= math.log(factor[i, i])
            for side in range(2):
                reach = _REACH
                for _ in range(2):
                    for j in range(size):
                        move[j] = reach * (2 * side - 1) * (i == j)
                    solve_upper(factor, move, 0)
                    drop = top - log_density(batch, data, k, mode, move, theta, values[0], matrix)
                    reach *= min(max(_REACH / math.sqrt(2 * max(drop, 1e-9)), 0.5), 2.0) ** 0.8
                widths[i, side] = reach / _REACH
        for point in range(len(values)):
            log_weight = batch.log_weights[point] + log_volume
            for i in range(size):
                move[i], log_slope = _stretched(batch.scores[point, i], widths[i, 0], widths[i, 1])
                log_weight += log_slope
            solve_upper(factor, move, 0)
            log_weight += log_density(batch, data, k, mode, move, theta, values[point], matrix)
            if log_weight == -np.inf:  # even such a point must hold valid numbers
                log_density(batch, data, k, mode, move[:0], theta, values[point], matrix)
            points.log_weights[k, point] = log_weight
            _fixed_moments(matrix, data.center[k], work, points.moments[k, point])


@inner_kernel
def _stretched(score: float, left: float, right: float) -> tuple[float, float]:
    """Map a normal score smoothly to an axis with two widths. Also returns the log of the map's slope."""
    slope = (left + right) / 2
    bend = min(max((right - left) / 2 * _REACH / (math.hypot(1.0, _REACH) - 1) / slope, -0.7), 0.7)
    score += 0.56 * bend  # the mean of the scores, if the density is normal in them but for this map's slope
    root = math.sqrt(1 + score * score)
    return slope * (score + bend * (root - 1)), math.log(slope * (1 + bend * score / root))


@inner_kernel
def _fixed_moments(factor: Array, center: Array, work: Array, moments: Array) -> None:
    fixed, size = len(center), len(factor) - 1
    random = size - fixed
    for i in range(random, size):
        work[fixed, i] = factor[size, i]
    solve_upper(factor, work[fixed], random)
    at = 0
    for a in range(fixed):
        for i in range(random, size):
            work[a, i] = 1.0 if i == random + a else 0.0
        solve_lower(factor, work[a], random + a)
        moments[at] = center[a] + work[fixed, random + a]
        for b in range(a + 1):
            total = 0.0
            for i in range(random + a, size):
                total += work[a, i] * work[b, i]
            moments[at + 1 + b] = total
        at += a + 2
