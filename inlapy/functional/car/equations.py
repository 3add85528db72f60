"""The normal equations of one coefficient at given hyperparameters.

The unknowns are the random effects, then the fixed ones less their least-squares `center`. The lower triangle of
`matrix` holds their precision, and its last row the right side and the response's sum of squares.
"""

import math

import numpy as np

from gmrf._jit import inner_kernel
from gmrf._types import Array
from inlapy.functional.car.grams import Grams


@inner_kernel
def assemble(grams: Grams, statistics: Array, center: Array, slab: Array, values: Array, matrix: Array) -> None:
    """Fill `matrix`. `values` are the precisions and 1 - rho; `slab` holds the fixed effects' prior precisions."""
    last, random, rho = len(matrix) - 1, len(grams.random_slots), 1 - values[len(values) - 1]
    for i in range(last + 1):
        for j in range(i + 1):
            matrix[i, j] = 0.0
    entries, products = grams.entries, grams.products
    for e in range(len(entries)):
        matrix[entries[e, 1], entries[e, 2]] += values[entries[e, 0]] * (products[e, 0] - rho * products[e, 1])
    entries = grams.response_entries
    for e in range(len(entries)):
        matrix[last, entries[e, 1]] += values[entries[e, 0]] * (statistics[2 * e] - rho * statistics[2 * e + 1])
    for gap in range(len(grams.gap_slots)):
        weight = values[grams.gap_slots[gap]] * rho * rho / (1 - rho * grams.gap_eigenvalues[gap])
        y, first = statistics[2 * len(entries) + gap], grams.gap_starts[gap]
        matrix[last, last] -= weight * y * y
        for a in range(first, grams.gap_starts[gap + 1]):
            column, scaled = grams.gap_columns[a], weight * grams.gap_values[a]
            matrix[last, column] -= scaled * y
            for b in range(first, a + 1):
                matrix[column, grams.gap_columns[b]] -= scaled * grams.gap_values[b]
    for i in range(random):
        matrix[i, i] += values[grams.random_slots[i]]
    for a in range(len(center)):
        matrix[random + a, random + a] += slab[a]
        matrix[last, random + a] -= slab[a] * center[a]
        matrix[last, last] += slab[a] * center[a] ** 2


@inner_kernel
def hold(matrix: Array, index: int, value: float) -> None:
    """Condition on one unknown, which is left uncoupled with precision one and mean zero."""
    last = len(matrix) - 1
    for j in range(index):
        matrix[last, j] -= matrix[index, j] * value
        matrix[index, j] = 0.0
    for i in range(index + 1, last):
        matrix[last, i] -= matrix[i, index] * value
        matrix[i, index] = 0.0
    matrix[index, index], matrix[last, index] = 1.0, 0.0


@inner_kernel
def factorize(matrix: Array, size: int, least: float) -> None:
    """Eliminate `size` columns in place by Cholesky's method, skipping zeros. No pivot falls below `least`."""
    for j in range(size):
        pivot = math.sqrt(max(matrix[j, j], least))
        matrix[j, j] = pivot
        for i in range(j + 1, len(matrix)):
            if matrix[i, j] != 0:
                matrix[i, j] /= pivot
                for k in range(j + 1, i + 1):
                    matrix[i, k] -= matrix[i, j] * matrix[k, j]


@inner_kernel
def log_marginal(matrix: Array) -> float:
    """Factorise, and return the log of the integral over the unknowns. Where rounding broke it, that is -inf."""
    last = len(matrix) - 1
    factorize(matrix, last, 0.0)
    total, product = -matrix[last, last] / 2, 1.0
    for j in range(last):
        product *= matrix[j, j]
        if not 1e-100 < product < 1e100:
            total, product = total - math.log(product), 1.0
    total -= math.log(product)
    return total if total < np.inf else -np.inf


@inner_kernel
def solve_lower(factor: Array, vector: Array, first: int) -> None:
    """Replace `vector` by L^-1 times it. Its entries before `first` count as zero."""
    for i in range(first, len(vector)):
        for j in range(first, i):
            vector[i] -= factor[i, j] * vector[j]
        vector[i] /= factor[i, i]


@inner_kernel
def solve_upper(factor: Array, vector: Array, first: int) -> None:
    """Replace the entries of `vector` from `first` on by those of L'^-1 times it."""
    for i in range(len(vector) - 1, first - 1, -1):
        vector[i] /= factor[i, i]
        for j in range(first, i):
            vector[j] -= factor[i, j] * vector[i]
