"""The density of one coefficient's hyperparameters, and the search for its mode."""

import math
from functools import partial

import numpy as np

from gmrf._jit import inner_kernel
from gmrf._types import Array
from inlapy.functional.car.axes import Axes, read_axes
from inlapy.functional.car.batch import Batch, Coefficients
from inlapy.functional.car.equations import assemble, factorize, log_marginal, solve_lower, solve_upper

_MAX_STEPS = 60
_STEP = 0.01  # of the differences
_LEAST_CURVATURE = 0.1


def starting_points(axes: Axes, scales: Array) -> Array:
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
def log_density(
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
def find_mode(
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
    top = log_density(batch, data, k, mode, move, theta, values, matrix)
    for _ in range(_MAX_STEPS):
        for i in range(size):
            move[i] = -_STEP
            below = log_density(batch, data, k, mode, move, theta, values, matrix)
            move[i] = _STEP
            above[i] = log_density(batch, data, k, mode, move, theta, values, matrix)
            step[i], factor[i, i] = (above[i] - below) / (2 * _STEP), (2 * top - above[i] - below) / _STEP**2
            if not math.isfinite(factor[i, i]):
                step[i], factor[i, i] = 0.0, 1.0
            factor[i, i] = max(factor[i, i], abs(step[i]) / 2, _LEAST_CURVATURE)
            for j in range(i):
                factor[i, j] = 0.0
                if i >= batch.axes.subjects:
                    move[j] = _STEP
                    cross = above[i] + above[j] - top - log_density(batch, data, k, mode, move, theta, values, matrix)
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
            found, longest = log_density(batch, data, k, mode, step, theta, values, matrix), 2.0
            if found > top:
                break
        if not found > top:
            break
        top = found
        for slot in range(len(mode)):
            mode[slot] = theta[slot]
    return top
