"""Integration over the hyperparameters of one coefficient, with every fixed effect in its slab.

Newton's method finds the mode. A fixed lattice of normal scores is then laid along the axes of the curvature, each
stretched to the two widths of the density on it, and its points are weighted by the exact density.
"""

import math
from functools import lru_cache, partial
from itertools import count
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, softmax

from gmrf._jit import inner_kernel, kernel
from gmrf._types import Array
from inlapy.functional.car.axes import Axes, read_axes
from inlapy.functional.car.equations import assemble, factorize, log_marginal, solve_lower, solve_upper
from inlapy.functional.car.grams import Grams

_MAX_STEPS = 60
_STEP = 0.01  # of the differences
_LEAST_CURVATURE = 0.1
_RHO_HEAD, _RHO_TAIL = 0.7, 1.8  # the scales of the exponential tails of the proposal for rho
_REACH = 2.0  # in sds, where the two widths are measured


class Batch(NamedTuple):
    """What is the same for all coefficients: the design, the priors, and normal scores with their log weights."""

    grams: Grams
    axes: Axes
    scores: Array
    log_weights: Array

    @classmethod
    def of(cls, grams: Grams, axes: Axes) -> "Batch":
        size = len(axes.free)
        uniform = _lattice(size)
        uniform = uniform[np.lexsort(uniform.T)] if size else uniform  # so that thinning is stratified on rho
        # The sd of a residual is nearly normal on its axis. The others need exponential tails: two random effects trade
        # off along a bent ridge, and the variance of a common level comes from far out towards rho = 1.
        normal, random = np.arange(size) < axes.subjects, size - axes.subjects
        head, tail = np.full((2, size), 0.55 + 1.3 / max(random, 2))
        if len(axes.ends) - 1 in axes.free:
            head[-1], tail[-1] = _RHO_HEAD, _RHO_TAIL
        exponential = head * np.log(uniform) - tail * np.log1p(-uniform) + (head - tail) / 2
        scores = np.where(normal, ndtri(uniform) * (1 + 0.5 / max(axes.subjects, 1)), exponential)
        log_weights = np.where(normal, ndtri(uniform) ** 2 / 2, np.log(head / uniform + tail / (1 - uniform)))
        return cls(grams, axes, np.ascontiguousarray(scores), log_weights.sum(axis=1))

    def at(self, rho: float | None) -> "Batch":
        """Return the batch with rho fixed, if it is given. The evidence then lacks the residual's determinant."""
        if rho is None:
            return self
        axes, values = self.axes, self.axes.values.copy()
        values[-1] = rho
        axes = axes._replace(values=values, log_determinants=0 * axes.log_determinants, free=axes.free[:-1].copy())
        return Batch.of(self.grams, axes)


class Coefficients(NamedTuple):
    """The data and the priors of some coefficients, one a row, in units of their least-squares residuals.

    Attributes
    ----------
    statistics : ndarray
        See `Grams`.
    scales : ndarray, (count, 2)
        The logs of that unit and of the coefficient's spread.
    center, slab, probability : ndarray, (count, fixed effects)
        The least-squares estimates, the prior precisions in the slab, and the prior probabilities of the slab.
    """

    statistics: Array
    scales: Array
    center: Array
    slab: Array
    probability: Array


@lru_cache(maxsize=16)
def _lattice(size: int) -> Array:
    """Return a rank-one lattice in the unit cube, built one coordinate at a time (Sloan and Reztsov, 2002)."""
    least = (1, 31, 61, 251)[size] if size < 4 else max(1021 if size < 12 else 509, 5 * size)
    points = next(n for n in count(least) if all(n % factor for factor in range(2, math.isqrt(n) + 1)))
    places = np.outer(np.arange(1, points // 2 + 1), np.arange(points)) % points
    roughness = 1 + 2 * np.pi**2 / max(size, 2) * ((places / points - 0.5) ** 2 - 1 / 12)
    chosen: list[int] = []
    for _ in range(size):
        errors = roughness @ roughness[chosen].prod(axis=0)
        errors[chosen] = np.inf
        chosen.append(int(np.flatnonzero(errors <= errors.min() * (1 + 1e-9))[0]))
    offsets = (np.arange(size) * (math.sqrt(5) - 1) / 2 % 1 * points).astype(int)  # no point is in a corner
    return ((places[chosen].T + offsets) % points + 0.5) / points


def _starts(axes: Axes, scales: Array) -> Array:
    """Return the theta at which each sd is typical and rho is a half, or else the mode of its prior."""
    starts = np.zeros((len(scales), len(axes.ends)))
    for slot in axes.free:
        table, theta = axes.values[slot], np.linspace(axes.ends[slot, 0], axes.ends[slot, 1], axes.values.shape[1])
        wanted = np.log(axes.typical[slot]) + scales[:, 0] - axes.relative[slot] * scales[:, 1]
        wanted = np.full(len(scales), 0.5) if slot == len(axes.ends) - 1 else wanted
        inside = (table[2] < wanted) & (wanted < table[-3])
        starts[:, slot] = theta[np.where(inside, np.searchsorted(table, wanted), axes.log_priors[slot].argmax())]
    return starts


@partial(inner_kernel, inline=False)
def _log_density(
    batch: Batch, data: Coefficients, k: int, mode: Array, move: Array, theta: Array, values: Array, matrix: Array
) -> float:
    """The log density of coefficient `k` at `mode` with its free slots moved.

    It leaves that point in `theta`, the hyperparameters in `values`, and the factorised equations in `matrix`.
    """
    for slot in range(len(mode)):
        theta[slot] = mode[slot]
    for i in range(len(move)):
        theta[batch.axes.free[i]] += move[i]
    total = read_axes(batch.axes, data.scales[k], theta, values)
    if total == -np.inf:
        return total
    assemble(batch.grams, data.statistics[k], data.center[k], data.slab[k], values, matrix)
    return total + log_marginal(matrix)


@inner_kernel
def _find_mode(
    batch: Batch,
    data: Coefficients,
    k: int,
    mode: Array,
    factor: Array,
    theta: Array,
    vectors: Array,
    values: Array,
    matrix: Array,
) -> float:
    """Move `mode` to the top, leave the Cholesky factor of the curvature in `factor`, and return the log density.

    The sds of two subjects hardly interact, so those second differences are left to the weights.
    """
    size, move, above, step = len(factor), vectors[0], vectors[1], vectors[2]
    top = _log_density(batch, data, k, mode, move, theta, values, matrix)
    for _ in range(_MAX_STEPS):
        for i in range(size):
            move[i] = -_STEP
            below = _log_density(batch, data, k, mode, move, theta, values, matrix)
            move[i] = _STEP
            above[i] = _log_density(batch, data, k, mode, move, theta, values, matrix)
            step[i], factor[i, i] = (above[i] - below) / (2 * _STEP), (2 * top - above[i] - below) / _STEP**2
            if not math.isfinite(factor[i, i]):
                step[i], factor[i, i] = 0.0, 1.0
            factor[i, i] = max(factor[i, i], abs(step[i]) / 2, _LEAST_CURVATURE)
            for j in range(i):
                factor[i, j] = 0.0
                if i >= batch.axes.subjects:
                    move[j] = _STEP
                    cross = above[i] + above[j] - top - _log_density(batch, data, k, mode, move, theta, values, matrix)
                    move[j] = 0.0
                    if math.isfinite(cross):
                        limit = 0.98 * math.sqrt(factor[i, i] * factor[j, j])
                        factor[i, j] = min(max(cross / _STEP**2, -limit), limit)
            move[i] = 0.0
        factorize(factor, size, _LEAST_CURVATURE)
        solve_lower(factor, step, 0)
        gain, longest = 0.0, 1.0
        for i in range(size):
            gain += step[i] ** 2 / 2
        if not gain > 0.003:
            break
        solve_upper(factor, step, 0)
        for i in range(size):
            longest = max(longest, abs(step[i]))
        found = -np.inf
        for _ in range(12):
            for i in range(size):
                step[i] /= longest
            found, longest = _log_density(batch, data, k, mode, step, theta, values, matrix), 2.0
            if found > top:
                break
        if not found > top:
            break
        top = found
        for slot in range(len(mode)):
            mode[slot] = theta[slot]
    return top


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
        _integrate(batch, data, _starts(batch.axes, data.scales), points)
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
        top, log_volume = _find_mode(batch, data, k, mode, factor, theta, vectors, values[0], matrix), 0.0
        for i in range(size):
            log_volume -= math.log(factor[i, i])
            for side in range(2):
                reach = _REACH
                for _ in range(2):
                    for j in range(size):
                        move[j] = reach * (2 * side - 1) * (i == j)
                    solve_upper(factor, move, 0)
                    drop = top - _log_density(batch, data, k, mode, move, theta, values[0], matrix)
                    reach *= min(max(_REACH / math.sqrt(2 * max(drop, 1e-9)), 0.5), 2.0) ** 0.8
                widths[i, side] = reach / _REACH
        for point in range(len(values)):
            log_weight = batch.log_weights[point] + log_volume
            for i in range(size):
                move[i], log_slope = _stretched(batch.scores[point, i], widths[i, 0], widths[i, 1])
                log_weight += log_slope
            solve_upper(factor, move, 0)
            log_weight += _log_density(batch, data, k, mode, move, theta, values[point], matrix)
            if log_weight == -np.inf:  # even such a point must hold valid numbers
                _log_density(batch, data, k, mode, move[:0], theta, values[point], matrix)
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
