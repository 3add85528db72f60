"""Moments and draws of linear combinations of the effects, one basis coefficient at a time.

A component's Gaussian is not stored. It is quicker to factorise it again than to fetch it, and memory stays small.
"""

from typing import NamedTuple

import numpy as np

from gmrf._jit import inner_kernel, kernel
from gmrf._types import Array
from inlapy.functional.car.batch import Coefficients
from inlapy.functional.car.equations import assemble, factorize, hold, solve_lower, solve_upper
from inlapy.functional.car.grams import Grams
from inlapy.functional.car.selection import Mixtures

_LEAST_PIVOT = 1e-300


class Block(NamedTuple):
    """Some coefficients with their posteriors. An effect is its `origin` plus `unit` times the unknown.

    The unit is zero where the fixed effects leave no residual, as on a constant stretch.
    """

    data: Coefficients
    mixtures: Mixtures
    origin: Array
    unit: Array


@inner_kernel
def _is_included(included: Array, a: int) -> bool:
    return included[a // 8] >> a % 8 & 1 == 1


@inner_kernel
def _factorize(grams: Grams, block: Block, k: int, component: int, values: Array, matrix: Array) -> None:
    data, mixtures, random = block.data, block.mixtures, len(grams.random_slots)
    for slot in range(len(values)):
        values[slot] = mixtures.values[k, mixtures.point[k, component], slot]
    assemble(grams, data.statistics[k], data.center[k], data.slab[k], values, matrix)
    for a in range(data.center.shape[1]):
        if not _is_included(mixtures.included[k, component], a):
            hold(matrix, random + a, -data.center[k, a])
    factorize(matrix, len(matrix) - 1, _LEAST_PIVOT)


@inner_kernel
def _to_effects(matrix: Array, block: Block, k: int, component: int, vector: Array, first: int) -> None:
    """Turn standard normal scores into effects, from `first` on."""
    size = len(vector)
    random = size - block.origin.shape[1]
    for i in range(first, size):
        vector[i] += matrix[size, i]
    solve_upper(matrix, vector, first)
    for i in range(first, size):
        vector[i] *= block.unit[k]
    for a in range(size - random):
        included = _is_included(block.mixtures.included[k, component], a)
        vector[random + a] = vector[random + a] + block.origin[k, a] if included else 0.0


@kernel
def moments(grams: Grams, block: Block, weights: Array, first: int) -> Array:
    """Return the means and the variances, (2, combinations, coefficients). `weights` are zero before `first`."""
    (count, size), mixtures = weights.shape, block.mixtures
    random = len(grams.random_slots)
    found = np.zeros((2, count, len(block.unit)))
    matrix, values = np.zeros((size + 1, size + 1)), np.zeros(mixtures.values.shape[2])
    mean, vector = np.zeros(size), np.zeros(size)
    for k in range(len(block.unit)):
        reached = 0.0
        for component in range(mixtures.point.shape[1]):
            share = np.float64(mixtures.cumulative[k, component]) - reached
            if share <= 0:
                continue
            reached += share
            _factorize(grams, block, k, component, values, matrix)
            mean[:] = 0.0
            _to_effects(matrix, block, k, component, mean, first)
            for row in range(count):
                value, variance, start = 0.0, 0.0, size
                for i in range(size - 1, first - 1, -1):
                    value += weights[row, i] * mean[i]
                    free = i < random or _is_included(mixtures.included[k, component], i - random)
                    vector[i] = weights[row, i] if free else 0.0
                    start = i if vector[i] != 0 else start
                solve_lower(matrix, vector, start)
                for i in range(start, size):
                    variance += (block.unit[k] * vector[i]) ** 2
                # West's update, which a large mean cannot spoil.
                gap = value - found[0, row, k]
                found[0, row, k] += gap * share / reached
                found[1, row, k] += share * (variance + gap * gap * (1 - share / reached))
    return found


@kernel
def draw(grams: Grams, block: Block, weights: Array, first: int, rng: np.random.Generator, out: Array, at: int) -> None:
    """Write draws to `out`, (combinations, draws, coefficients), from column `at`, where it must hold zeros."""
    (count, size), mixtures = weights.shape, block.mixtures
    random = len(grams.random_slots)
    matrix, values, vector = np.zeros((size + 1, size + 1)), np.zeros(mixtures.values.shape[2]), np.zeros(size)
    for k in range(len(block.unit)):
        for number in range(out.shape[1]):
            component = _find(mixtures.cumulative[k], rng.random())
            needed = first < random
            for a in range(size - random):
                needed |= _is_included(mixtures.included[k, component], a)
            if not needed:
                continue
            _factorize(grams, block, k, component, values, matrix)
            for i in range(first, size):
                vector[i] = rng.standard_normal()
            _to_effects(matrix, block, k, component, vector, first)
            for row in range(count):
                value = 0.0
                for i in range(first, size):
                    value += weights[row, i] * vector[i]
                out[row, number, at + k] = value


@inner_kernel
def _find(cumulative: Array, uniform: float) -> int:
    """Bisection without branches, which a processor could not predict."""
    low, length = 0, len(cumulative)
    while length > 1:
        half = length // 2
        low += half * (cumulative[low + half - 1] <= uniform)
        length -= half
    return low
