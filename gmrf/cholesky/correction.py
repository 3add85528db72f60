"""A low-rank term between the two triangular solves: P' L^-T (I - Y K^-1 Y') L^-1 P, with K = T J T'."""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from gmrf._jit import inner_kernel, kernel
from gmrf._types import Array
from gmrf.cholesky._blas import LEFT, LOWER, NON_UNIT, PLAIN, RIGHT, TRANSPOSED, UPPER, at, gemm, gemv, syrk, trsm
from gmrf.cholesky._lanes import LANES, keep_scalar, load, total, zeros
from gmrf.cholesky.symbolic import Elimination

# Y is cut into bands of this many rows, if it has more columns than `_FEW_COLUMNS`.
_BAND = 128
_FEW_COLUMNS = 16
# The rounding error of a pivot, as a fraction of its diagonal entry, for each node that is summed into it.
_ROUNDING = 4e-16


class Correction(NamedTuple):
    whitened: Array  # Y
    bands: Array  # blocks of Y that hold all its nonzeros: each has a first row, a first column, a height and a width
    triangle: Array  # T, which is lower triangular
    positive: int  # J is diagonal, with +1 this many times and then -1


NO_CORRECTION = Correction(np.empty((0, 0)), np.empty((0, 4), np.int64), np.empty((0, 0)), 0)


def find_bands(columns: Array, elimination: Elimination) -> Array:
    """Return the bands of Y = L^-1 P `columns`, whatever the values of L.

    A column of Y is zero except on the paths from its own nonzeros to the root of the elimination tree. So local
    constraints, such as one for each time, leave most of Y empty.
    """
    size, rank = columns.shape
    if rank <= _FEW_COLUMNS:
        return np.array([[0, 0, size, rank]], np.int64)
    present = (columns != 0)[elimination.order]
    used = present.any(axis=1)
    starts = np.where(used, present.argmax(axis=1), rank).tolist()
    stops = np.where(used, rank - present[:, ::-1].argmax(axis=1), 0).tolist()
    for row, parent in enumerate(elimination.parent.tolist()):
        if parent >= 0:
            starts[parent], stops[parent] = min(starts[parent], starts[row]), max(stops[parent], stops[row])
    tops = np.arange(0, size, _BAND)
    lefts, rights = np.minimum.reduceat(starts, tops), np.maximum.reduceat(stops, tops)
    return np.column_stack([tops, lefts, np.minimum(_BAND, size - tops), rights - lefts])[rights > lefts]


@kernel
def factorize_correction(whitened: Array, bands: Array, raised: Array, triangle: Array) -> float:
    """Fill the zeroed `triangle` with T. Return log |det K| + log det D, which is not finite on failure.

    K is Y'Y - diag(0, D^-1), where D holds the amounts by which the pins were `raised`.
    """
    size, rank = whitened.shape
    count = rank - len(raised)
    # BLAS reads `triangle` transposed, and so leaves Y'Y in its upper half, which T does not need.
    for band in range(len(bands)):
        top, left, height, width = bands[band, 0], bands[band, 1], bands[band, 2], bands[band, 3]
        y, corner = at(whitened, top * rank + left), at(triangle, left * rank + left)
        syrk(LOWER, PLAIN, width, height, 1.0, y, rank, 1.0, corner, rank)
    log_determinant = 0.0
    for i in range(rank):
        for j in range(i + 1):
            gram = rest = triangle[j, i]
            for k in range(min(j, count)):
                rest -= triangle[i, k] * triangle[j, k]
            for k in range(count, j):
                rest += triangle[i, k] * triangle[j, k]
            if j < i:
                triangle[j, i] = 0.0
                triangle[i, j] = (rest if j < count else -rest) / triangle[j, j]
                continue
            pivot = rest if i < count else 1 / raised[i - count] - rest
            if not pivot > _ROUNDING * size * gram:
                return math.nan
            triangle[i, i] = math.sqrt(pivot)
            log_determinant += math.log(pivot if i < count else pivot * raised[i - count])
    return log_determinant


@partial(inner_kernel, inline=False)
def correct(whitened: Array, bands: Array, triangle: Array, positive: int, b: Any, count: int, weights: Any) -> None:
    """Subtract Y K^-1 Y' b from a C-ordered b with `count` columns. `weights` has room for Y' b."""
    rank, root = len(triangle), at(triangle, 0)
    for i in range(rank * count):
        weights[i] = 0.0
    for band in range(len(bands)):
        top, left, height, width = bands[band, 0], bands[band, 1], bands[band, 2], bands[band, 3]
        y, part, own = at(whitened, top * rank + left), at(b, top * count), at(weights, left * count)
        if count == 1:
            gemv(PLAIN, width, height, 1.0, y, rank, part, 1, 1.0, own, 1)
        else:
            gemm(PLAIN, TRANSPOSED, count, width, height, 1.0, part, count, y, rank, 1.0, own, count)
    trsm(RIGHT, UPPER, PLAIN, NON_UNIT, count, rank, 1.0, root, rank, weights, count)
    for i in range(positive * count, rank * count):
        keep_scalar()
        weights[i] = -weights[i]
    trsm(RIGHT, UPPER, TRANSPOSED, NON_UNIT, count, rank, 1.0, root, rank, weights, count)
    for band in range(len(bands)):
        top, left, height, width = bands[band, 0], bands[band, 1], bands[band, 2], bands[band, 3]
        y, part, own = at(whitened, top * rank + left), at(b, top * count), at(weights, left * count)
        if count == 1:
            gemv(TRANSPOSED, width, height, -1.0, y, rank, own, 1, 1.0, part, 1)
        else:
            gemm(PLAIN, PLAIN, count, height, width, -1.0, own, count, y, rank, 1.0, part, count)


@kernel
def correct_block(whitened: Array, bands: Array, triangle: Array, positive: int, block: Array, weights: Array) -> None:
    """Apply `correct` to the block that `block` flattens, for a solver whose triangular solves are not kernels."""
    correct(whitened, bands, triangle, positive, at(block, 0), len(block) // len(whitened), at(weights, 0))


@kernel
def correct_entries(triangle: Array, count: int, columns: Array, rows: Array, cols: Array, selected: Array) -> None:
    """Subtract the entries of Z K^-1 Z' from `selected`, overwriting Z, the `columns`."""
    size, rank = columns.shape
    trsm(LEFT, UPPER, TRANSPOSED, NON_UNIT, rank, size, 1.0, at(triangle, 0), rank, at(columns, 0), rank)
    for entry in range(len(selected)):
        left, right, sums = at(columns, rows[entry] * rank), at(columns, cols[entry] * rank), zeros()
        for k in range(0, rank, LANES):
            keep_scalar()
            # J negates the first `count` terms.
            sums += (load(left, k, rank - k) - load(left, k, count - k) * 2.0) * load(right, k, rank - k)
        selected[entry] += total(sums)
